//! Rearrangements of a tensor's elements.

use super::LinearMap;
use crate::Shape;
use crate::blueprint::Axis;
use crate::real::Real;

#[derive(Clone, PartialEq)]
pub(crate) struct Gather {
    pub input: Shape,
    pub output: Shape,
    /// For each element of the result, the one that it copies, or none for zero.
    pub sources: Vec<Option<u32>>,
}

impl Gather {
    /// What `selection` does, element by element.
    pub fn of(selection: &LinearMap) -> Self {
        let numbers: Vec<_> = (1..=selection.input.size()).map(|number| number as f64).collect();
        let sources = selection.apply(&numbers).into_iter().map(|n| (n as u32).checked_sub(1));
        Self { input: selection.input, output: selection.output, sources: sources.collect() }
    }

    pub fn then(&self, next: &Self) -> Self {
        let sources = next.sources.iter().map(|&at| self.sources[at? as usize]).collect();
        Self { input: self.input, output: next.output, sources }
    }

    /// For any number of tensors, back to back.
    pub fn apply<T: Real>(&self, values: &[T]) -> Vec<T> {
        let mut result = Vec::with_capacity(values.len() / self.input.size() * self.sources.len());
        for tensor in values.chunks(self.input.size()) {
            result.extend(
                self.sources.iter().map(|at| at.map_or(T::zero(), |at| tensor[at as usize])),
            );
        }
        result
    }

    /// The same as a linear map, if it treats the channels, the rows and the columns apart.
    pub fn separated(&self) -> Option<LinearMap> {
        let mut along = self.output.sizes().map(|size| vec![None; size]);
        let mut copies = 0;
        for (element, source) in self.sources.iter().enumerate() {
            let Some(source) = source else { continue };
            let (to, from) = (self.output.place(element), self.input.place(*source as usize));
            if (0..3).any(|axis| *along[axis][to[axis]].get_or_insert(from[axis]) != from[axis]) {
                return None;
            }
            copies += 1;
        }
        if copies != along.iter().map(|axis| axis.iter().flatten().count()).product::<usize>() {
            return None;
        }
        let [channels, rows, columns] = along.map(|sources| Axis::selection(&sources));
        let pairs: Vec<_> = channels.each_link().map(|[to, from, _]| [to, from]).collect();
        let map =
            LinearMap { output: self.output, rows, columns, ..LinearMap::identity(self.input) };
        Some(map.with_pairs(&pairs))
    }
}
