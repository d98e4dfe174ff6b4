//! The images on which a plan is tried out.

use crate::answer::{ABSOLUTE_UP_TO, largest};
use crate::{Error, Model, Result, Shape};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

const KEPT: usize = 32;
/// Of real images, so many are searched for the most extreme, evenly across all.
const SEARCHED: usize = 512;
/// No classifier means scores this large. Its images are on the wrong scale.
const ABSURD_SCORE: f64 = (1 << 24) as f64;
/// Synthetic images with larger scores than this are unlike any that the model was trained on.
const PLAUSIBLE_SCORE: f64 = 1024.0;
/// The probes' error is to stay this far below the rounding, since other images will be worse.
pub(crate) const BELOW_ROUNDING: f64 = 16.0;
/// Enough for real images, and the least that a plan of an exact network keeps.
pub(crate) const JUST_BELOW_ROUNDING: f64 = 4.0;
pub(crate) const MOST_DECIMALS: i32 = 36;

pub(crate) struct Probes {
    /// Images with their exact scores, the largest first.
    pub images: Vec<(Vec<f32>, Vec<f64>)>,
    /// The largest score of an image in the middle.
    pub typical: f64,
    pub input_range: [f32; 2],
    /// Up to this size of a row's scores, its error counts in full.
    absolute_up_to: f64,
    pub are_synthetic: bool,
}

impl Probes {
    pub fn synthetic(model: &Model) -> Self {
        Self::drawn(model, 1.0)
    }

    /// For a plan without calibration. A model that divides its pixels itself gets them undivided.
    pub fn assumed(model: &Model) -> Self {
        let white = match model.input_hints().rescales.map(f64::recip) {
            Some(32.0..=512.0) => 256.0,
            Some(divisor @ 512.0..1e9) => divisor.log2().round().exp2(),
            _ => 1.0,
        };
        Self::drawn(model, white as f32)
    }

    fn drawn(model: &Model, white: f32) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let images: Vec<f32> = (0..2 * KEPT)
            .flat_map(|kind| draw(model.input(), kind, &mut rng))
            .map(|pixel| pixel * white)
            .collect();
        let mut ranked = ranked(model, &images);
        let limit = PLAUSIBLE_SCORE.max(ranked[ranked.len() * 7 / 8].0);
        ranked.retain(|(size, ..)| *size <= limit);
        let absolute_up_to = PLAUSIBLE_SCORE / 4.0;
        Self { absolute_up_to, are_synthetic: true, ..Self::choose(&ranked, [0.0, white]) }
    }

    pub fn calibrated(model: &Model, images: &[f32]) -> Result<Self> {
        let input = model.input();
        if images.is_empty() || !images.len().is_multiple_of(input.size()) {
            let values = images.len();
            return Err(Error::Input(format!("{values} values are not whole images of {input}")));
        }
        let mut ranked = ranked(model, images);
        let (searched, typical) = (ranked.len(), ranked[ranked.len() / 2].0);
        if typical > ABSURD_SCORE {
            return Err(Error::Input(format!(
                "the calibration images drive the scores to {typical:.1e}; check that their pixels \
                 are on the scale that the model was trained on"
            )));
        }
        ranked.retain(|(size, ..)| *size <= ABSURD_SCORE);
        // Where some images are absurd, only those that were found to be sane set the range.
        let sane = match ranked.len() == searched {
            true => vec![images],
            false => ranked.iter().map(|(_, image, _)| *image).collect(),
        };
        let pixels = || sane.iter().flat_map(|image| image.iter().copied());
        let range = [pixels().fold(0.0, f32::min), pixels().fold(0.0, f32::max)];
        // The plan is public, so it gets only the order of magnitude.
        Ok(Self::choose(&ranked, range.map(|end| end.abs().log2().ceil().exp2().copysign(end))))
    }

    /// The most extreme images, and others evenly from the rest.
    fn choose(ranked: &[Scored<'_>], input_range: [f32; 2]) -> Self {
        let (extreme, rest) = ranked.split_at(ranked.len().min(KEPT / 4));
        let rest = rest.iter().step_by(rest.len().div_ceil(KEPT - KEPT / 4).max(1));
        let images =
            extreme.iter().chain(rest).map(|(_, image, scores)| (image.to_vec(), scores.clone()));
        Self {
            images: images.collect(),
            typical: ranked[ranked.len() / 2].0,
            input_range,
            absolute_up_to: ABSOLUTE_UP_TO,
            are_synthetic: false,
        }
    }

    pub fn largest_score(&self) -> f64 {
        largest(&self.images[0].1)
    }

    /// Of the first `count` images at most, back to back.
    pub fn pixels(&self, count: usize) -> Vec<f32> {
        self.images.iter().take(count).flat_map(|(image, _)| image).copied().collect()
    }

    /// Those that give a typical score five digits, and at least three.
    pub fn decimals(&self) -> i32 {
        self.decimals_for(5).max(3)
    }

    /// Those that give a typical score so many digits. For large scores they are below zero.
    pub fn decimals_for(&self, digits: i32) -> i32 {
        // A network whose scores are mostly zero is judged by its largest.
        let typical = self.typical.max(self.largest_score() / 1024.0);
        let decimals = if typical > 0.0 { digits - 1 - typical.log10().floor() as i32 } else { 3 };
        decimals.clamp(-MOST_DECIMALS, MOST_DECIMALS)
    }

    /// The largest error among `found`, which are the scores of the first images.
    pub fn error(&self, found: impl IntoIterator<Item = Vec<f64>>) -> f64 {
        let each = found.into_iter().zip(&self.images).map(|(found, (_, exact))| {
            let errors: Vec<f64> = found.iter().zip(exact).map(|(a, b)| a - b).collect();
            largest(&errors) / (largest(exact) / self.absolute_up_to).clamp(1.0, f64::MAX)
        });
        each.fold(0.0, f64::max)
    }

    pub fn imprecise(&self, error: f64) -> Error {
        let cure = match self.are_synthetic {
            true => "give real images with --calibrate, since these were made up",
            false => "normalize the values that enter each activation, or lower its degree",
        };
        Error::Unplannable(format!(
            "even at the largest scale, noise would move scores of up to {:.1e} by {error:.1e} on \
             trial images; {cure}",
            self.largest_score()
        ))
    }
}

