//! Evaluates a graph on plain numbers.

use super::{Graph, Linear, Operator};
use crate::linear::{Kernel, Map};
use crate::real::Real;
use rayon::prelude::*;

/// Images go through together until their largest tensors hold this many values.
const BATCH_VALUES: usize = 1 << 16;
/// A fixed split of the images makes sums over them the same on any number of cores.
const PARTS: usize = 16;

/// A graph with its weights made ready for one precision.
pub(crate) struct Evaluator<T> {
    graph: Graph,
    kernels: Vec<Option<Kernel<T>>>,
    reads: Vec<usize>,
}

impl<T: Real> Evaluator<T> {
    pub fn new(graph: Graph) -> Self {
        let kernels = graph.nodes.iter().map(|node| match &node.operator {
            Operator::Linear(linear) => linear.map.linear().map(Kernel::new),
            _ => None,
        });
        Self { kernels: kernels.collect(), reads: graph.reads(), graph }
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The results for images that lie back to back. `see(tensor, values)` is shown each tensor
    /// of all the images, before anything reads it.
    pub fn run(&self, images: Vec<T>, mut see: impl FnMut(usize, &mut [T])) -> Vec<T> {
        let (mut tensors, mut unread) = (vec![images], self.reads.clone());
        see(0, &mut tensors[0]);
        for (index, node) in self.graph.nodes.iter().enumerate() {
            let mut result = self.apply(index, &tensors);
            see(index + 1, &mut result);
            tensors.push(result);
            for &input in &node.inputs {
                unread[input] -= 1;
                if unread[input] == 0 {
                    tensors[input] = Vec::new();
                }
            }
        }
        tensors.pop().unwrap_or_default()
    }

    pub fn result(&self, images: &[f32]) -> Vec<T> {
        self.run(images.iter().map(|&pixel| pixel.into()).collect(), |_, _| ())
    }

    /// The result of each image.
    pub fn results(&self, images: &[f32]) -> Vec<Vec<T>> {
        let (input, output) = (self.graph.input, self.graph.shape(self.graph.output()));
        let each = images.chunks(self.batch() * input.size()).flat_map(|images| {
            self.result(images).chunks(output.size()).map(<[T]>::to_vec).collect::<Vec<_>>()
        });
        each.collect()
    }

    /// How many images go through together.
    fn batch(&self) -> usize {
        let sizes = (0..=self.graph.output()).map(|tensor| self.graph.shape(tensor).size());
        BATCH_VALUES.div_ceil(sizes.max().unwrap_or(1)).max(4)
    }

    /// Runs the images on all cores, with a tally for each part of them, in order.
    /// `see(tally, image, tensor, values)` is shown each tensor of each image.
    pub fn survey<Tally: Send>(
        &self,
        images: &[&[f32]],
        start: impl Fn() -> Tally + Sync,
        see: impl Fn(&mut Tally, usize, usize, &mut [T]) + Sync,
    ) -> Vec<Tally> {
        let size = |tensor| self.graph.shape(tensor).size();
        let (batch, part) = (self.batch(), images.len().div_ceil(PARTS).max(1));
        let tally_part = |(number, images): (usize, &[&[f32]])| {
            let mut tally = start();
            for (index, images) in images.chunks(batch).enumerate() {
                let pixels = images.iter().flat_map(|image| image.iter().map(|&x| x.into()));
                self.run(pixels.collect(), |tensor, values| {
                    for (values, image) in
                        values.chunks_mut(size(tensor)).zip(number * part + index * batch..)
                    {
                        see(&mut tally, image, tensor, values);
                    }
                });
            }
            tally
        };
        images.par_chunks(part).enumerate().map(tally_part).collect()
    }

    fn apply(&self, index: usize, tensors: &[Vec<T>]) -> Vec<T> {
        let node = &self.graph.nodes[index];
        let (first, size) = (&tensors[node.inputs[0]], node.shape.size());
        let others = node.inputs[1..].iter().map(|&input| &tensors[input][..]);
        match &node.operator {
            Operator::Linear(Linear { map, bias, .. }) => {
                let mut sums = match (map, &self.kernels[index]) {
                    (Map::Gather(gather), _) => gather.apply(first),
                    (_, kernel) => kernel.as_ref().expect("a kernel for each map").apply(first),
                };
                if let Some(bias) = bias {
                    for (sums, &bias) in
                        sums.chunks_mut(size / bias.len()).zip(bias.0.iter().cycle())
                    {
                        sums.iter_mut().for_each(|sum| *sum += T::of(bias));
                    }
                }
                sums
            }
            Operator::Sum => combine(first, others, |a, b| a + b),
            Operator::Product => combine(first, others, |a, b| a * b),
            Operator::Polynomial(polynomial) => polynomial.apply(first, size),
            Operator::Activation(formula) => formula.apply(first, size),
            Operator::Series(series) => series.apply(first, size),
            Operator::MaxPool(pool) => pool.apply(first, self.graph.shape(node.inputs[0])),
            Operator::Softmax(softmax) => softmax.apply(first, size),
        }
    }
}

fn combine<'a, T: Real>(
    first: &[T],
    others: impl Iterator<Item = &'a [T]>,
    operation: impl Fn(T, T) -> T,
) -> Vec<T> {
    others.fold(first.to_vec(), |mut result, other| {
        result.iter_mut().zip(other).for_each(|(a, &b)| *a = operation(*a, b));
        result
    })
}
