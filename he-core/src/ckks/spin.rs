//! Spun products on ciphertexts.

use super::ciphertext::{Ciphertext, Polynomials};
use super::context::{Basis, Tag};
use super::key_switch::{KeySwitch, Undivided, divided_mask, part};
use crate::backend::Metadata;
use crate::ring::{Limb, Ring, SpunProducts, Terms};
use crate::spin::{GiantStep, SpunShape};
use crate::usage::{Key, Operand};
use crate::{Backend, Evaluator, Packs, Result, Spinning, SpunTerms};
use rayon::prelude::*;

/// A sum's parts, as `limbs[prime][part]`. Public for the back end's types; not exported.
pub struct SpunSum {
    limbs: Vec<Vec<Limb>>,
    shape: SpunShape,
    tag: Tag,
}

impl Packs<'_, Evaluator> {
    fn are_public(&self) -> bool {
        matches!(self, Self::Public(_))
    }

    /// All parts of the first pack, then those of the next.
    fn at(&self, prime: usize) -> Vec<&[u64]> {
        match self {
            Self::Encrypted(packs) => packs.iter().flat_map(|pack| pack.0.at(prime)).collect(),
            Self::Public(packs) => packs.iter().flat_map(|pack| pack.at(prime)).collect(),
        }
    }
}

/// So many keys meet their digits in one pass. More digits would outgrow the cache.
const KEYS_A_PASS: usize = 2;

impl SpunSum {
    fn part(&self, part: usize) -> Vec<&[u64]> {
        self.limbs.iter().map(|parts| &parts[part][..]).collect()
    }
}

impl Evaluator {
    fn metadata_of_each<const PARTS: usize>(
        &self,
        operands: impl Iterator<Item = impl AsRef<Polynomials<PARTS>>>,
    ) -> Result<Vec<Metadata>> {
        let each =
            operands.map(|x| self.context.accept(x.as_ref().tag).map(|()| x.as_ref().metadata));
        each.collect()
    }

    fn pack_metadata(&self, packs: &Packs<'_, Self>) -> Result<Vec<Metadata>> {
        match packs {
            Packs::Encrypted(packs) => self.metadata_of_each(packs.iter().map(|pack| &pack.0)),
            Packs::Public(packs) => self.metadata_of_each(packs.iter()),
        }
    }

    /// Switches the sums of one giant step and adds them to `total`, except for the last switch,
    /// which `last` may join with a division.
    fn switch_giant_step<T>(
        &self,
        (giant, sums): (&GiantStep, &[SpunSum]),
        (level, basis): (usize, Basis),
        total: &mut Undivided,
        last: impl FnOnce(KeySwitch<'_>, &mut Undivided) -> T,
    ) -> Result<T> {
        let ring = self.context.ring();
        let key = |key| self.key(Operand::Product, level, key);
        let rotate = (giant.steps != 0).then(|| key(Key::Rotation(giant.steps))).transpose()?;
        let rotation = rotate
            .filter(|_| !giant.rotates_afterwards)
            .and_then(|key| key.automorphism.as_deref());
        let mut unrotated = Undivided::new();
        let switches: Vec<_> = giant.switches.iter().collect();
        let passes = switches.len().div_ceil(KEYS_A_PASS).max(1);
        for pass in 0..passes {
            let switches = switches.chunks(KEYS_A_PASS).nth(pass).unwrap_or(&[]);
            let added: Vec<_> =
                switches.iter().map(|(_, parts)| added_up(ring, sums, parts)).collect();
            let keyed = switches.par_iter().zip(&added).map(|((kind, parts), added)| {
                let (key, (sum, part)) = (key(**kind)?, parts[0]);
                let own = if added.is_empty() {
                    sums[sum].part(part)
                } else {
                    added.iter().map(|limb| &limb[..]).collect()
                };
                Ok((key.digits(ring, own), &key.samples))
            });
            let keyed: Vec<_> = keyed.collect::<Result<_>>()?;
            let mut switch = KeySwitch::new(ring, basis, rotation);
            for (digits, samples) in &keyed {
                switch = switch.with_key(digits, samples);
            }
            if pass + 1 == passes {
                let unswitched = if rotation.is_some() { 0..1 } else { 0..2 };
                for (&sum, part) in giant
                    .sums
                    .iter()
                    .flat_map(|sum| unswitched.clone().map(move |part| (sum, part)))
                {
                    switch = switch.plus(part, sums[sum].part(part));
                }
                if !giant.rotates_afterwards {
                    return Ok(last(switch, total));
                }
            }
            switch.add_to(if giant.rotates_afterwards { &mut unrotated } else { total });
        }
        let (rotate, mask) =
            (key(Key::Rotation(giant.steps))?, divided_mask(ring, basis, &unrotated));
        let digits = rotate.digits(ring, part(&mask, 0));
        Ok(last(rotate.switching(ring, &digits).plus(0, part(&unrotated, 0)), total))
    }
}

/// The total of these parts of these sums, or no limbs if there is only one.
fn added_up(ring: &Ring, sums: &[SpunSum], parts: &[(usize, usize)]) -> Vec<Limb> {
    let limbs = if parts.len() > 1 { sums[0].limbs.len() } else { 0 };
    let each = ring.primes[..limbs].par_iter().enumerate().map(|(place, prime)| {
        prime.add(
            &parts.iter().map(|&(sum, part)| &sums[sum].limbs[place][part][..]).collect::<Vec<_>>(),
        )
    });
    each.collect()
}

impl<const PARTS: usize> AsRef<Self> for Polynomials<PARTS> {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl Spinning for Evaluator {
    type Spun = SpunSum;

