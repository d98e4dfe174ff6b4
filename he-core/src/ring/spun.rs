//! Sums of products of inputs with spun packs, under one prime.

use super::kernels::{Stretch, Total, Wiring};
use super::{Limb, Prime, Ring};
use crate::SpunTerms;
use rayon::prelude::*;
use std::sync::Arc;

/// The words of a limb that make one task for a thread, unless a tile needs more.
const STRETCH: usize = 4096;
/// The most lanes of any instruction set.
const COLUMNS_A_TILE: usize = 8;

/// What all primes share of some sums.
pub(crate) struct SpunProducts<'a> {
    sums: &'a [&'a SpunTerms],
    pack_parts: usize,
    /// With the positions of its rows. Sums without any spin need none.
    wiring: Option<(Wiring, Arc<[u16]>)>,
}

impl<'a> SpunProducts<'a> {
    pub fn new(
        ring: &Ring,
        sums: &'a [&'a SpunTerms],
        [inputs, packs]: [usize; 2],
        pack_parts: usize,
    ) -> Self {
        let spins = sums.iter().any(|sum| is_spun(sum, ring.dimension));
        let wiring = spins.then(|| Wiring::new(ring.dimension, inputs, packs, sums));
        let wiring = wiring.map(|wiring| (ring.columns(wiring.rows()), wiring));
        Self { sums, pack_parts, wiring: wiring.map(|(positions, wiring)| (wiring, positions)) }
    }

    /// Adds each sum to the parts of its total, and appends the parts that the total lacks.
    /// `inputs` and `packs` hold all parts of one operand, then those of the next.
    pub fn add_to(
        &self,
        totals: &mut [Vec<Limb>],
        prime: &Prime,
        inputs: &[&[u64]],
        packs: &[&[u64]],
    ) {
        let Some((wiring, positions)) = &self.wiring else {
            return self.add_unspun(totals, prime, inputs, packs);
        };
        let length = STRETCH.max(wiring.rows() * COLUMNS_A_TILE).min(prime.dimension);
        let stretches = positions.chunks(length).enumerate().map(|(index, positions)| {
            let [inputs, packs] = [inputs, packs]
                .map(|limbs| limbs.iter().map(|limb| &limb[index * length..][..length]).collect());
            Stretch { positions, inputs, packs, pack_parts: self.pack_parts, totals: Vec::new() }
        });
        let mut stretches: Vec<_> = stretches.collect();
        for (total, sum) in totals.iter_mut().zip(self.sums) {
            let merges = self.pack_parts == 2 && !is_spun(sum, prime.dimension);
            let (filled, parts) = (total.len(), 2 * self.pack_parts - usize::from(merges));
            total.resize_with(parts.max(filled), || prime.stale());
            for (part, limb) in total[..parts].iter_mut().enumerate() {
                for (stretch, words) in stretches.iter_mut().zip(limb.chunks_mut(length)) {
                    stretch.totals.extend((merges && part == 2).then_some(Total::WithPrevious));
                    let kind = if part < filled { Total::AddedTo } else { Total::Overwritten };
                    stretch.totals.push(kind(words));
                }
            }
        }
        stretches.into_par_iter().for_each(|stretch| prime.kernels.spun_sums(wiring, stretch));
    }

    fn add_unspun(
        &self,
        totals: &mut [Vec<Limb>],
        prime: &Prime,
        inputs: &[&[u64]],
        packs: &[&[u64]],
    ) {
        let parts = self.pack_parts;
        let sums = totals.iter_mut().zip(self.sums).map(|(total, sum)| {
            let factors = sum.terms.iter().flat_map(|&(input, pack)| {
                packs[parts * pack as usize..][..parts]
                    .iter()
                    .chain(&inputs[2 * input as usize..][..2])
            });
            let accumulate = !total.is_empty();
            while total.len() <= parts {
                total.push(if accumulate { prime.add(&[]) } else { prime.stale() });
            }
            (&mut total[..=parts], factors.copied().collect(), accumulate)
        });
        prime.add_sums_of_products(sums.collect());
    }
}

fn is_spun(sum: &SpunTerms, slots: usize) -> bool {
    sum.spin % slots as isize != 0
}
