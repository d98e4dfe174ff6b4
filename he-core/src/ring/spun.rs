//! Sums of products of inputs with spun packs, under one prime.

use super::{Automorphism, Limb, Prime, Ring, Terms};
use crate::SpunTerms;
use std::sync::Arc;

/// The wiring of some sums, which every prime shares.
pub(crate) struct SpunProducts<'a> {
    sums: &'a [&'a SpunTerms],
    pack_parts: usize,
    rotations: Vec<Option<Arc<Automorphism>>>,
}

impl<'a> SpunProducts<'a> {
    pub fn new(ring: &Ring, sums: &'a [&'a SpunTerms], pack_parts: usize) -> Self {
        let rotation =
            |spin: isize| (spin % ring.dimension as isize != 0).then(|| ring.automorphism(spin));
        Self { sums, pack_parts, rotations: sums.iter().map(|sum| rotation(sum.spin)).collect() }
    }

    /// Adds each sum to the parts of its total, and appends the parts that the total lacks.
    pub fn add_to(
        &self,
        totals: &mut [Vec<Limb>],
        prime: &Prime,
        inputs: &[&[u64]],
        packs: &[&[u64]],
    ) {
        for ((total, sum), rotation) in totals.iter_mut().zip(self.sums).zip(&self.rotations) {
            for pack_part in 0..self.pack_parts {
                let pack = |term: &(u32, u32)| packs[term.1 as usize * self.pack_parts + pack_part];
                let spun: Vec<Limb> = rotation
                    .iter()
                    .flat_map(|r| sum.terms.iter().map(|term| r.apply(pack(term))))
                    .collect();
                let products = sum.terms.iter().enumerate().flat_map(|(index, term)| {
                    let input = 2 * term.0 as usize;
                    [
                        spun.get(index).map_or(pack(term), |limb| limb),
                        inputs[input],
                        inputs[input + 1],
                    ]
                });
                let products: Vec<_> = products.collect();
                let parts: [Limb; 2] = prime.sum(Terms { products: &products, ..Terms::default() });
                let first = pack_part * (1 + usize::from(rotation.is_some()));
                for (part, limb) in (first..).zip(parts) {
                    match total.get_mut(part) {
                        Some(earlier) => *earlier = prime.add(&[earlier, &limb]),
                        None => total.push(limb),
                    }
                }
            }
        }
    }
}
