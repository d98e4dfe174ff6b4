//! Measures how large each tensor gets.

use crate::approximation::guarded_tensors;
use crate::graph::{Evaluator, Graph};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Synthetic images with larger scores than this are unlike any that the model was trained on.
const PLAUSIBLE_SCORE: f64 = 1024.0;
/// A calibration image with larger scores than this, and far larger than the others', is damaged.
const ABSURD_SCORE: f64 = (1 << 24) as f64;
const PROBES: usize = 8;

/// For each image, the largest value of each tensor. A series is kept within its range.
pub(super) fn by_image(graph: &Graph, images: &[&[f32]]) -> Vec<Vec<f64>> {
    let guarded = guarded_tensors(graph);
    let see = |tally: &mut Vec<(usize, f64)>, image, tensor: usize, values: &mut [f32]| {
        if guarded[tensor] > 0 {
            values.iter_mut().for_each(|value| *value = value.clamp(-1.0, 1.0));
        }
        // Magnitudes order as their bits do, and NaN comes last.
        let bits = values.iter().map(|value| value.abs().to_bits()).max().unwrap_or(0);
        tally.push((image, f32::from_bits(bits.min(f32::INFINITY.to_bits())).into()));
    };
    let mut sizes = vec![Vec::new(); images.len()];
    let tallies = Evaluator::new(graph.clone()).survey(images, Vec::new, see);
    tallies.into_iter().flatten().for_each(|(image, size)| sizes[image].push(size));
    sizes
}

/// The largest value of each tensor over all images.
pub(super) fn overall(by_image: impl IntoIterator<Item = Vec<f64>>) -> Vec<f64> {
    let larger = |a: Vec<f64>, b: Vec<f64>| a.into_iter().zip(b).map(|(a, b)| a.max(b)).collect();
    by_image.into_iter().reduce(larger).unwrap_or_default()
}

/// The largest score that an image may have and still count. A wild one would cost all others
/// their precision.
pub(super) fn score_limit(mut scores: Vec<f64>, is_calibration: bool) -> f64 {
    scores.sort_by(f64::total_cmp);
    match is_calibration {
        true => ABSURD_SCORE.max(4096.0 * scores[scores.len() / 2]),
        false => PLAUSIBLE_SCORE.max(scores[scores.len() / 8]),
    }
}

/// The binary logarithm of each tensor's size on a few fixed images. It is no bound, but it tells
/// how much larger one model's tensors are than another's, without any data.
pub(super) fn on_probes(graph: &Graph, input_unit: f64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut probe = |index: usize| {
        let top = input_unit * (index + 1) as f64 / (2 * PROBES) as f64;
        (0..graph.input.size()).map(|_| (top * random.random::<f64>()) as f32).collect()
    };
    let probes: Vec<Vec<f32>> = (0..PROBES).map(&mut probe).collect();
    let sizes = overall(by_image(graph, &probes.iter().map(Vec::as_slice).collect::<Vec<_>>()));
    sizes.into_iter().map(|size| size.log2().clamp(-150.0, 128.0)).collect()
}

/// The exponent of the least power of two that is no smaller than `size`, or zero for zero.
pub(super) fn bits(size: f64) -> i16 {
    if size == 0.0 { 0 } else { size.log2().ceil() as i16 }
}

pub(super) fn power(bits: i16) -> f64 {
    f64::from(bits).exp2()
}
