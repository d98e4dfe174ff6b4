//! Between real slots and whole coefficients.
//!
//! With `zeta = exp(2 pi i / 4N)`, an element's value at `zeta^(4m + 1)` is entry `m` of the
//! inverse Fourier transform of `(a_j - i a_(N-j)) zeta^j`.

use crate::ring::{Limb, Prime, SLOT_GENERATOR};
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};
use std::borrow::Cow;
use std::cell::RefCell;
use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;
use zeroize::Zeroizing;

pub(crate) struct Encoder {
    fft: Arc<dyn Fft<f64>>,
    /// The `m` of each slot.
    points: Vec<u32>,
    /// `zeta^-j`.
    twist: Vec<Complex64>,
}

thread_local! {
    static BUFFER: RefCell<Vec<Complex64>> = const { RefCell::new(Vec::new()) };
}

impl Encoder {
    pub fn new(dimension: usize) -> Self {
        let next = |power: &u64| Some(power * SLOT_GENERATOR % (4 * dimension as u64));
        let points = std::iter::successors(Some(1), next).map(|power| (power / 4) as u32);
        let twist =
            (0..dimension).map(|j| Complex64::cis(-FRAC_PI_2 * j as f64 / dimension as f64));
        let fft = FftPlanner::new().plan_fft_forward(dimension);
        Self { fft, points: points.take(dimension).collect(), twist: twist.collect() }
    }

    pub(super) fn encode(&self, values: &[f64], scale: f64) -> Coefficients {
        let factor = scale / self.points.len() as f64;
        let whole = self.transformed(
            |entries| {
                for (&point, value) in self.points.iter().zip(values) {
                    entries[point as usize].re = value * factor;
                }
            },
            |entries| {
                entries
                    .iter()
                    .zip(&self.twist)
                    .map(|(entry, twist)| nearest((entry * twist).re))
                    .collect()
            },
        );
        Coefficients::new(whole)
    }

    /// Complex slots as the coefficients of the standard ring of twice the dimension.
    pub fn encode_complex(&self, values: &[Complex64], scale: f64) -> Vec<f64> {
        let factor = scale / self.points.len() as f64;
        self.transformed(
            |entries| {
                for (&point, value) in self.points.iter().zip(values) {
                    entries[point as usize] = value * factor;
                }
            },
            |entries| {
                let twisted =
                    || entries.iter().zip(&self.twist).map(|(entry, twist)| entry * twist);
                twisted().map(|c| c.re).chain(twisted().map(|c| c.im)).map(nearest).collect()
            },
        )
    }

    pub fn decode(&self, coefficients: &[f64], scale: f64) -> Vec<f64> {
        // The values are real, so the forward transform of the conjugates gives them too.
        self.transformed(
            |entries| {
                for (j, entry) in entries.iter_mut().enumerate() {
                    let mirrored = coefficients.get(coefficients.len() - j).unwrap_or(&0.0);
                    *entry = Complex64::new(coefficients[j], *mirrored) * self.twist[j];
                }
            },
            |entries| self.points.iter().map(|&point| entries[point as usize].re / scale).collect(),
        )
    }

    fn transformed(
        &self,
        fill: impl FnOnce(&mut [Complex64]),
        read: impl FnOnce(&[Complex64]) -> Vec<f64>,
    ) -> Vec<f64> {
        BUFFER.with_borrow_mut(|buffer| {
            buffer.resize(self.points.len() + self.fft.get_inplace_scratch_len(), Complex64::ZERO);
            let (entries, scratch) = buffer.split_at_mut(self.points.len());
            fill(entries);
            self.fft.process_with_scratch(entries, scratch);
            let result = read(entries);
            // The buffer outlives the call, so no message stays in it, and the next finds zeros.
            buffer.fill(Complex64::ZERO);
            result
        })
    }
}

/// A whole number nearest to `value`, without a call into the maths library.
fn nearest(value: f64) -> f64 {
    const WHOLE: f64 = (1u64 << 52) as f64;
    if value.abs() < WHOLE { (value.abs() + WHOLE - WHOLE).copysign(value) } else { value }
}

/// A message as whole coefficients of any size.
pub(super) struct Coefficients {
    whole: Zeroizing<Vec<f64>>,
    is_small: bool,
}

impl Coefficients {
    fn new(whole: Vec<f64>) -> Self {
        let is_small =
            whole.iter().fold(true, |small, value| small & (value.abs() < (1u64 << 50) as f64));
        Self { whole: Zeroizing::new(whole), is_small }
    }

    /// Whole numbers of magnitude below 2^51 that equal the coefficients modulo `prime`.
    pub fn below(&self, prime: &Prime) -> Cow<'_, Zeroizing<Vec<f64>>> {
        if self.is_small {
            return Cow::Borrowed(&self.whole);
        }
        let reduced = self.whole.iter().map(|&value| prime.modulus.remainder(value));
        Cow::Owned(Zeroizing::new(reduced.collect()))
    }

    /// The message under one prime.
    pub fn polynomial(&self, prime: &Prime) -> Limb {
        prime.polynomial(&self.below(prime))
    }
}
