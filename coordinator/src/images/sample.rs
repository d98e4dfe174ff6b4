//! Which images stand for a whole set.

use rand::SeedableRng;
use rand::rngs::StdRng;
use volley_network::Shape;

const MOST_IMAGES: usize = 10_000;
const MOST_BYTES: usize = 128 << 20;

/// The most images that calibration looks at.
pub fn most_samples(shape: Shape) -> usize {
    (MOST_BYTES / size_of::<f32>() / shape.size()).clamp(1, MOST_IMAGES)
}

/// Up to `most` of `total` images, shuffled, since files are often sorted by class or alternate
/// between classes. The same numbers always give the same choice.
pub(super) fn choose(total: usize, most: usize) -> Vec<usize> {
    rand::seq::index::sample(&mut StdRng::seed_from_u64(0), total, most.min(total)).into_vec()
}