/// An image's largest score, the image, and all its scores.
type Scored<'a> = (f64, &'a [f32], Vec<f64>);

/// The largest first.
fn ranked<'a>(model: &Model, images: &'a [f32]) -> Vec<Scored<'a>> {
    let images = images.par_chunks(model.input().size());
    let stride = images.len().div_ceil(SEARCHED);
    let scored = images.step_by(stride).map(|image| {
        let scores = model.scores(image);
        (largest(&scores), image, scores)
    });
    let mut ranked: Vec<_> = scored.collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked
}

/// Strokes on black, like handwriting; blobs on grey, like photographs; and noise.
fn draw(shape: Shape, kind: usize, rng: &mut ChaCha8Rng) -> Vec<f32> {
    let is_writing = kind % 4 < 2;
    let spots = if is_writing { 8 + kind / 2 } else { 6 };
    let (mut at, mut heading) = ([0.5f32; 2], rng.random_range(0.0..6.3f32));
    let spots = (0..spots).map(|_| {
        heading += rng.random_range(-0.9..0.9);
        let stride = if is_writing { 0.05 } else { 0.3 };
        at = [at[0] + stride * heading.sin(), at[1] + stride * heading.cos()]
            .map(|x| x.clamp(0.2, 0.8));
        (at, if is_writing { 0.04 } else { rng.random_range(0.1..0.4f32) })
    });
    let spots: Vec<_> = spots.collect();
    let grain = if kind % 8 == 7 { 0.5 } else { 0.05 * f32::from(!is_writing) };
    let mut image = Vec::with_capacity(shape.size());
    for _ in 0..shape.channels {
        let ground = if is_writing { 0.0 } else { rng.random_range(0.1..0.7) };
        let mut strength = |_| if is_writing { 0.7 } else { rng.random_range(-0.4..0.4f32) };
        let strengths: Vec<f32> = spots.iter().map(&mut strength).collect();
        for pixel in 0..shape.plane() {
            let y = ((pixel / shape.width) as f32 + 0.5) / shape.height as f32;
            let x = ((pixel % shape.width) as f32 + 0.5) / shape.width as f32;
            let ink = spots.iter().zip(&strengths).map(|((at, radius), strength)| {
                let distance = ((y - at[0]).powi(2) + (x - at[1]).powi(2)) / (radius * radius);
                strength * (1.0 - distance / 3.0).max(0.0).powi(2)
            });
            image.push(
                (ground + ink.sum::<f32>() + grain * rng.random_range(-1.0..1.0f32))
                    .clamp(0.0, 1.0),
            );
        }
    }
    image
}