    fn spun_sums(
        &self,
        inputs: &[&Ciphertext],
        packs: Packs<'_, Self>,
        sums: &[&SpunTerms],
        carried: Vec<Option<SpunSum>>,
    ) -> Result<Vec<SpunSum>> {
        carried.iter().flatten().try_for_each(|sum| self.context.accept(sum.tag))?;
        let earlier: Vec<_> = carried.iter().map(|sum| Some(sum.as_ref()?.shape)).collect();
        let all_metadata = self.metadata_of_each(inputs.iter().map(|input| &input.0))?;
        let factors = (&self.pack_metadata(&packs)?[..], packs.are_public());
        let shapes = SpunShape::of_sums(self.chain(), &all_metadata, factors, sums, &earlier)?;
        let Some(first) = shapes.first() else { return Ok(Vec::new()) };

        let ring = self.context.ring();
        let mut by_prime: Vec<Vec<Vec<Limb>>> =
            (0..self.chain().limbs(first.metadata.level)).map(|_| Vec::new()).collect();
        let mut carried = carried.into_iter();
        for _ in sums {
            let mut limbs =
                carried.next().flatten().map_or(Vec::new(), |sum| sum.limbs).into_iter();
            by_prime.iter_mut().for_each(|totals| totals.push(limbs.next().unwrap_or_default()));
        }
        let products = SpunProducts::new(
            ring,
            sums,
            [inputs.len(), factors.0.len()],
            if packs.are_public() { 1 } else { 2 },
        );
        by_prime.par_iter_mut().enumerate().for_each(|(index, totals)| {
            let inputs: Vec<_> = inputs.iter().flat_map(|input| input.0.at(index)).collect();
            products.add_to(totals, &ring.primes[index], &inputs, &packs.at(index));
        });
        let mut by_prime: Vec<_> = by_prime.into_iter().map(Vec::into_iter).collect();
        let results = shapes.into_iter().map(|shape| {
            let limbs = by_prime.iter_mut().filter_map(Iterator::next).collect();
            SpunSum { limbs, shape, tag: self.context.tag() }
        });
        Ok(results.collect())
    }

    fn add_spun(&self, mut sum: SpunSum, packs: Packs<'_, Self>) -> Result<SpunSum> {
        self.context.accept(sum.tag)?;
        sum.shape = sum.shape.plus((&self.pack_metadata(&packs)?, packs.are_public()))?;
        sum.limbs.truncate(self.chain().limbs(sum.shape.metadata.level));
        let (ring, spin) = (self.context.ring(), sum.shape.spin);
        let rotation = (spin != 0).then(|| ring.automorphism(spin));
        let places: &[usize] =
            if packs.are_public() { &[0] } else { &[0, 1 + usize::from(spin != 0)] };
        sum.limbs.par_iter_mut().enumerate().for_each(|(index, parts)| {
            let prime = &ring.primes[index];
            for (&part, words) in places.iter().cycle().zip(packs.at(index)) {
                let spun = rotation.as_ref().map(|rotation| rotation.apply(words));
                let words = spun.as_deref().unwrap_or(words);
                match parts.get_mut(part) {
                    Some(total) => {
                        let addends = [&[words][..], &[], &[]];
                        let terms = Terms { addends, accumulate: true, ..Terms::default() };
                        prime.sum_into(std::array::from_mut(total), terms);
                    }
                    None => parts.push(spun.unwrap_or_else(|| unreachable!("t needs a spin"))),
                }
            }
        });
        Ok(sum)
    }

    fn switch_spun(&self, sums: Vec<(SpunSum, isize)>) -> Result<Ciphertext> {
        sums.iter().try_for_each(|(sum, _)| self.context.accept(sum.tag))?;
        let metadata = Metadata::of_sum(sums.iter().map(|(sum, _)| sum.shape.metadata))?;
        let rescaled = metadata.rescaled(self.chain())?;
        let shapes: Vec<_> = sums.iter().map(|(sum, steps)| (sum.shape, *steps)).collect();
        let (level, limbs) = (metadata.level, self.chain().limbs(metadata.level));
        let mut sums: Vec<_> = sums.into_iter().map(|(sum, _)| sum).collect();
        sums.iter_mut().for_each(|sum| sum.limbs.truncate(limbs));
        let mut giants = GiantStep::all(self.chain(), &shapes);
        let basis = match giants.iter().flat_map(GiantStep::keys).next() {
            Some(key) => self.key(Operand::Product, level, key)?.samples.basis,
            None => Basis::without_special(limbs),
        };
        // Sums that stay in place go last, since the division can add the others' total to them.
        giants.sort_by_key(|giant| giant.steps != 0);
        let mut total = Undivided::new();
        for giant in &giants[1..] {
            self.switch_giant_step((giant, &sums), (level, basis), &mut total, |switch, total| {
                switch.add_to(total)
            })?;
        }
        let limbs = self.switch_giant_step(
            (&giants[0], &sums),
            (level, basis),
            &mut total,
            |switch, total| switch.finish(std::mem::take(total), 1),
        )?;
        Ok(Ciphertext(Polynomials::new(&self.context, rescaled, limbs)))
    }
}
