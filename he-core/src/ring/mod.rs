//! The conjugate-invariant ring (Kim and Song, ePrint 2018/952) in residue form.
//!
//! An element is `a_0 + sum of a_j (X^j + X^-j)` modulo `X^2N + 1`. Its N coefficients hold N real
//! slots, at half the cost of the usual ring. A limb holds its evaluations modulo one prime.

mod automorphism;
mod conversion;
pub(crate) mod kernels;
mod limb;
pub(crate) mod modulus;
mod packing;
mod spun;
pub(crate) mod standard;
#[cfg(test)]
mod tests;

use crate::Result;
pub(crate) use automorphism::{Automorphism, SLOT_GENERATOR};
pub(crate) use conversion::Conversion;
use kernels::{Combination, Kernels, Simd};
pub(crate) use kernels::{Form, Terms, Upcoming};
pub(crate) use limb::Limb;
pub use limb::release_memory;
use modulus::Modulus;
use rayon::prelude::*;
pub(crate) use spun::SpunProducts;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

static TRANSFORMS: AtomicU64 = AtomicU64::new(0);
static TRANSFORM_NANOSECONDS: AtomicU64 = AtomicU64::new(0);

/// For benchmarks: the transforms that this process has done, and their time over all threads.
pub fn transform_totals() -> (u64, Duration) {
    (TRANSFORMS.load(Relaxed), Duration::from_nanos(TRANSFORM_NANOSECONDS.load(Relaxed)))
}

fn counted(transform: impl FnOnce()) {
    let start = Instant::now();
    transform();
    TRANSFORMS.fetch_add(1, Relaxed);
    TRANSFORM_NANOSECONDS.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
}

pub(crate) struct Ring {
    pub dimension: usize,
    pub primes: Vec<Prime>,
    automorphisms: Mutex<HashMap<isize, Arc<Automorphism>>>,
    columns: Mutex<HashMap<usize, Arc<[u16]>>>,
}

/// The ring modulo one prime.
pub(crate) struct Prime {
    pub modulus: Modulus,
    dimension: usize,
    kernels: Box<dyn Kernels>,
}

/// Its outputs, its factors, and whether the outputs' own words are added too.
type SumOfProducts<'a> = (&'a mut [Limb], Vec<&'a [u64]>, bool);

impl Ring {
    pub fn new(dimension: usize, primes: &[u64], simd: Simd) -> Result<Self> {
        Self::of_form(Form::Invariant, dimension, primes, simd)
    }

    pub fn of_form(form: Form, dimension: usize, primes: &[u64], simd: Simd) -> Result<Self> {
        let primes = primes.par_iter().map(|&prime| {
            let modulus = Modulus(prime);
            Ok(Prime {
                modulus,
                dimension,
                kernels: kernels::kernels(simd, form, modulus, dimension)?,
            })
        });
        Ok(Self {
            dimension,
            primes: primes.collect::<Result<_>>()?,
            automorphisms: Mutex::default(),
            columns: Mutex::default(),
        })
    }

    /// The rotation left by `steps`. Its table is made once, and shared by all levels.
    pub fn automorphism(&self, steps: isize) -> Arc<Automorphism> {
        let mut known = self.automorphisms.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = known.entry(steps.rem_euclid(self.dimension as isize));
        entry.or_insert_with(|| Arc::new(Automorphism::new(self, steps))).clone()
    }

    /// With the slots in so many `rows`: for each column, where each of its rows lies in a limb.
    fn columns(&self, rows: usize) -> Arc<[u16]> {
        let mut known = self.columns.lock().unwrap_or_else(PoisonError::into_inner);
        let entry = known.entry(rows).or_insert_with(|| {
            let next = self.automorphism((self.dimension / rows) as isize);
            let first = |index| self.primes[0].kernels.position(index) as u16;
            let column = |index| {
                std::iter::successors(Some(first(index)), |&at| {
                    Some(next.source(usize::from(at), 1) as u16)
                })
            };
            (0..self.dimension).step_by(rows).flat_map(|index| column(index).take(rows)).collect()
        });
        entry.clone()
    }
}

impl Prime {
    pub fn stale(&self) -> Limb {
        Limb::stale(self.dimension)
    }

    /// A residue as the constant of a scaled term.
    pub fn word(&self, residue: u64) -> u64 {
        let mut word = [residue];
        self.kernels.encode(&mut word);
        word[0]
    }

