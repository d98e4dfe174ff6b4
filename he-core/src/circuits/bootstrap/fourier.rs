//! The Fourier transform between slots and coefficients, cut into matrices of few diagonals.
//!
//! A polynomial's slots are a Fourier transform of its coefficients, the second half of which
//! count as imaginary. That transform is one round of butterflies for each bit of a slot's index.
//! A *window* of neighbouring bits makes one matrix, which only mixes slots that agree outside it.
//! The coefficients come out in the order of their reversed bits, which harms nothing: the way
//! back undoes it.

use super::{SLOT_BITS, SLOTS};
use crate::ckks::standard::Steps;
use crate::ring::SLOT_GENERATOR;
use rustfft::num_complex::Complex64;
use std::f64::consts::TAU;
use std::sync::LazyLock;

/// Each slot is the value at this power of a root of unity of order `4 * SLOTS`.
static POINTS: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let next = |power: &usize| Some(power * SLOT_GENERATOR as usize % (4 * SLOTS));
    std::iter::successors(Some(1), next).take(SLOTS).collect()
});

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Direction {
    ToCoefficients,
    ToSlots,
}

/// The rounds of `bits` bits, from the bit `lowest` on. Its matrix keeps lengths.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub lowest: u32,
    pub bits: u32,
}

/// The coefficient that belongs to a slot.
pub(super) fn reversed(slot: usize) -> usize {
    slot.reverse_bits() >> (usize::BITS - SLOT_BITS)
}

impl Window {
    /// After so many slots, each of its diagonals repeats.
    pub fn period(self) -> usize {
        1 << (self.lowest + self.bits)
    }

    /// Its diagonals lie on both sides of the main one, but rotations wrap around at the top.
    pub fn steps(self, babies: isize) -> Steps {
        let giants = (1 << self.bits) / babies;
        let first = if self.period() == SLOTS { 0 } else { -giants };
        Steps { stride: 1 << self.lowest, babies, giants: first..giants }
    }

    /// The relative error of its product when its diagonals are rounded at a scale of one. Each
    /// has two coefficients for each slot of its period, and each of those a variance of 1/12.
    pub fn rounding(self) -> f64 {
        (self.steps(1).diagonals() as f64 * self.period() as f64 / 6.0).sqrt()
    }

    /// One period of the entries that multiply the slots rotated left by `steps`.
    pub fn diagonal(self, direction: Direction, steps: isize) -> Vec<Complex64> {
        let inside = self.period() - (1 << self.lowest);
        let magnitude = 0.5f64.powi(self.bits as i32).sqrt();
        let entry = |slot: usize, coefficient: usize| {
            let turns = POINTS[slot] * reversed(coefficient & inside);
            let angle = TAU * (turns % (4 * SLOTS)) as f64 / (4 * SLOTS) as f64;
            Complex64::from_polar(magnitude, angle)
        };
        let entries = (0..self.period()).map(|row| {
            let column = (row as isize + steps).rem_euclid(SLOTS as isize) as usize;
            match direction {
                _ if (row ^ column) & !inside != 0 => Complex64::ZERO,
                Direction::ToCoefficients => entry(row, column),
                Direction::ToSlots => entry(column, row).conj(),
            }
        });
        entries.collect()
    }
}
