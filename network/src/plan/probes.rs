//! The images on which a plan is tried out, and the bounds that its scores keep.

use crate::scores::{ABSOLUTE_UP_TO, largest};
use crate::{Error, Result, Shape};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use volley_model::sequential::{Conv, Dense, Layer, Sequential};

const KEPT: usize = 32;
/// No classifier means scores this large. Its images are on the wrong scale.
const ABSURD_SCORE: f64 = (1 << 24) as f64;
/// Synthetic images with larger scores than this are unlike any that the model was trained on.
const PLAUSIBLE_SCORE: f64 = 1024.0;

pub(super) struct Probes {
    /// Images with their exact scores, the largest first.
    pub images: Vec<(Vec<f32>, Vec<f64>)>,
    /// The largest score of an image in the middle.
    pub typical: f64,
    pub input_range: [f32; 2],
    /// Up to this size of a row's scores, its error counts in full.
    pub absolute_up_to: f64,
    pub are_synthetic: bool,
}

impl Probes {
    pub fn synthetic(model: &Sequential) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let images: Vec<f32> =
            (0..2 * KEPT).flat_map(|kind| draw(model.input, kind, &mut rng)).collect();
        let mut ranked = ranked(model, &images);
        let limit = PLAUSIBLE_SCORE.max(ranked[ranked.len() * 7 / 8].0);
        ranked.retain(|(size, _)| *size <= limit);
        let absolute_up_to = PLAUSIBLE_SCORE / 4.0;
        Self { absolute_up_to, are_synthetic: true, ..Self::choose(model, &ranked, [0.0, 1.0]) }
    }

    pub fn calibrated(model: &Sequential, images: &[f32]) -> Result<Self> {
        if images.is_empty() || !images.len().is_multiple_of(model.input.size()) {
            let (values, input) = (images.len(), model.input);
            return Err(Error::Input(format!("{values} values are not whole images of {input}")));
        }
        let mut ranked = ranked(model, images);
        let typical = ranked[ranked.len() / 2].0;
        if typical > ABSURD_SCORE {
            return Err(Error::Input(format!(
                "the calibration images drive the scores to {typical:.1e}; check that their pixels \
                 are on the scale that the model was trained on"
            )));
        }
        ranked.retain(|(size, _)| *size <= ABSURD_SCORE);
        let pixels = || ranked.iter().flat_map(|(_, image)| image.iter().copied());
        let range = [pixels().fold(0.0, f32::min), pixels().fold(0.0, f32::max)];
        // The plan is public, so it gets only the order of magnitude.
        Ok(Self::choose(
            model,
            &ranked,
            range.map(|end| end.abs().log2().ceil().exp2().copysign(end)),
        ))
    }

    /// The most extreme images, and others evenly from the rest.
    fn choose(model: &Sequential, ranked: &[(f64, &[f32])], input_range: [f32; 2]) -> Self {
        let (extreme, rest) = ranked.split_at(ranked.len().min(KEPT / 4));
        let rest = rest.iter().step_by(rest.len().div_ceil(KEPT - KEPT / 4).max(1));
        let images =
            extreme.iter().chain(rest).map(|(_, image)| (image.to_vec(), model.scores(image)));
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
}

/// Each image with its largest score, the largest first.
fn ranked<'a>(model: &Sequential, images: &'a [f32]) -> Vec<(f64, &'a [f32])> {
    let images = images.par_chunks(model.input.size());
    let mut ranked: Vec<_> = images.map(|image| (largest(&model.scores(image)), image)).collect();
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

/// What no score exceeds while pixels stay in `range`, by interval arithmetic on each layer.
pub(super) fn score_bound(model: &Sequential, range: [f32; 2]) -> f64 {
    let ([low, high], mut shape) = (range.map(f64::from), model.input);
    let mut middle = vec![(low + high) / 2.0; shape.size()];
    let mut radius = vec![(high - low) / 2.0; shape.size()];
    let absolute = |values: &[f64]| values.iter().map(|value| value.abs()).collect();
    for layer in &model.layers {
        radius = match layer {
            Layer::Conv(conv) => {
                let (weights, bias) = (absolute(&conv.weights), vec![0.0; conv.bias.len()]);
                Conv { weights, bias, ..*conv }.apply(shape, &radius)
            }
            Layer::Dense(Dense { weights, bias }) => {
                Dense { weights: absolute(weights), bias: vec![0.0; bias.len()] }.apply(&radius)
            }
            Layer::Pool(pool) => pool.apply(shape, &radius),
            Layer::Polynomial(polynomial) => {
                let reach = |at: usize, power: usize| {
                    let (size, exponent) = (f64::abs(middle[at]), power as i32);
                    polynomial.coefficient(power, at).abs()
                        * ((size + radius[at]).powi(exponent) - size.powi(exponent))
                };
                let all = |at| (1..=polynomial.degree()).map(|power| reach(at, power)).sum();
                (0..radius.len()).map(all).collect()
            }
        };
        (middle, shape) = (layer.apply(shape, &middle), layer.output_shape(shape));
    }
    largest(
        &middle
            .iter()
            .zip(radius)
            .map(|(middle, radius)| middle.abs() + radius)
            .collect::<Vec<_>>(),
    )
}
