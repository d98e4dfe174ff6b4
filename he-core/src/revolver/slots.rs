//! The few patterns of rotations and masks from which the algorithms are made.

use super::{Layout, Result};
use crate::{Backend, Leveled};
use rayon::prelude::*;

/// `work` on every item, in parallel. The results keep their order, so sums come out the same on
/// every run.
pub(super) fn each<I: IntoParallelIterator, T: Send>(
    items: I,
    work: impl Fn(I::Item) -> Result<T> + Send + Sync,
) -> Result<Vec<T>> {
    items.into_par_iter().map(work).collect()
}

pub(super) fn total<B: Backend>(backend: &B, terms: &[B::Ciphertext]) -> Result<B::Ciphertext> {
    Ok(backend.sum(&terms.iter().collect::<Vec<_>>())?)
}

/// The sum of `x` rotated by `0, steps, .., (count - 1) * steps`, by doubling: `log2(count)`
/// rotations for a power of two, and at most twice as many otherwise.
pub(super) fn run_sum<B: Backend>(
    backend: &B,
    x: &B::Ciphertext,
    steps: isize,
    count: usize,
) -> Result<B::Ciphertext> {
    let mut sum = x.clone();
    for bit in (0..count.ilog2()).rev() {
        let covered = (count >> (bit + 1)) as isize;
        sum = backend.rotation_sum(&sum, &[0, covered * steps])?;
        if (count >> bit) & 1 == 1 {
            sum = backend.add(x, &backend.rotate(&sum, steps)?)?;
        }
    }
    Ok(sum)
}

/// The sum of `terms[i]` rotated by `i * steps`, by Horner's rule, which needs one key.
pub(super) fn staggered_sum<B: Backend>(
    backend: &B,
    terms: &[B::Ciphertext],
    steps: isize,
) -> Result<B::Ciphertext> {
    let (last, rest) = terms.split_last().ok_or(super::Error::Empty)?;
    rest.iter()
        .rev()
        .try_fold(last.clone(), |sum, term| Ok(backend.add(term, &backend.rotate(&sum, steps)?)?))
}

/// The sum of each ciphertext times its public values: one level down, at the chain's scale.
pub(super) fn filtered_sum<'a, B: Backend<Ciphertext: 'a>>(
    backend: &B,
    terms: impl IntoIterator<Item = (&'a B::Ciphertext, Vec<f64>)>,
) -> Result<B::Ciphertext> {
    let terms: Vec<_> = terms.into_iter().collect();
    let masks = each(&terms, |(x, values)| Ok(backend.mask_for(x, values)?))?;
    Ok(backend.masked_sum(terms.iter().map(|term| term.0).zip(&masks).collect())?)
}

/// The first half of SumColVec: each row's sum in its first slot, and zeros elsewhere. Rows hold
/// zeros after their first `columns` values.
pub(super) fn row_totals<B: Backend>(
    backend: &B,
    layout: Layout,
    x: &B::Ciphertext,
    columns: usize,
) -> Result<B::Ciphertext> {
    let sums = run_sum(backend, x, 1, columns.next_power_of_two())?;
    Ok(backend.multiply_plain(&sums, &layout.fill_rows(|column| f64::from(column == 0)))?)
}

/// The sum of two ciphertexts at any scales. If these differ, the operand with more levels spends
/// one to meet the other.
pub(super) fn add_aligned<B: Backend>(
    backend: &B,
    left: &B::Ciphertext,
    right: &B::Ciphertext,
) -> Result<B::Ciphertext> {
    match backend.add(left, right) {
        Err(crate::Error::ScaleMismatch(..)) => {}
        sum => return Ok(sum?),
    }
    let (high, low) = if left.level() > right.level() { (left, right) } else { (right, left) };
    let chain = backend.chain();
    let scale = low.scale() * chain.divisor(high.level())? / high.scale();
    let ones = backend.mask(&vec![1.0; chain.slots()], high.level(), scale)?;
    Ok(backend.add(low, &backend.masked_sum(vec![(high, &ones)])?)?)
}

/// Brings all to the lowest level among them, so that they need the same keys from here on.
pub(super) fn levelled<C: Leveled>(ciphertexts: &[C]) -> Vec<C> {
    let level = ciphertexts.iter().map(C::level).min().unwrap_or(0);
    ciphertexts.iter().map(|ciphertext| ciphertext.lowered(level)).collect()
}
