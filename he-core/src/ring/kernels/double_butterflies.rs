//! Butterflies on doubles.

use super::doubles::Residues;
use super::lanes::Lanes;
use super::transform::{Butterflies, LARGEST_INPUT, Twiddle, forward_shrinks};
use super::vector::{Vector, each};
use crate::ring::modulus::Modulus;

/// Doubles from this one up are whole numbers, and all whole numbers up to twice it are doubles.
const WHOLE: f64 = (1u64 << 52) as f64;

/// For any prime, in eight instructions. Values lie on both sides of zero, and are left unreduced
/// while they provably stay below 2^52.
#[derive(Clone, Copy)]
pub(super) struct Products<V, const FORWARD: bool>(pub Residues<V>);

impl<V: Vector, const FORWARD: bool> Products<V, FORWARD> {
    #[inline(always)]
    fn multiply(self, x: [V; 4], w: [Twiddle<V>; 4]) -> [V; 4] {
        let quotient = each!(4, |k| self.0.nearest(x[k], w[k][1]));
        let high = each!(4, |k| x[k] * w[k][0]);
        let low = each!(4, |k| x[k].mul_sub(w[k][0], high[k]));
        each!(4, |k| self.0.remainder(high[k], quotient[k]) + low[k])
    }
}

impl<V: Vector, const FORWARD: bool> Butterflies for Products<V, FORWARD> {
    type Vector = V;
    const IS_FORWARD: bool = FORWARD;
    const STORED_PARTS: usize = 1;

    fn modulus(self) -> Modulus {
        self.0.modulus()
    }

    #[inline(always)]
    fn enabled(self, work: impl FnOnce()) {
        self.0.enabled(work);
    }

    fn shrinking_passes(self, dimension: usize) -> usize {
        let product = |x: f64| self.0.prime * (0.5 + x / (2.0 * WHOLE));
        let word = 0.501 * self.0.prime;
        if FORWARD {
            return forward_shrinks(dimension, WHOLE, word, product);
        }
        // The next pass adds four values before it multiplies, and so may the steps after the last.
        let (mut bound, mut passes) = (word, 0);
        for size in (1..=dimension.ilog2() / 2).map(|pass| 1 << (2 * pass)) {
            if 16.0 * bound < WHOLE {
                bound *= 4.0;
            } else {
                passes |= size;
                bound = 2.0 * product(2.0 * bound);
            }
        }
        passes
    }

    fn stored(self, residue: u64) -> [f64; 2] {
        [self.modulus().centered(residue) as f64, 0.0]
    }

    /// With the twiddle's share of the prime, a quotient need not wait for the product.
    #[inline(always)]
    fn completed(self, [w, _]: Twiddle<V>) -> Twiddle<V> {
        [w, w * self.0.all(self.0.inverse)]
    }

    #[inline(always)]
    fn butterflies(self, x: [V; 4], y: [V; 4], w: [Twiddle<V>; 4]) -> [[V; 4]; 2] {
        let y = if FORWARD { self.multiply(y, w) } else { y };
        let differences = each!(4, |k| x[k] - y[k]);
        [
            each!(4, |k| x[k] + y[k]),
            if FORWARD { differences } else { self.multiply(differences, w) },
        ]
    }

    #[inline(always)]
    fn shrunk(self, value: V) -> V {
        self.0.centered(value)
    }

    #[inline(always)]
    fn finished(self, value: V) -> V {
        self.0.centered(value)
    }
}

/// Forward only, for primes of up to 45 bits, in five instructions.
///
/// Modulo `p`, a product `w y` is `p` times the fractional part of `y (1 + w / p)`. Values are kept
/// between 2^52 and 2^53 by adding a multiple of `p`. There every rounded product is whole, so its
/// rounding error is that fraction, and rounding `x + p * fraction` gives the exact result.
#[derive(Clone, Copy)]
pub(super) struct Fractions<V> {
    lanes: Residues<V>,
    offset: f64,
}

impl<V: Vector> Fractions<V> {
    /// If no value can leave that range. A fraction is off by a whole number, but below 2.5.
    pub fn new(lanes: Residues<V>, dimension: usize) -> Option<Self> {
        let halvings = f64::from(dimension.ilog2() + 1);
        let offset = (1.5 * WHOLE / lanes.prime).round() * lanes.prime;
        let spread = LARGEST_INPUT + (0.5 + 2.5 * halvings) * lanes.prime;
        (spread < WHOLE / 2.0).then_some(Self { lanes, offset })
    }
}

impl<V: Vector> Butterflies for Fractions<V> {
    type Vector = V;
    const IS_FORWARD: bool = true;
    const MUST_ENTER: bool = true;
    const STORED_PARTS: usize = 2;

    fn modulus(self) -> Modulus {
        self.lanes.modulus()
    }

    #[inline(always)]
    fn enabled(self, work: impl FnOnce()) {
        self.lanes.enabled(work);
    }

    fn shrinking_passes(self, _dimension: usize) -> usize {
        0
    }

    /// `1 + w / p` as a double, and what that lacks.
    fn stored(self, residue: u64) -> [f64; 2] {
        let share = 1.0 + residue as f64 / self.lanes.prime;
        let units = ((share - 1.0) * WHOLE) as u64;
        let lack = (residue << 52).wrapping_sub(units.wrapping_mul(self.modulus().0)) as i64;
        [share, lack as f64 * self.lanes.inverse / WHOLE]
    }

    #[inline(always)]
    fn completed(self, stored: Twiddle<V>) -> Twiddle<V> {
        stored
    }

    #[inline(always)]
    fn butterflies(self, x: [V; 4], y: [V; 4], w: [Twiddle<V>; 4]) -> [[V; 4]; 2] {
        let prime = self.lanes.all(self.lanes.prime);
        let whole = each!(4, |k| y[k] * w[k][0]);
        let fraction = each!(4, |k| y[k].mul_add(w[k][1], y[k].mul_sub(w[k][0], whole[k])));
        [
            each!(4, |k| fraction[k].mul_add(prime, x[k])),
            each!(4, |k| x[k].sub_mul(fraction[k], prime)),
        ]
    }

    #[inline(always)]
    fn shrunk(self, value: V) -> V {
        self.entered(self.finished(value))
    }

    #[inline(always)]
    fn finished(self, value: V) -> V {
        self.lanes.centered(value)
    }

    #[inline(always)]
    fn entered(self, word: V) -> V {
        word + self.lanes.all(self.offset)
    }
}
