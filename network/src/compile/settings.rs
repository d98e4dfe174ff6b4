//! The rings and batch sizes that are worth a draft, and which draft is the cheapest.

use super::design::Design;
use super::draft::{Built, Draft, Setting};
use super::lay_out::levels_ahead;
use crate::modulus::{SCALE_BITS, least_modulus};
use crate::{BatchSize, Result, available_memory};
use he_core::SECURE_MODULUS_BITS;
use rayon::prelude::*;
use volley_model::blueprint::Blueprint;

pub(super) const USUAL_BATCH: usize = 32;
/// Unless the images are counted, the setup is thought to serve so many batches.
const USUAL_BATCHES: f64 = 24.0;
const LARGE_BATCHES: [usize; 4] = [32, 128, 512, 2048];
/// The ring in which a network with bootstraps runs.
const BOOTSTRAPPED_RING: (usize, u32) = SECURE_MODULUS_BITS[2];
/// A design that needs less memory than this is not made slower for the sake of memory.
const SMALL_BYTES: f64 = 1e9;
/// The share of a batch's time that is worth spending to save a gigabyte: as a rule, and when short.
pub(super) const PRESSURES: [f64; 2] = [0.08, 0.8];
/// The same for a gigabyte of encrypted model, which a disk and a queue must hold.
const MODEL_PRESSURE: f64 = 0.1;

/// Every ring that may hold the network, the smallest first, with each batch size.
pub(super) fn settings(
    blueprint: &Blueprint,
    batch_size: BatchSize,
    has_public_weights: bool,
) -> Vec<Setting> {
    let (depth, scale_bits) =
        (levels_ahead(blueprint)[0], if blueprint.is_approximated() { 33 } else { 40 });
    let holds = |ring: &(usize, u32)| {
        least_modulus(depth, (scale_bits - 4).max(SCALE_BITS[0]), 1) <= ring.1
    };
    let mut rings: Vec<_> =
        SECURE_MODULUS_BITS.into_iter().filter(holds).map(|ring| (ring, false)).collect();
    // Moves add levels, so a network that only just fits may need bootstraps after all.
    if least_modulus(depth + depth / 4, scale_bits, 1) > BOOTSTRAPPED_RING.1 {
        rings.insert(rings.len().min(1), (BOOTSTRAPPED_RING, true));
    }
    let largest = blueprint
        .steps
        .iter()
        .map(|step| step.shape.size())
        .fold(blueprint.input.size(), usize::max);
    let each = rings.into_iter().flat_map(|(ring, has_bootstraps)| {
        let usual = USUAL_BATCH.max(ring.0 / (2 * largest).next_power_of_two());
        let sizes = match batch_size {
            BatchSize::Usual => vec![(usual, USUAL_BATCHES)],
            BatchSize::Exactly(images) => vec![(images, USUAL_BATCHES)],
            BatchSize::CheapestFor(count) => {
                let sizes = LARGE_BATCHES
                    .into_iter()
                    .chain([usual])
                    .filter(|&it| it <= usual.max(2 * count));
                let sizes: std::collections::BTreeSet<usize> = sizes.collect();
                sizes
                    .into_iter()
                    .map(|images| (images, count.div_ceil(images).max(1) as f64))
                    .collect()
            }
        };
        let scale_bits = if has_bootstraps { 33 } else { scale_bits };
        sizes.into_iter().map(move |(images, batches)| Setting {
            ring,
            images,
            has_bootstraps,
            has_public_weights,
            scale_bits,
            batches,
            byte_price: 0.0,
            pack_share: 0.0,
        })
    });
    each.filter(|setting| setting.images <= setting.ring.0).collect()
}

/// The first two rings compete, but the largest only with bootstraps: it is never the cheaper of two
/// chains. The others are for a scale that those cannot hold.
pub(super) fn tiers(settings: Vec<Setting>) -> Vec<Vec<Setting>> {
    let mut rings =
        settings.chunk_by(|a, b| (a.ring, a.has_bootstraps) == (b.ring, b.has_bootstraps));
    let second = rings.clone().nth(1).map(|ring| ring[0].ring.0);
    let rivals = if second > Some(BOOTSTRAPPED_RING.0) { 1 } else { 2 };
    let first = rings.by_ref().take(rivals).flatten().copied().collect();
    std::iter::once(first).chain(rings.map(<[Setting]>::to_vec)).collect()
}

/// Each draft at its guessed scale, the cheapest first by the count of its whole program.
pub(super) fn ranked(
    blueprint: &Blueprint,
    settings: &[Setting],
    pressure: f64,
) -> Result<Vec<(Draft, Built)>> {
    // With a usual batch size the number of batches is only a guess, and an image's share counts.
    let is_counted = settings.iter().any(|it| it.batches != USUAL_BATCHES);
    let priced = |draft: Draft| {
        let Some(most) = draft.most_bits() else { return Ok(None) };
        let Some(built) = draft.build(draft.setting.scale_bits.min(most))? else { return Ok(None) };
        let seconds = built.seconds() * draft.setting.batches + draft.cost.setup;
        let share = if is_counted { 1.0 } else { draft.setting.images as f64 };
        let bytes = pressure * built.footprint().bytes(1) as f64
            + MODEL_PRESSURE * built.model_bytes() as f64;
        Ok(Some((seconds / share * (1.0 + bytes / 1e9), draft, built)))
    };
    let drafts = settings.par_iter().map(|&setting| drafts(blueprint, setting, pressure));
    let drafts = drafts.collect::<Result<Vec<_>>>()?.into_par_iter().flatten();
    let mut all: Vec<_> =
        drafts.map(priced).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(all.into_iter().map(|(_, draft, built)| (draft, built)).collect())
}

/// Memory is priced in shares of a batch's time, which a first draft has to show.
fn drafts(blueprint: &Blueprint, setting: Setting, pressure: f64) -> Result<Vec<Draft>> {
    let mut free = Draft::all(blueprint, Setting { pack_share: 1.0, ..setting })?;
    free.truncate(1);
    match free.first().map(|draft| draft.cost) {
        Some(cost) if cost.bytes > SMALL_BYTES || pressure > PRESSURES[0] => {
            let (byte_price, pack_share) = (pressure * cost.batch / 1e9, MODEL_PRESSURE / pressure);
            Draft::all(blueprint, Setting { byte_price, pack_share, ..setting })
        }
        _ => Ok(free),
    }
}

/// About how many times faster the cheapest batch size would be for `images` than the design's own.
pub(crate) fn speed_up(design: &Design, images: usize) -> Result<f64> {
    let all =
        settings(&design.blueprint, BatchSize::CheapestFor(images), design.has_public_weights);
    let mut alike = all.into_iter().filter(|setting| setting.ring.0 == design.batch.slots());
    let Some(largest) = alike.next_back().filter(|it| it.images > design.batch.images) else {
        return Ok(1.0);
    };
    let own = design.steps.iter().map(|placed| placed.seconds).sum::<f64>()
        * images.div_ceil(design.batch.images) as f64;
    let fits =
        |draft: &Draft| available_memory().is_none_or(|it| draft.cost.bytes < it as f64 / 2.0);
    Ok(Draft::all(&design.blueprint, largest)?
        .into_iter()
        .find(fits)
        .map_or(1.0, |draft| own / (draft.cost.batch * largest.batches + draft.cost.setup)))
}
