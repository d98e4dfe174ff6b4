//! What an instruction set must offer: its words, and exact sums of their products.

use super::ROUNDER;
use crate::ring::modulus::Modulus;

/// The words of a cache line.
pub(super) const LINE_WORDS: usize = 8;

/// Arithmetic modulo one prime on a vector of words.
///
/// The methods on single words suit sets whose words are the residues themselves. They have no
/// branches, so that loops over them compile to vector instructions.
///
/// # Safety
/// A value of such a type exists only on a processor that has its instructions.
pub(super) unsafe trait Lanes: Copy + Send + Sync + 'static {
    const WIDTH: usize;
    /// Whether a word is the representative nearest to zero, which means the same under any prime.
    const IS_CENTERED: bool = false;
    type Words: Copy;
    type Sum: Copy;

    fn modulus(self) -> Modulus;
    /// Runs `work` where the compiler may use the instructions.
    fn enabled(self, work: impl FnOnce());
    /// How many products a sum holds, beside four addends, before it must be reduced: at least 16.
    fn capacity(self) -> usize;
    /// # Safety
    /// `WIDTH` words are readable at `from`.
    unsafe fn load(self, from: *const u64) -> Self::Words;
    /// # Safety
    /// `WIDTH` words are writable at `to`.
    unsafe fn store(self, to: *mut u64, words: Self::Words);
    /// Four words for each lane, as four vectors. The lanes' words lie `stride` apart.
    ///
    /// # Safety
    /// They are readable.
    unsafe fn load_columns(self, from: *const u64, stride: usize) -> [Self::Words; 4];
    /// # Safety
    /// They are writable.
    unsafe fn store_columns(self, vectors: [Self::Words; 4], to: *mut u64, stride: usize);
    fn splat(self, word: u64) -> Self::Words;
    fn zero(self) -> Self::Sum;
    fn add(self, sum: Self::Sum, words: Self::Words) -> Self::Sum;
    fn multiply_add(self, sum: Self::Sum, left: Self::Words, right: Self::Words) -> Self::Sum;
    /// The sum of two sums, which together hold no more than one may.
    fn joined(self, left: Self::Sum, right: Self::Sum) -> Self::Sum;
    fn reduce(self, sum: Self::Sum) -> Self::Words;
    /// Reduces a sum that holds no product.
    fn reduce_addends(self, sum: Self::Sum) -> Self::Words;

    /// The product with a factor of magnitude 16 at most, as the start of a sum of 14 more.
    #[inline(always)]
    fn small_product(self, small: Self::Words, words: Self::Words) -> Self::Sum {
        self.multiply_add(self.zero(), small, words)
    }

    /// Reduces only as far as a forward transform needs.
    #[inline(always)]
    fn reduce_loosely(self, sum: Self::Sum) -> Self::Words {
        self.reduce(sum)
    }

    /// Where the evaluation lies that files hold at `index`.
    fn position(index: usize) -> usize;

    /// The word for a residue.
    #[inline(always)]
    fn encoded(self, residue: u64) -> u64 {
        residue
    }

    /// The residue of a word.
    #[inline(always)]
    fn decoded(self, word: u64) -> u64 {
        word
    }

    /// The word for a whole number of magnitude below 2^51.
    #[inline(always)]
    fn lifted(self, integer: f64) -> u64 {
        let prime = self.modulus().0;
        let quotient = Self::rounded(integer * (1.0 / prime as f64));
        let rest = Self::rounded(integer).wrapping_sub(quotient.wrapping_mul(prime));
        rest.min(rest.wrapping_add(prime))
    }

    /// The number that a word holds.
    #[inline(always)]
    fn number(word: u64) -> f64 {
        f64::from_bits(ROUNDER.to_bits() | word) - ROUNDER
    }

    /// The word that holds the whole number nearest to `number`, under any prime.
    #[inline(always)]
    fn rounded(number: f64) -> u64 {
        (number + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits())
    }
}
