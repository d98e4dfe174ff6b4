//! Applies a linear map to plain numbers, by matrix products where it has that form.

use super::LinearMap;
use crate::blueprint::{Axis, Channels};
use crate::real::Real;
use ndarray::linalg::{general_mat_mul, general_mat_vec_mul};
use ndarray::{ArrayView1, ArrayView2, ArrayViewMut1, ArrayViewMut2};

/// The most values that an image's patches may take when they are laid out as a matrix.
const MAX_PATCH_VALUES: usize = 1 << 24;

/// Links of one tap to consecutive outputs from evenly spaced inputs.
struct Run {
    tap: usize,
    to: usize,
    from: usize,
    step: usize,
    length: usize,
}

fn runs(axis: &Axis) -> Vec<Run> {
    let mut links: Vec<_> = axis.each_link().map(|[to, from, tap]| [tap, to, from]).collect();
    links.sort_unstable();
    let mut runs: Vec<Run> = Vec::new();
    for [tap, to, from] in links {
        match runs.last_mut().filter(|run| run.tap == tap && run.to + run.length == to) {
            Some(run) if run.length == 1 && from > run.from => {
                (run.step, run.length) = (from - run.from, 2)
            }
            Some(run) if from == run.from + run.length * run.step => run.length += 1,
            _ => runs.push(Run { tap, to, from, step: 1, length: 1 }),
        }
    }
    runs
}

impl Run {
    fn each<T: Copy>(&self, outputs: &mut [T], inputs: &[T], update: impl Fn(&mut T, T)) {
        let (outputs, inputs) =
            (outputs[self.to..][..self.length].iter_mut(), inputs[self.from..].iter());
        // Apart, so that the common case is vectorized.
        if self.step == 1 {
            outputs.zip(inputs).for_each(|(output, &input)| update(output, input));
        } else {
            outputs
                .zip(inputs.step_by(self.step))
                .for_each(|(output, &input)| update(output, input));
        }
    }
}

enum Method {
    Matrix,
    /// For each of so many groups, the weights times a matrix of the input's patches.
    Patches(usize),
    Direct,
}

/// A map, made ready for one precision.
pub(crate) struct Kernel<T> {
    /// Without its weights.
    map: LinearMap,
    weights: Vec<T>,
    runs: Vec<Run>,
    method: Method,
}

impl<T: Real> Kernel<T> {
    pub fn new(map: &LinearMap) -> Self {
        let patch_values = (map.input.channels * map.output.plane()).saturating_mul(map.taps());
        let links = map.rows.links.len().saturating_mul(map.columns.links.len());
        let method = match map.channels {
            _ if map.is_matrix() => Method::Matrix,
            Channels::Groups(groups)
                if !map.is_fixed
                    && map.output.channels > 2 * groups
                    && patch_values
                        <= MAX_PATCH_VALUES.min(links.saturating_mul(4 * map.input.channels)) =>
            {
                Method::Patches(groups)
            }
            _ => Method::Direct,
        };
        let wiring = LinearMap::from_wiring(&map.wiring(None), map.input, map.output, &[]);
        Self { map: wiring, weights: T::all_of(&map.weights), runs: runs(&map.columns), method }
    }

    /// For any number of tensors, back to back.
    pub fn apply(&self, values: &[T]) -> Vec<T> {
        let (inputs, outputs) = (self.map.input.size(), self.map.output.size());
        let count = values.len() / inputs;
        let mut result = vec![T::zero(); count * outputs];
        let tensors = result.chunks_mut(outputs).zip(values.chunks(inputs));
        match self.method {
            Method::Matrix if count == 1 => {
                let (weights, mut sums) =
                    (matrix(&self.weights, outputs), ArrayViewMut1::from(&mut result[..]));
                general_mat_vec_mul(
                    T::one(),
                    &weights,
                    &ArrayView1::from(values),
                    T::zero(),
                    &mut sums,
                );
            }
            Method::Matrix => {
                multiply(matrix(values, count), matrix(&self.weights, outputs).t(), &mut result)
            }
            Method::Patches(groups) => {
                let depth = self.map.input.channels * self.map.taps();
                let mut patches = vec![T::zero(); depth * self.map.output.plane()];
                for (sums, tensor) in tensors {
                    self.lay_out(tensor, &mut patches);
                    let weights = self.weights.chunks(self.weights.len() / groups);
                    let factors = weights.zip(patches.chunks(patches.len() / groups));
                    for (sums, (weights, patches)) in sums.chunks_mut(outputs / groups).zip(factors)
                    {
                        let weights = matrix(weights, self.map.output.channels / groups);
                        multiply(weights, matrix(patches, depth / groups), sums);
                    }
                }
            }
            Method::Direct => tensors.for_each(|(sums, tensor)| self.accumulate(tensor, sums)),
        }
        result
    }

    /// Writes what each tap reads, as `[channel][row tap][column tap][output]`. The padding stays.
    fn lay_out(&self, tensor: &[T], patches: &mut [T]) {
        let LinearMap { input, output, rows, columns, .. } = &self.map;
        let by_channel = patches.chunks_mut(self.map.taps() * output.plane());
        for (patches, plane) in by_channel.zip(tensor.chunks(input.plane())) {
            for [to, from, row_tap] in rows.each_link() {
                for run in &self.runs {
                    let start =
                        (row_tap * columns.taps + run.tap) * output.plane() + to * output.width;
                    run.each(&mut patches[start..], &plane[from * input.width..], |to, x| *to = x);
                }
            }
        }
    }

    fn accumulate(&self, tensor: &[T], sums: &mut [T]) {
        let LinearMap { input, output, rows, columns, is_fixed, .. } = &self.map;
        for (index, [to, from]) in self.map.pairs().enumerate() {
            let filter = &self.weights[if *is_fixed { 0 } else { index * self.map.taps() }..];
            let (sums, plane) = (&mut sums[to * output.plane()..], &tensor[from * input.plane()..]);
            for [to, from, row_tap] in rows.each_link() {
                let (sums, row) = (&mut sums[to * output.width..], &plane[from * input.width..]);
                for run in &self.runs {
                    let weight = filter[row_tap * columns.taps + run.tap];
                    run.each(sums, row, |sum, x| *sum += weight * x);
                }
            }
        }
    }
}

fn matrix<T>(values: &[T], rows: usize) -> ArrayView2<'_, T> {
    ArrayView2::from_shape((rows, values.len() / rows), values).expect("whole rows")
}

fn multiply<T: Real>(left: ArrayView2<T>, right: ArrayView2<T>, result: &mut [T]) {
    let shape = (left.nrows(), right.ncols());
    let mut result = ArrayViewMut2::from_shape(shape, result).expect("a value for each product");
    general_mat_mul(T::one(), &left, &right, T::zero(), &mut result);
}