    /// The polynomial with these whole coefficients, each of magnitude below 2^51.
    pub fn polynomial(&self, coefficients: &[f64]) -> Limb {
        let mut limb = self.stale();
        self.kernels.lift(coefficients, &mut limb);
        counted(|| self.kernels.forward(None, &mut limb, &mut Upcoming::default()));
        limb
    }

    /// The sum of such polynomials, each times a residue.
    pub fn combination(&self, terms: &[(&[f64], u64)]) -> Limb {
        if let [(coefficients, 1)] = terms {
            return self.polynomial(coefficients);
        }
        let lifted = terms.iter().map(|(coefficients, _)| {
            let mut limb = self.stale();
            self.kernels.lift(coefficients, &mut limb);
            zeroize::Zeroizing::new(limb)
        });
        let lifted: Vec<_> = lifted.collect();
        let scaled = lifted.iter().zip(terms).map(|(limb, term)| (&limb[..], self.word(term.1)));
        let (sources, mut limb) = (scaled.collect::<Vec<_>>(), self.stale());
        self.kernels.combine(&mut limb, &Combination { sources: &sources, small: None }, 0);
        counted(|| self.kernels.forward(None, &mut limb, &mut Upcoming::default()));
        limb
    }

    /// The coefficients of a polynomial, as residues.
    pub fn coefficients(&self, evaluations: &[u64]) -> Limb {
        let mut limb = self.stale();
        counted(|| self.kernels.inverse(evaluations, 1, &mut limb, &mut Upcoming::default()));
        self.kernels.decode(&mut limb);
        limb
    }

    pub fn sum<const OUTPUTS: usize>(&self, terms: Terms<'_>) -> [Limb; OUTPUTS] {
        let mut outputs = std::array::from_fn(|_| self.stale());
        self.sum_into(&mut outputs, terms);
        outputs
    }

    pub fn sum_into<const OUTPUTS: usize>(&self, outputs: &mut [Limb; OUTPUTS], terms: Terms<'_>) {
        self.kernels.sum(&mut outputs.each_mut().map(|limb| &mut limb[..]), &terms, 0);
    }

    pub fn add(&self, addends: &[&[u64]]) -> Limb {
        let [sum] = self.sum(Terms { addends: [addends, &[], &[]], ..Terms::default() });
        sum
    }

    pub fn scale(&self, limb: &mut Limb, residue: u64) {
        self.kernels.scale(limb, residue);
    }

    pub fn scaled(&self, words: &[u64], residue: u64) -> Limb {
        let [product] =
            self.sum(Terms { scaled: &[(words, self.word(residue))], ..Terms::default() });
        product
    }

    /// For each list of factors, the sum of its products.
    pub fn sums_of_products<const OUTPUTS: usize>(
        &self,
        sums: &[Vec<&[u64]>],
    ) -> Vec<[Limb; OUTPUTS]> {
        let mut results: Vec<[Limb; OUTPUTS]> =
            sums.iter().map(|_| std::array::from_fn(|_| self.stale())).collect();
        let each = results.iter_mut().zip(sums);
        self.add_sums_of_products(
            each.map(|(parts, sum)| (&mut parts[..], sum.clone(), false)).collect(),
        );
        results
    }

    /// They go a stretch at a time, so that shared factors stay in the cache.
    fn add_sums_of_products(&self, mut sums: Vec<SumOfProducts<'_>>) {
        const STRETCH: usize = 512;
        let length = STRETCH.min(self.dimension);
        let mut stretches: Vec<Vec<&mut [u64]>> =
            (0..self.dimension / length).map(|_| Vec::new()).collect();
        let mut terms = Vec::new();
        for (outputs, products, accumulate) in &mut sums {
            terms.push((
                outputs.len(),
                Terms { products, accumulate: *accumulate, ..Terms::default() },
            ));
            for limb in outputs.iter_mut() {
                let parts = stretches.iter_mut().zip(limb.chunks_mut(length));
                parts.for_each(|(all, part)| all.push(part));
            }
        }
        stretches.par_iter_mut().enumerate().with_min_len(8).for_each(|(index, parts)| {
            let mut rest = &mut parts[..];
            for (count, terms) in &terms {
                let outputs;
                (outputs, rest) = rest.split_at_mut(*count);
                self.kernels.sum(outputs, terms, index * length);
            }
        });
    }
}
