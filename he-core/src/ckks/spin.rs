//! Spun products on ciphertexts.

use super::ciphertext::{Ciphertext, Polynomials};
use super::context::{Basis, Tag};
use super::key_switch::{self, Digits, Target};
use crate::backend::Standing;
use crate::ring::{Limb, Prime, SpunProducts, Terms};
use crate::spin::{GiantStep, SpunShape};
use crate::usage::{Key, Operand};
use crate::{Backend, EvaluationKey, Evaluator, Packs, Result, Spinning, SpunTerms};
use rayon::prelude::*;
use std::sync::Arc;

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

/// The sums of one giant step, raised to the special primes and ready to meet their keys.
struct Raised<'a> {
    switches: Vec<(Digits<'a>, &'a EvaluationKey)>,
    /// What needs no key, as `addends[place][part]`.
    addends: Vec<[Vec<Arc<Limb>>; 2]>,
}

impl Raised<'_> {
    fn add_to(&self, target: &mut Target<'_, 2>) {
        let place = target.place;
        let digits: Vec<_> = self.switches.iter().map(|(digits, _)| digits.at(place)).collect();
        let keyed = digits.iter().zip(&self.switches);
        let products: Vec<_> = keyed
            .flat_map(|(digits, (_, key))| key_switch::factors(digits, key, place, 0..2))
            .collect();
        let [body, mask] = [0, 1].map(|part| {
            let limbs = self.addends.get(place).into_iter().flat_map(|parts| &parts[part]);
            limbs.map(|limb| &limb[..]).collect::<Vec<_>>()
        });
        match self.switches.first().and_then(|(_, key)| key.automorphism.as_ref()) {
            None => target.add(&products, [&body, &mask]),
            Some(rotation) => {
                let addends = [&body[..], &mask, &[]];
                let sum =
                    target.prime.sum(Terms { products: &products, addends, ..Terms::default() });
                let [body, mask] = sum.map(|limb| rotation.apply(&limb));
                target.add(&[], [&[&body], &[&mask]]);
            }
        }
    }

    /// Finishes its own switches, and raises the result for `rotate`. Only the part under `s` has
    /// to be divided on the way.
    fn then<'a>(self, evaluator: &'a Evaluator, rotate: &'a EvaluationKey) -> Raised<'a> {
        let (ring, basis) = (evaluator.context.ring(), rotate.samples.basis);
        let sums = (0..basis.size()).into_par_iter().map(|place| {
            let mut target = Target::new(ring, basis, place, None);
            self.add_to(&mut target);
            target.into_limbs()
        });
        let sums: Vec<[Limb; 2]> = sums.collect();
        drop(self);
        let fill = |target: &mut Target<'_, 1>| target.add(&[], [&[&sums[target.place][1]]]);
        let mask = key_switch::divide(ring, basis, false, fill, |limb| limb);
        let mask = mask.into_iter().map(|[limb]| Arc::new(limb)).collect();
        let addends = sums.into_iter().map(|[body, _]| [vec![Arc::new(body)], Vec::new()]);
        Raised {
            switches: vec![(Digits::new(ring, rotate, mask), rotate)],
            addends: addends.collect(),
        }
    }
}

impl Evaluator {
    fn standings<const PARTS: usize>(
        &self,
        operands: impl Iterator<Item = impl AsRef<Polynomials<PARTS>>>,
    ) -> Result<Vec<Standing>> {
        let each =
            operands.map(|x| self.context.accept(x.as_ref().tag).map(|()| x.as_ref().standing));
        each.collect()
    }

    fn pack_standings(&self, packs: &Packs<'_, Self>) -> Result<Vec<Standing>> {
        match packs {
            Packs::Encrypted(packs) => self.standings(packs.iter().map(|pack| &pack.0)),
            Packs::Public(packs) => self.standings(packs.iter()),
        }
    }

