//! Products with weights that turn past the images, as a revolver's cylinder does.
//!
//! A *pack* is a vector of weights. Rotating a ciphertext takes a key switch, but only to bring it
//! back under the secret `s`. Without one it is still a good ciphertext, under the rotated secret
//! `t`. So a pack is *spun* for nothing, multiplied by inputs and summed, and only the sum, whose
//! parts lie under `1`, `s`, `t` and `s * t`, is switched. One pack then serves many sums.

use crate::backend::Metadata;
use crate::usage::Key;
use crate::{Backend, Chain, Error, Result};
use std::collections::BTreeMap;

/// The packs of one call, all encrypted or all public.
pub enum Packs<'a, B: Backend + ?Sized> {
    /// Weights that the evaluator may not see.
    Encrypted(&'a [&'a B::Ciphertext]),
    /// Weights that it may.
    Public(&'a [&'a B::Mask]),
}

/// One sum of products of inputs with spun packs.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SpunTerms {
    /// The steps by which each of its packs is rotated left. Zero is the cheapest.
    pub spin: isize,
    /// The index of an input and that of a pack, for each product. At least one.
    pub terms: Vec<(u32, u32)>,
}

/// A back end that multiplies by spun packs.
pub trait Spinning: Backend {
    /// A sum of products with packs of one spin, not yet switched or rescaled.
    type Spun: Send + Sync;

    /// Each of `sums`, added to what `carried` holds at the same index, at the lowest level among
    /// all operands. Inputs share one scale, and so do packs. `carried` may be empty.
    fn spun_sums(
        &self,
        inputs: &[&Self::Ciphertext],
        packs: Packs<'_, Self>,
        sums: &[&SpunTerms],
        carried: Vec<Option<Self::Spun>>,
    ) -> Result<Vec<Self::Spun>>;

    /// Adds `packs`, spun as the sum's own were, whether those were public or not. They have the
    /// sum's scale.
    fn add_spun(&self, sum: Self::Spun, packs: Packs<'_, Self>) -> Result<Self::Spun>;

    /// The total of the sums, each rotated left by its steps, under the secret again and rescaled:
    /// one level down.
    fn switch_spun(&self, sums: Vec<(Self::Spun, isize)>) -> Result<Self::Ciphertext>;
}

/// What both back ends know of a spun sum.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SpunShape {
    pub metadata: Metadata,
    pub spin: isize,
    /// How many it has of the parts under `1, s, t, s * t`, or with no spin under `1, s, s^2`.
    pub parts: usize,
}

impl SpunShape {
    /// Checks the operands of `spun_sums`, and gives the shapes of its results.
    pub fn of_sums(
        chain: &Chain,
        inputs: &[Metadata],
        (packs, are_public): (&[Metadata], bool),
        sums: &[&SpunTerms],
        carried: &[Option<Self>],
    ) -> Result<Vec<Self>> {
        if !carried.is_empty() && carried.len() != sums.len() {
            let problem = format!("{} sums are carried into {}", carried.len(), sums.len());
            return Err(Error::Operand(problem));
        }
        if sums.is_empty() {
            return Ok(Vec::new());
        }
        let product = Metadata::of_sum(inputs.iter().copied())?
            .times(Metadata::of_sum(packs.iter().copied())?);
        let earlier = carried.iter().flatten().map(|shape| shape.metadata);
        let metadata = Metadata::of_sum(std::iter::once(product).chain(earlier))?;
        let each = sums.iter().enumerate().map(|(index, sum)| {
            let spin = chain.normalized(sum.spin);
            let (input, pack) = sum
                .terms
                .iter()
                .fold((0, 0), |most, term| (term.0.max(most.0), term.1.max(most.1)));
            let earlier = carried.get(index).copied().flatten();
            let problem = if sum.terms.is_empty() {
                "has no terms"
            } else if input as usize >= inputs.len() || pack as usize >= packs.len() {
                "names an input or a pack that is not there"
            } else if earlier.is_some_and(|earlier| earlier.spin != spin) {
                "has another spin than the sum carried into it"
            } else {
                let parts = if are_public { 2 } else { 3 + usize::from(spin != 0) };
                let parts = parts.max(earlier.map_or(0, |earlier| earlier.parts));
                return Ok(Self { metadata, spin, parts });
            };
            Err(Error::Operand(format!("sum {index} {problem}")))
        });
        each.collect()
    }

    /// The shape after `add_spun`.
    pub fn plus(self, (packs, are_public): (&[Metadata], bool)) -> Result<Self> {
        let metadata = Metadata::of_sum(std::iter::once(self.metadata).chain(packs.to_vec()))?;
        let needs_t = self.spin != 0 && !are_public && !packs.is_empty();
        Ok(Self { metadata, parts: self.parts.max(2 + usize::from(needs_t)), ..self })
    }
}

/// The sums of one `switch_spun` that are rotated alike, and how they get back under the secret.
pub(crate) struct GiantStep {
    pub steps: isize,
    /// The indices of its sums.
    pub sums: Vec<usize>,
    /// For each key, the sum and the part of everything that is added up and switched with it.
    pub switches: BTreeMap<Key, Vec<(usize, usize)>>,
    /// Whether those keys only lead to `s`, so that one more switch must rotate the result. Keys
    /// that did both at once would be needed for every pair of a spin and a step.
    pub rotates_afterwards: bool,
}

impl GiantStep {
    pub fn all(chain: &Chain, sums: &[(SpunShape, isize)]) -> Vec<Self> {
        let mut by_steps: BTreeMap<isize, Vec<usize>> = BTreeMap::new();
        for (index, (_, steps)) in sums.iter().enumerate() {
            by_steps.entry(chain.normalized(*steps)).or_default().push(index);
        }
        let each = by_steps.into_iter().map(|(steps, members)| {
            let is_under_t = |&index: &usize| sums[index].0.spin != 0 && sums[index].0.parts > 2;
            let rotates_afterwards = steps != 0 && members.iter().any(is_under_t);
            let rotates_at_once = steps != 0 && !rotates_afterwards;
            let mut switches: BTreeMap<Key, Vec<_>> = BTreeMap::new();
            for &index in &members {
                let SpunShape { spin, parts, .. } = sums[index].0;
                for part in if rotates_at_once { 1 } else { 2 }..parts {
                    let key = match (part, spin) {
                        (1, _) => Key::Rotation(steps),
                        (2, 0) if rotates_at_once => Key::RotatedSquare(steps),
                        (2, 0) => Key::Square,
                        (2, _) => Key::Spun(spin),
                        _ => Key::SpunProduct(spin),
                    };
                    switches.entry(key).or_default().push((index, part));
                }
            }
            Self { steps, sums: members, switches, rotates_afterwards }
        });
        each.collect()
    }

    /// Every key that it uses.
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        let last = self.rotates_afterwards.then_some(Key::Rotation(self.steps));
        self.switches.keys().copied().chain(last)
    }
}
