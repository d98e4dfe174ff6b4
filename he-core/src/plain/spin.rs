//! Spun products on plain slots.

use super::{Plain, Slots};
use crate::backend::Metadata;
use crate::spin::{GiantStep, SpunShape};
use crate::usage::{Operand, Site};
use crate::{Packs, Result, Spinning, SpunTerms};
use rayon::prelude::*;

/// So many slots of a few hundred operands stay in the cache while every sum reads them.
const STRETCH: usize = 128;

/// Public for the back end's types; not exported.
pub struct SpunSlots {
    values: Vec<f64>,
    shape: SpunShape,
}

fn opened<'a>(packs: Packs<'a, Plain>) -> (&'a [&'a Slots], bool) {
    match packs {
        Packs::Encrypted(packs) => (packs, false),
        Packs::Public(packs) => (packs, true),
    }
}

fn metadata_of_each(operands: &[&Slots]) -> Vec<Metadata> {
    operands.iter().map(|operand| operand.metadata).collect()
}

/// Adds the products of `sum` to `totals`, which are its slots from `start` on.
fn add_products(
    totals: &mut [f64],
    start: usize,
    sum: &SpunTerms,
    [inputs, packs]: [&[&Slots]; 2],
) {
    let slots = inputs[0].values.len();
    let spun = (start + sum.spin.rem_euclid(slots as isize) as usize) % slots;
    let unwrapped = totals.len().min(slots - spun);
    let (front, back) = totals.split_at_mut(unwrapped);
    for (totals, start, spun) in [(front, start, spun), (back, start + unwrapped, 0)] {
        let length = totals.len();
        let factors = |&(input, pack): &(u32, u32)| {
            let input = &inputs[input as usize].values[start..][..length];
            (input, &packs[pack as usize].values[spun..][..length])
        };
        let (fours, rest) = sum.terms.as_chunks::<4>();
        for terms in fours.iter().filter(|_| length > 0) {
            let ((a, b), (c, d)) = (factors(&terms[0]), factors(&terms[1]));
            let ((e, f), (g, h)) = (factors(&terms[2]), factors(&terms[3]));
            for (k, total) in totals.iter_mut().enumerate() {
                *total += (a[k] * b[k] + c[k] * d[k]) + (e[k] * f[k] + g[k] * h[k]);
            }
        }
        for (a, b) in rest.iter().map(factors) {
            totals.iter_mut().zip(a.iter().zip(b)).for_each(|(total, (a, b))| *total += a * b);
        }
    }
}

impl Spinning for Plain {
    type Spun = SpunSlots;

    fn spun_sums(
        &self,
        inputs: &[&Slots],
        packs: Packs<'_, Self>,
        sums: &[&SpunTerms],
        carried: Vec<Option<SpunSlots>>,
    ) -> Result<Vec<SpunSlots>> {
        let (packs, are_public) = opened(packs);
        let earlier: Vec<_> = carried.iter().map(|sum| Some(sum.as_ref()?.shape)).collect();
        let factors = (&metadata_of_each(packs)[..], are_public);
        let shapes =
            SpunShape::of_sums(&self.chain, &metadata_of_each(inputs), factors, sums, &earlier)?;
        let Some(first) = shapes.first() else { return Ok(Vec::new()) };

        let products: usize = sums.iter().map(|sum| sum.terms.len()).sum();
        let (limbs, pack_parts) = (self.limbs(first.metadata), if are_public { 1 } else { 2 });
        let operands = 2 * inputs.len().min(products) + pack_parts * packs.len().min(products);
        let results = shapes.iter().chain(earlier.iter().flatten()).map(|shape| shape.parts);
        let mut usage = self.tally();
        match are_public {
            true => usage.plain_multiplications += products,
            false => usage.multiplications += products,
        }
        usage.additions += products + earlier.iter().flatten().count() - sums.len();
        usage.work.products += limbs * 2 * pack_parts * products;
        usage.work.moved += limbs * (operands + results.sum::<usize>());
        drop(usage);

        let mut carried = carried.into_iter();
        let results = shapes.into_iter().map(|shape| {
            let values = carried.next().flatten().map_or_else(|| self.zeros(), |sum| sum.values);
            SpunSlots { values, shape }
        });
        let mut results: Vec<_> = results.collect();
        let mut stretches: Vec<Vec<&mut [f64]>> =
            results[0].values.chunks(STRETCH).map(|_| Vec::new()).collect();
        for result in &mut results {
            let parts = result.values.chunks_mut(STRETCH);
            stretches.iter_mut().zip(parts).for_each(|(all, part)| all.push(part));
        }
        // Stretches that lie a spin apart read the same slots of the packs, so they go in turn.
        let spins = sums.iter().fold(self.chain.slots(), |all, sum| all | sum.spin as usize);
        let row = (1usize << spins.trailing_zeros()).div_ceil(STRETCH);
        let mut stretches: Vec<_> = stretches.into_iter().enumerate().collect();
        stretches.sort_by_key(|(index, _)| index % row);
        stretches.par_iter_mut().with_min_len(16).for_each(|(index, parts)| {
            for (totals, sum) in parts.iter_mut().zip(sums) {
                add_products(totals, *index * STRETCH, sum, [inputs, packs]);
            }
        });
        Ok(results)
    }

    fn add_spun(&self, mut sum: SpunSlots, packs: Packs<'_, Self>) -> Result<SpunSlots> {
        let (packs, are_public) = opened(packs);
        sum.shape = sum.shape.plus((&metadata_of_each(packs), are_public))?;
        for pack in packs {
            self.add_rotated(&mut sum.values, &pack.values, sum.shape.spin);
        }
        let mut usage = self.tally();
        usage.additions += packs.len();
        usage.work.moved +=
            self.limbs(sum.shape.metadata) * packs.len() * if are_public { 2 } else { 4 };
        Ok(sum)
    }

    fn switch_spun(&self, sums: Vec<(SpunSlots, isize)>) -> Result<Slots> {
        let metadata = Metadata::of_sum(sums.iter().map(|(sum, _)| sum.shape.metadata))?;
        let rescaled = metadata.rescaled(&self.chain)?;
        let shapes: Vec<_> = sums.iter().map(|(sum, steps)| (sum.shape, *steps)).collect();
        let giants = GiantStep::all(&self.chain, &shapes);
        let keys: Vec<_> = giants.iter().flat_map(GiantStep::keys).collect();
        let halves = giants.iter().filter(|giant| giant.rotates_afterwards).count();
        let site = Site { operand: Operand::Product, level: metadata.level };
        let mut usage = self.tally();
        usage.record(site, &keys, keys.len(), halves + 2);
        usage.additions += sums.len() - 1;
        usage.work.moved += self.limbs(metadata) * 2 * sums.len();
        if keys.is_empty() {
            usage.work.rescaled += 2 * self.limbs(metadata);
        }
        drop(usage);
        let mut total = self.zeros();
        sums.iter().for_each(|(sum, steps)| self.add_rotated(&mut total, &sum.values, *steps));
        Ok(self.disturbed(total, rescaled, if keys.is_empty() { 1.0 } else { 1.1 }))
    }
}
