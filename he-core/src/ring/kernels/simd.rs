//! The instruction sets, and the choice between them.

use super::{Combination, Form, Kernels, Terms, Upcoming, kernels, vector};
use crate::ring::modulus::Modulus;
use crate::{Error, Result};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// The instruction set that the hot loops use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Simd {
    /// 52-bit integer products, eight at a time.
    Avx512Ifma,
    /// Exact products of doubles, eight at a time.
    Avx512F,
    /// Exact products of doubles, four at a time.
    Avx2,
    /// Any processor.
    Portable,
    /// Exact products of doubles, two at a time, on 64-bit Arm.
    Neon,
}

impl Simd {
    /// Those that this processor has, the widest first and the portable one last.
    pub fn available() -> Vec<Self> {
        use vector::Vector;
        let mut sets = Vec::new();
        #[cfg(target_arch = "x86_64")]
        {
            sets.extend(vector::Avx512Ifma::detect().map(|_| Self::Avx512Ifma));
            sets.extend(vector::Eight::is_available().then_some(Self::Avx512F));
            sets.extend(vector::Four::is_available().then_some(Self::Avx2));
        }
        #[cfg(target_arch = "aarch64")]
        sets.extend(vector::Neon::is_available().then_some(Self::Neon));
        sets.push(Self::Portable);
        sets
    }

    /// The one that the variable `VOLLEY_SIMD` names, or else the fastest. Where there is a
    /// choice, a trial of a few milliseconds makes it, once for the process.
    pub fn chosen() -> Result<Self> {
        static FASTEST: OnceLock<Result<Simd>> = OnceLock::new();
        let available = Self::available();
        let wanted = std::env::var("VOLLEY_SIMD").unwrap_or_default();
        if wanted.is_empty() {
            return FASTEST.get_or_init(|| Self::fastest(&available)).clone();
        }
        available.iter().copied().find(|set| set.name() == wanted).ok_or_else(|| {
            let names: Vec<_> = available.iter().map(|set| set.name()).collect();
            Error::Parameters(format!(
                "VOLLEY_SIMD is {wanted}; unset it, or name one that this processor has: {}",
                names.join(", ")
            ))
        })
    }

    /// Its name in `VOLLEY_SIMD`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Avx512Ifma => "avx512",
            Self::Avx512F => "avx512f",
            Self::Avx2 => "avx2",
            Self::Neon => "neon",
            Self::Portable => "portable",
        }
    }

    /// The portable set, which comes last, is never faster than another.
    fn fastest(available: &[Self]) -> Result<Self> {
        let rivals = &available[..available.len() - 1];
        if rivals.len() < 2 {
            return Ok(available[0]);
        }
        let trial = |&simd: &Self| {
            Trial::new(|modulus| kernels(simd, Form::Invariant, modulus, Trial::WORDS))
        };
        let mut trials: Vec<Trial> = rivals.iter().map(trial).collect::<Result<_>>()?;
        Ok(rivals[quickest(trials.len(), |index| trials[index].run())])
    }
}

/// The rivals take turns, and only the best time of each counts. So neither an interruption nor
/// the time that wide units take to wake decides.
pub(super) fn quickest(rivals: usize, mut time: impl FnMut(usize) -> Duration) -> usize {
    const TURNS: usize = 4;
    const RUNS_A_TURN: usize = 3;
    let mut best = vec![Duration::MAX; rivals];
    for run in 0..TURNS * rivals * RUNS_A_TURN {
        let rival = run / RUNS_A_TURN % rivals;
        best[rival] = best[rival].min(time(rival));
    }
    (0..rivals).min_by_key(|&rival| best[rival]).unwrap_or(0)
}

/// The steps of a key switch, in a small ring.
pub(super) struct Trial {
    /// Under a prime of 49 bits and one of 38, which sets treat differently.
    sets: [Box<dyn Kernels>; 2],
    words: Vec<u64>,
}

impl Trial {
    pub const WORDS: usize = 2048;
    const PRIMES: [u64; 2] = [562_949_953_216_513, 274_877_816_833];
    /// Limbs start at cache lines, as real ones do.
    const STRIDE: usize = Self::WORDS + 72;

    pub fn new(kernels: impl Fn(Modulus) -> Result<Box<dyn Kernels>>) -> Result<Self> {
        let [wide, narrow] = Self::PRIMES.map(|prime| kernels(Modulus(prime)));
        let (sets, mut words) = ([wide?, narrow?], vec![3; 5 * Self::STRIDE + 8]);
        sets[1].encode(&mut words);
        Ok(Self { sets, words })
    }

    pub fn run(&mut self) -> Duration {
        let start = self.words.as_ptr().align_offset(64) % 8;
        let mut limbs = self.words[start..].chunks_exact_mut(Self::STRIDE);
        let [key, a, b, c, d] =
            [(); 5].map(|()| limbs.next().map_or(&mut [][..], |limb| &mut limb[..Self::WORDS]));
        let (clock, upcoming) = (Instant::now(), &mut Upcoming::default());
        for set in [0, 1, 1].map(|index| &self.sets[index]) {
            set.inverse(key, 5, a, upcoming);
            let sources = [(&a[..], key[0]); 3];
            for _ in 0..3 {
                set.combine(b, &Combination { sources: &sources, small: None }, 0);
                set.forward(None, b, upcoming);
            }
            let terms = Terms { products: &[&b[..], key, a].repeat(6), ..Terms::default() };
            set.sum(&mut [&mut *c, &mut *d], &terms, 0);
        }
        clock.elapsed()
    }
}
