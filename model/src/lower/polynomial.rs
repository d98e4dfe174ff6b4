//! Gives a polynomial the cheapest form that keeps its precision.
//!
//! Its constant and its leading coefficient go to whatever follows. What is left is monic, or a
//! bare square if the layer before can add the offset that completes it. A small leading
//! coefficient makes either form magnify the noise, and then the polynomial stays as it is.

use super::builder::Builder;
use super::lazy::Lazy;
use crate::graph::{Operator, Polynomial};
use crate::values::Values;

/// The most by which a cheaper form may magnify the noise.
const MAX_LOSS: f64 = 16.0;

impl Builder<'_> {
    /// `reach` bounds the size of `input`.
    pub fn polynomial(
        &mut self,
        input: Lazy,
        polynomial: &Polynomial,
        reach: f64,
    ) -> Result<Lazy, String> {
        if let [constant, linear, leading] = &polynomial.coefficients[..] {
            let offset = if linear.is(0.0) {
                linear.clone()
            } else {
                linear.over(leading).map(|ratio| ratio / 2.0)
            };
            let is_bare = linear.is(0.0) && input.shift.is_none();
            let can_shift = input.has_weights() && !offset.is_by_element(input.shape);
            let loss = leading.largest() * (reach + offset.largest()).powi(2)
                / swing(polynomial, reach).largest();
            if (is_bare || can_shift) && self.shortcuts.take(loss, MAX_LOSS)? {
                let input = input.affine(&Values::all(1.0), &offset);
                let rest = constant.zip(&offset.times(&offset).times(leading), |a, b| a - b);
                return Ok(self.square(input)?.affine(leading, &rest));
            }
        }
        let input = self.settle(input)?;
        let (source, gain, shift) =
            (input.terms[0].source, input.terms[0].gain.as_ref(), input.shift.as_ref());
        let mut polynomial = polynomial.after(gain, shift);
        let constant = std::mem::replace(&mut polynomial.coefficients[0], Values::all(0.0));
        let reach = (reach + shift.map_or(0.0, Values::largest))
            * gain.map_or(1.0, |gain| gain.map(f64::recip).largest());
        let mut gain = Values::all(1.0);
        let is_possible =
            !self.is_rigid(source) && !polynomial.leading().is_by_element(input.shape);
        if is_possible && self.shortcuts.take(monic_loss(&polynomial, reach), MAX_LOSS)? {
            gain = polynomial.leading().clone();
            let divide =
                |values: &Values| if values.is(0.0) { values.clone() } else { values.over(&gain) };
            polynomial.coefficients = polynomial.coefficients.iter().map(divide).collect();
            polynomial.is_monic = true;
        }
        let tensor = self.emit(Operator::Polynomial(polynomial), &[source]);
        Ok(self.lazy(tensor).affine(&gain, &constant))
    }

    fn square(&mut self, input: Lazy) -> Result<Lazy, String> {
        let (factor, gain) = self.factor(input)?;
        let tensor = self.emit(Operator::Product, &[factor, factor]);
        Ok(self.lazy(tensor).affine(&gain.times(&gain), &Values::all(0.0)))
    }

    /// A tensor and a gain whose product is `value`.
    pub fn factor(&mut self, value: Lazy) -> Result<(usize, Values), String> {
        if value.shift.is_some() {
            return Ok((self.compute(value), Values::all(1.0)));
        }
        let term = self.settle(value)?.terms.remove(0);
        Ok((term.source, term.gain.unwrap_or(Values::all(1.0))))
    }
}

/// How far the polynomial may move from its constant.
fn swing(polynomial: &Polynomial, reach: f64) -> Values {
    let terms = polynomial.coefficients.iter().zip(0..).skip(1);
    terms.fold(Values::all(0.0), |sum, (values, power)| {
        sum.zip(values, |sum, c| sum + c.abs() * reach.powi(power))
    })
}

/// The input must shrink until the monic form stays within one, and the output is scaled up again.
fn monic_loss(polynomial: &Polynomial, reach: f64) -> f64 {
    let (swing, leading) = (swing(polynomial, reach), polynomial.leading());
    let monic_swing = swing.over(leading).largest();
    let of_input = monic_swing.powf(1.0 / polynomial.degree() as f64) / reach;
    of_input.max(leading.largest() * monic_swing / swing.largest())
}
