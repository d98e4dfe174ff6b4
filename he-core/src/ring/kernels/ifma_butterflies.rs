//! Butterflies on 52-bit products (Harvey, "Faster arithmetic for number-theoretic transforms").
//!
//! Values stay below 2^52. The products read no more than 52 bits of a lane, so the bits above
//! hold whatever sums leave there, until `finished` clears them.

use super::ifma::{Ifma, Instructions};
use super::lanes::Lanes;
use super::transform::{Butterflies, Twiddle, forward_shrinks};
use super::vector::each;
use crate::ring::modulus::Modulus;

#[derive(Clone, Copy)]
pub(super) struct Shoup<I, const FORWARD: bool>(pub Ifma<I>);

impl<I: Instructions, const FORWARD: bool> Shoup<I, FORWARD> {
    /// `sum` plus a product that is below twice the prime.
    #[inline(always)]
    fn add_product(
        self,
        sum: I::Vector,
        x: I::Vector,
        [w, share]: Twiddle<I::Vector>,
    ) -> I::Vector {
        let cpu = self.0.cpu;
        self.0.less_multiple(cpu.add_low(sum, x, w), cpu.add_high(cpu.splat(0), x, share))
    }
}

impl<I: Instructions, const FORWARD: bool> Butterflies for Shoup<I, FORWARD> {
    type Vector = I::Vector;
    const IS_FORWARD: bool = FORWARD;
    const SHRINKS_BOTH: bool = true;
    const STORED_PARTS: usize = 2;

    fn modulus(self) -> Modulus {
        self.0.modulus()
    }

    #[inline(always)]
    fn enabled(self, work: impl FnOnce()) {
        self.0.enabled(work);
    }

    /// Every pass on the way back starts below twice the prime, so it subtracts at most four times.
    fn shrinking_passes(self, dimension: usize) -> usize {
        let twice = 2.0 * self.modulus().0 as f64;
        match FORWARD {
            true => forward_shrinks(dimension, (1u64 << 52) as f64, twice, |_| twice),
            false => usize::MAX,
        }
    }

    fn stored(self, residue: u64) -> [f64; 2] {
        [residue, self.modulus().multiplier(residue).quotient >> 12].map(f64::from_bits)
    }

    #[inline(always)]
    fn completed(self, stored: Twiddle<I::Vector>) -> Twiddle<I::Vector> {
        stored
    }

    #[inline(always)]
    fn butterflies(
        self,
        x: [I::Vector; 4],
        y: [I::Vector; 4],
        w: [Twiddle<I::Vector>; 4],
    ) -> [[I::Vector; 4]; 2] {
        let cpu = self.0.cpu;
        let multiple = cpu.splat(self.modulus().0 * if FORWARD { 2 } else { 4 });
        if FORWARD {
            let sums = each!(4, |k| self.add_product(x[k], y[k], w[k]));
            [sums, each!(4, |k| cpu.sub(cpu.add(cpu.add(x[k], multiple), x[k]), sums[k]))]
        } else {
            let differences = each!(4, |k| cpu.sub(cpu.add(x[k], multiple), y[k]));
            let products = each!(4, |k| self.add_product(cpu.splat(0), differences[k], w[k]));
            [each!(4, |k| cpu.add(x[k], y[k])), products]
        }
    }

    #[inline(always)]
    fn shrunk(self, value: I::Vector) -> I::Vector {
        self.0.below_twice(value)
    }

    #[inline(always)]
    fn finished(self, value: I::Vector) -> I::Vector {
        self.0.shrink(self.0.cleared(self.shrunk(value)), self.modulus().0)
    }
}
