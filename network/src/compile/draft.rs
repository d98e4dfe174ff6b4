//! All passes for one ring and one batch size.

use super::arrange::Arranger;
use super::cost::{Cost, Prices};
use super::design::Design;
use super::lay_out::{BOOTSTRAPPED_LIMBS, GROWTH, LevelSource, lay_out, levels_ahead};
use super::layout::Batch;
use super::lower::{Compiled, HEADROOM_BITS};
use crate::envelope::LARGEST_RECORD;
use crate::memory::Footprint;
use crate::modulus::{PRIME_BITS, SCALE_BITS, least_modulus};
use crate::{Error, Result};
use he_core::{BootstrapParameters, Chain, Parameters};
use std::ops::RangeInclusive;
use volley_model::blueprint::Blueprint;

/// The levels that a chain with bootstraps may have.
const BOOTSTRAPPED_DEPTHS: RangeInclusive<usize> = 8..=17;
const USUAL_BOOTSTRAPPED_DEPTH: usize = 14;
/// A shorter chain that takes at most so many times as long may be worth the memory that it saves.
const NEARLY_AS_FAST: f64 = 1.2;
/// A bootstrap is less precise than this scale, so a larger one would gain nothing.
const MOST_BOOTSTRAPPED_BITS: u32 = 36;
/// The primes below level 0 of such a chain, roughly.
const BOOTSTRAPPED_BASE: usize = 3;

/// Up to this scale, the result lies under a narrow prime. Beyond it that would be too coarse.
const MOST_NARROW_BITS: u32 = 40;
/// The bits that two narrow special primes save.
const NARROW_SPECIAL_SAVING: u32 = 8;

const BOOTSTRAPPED_KEY_SHARE: f64 = 0.15;

/// What a draft takes as given.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    /// Its dimension, and the most bits of modulus that it allows.
    pub ring: (usize, u32),
    pub images: usize,
    pub has_bootstraps: bool,
    pub has_public_weights: bool,
    /// A guess, until a trial has shown.
    pub scale_bits: u32,
    pub batches: f64,
    /// The seconds of a batch that are worth spending to save one byte.
    pub byte_price: f64,
    /// What a byte of weights costs beside that.
    pub pack_share: f64,
}

pub(super) struct Draft {
    pub setting: Setting,
    pub cost: Cost,
    pub design: Design,
    depth: usize,
}

/// A draft at one scale, with secure parameters.
pub(crate) struct Built {
    pub compiled: Compiled,
    pub parameters: Parameters,
    pub bootstrap: Option<BootstrapParameters>,
}

impl Draft {
    /// Those that seem cheapest first. There are none if the network does not fit this setting.
    pub fn all(blueprint: &Blueprint, setting: Setting) -> Result<Vec<Self>> {
        let Setting { ring: (slots, allowed), images, scale_bits, batches, byte_price, .. } =
            setting;
        let (depth, base, levels) = match setting.has_bootstraps {
            false => (levels_ahead(blueprint)[0], 1, LevelSource::Chain),
            true => {
                let depth = USUAL_BOOTSTRAPPED_DEPTH;
                let price = bootstrap_seconds(depth, scale_bits)? / 2.0 / depth as f64;
                (depth, BOOTSTRAPPED_BASE as u32, LevelSource::Bootstraps(price))
            }
        };
        let special = 2
            + (allowed.saturating_sub(least_modulus(depth, scale_bits, base)) / PRIME_BITS)
                as usize;
        let key_share = if setting.has_bootstraps { BOOTSTRAPPED_KEY_SHARE } else { 1.0 };
        let prices = Prices {
            slots,
            scale_bits: scale_bits as usize,
            special,
            batches,
            byte: byte_price,
            key_share,
            pack_share: setting.pack_share,
        };
        let arranger = Arranger::new(prices, Batch::new(slots, images), setting.has_public_weights);
        let designs = lay_out(blueprint, arranger, levels).into_iter();
        let drafts = designs.flat_map(|(design, cost)| {
            let depths = match setting.has_bootstraps {
                true => with_bootstraps(&design, scale_bits),
                false => vec![(design.levels().tensors[0], design)],
            };
            depths.into_iter().map(move |(depth, it)| Self::finished(it, depth, cost, setting))
        });
        Ok(drafts.collect())
    }

    fn finished(mut design: Design, depth: usize, mut cost: Cost, setting: Setting) -> Self {
        if setting.has_bootstraps {
            cost.batch = seconds(&design);
        }
        design
            .steps
            .iter_mut()
            .for_each(|placed| placed.seconds = (placed.seconds * 1e4).ceil() / 1e4);
        design.cut_into_stages();
        Self { setting, cost, design, depth }
    }