    /// `sums` holds each sum's limbs, as `[prime][part]`, down to `level`.
    fn raise<'a>(
        &'a self,
        giant: &GiantStep,
        sums: &[Vec<Vec<Arc<Limb>>>],
        level: usize,
    ) -> Result<Raised<'a>> {
        let ring = self.context.ring();
        let primes = &ring.primes[..self.chain().limbs(level)];
        let switches = giant.switches.par_iter().map(|(&key, parts)| {
            let key = self.key(Operand::Product, level, key)?;
            let total = |(place, prime): (usize, &Prime)| match parts[..] {
                [(sum, part)] => sums[sum][place][part].clone(),
                _ => {
                    let limbs = parts.iter().map(|&(sum, part)| &sums[sum][place][part][..]);
                    Arc::new(prime.add(&limbs.collect::<Vec<_>>()))
                }
            };
            Ok((Digits::new(ring, key, primes.iter().enumerate().map(total).collect()), key))
        });
        let switches_mask = giant.switches.contains_key(&Key::Rotation(giant.steps));
        let addends = (0..primes.len()).map(|place| {
            let all =
                |part: usize| giant.sums.iter().map(move |&sum| sums[sum][place][part].clone());
            [all(0).collect(), all(1).filter(|_| !switches_mask).collect()]
        });
        let raised =
            Raised { switches: switches.collect::<Result<_>>()?, addends: addends.collect() };
        if !giant.rotates_afterwards {
            return Ok(raised);
        }
        Ok(raised.then(self, self.key(Operand::Product, level, Key::Rotation(giant.steps))?))
    }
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
        let standings = self.standings(inputs.iter().map(|input| &input.0))?;
        let factors = (&self.pack_standings(&packs)?[..], packs.are_public());
        let shapes = SpunShape::of_sums(self.chain(), &standings, factors, sums, &earlier)?;
        let Some(first) = shapes.first() else { return Ok(Vec::new()) };

        let ring = self.context.ring();
        let mut by_prime: Vec<Vec<Vec<Limb>>> =
            (0..self.chain().limbs(first.standing.level)).map(|_| Vec::new()).collect();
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
        sum.shape = sum.shape.plus((&self.pack_standings(&packs)?, packs.are_public()))?;
        sum.limbs.truncate(self.chain().limbs(sum.shape.standing.level));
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
                    Some(total) => *total = prime.add(&[total, words]),
                    None => parts.push(spun.unwrap_or_else(|| unreachable!("t needs a spin"))),
                }
            }
        });
        Ok(sum)
    }

    fn switch_spun(&self, sums: Vec<(SpunSum, isize)>) -> Result<Ciphertext> {
        sums.iter().try_for_each(|(sum, _)| self.context.accept(sum.tag))?;
        let standing = Standing::of_sum(sums.iter().map(|(sum, _)| sum.shape.standing))?;
        let rescaled = standing.rescaled(self.chain())?;
        let shapes: Vec<_> = sums.iter().map(|(sum, steps)| (sum.shape, *steps)).collect();
        let shared = |parts: Vec<Limb>| parts.into_iter().map(Arc::new).collect();
        let sums: Vec<Vec<_>> =
            sums.into_iter().map(|(sum, _)| sum.limbs.into_iter().map(shared).collect()).collect();
        let giants = GiantStep::all(self.chain(), &shapes);
        let raised = giants.par_iter().map(|giant| self.raise(giant, &sums, standing.level));
        let raised: Vec<Raised<'_>> = raised.collect::<Result<_>>()?;
        drop(sums);
        let basis = match raised.iter().flat_map(|giant| &giant.switches).next() {
            Some((_, key)) => key.samples.basis,
            None => Basis::without_special(self.chain().limbs(standing.level)),
        };
        let fill =
            |target: &mut Target<'_, 2>| raised.iter().for_each(|giant| giant.add_to(target));
        let limbs = key_switch::divide(self.context.ring(), basis, true, fill, |limb| limb);
        Ok(Ciphertext(Polynomials::new(&self.context, rescaled, limbs)))
    }
}
