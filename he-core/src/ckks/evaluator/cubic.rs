//! A cubic on ciphertexts.

use super::{Ciphertext, Evaluator, Polynomials};
use crate::ckks::key_switch::{Undivided, part};
use crate::cubic::cubic_metadata;
use crate::ring::{Limb, Prime, Terms};
use crate::usage::{Key, Operand};
use crate::{Backend, Cubing, Result};
use rayon::prelude::*;

impl Cubing for Evaluator {
    fn cubic(
        &self,
        y: &Ciphertext,
        quadratic: &Ciphertext,
        linear: &Ciphertext,
    ) -> Result<Ciphertext> {
        let (ring, operands) = (self.context.ring(), [&y.0, &quadratic.0, &linear.0]);
        operands.iter().try_for_each(|operand| self.context.accept(operand.tag))?;
        let (level, metadata) = cubic_metadata(self.chain(), operands.map(|it| it.metadata))?;
        let square_key = self.key(Operand::Cubic, level, Key::Square)?;
        let cube_key = self.key(Operand::Cubic, level, Key::Cube)?;

        let primes = ring.primes[..self.chain().limbs(level)].par_iter().enumerate();
        let cubic = primes.map(|(at, prime)| multiplied_out(prime, operands.map(|it| it.at(at))));
        let cubic: Vec<_> = cubic.collect();
        let (square, cube) = rayon::join(
            || square_key.digits(ring, part(&cubic, 2)),
            || cube_key.digits(ring, part(&cubic, 3)),
        );
        let switch = square_key.switching(ring, &square).with_key(&cube, &cube_key.samples);
        let switch = switch.plus(0, part(&cubic, 0)).plus(1, part(&cubic, 1));
        let limbs = switch.finish(Undivided::new(), Operand::Cubic.rescalings());
        Ok(Ciphertext(Polynomials::new(&self.context, metadata, limbs)))
    }
}

/// The parts of `(y (y + quadratic) + linear) y` under one prime.
fn multiplied_out(prime: &Prime, [y, quadratic, linear]: [[&[u64]; 2]; 3]) -> [Limb; 4] {
    let shifted = [0, 1].map(|part| prime.add(&[y[part], quadratic[part]]));
    let factors = [y[0], y[1], &shifted[0], &shifted[1]];
    let addends = [&linear[..1], &linear[1..], &[]];
    let square: [Limb; 3] = prime.sum(Terms { products: &factors, addends, ..Terms::default() });
    drop(shifted);
    let factors = [y[0], y[1], &square[0], &square[1]];
    let [first, second, third] = prime.sum(Terms { products: &factors, ..Terms::default() });
    let (factors, carried) = ([&square[2], y[0], y[1]], [&third[..]]);
    let [third, fourth] =
        prime.sum(Terms { products: &factors, addends: [&carried, &[], &[]], ..Terms::default() });
    [first, second, third, fourth]
}