    /// The largest scale that may be secure.
    pub fn most_bits(&self) -> Option<u32> {
        let (most, base) = match self.setting.has_bootstraps {
            true => (MOST_BOOTSTRAPPED_BITS, BOOTSTRAPPED_BASE as u32),
            false => (SCALE_BITS[1], 1),
        };
        let allowed = self.setting.ring.1 + NARROW_SPECIAL_SAVING;
        (SCALE_BITS[0]..=most).rfind(|&bits| least_modulus(self.depth, bits, base) <= allowed)
    }

    /// None if it would be insecure.
    pub fn build(&self, bits: u32) -> Result<Option<Built>> {
        let built = || {
            let (chain, bootstrap) = match self.setting.has_bootstraps {
                true => {
                    let chain = Chain::bootstrappable(self.depth, bits)?;
                    let bootstrap = BootstrapParameters::new(&chain)?;
                    (chain, Some(bootstrap))
                }
                false => {
                    // A last linear map lowers the scale, and so makes the headroom by itself.
                    let is_lowered =
                        self.design.steps.last().is_some_and(|last| last.arrangement.is_some());
                    let headroom = if is_lowered { 0 } else { HEADROOM_BITS };
                    match is_lowered && bits <= MOST_NARROW_BITS {
                        true => (Chain::narrow(self.setting.ring.0, self.depth, bits)?, None),
                        false => {
                            (Chain::new(self.setting.ring.0, self.depth, bits, headroom)?, None)
                        }
                    }
                }
            };
            let compiled = Compiled::new(self.design.clone(), &chain, bootstrap.as_ref())?;
            let parameters = Parameters::new(chain, &compiled.program.usage)?.with_fine_top();
            Ok(Built { compiled, parameters, bootstrap })
        };
        match built() {
            Err(he_core::Error::Insecure { .. }) => Ok(None),
            built => built.map(Some).map_err(Error::from),
        }
    }
}

impl Built {
    /// Of one batch.
    pub fn seconds(&self) -> f64 {
        self.compiled.program.seconds(&self.parameters, self.bootstrap.as_ref())
    }

    pub fn scale_bits(&self) -> u32 {
        self.parameters.chain().scale().log2().round() as u32
    }

    pub fn model_bytes(&self) -> usize {
        let encrypted = self.compiled.program.constants.iter().filter(|it| it.is_encrypted);
        encrypted.map(|it| self.parameters.chain().stored_bytes(it.level)).sum()
    }

    /// Whether a batch and its result each fit one record of a file, with room for their headers.
    pub fn fits_records(&self) -> bool {
        let program = &self.compiled.program;
        let result = program.stages.last().into_iter().flat_map(|stage| stage.tasks.concat());
        [program.inputs.clone(), result.collect()].iter().all(|operands| {
            let each = operands.iter().map(|it| self.parameters.chain().stored_bytes(it.level));
            each.sum::<usize>() <= LARGEST_RECORD as usize / 100 * 99
        })
    }

    pub fn footprint(&self) -> Footprint {
        Footprint::new(&self.compiled.program, &self.parameters, self.bootstrap.as_ref(), true)
    }
}

fn seconds(design: &Design) -> f64 {
    design.steps.iter().map(|placed| placed.seconds).sum()
}

fn bootstrap_seconds(depth: usize, bits: u32) -> he_core::Result<f64> {
    Ok(BootstrapParameters::new(&Chain::bootstrappable(depth, bits)?)?.seconds())
}

/// The depth that seems fastest and the least that comes near it, each with the design and its
/// bootstraps. A longer chain needs fewer of them, but makes every step dearer and the keys larger.
fn with_bootstraps(design: &Design, bits: u32) -> Vec<(usize, Design)> {
    let options = BOOTSTRAPPED_DEPTHS.filter_map(|depth| {
        let (mut design, each) =
            (design.bootstrapped(depth)?, bootstrap_seconds(depth, bits).ok()?);
        let levels = design.levels();
        for index in 0..design.steps.len() {
            let used = super::design::levels_of(design.operation(&design.steps[index]));
            let limbs = (BOOTSTRAPPED_BASE + levels.steps[index] - used / 2) as f64;
            let bootstraps = design.bootstraps_after(index) as f64;
            let placed = &mut design.steps[index];
            placed.seconds *= (limbs / BOOTSTRAPPED_LIMBS as f64).powf(GROWTH);
            placed.seconds += if placed.is_bootstrapped { bootstraps * each } else { 0.0 };
        }
        Some((depth, design))
    });
    let mut options: Vec<_> = options.collect();
    options.sort_by(|a, b| seconds(&a.1).total_cmp(&seconds(&b.1)));
    let mut options = options.into_iter();
    let Some(fastest) = options.next() else { return Vec::new() };
    let near = options.filter(|it| seconds(&it.1) <= NEARLY_AS_FAST * seconds(&fastest.1));
    let least = near.filter(|it| it.0 < fastest.0).min_by_key(|it| it.0);
    std::iter::once(fastest).chain(least).collect()
}
