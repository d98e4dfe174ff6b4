//! Every kernel, written once over the lanes and the transforms of any instruction set.

use super::lanes::Lanes;
use super::tiles::Multiplier;
use super::transform::{Forward, Inverse};
use super::{Kernels, Stretch, Terms, Upcoming, Wiring, bits, sums, tiles};

pub(super) struct Set<L> {
    lanes: L,
    forward: Box<dyn Forward>,
    inverse: Box<dyn Inverse>,
    spun_sums: SpunSums,
}

type SpunSums = Box<dyn Fn(&Wiring, Stretch<'_>) + Send + Sync>;

impl<L: Lanes> Set<L> {
    pub fn new(
        lanes: L,
        multiplier: impl Multiplier<L>,
        forward: Box<dyn Forward>,
        inverse: Box<dyn Inverse>,
    ) -> Self {
        let spun_sums: SpunSums =
            Box::new(move |wiring, stretch| tiles::spun_sums(lanes, multiplier, wiring, stretch));
        Self { lanes, forward, inverse, spun_sums }
    }
}

/// Compiles an expression for the set's instructions.
macro_rules! enabled {
    ($lanes:ident = $set:expr, $body:expr) => {{
        let $lanes = $set.lanes;
        $lanes.enabled(
            #[inline(always)]
            move || $body,
        )
    }};
}

impl<L: Lanes> Kernels for Set<L> {
    fn is_centered(&self) -> bool {
        L::IS_CENTERED
    }

    fn encode(&self, residues: &mut [u64]) {
        enabled!(
            lanes = self,
            for word in residues {
                *word = lanes.encoded(*word)
            }
        );
    }

    fn decode(&self, words: &mut [u64]) {
        enabled!(
            lanes = self,
            for word in words {
                *word = lanes.decoded(*word)
            }
        );
    }

    fn position(&self, index: usize) -> usize {
        L::position(index)
    }

    fn pack(&self, words: &[u64], bytes: &mut Vec<u8>) {
        enabled!(lanes = self, bits::pack(lanes, words, bytes));
    }

    fn unpack(&self, bytes: &[u8], words: &mut [u64]) -> bool {
        let mut are_residues = false;
        let result = &mut are_residues;
        enabled!(lanes = self, *result = bits::unpack(lanes, bytes, words));
        are_residues
    }

    fn lift(&self, integers: &[f64], words: &mut [u64]) {
        enabled!(
            lanes = self,
            for (word, &integer) in words.iter_mut().zip(integers) {
                *word = lanes.lifted(integer)
            }
        );
    }

    fn forward(&self, from: Option<&[u64]>, words: &mut [u64], upcoming: &mut Upcoming<'_>) {
        self.forward.forward(from, words, upcoming);
    }

    fn inverse(&self, from: &[u64], factor: u64, to: &mut [u64], upcoming: &mut Upcoming<'_>) {
        self.inverse.inverse(from, factor, to, upcoming);
    }

    fn scale(&self, words: &mut [u64], factor: u64) {
        self.inverse.scale(words, factor);
    }

    fn sum(&self, outputs: &mut [&mut [u64]], terms: &Terms<'_>, offset: usize) {
        enabled!(lanes = self, sums::sum(lanes, outputs, terms, offset));
    }

    fn combine(&self, output: &mut [u64], terms: &sums::Combination<'_>, offset: usize) {
        enabled!(lanes = self, sums::combine(lanes, output, terms, offset));
    }

    fn spun_sums(&self, wiring: &Wiring, stretch: Stretch<'_>) {
        (self.spun_sums)(wiring, stretch);
    }

    fn add_fractions(&self, words: &[u64], fractions: &mut [f64]) {
        let inverse = 1.0 / self.lanes.modulus().0 as f64;
        enabled!(
            _lanes = self,
            for (sum, &word) in fractions.iter_mut().zip(words) {
                *sum += L::number(word) * inverse
            }
        );
    }

    fn round(&self, fractions: &[f64], words: &mut [u64]) {
        enabled!(
            _lanes = self,
            for (word, &sum) in words.iter_mut().zip(fractions) {
                *word = L::rounded(sum)
            }
        );
    }
}
