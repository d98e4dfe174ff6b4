//! A pointwise polynomial in powers of its input. Normalizations are those of degree one.

use crate::real::Real;
use crate::values::Values;

#[derive(Clone, PartialEq)]
pub(crate) struct Polynomial {
    /// By power, the constant first.
    pub coefficients: Vec<Values>,
    /// If it stands in for another function, the lowest and highest inputs for which it does.
    pub range: Option<[Values; 2]>,
    /// Whether lowering has made its leading coefficient one.
    pub is_monic: bool,
}

impl Polynomial {
    pub fn new(coefficients: Vec<Values>) -> Self {
        Self { coefficients, range: None, is_monic: false }
    }

    pub fn affine(gain: Values, shift: Values) -> Self {
        Self::new(vec![shift, gain])
    }

    pub fn identity() -> Self {
        Self::affine(Values::all(1.0), Values::all(0.0))
    }

    pub fn scaling(gain: Values) -> Self {
        Self::affine(gain, Values::all(0.0))
    }

    /// Maps what lies within `radius` of `middle` onto -1 to 1.
    pub fn onto_unit(middle: &Values, radius: &Values) -> Self {
        Self::affine(radius.map(f64::recip), middle.zip(radius, |middle, radius| -middle / radius))
    }

    pub fn degree(&self) -> usize {
        self.coefficients.len() - 1
    }

    pub fn leading(&self) -> &Values {
        &self.coefficients[self.degree()]
    }

    /// The polynomial in `t` that equals this one at `gain * t + shift`.
    pub fn after(&self, gain: Option<&Values>, shift: Option<&Values>) -> Self {
        let mut coefficients = self.coefficients.clone();
        if let Some(shift) = shift {
            for lowest in 0..self.degree() {
                for power in (lowest..self.degree()).rev() {
                    coefficients[power] =
                        coefficients[power].plus(&coefficients[power + 1].times(shift));
                }
            }
        }
        if let Some(gain) = gain {
            for (values, power) in coefficients.iter_mut().zip(0..).skip(1) {
                *values = values.zip(gain, |value, gain| value * gain.powi(power));
            }
        }
        Self::new(coefficients)
    }

    /// For any number of tensors of `size` elements, back to back.
    pub fn apply<T: Real>(&self, inputs: &[T], size: usize) -> Vec<T> {
        let mut sums = vec![T::zero(); inputs.len()];
        for (sums, inputs) in sums.chunks_mut(size).zip(inputs.chunks(size)) {
            for (step, Values(values)) in self.coefficients.iter().rev().enumerate() {
                let run = size / values.len();
                for ((sums, inputs), &value) in
                    sums.chunks_mut(run).zip(inputs.chunks(run)).zip(values)
                {
                    let value = T::of(value);
                    if step == 0 {
                        sums.fill(value);
                        continue;
                    }
                    sums.iter_mut().zip(inputs).for_each(|(sum, &x)| *sum = *sum * x + value);
                }
            }
        }
        sums
    }
}
