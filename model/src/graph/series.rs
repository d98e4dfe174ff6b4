//! A sum of Chebyshev polynomials, which stands in for another function from -1 to 1.

use super::Polynomial;
use crate::real::Real;
use crate::values::{Values, largest};

/// An image is out of range when its [`excess`], over all inputs of all series, passes this.
pub(crate) const MAX_EXCESS: f64 = 0.5;
const LANES: usize = 32;

/// The sum of the sixteenth powers, which is small while all values are well within -1 to 1.
pub(crate) fn excess<T: Real>(values: &[T]) -> f64 {
    let mut sums = [T::zero(); LANES];
    for block in values.chunks(LANES) {
        for (sum, &x) in sums.iter_mut().zip(block) {
            // Tiny powers would be subnormal, which is slow.
            let square = if x * x < T::of(1e-4) { T::of(1e-4) } else { x * x };
            *sum += (0..3).fold(square, |power, _| power * power);
        }
    }
    sums.into_iter().map(Into::into).sum()
}

#[derive(Clone, PartialEq)]
pub(crate) struct Series {
    /// By order, the constant first.
    pub coefficients: Vec<Values>,
    /// Whether all but the constant were fitted to no data.
    pub is_public: bool,
}

impl Series {
    pub fn shared(coefficients: &[f64], is_public: bool) -> Self {
        Self { coefficients: coefficients.iter().map(|&c| Values::all(c)).collect(), is_public }
    }

    /// The series that equals the polynomial with these coefficients.
    pub fn from_powers(powers: &[Values]) -> Self {
        let zero = || vec![Values::all(0.0); powers.len() + 1];
        let mut sum = zero();
        // Horner's rule, with x T(k) = (T(k - 1) + T(k + 1)) / 2.
        for coefficient in powers.iter().rev() {
            let mut next = zero();
            next[0] = coefficient.clone();
            for (order, values) in sum[..powers.len()].iter().enumerate() {
                for to in [order.abs_diff(1), order + 1] {
                    next[to] = next[to].zip(values, |total, value| total + value / 2.0);
                }
            }
            sum = next;
        }
        sum.pop();
        Self { coefficients: sum, is_public: false }
    }

    pub fn degree(&self) -> usize {
        self.coefficients.len() - 1
    }

    /// The constant with which it would give zero for zero.
    pub fn constant_for_zero(&self) -> Values {
        let even = self.coefficients.iter().step_by(2).enumerate().skip(1);
        even.fold(Values::all(0.0), |sum, (half, values)| {
            sum.zip(values, |sum, value| if half % 2 == 1 { sum + value } else { sum - value })
        })
    }

    /// Shrinks it so that it moves by at most one from its value at zero. Returns what undoes that.
    pub fn normalize(&mut self) -> Polynomial {
        let parts = self.coefficients.iter().map(Values::len).max().unwrap_or(1);
        let steps = 4 * self.coefficients.len();
        let points =
            (0..=steps).map(|step| libm::cos(std::f64::consts::PI * step as f64 / steps as f64));
        let points: Vec<_> = [0.0].into_iter().chain(points).collect();
        let values = self.apply(&points.repeat(parts), parts * points.len());
        let swings =
            values.chunks(points.len()).map(|values| largest(values.iter().map(|y| y - values[0])));
        let swings = Values(swings.collect());
        let least = (1e-6 * swings.largest()).max(1e-30);
        let swings = swings.map(|swing| swing.max(least));
        let constant = self.coefficients[0].zip(&self.constant_for_zero(), |all, kept| all - kept);
        self.coefficients.iter_mut().for_each(|values| *values = values.over(&swings));
        self.coefficients[0] = self.constant_for_zero();
        Polynomial::affine(swings, constant)
    }

    /// For any number of tensors of `size` elements, back to back.
    pub fn apply<T: Real>(&self, inputs: &[T], size: usize) -> Vec<T> {
        let (constant, rest) = (&self.coefficients[0], &self.coefficients[1..]);
        let parts = rest.iter().map(Values::len).max().unwrap_or(1);
        let mut result = inputs.to_vec();
        for (index, values) in result.chunks_mut(size / parts).enumerate() {
            let own: Vec<_> = rest.iter().map(|all| T::of(all.at(index % parts, parts))).collect();
            evaluate(&own, values);
        }
        for (values, &constant) in
            result.chunks_mut(size / constant.len()).zip(constant.0.iter().cycle())
        {
            values.iter_mut().for_each(|value| *value += T::of(constant));
        }
        result
    }
}

/// Replaces each value by the series whose coefficients, from order one on, are `coefficients`.
fn evaluate<T: Real>(coefficients: &[T], values: &mut [T]) {
    let is_even = coefficients.iter().step_by(2).skip(1).all(|c| c.is_zero());
    let even: Vec<_> = coefficients.iter().copied().skip(1).step_by(2).collect();
    for block in values.chunks_mut(LANES) {
        let x: [T; LANES] = std::array::from_fn(|at| block.get(at).copied().unwrap_or(T::zero()));
        let y = if is_even {
            // T(2k) of x is T(k) of 2x^2 - 1, which halves the work.
            let sums = clenshaw(&even, x.map(|x| (x + x) * x - T::one()));
            std::array::from_fn(|at| sums[at] + coefficients[0] * x[at])
        } else {
            clenshaw(coefficients, x)
        };
        block.copy_from_slice(&y[..block.len()]);
    }
}

fn clenshaw<T: Real>(coefficients: &[T], x: [T; LANES]) -> [T; LANES] {
    let (mut next, mut after) = ([T::zero(); LANES], [T::zero(); LANES]);
    let twice = x.map(|x| x + x);
    for &coefficient in coefficients.iter().rev() {
        for at in 0..LANES {
            (next[at], after[at]) = (coefficient - after[at] + twice[at] * next[at], next[at]);
        }
    }
    std::array::from_fn(|at| x[at] * next[at] - after[at])
}
