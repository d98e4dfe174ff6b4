//! Stretches one channel of an image.

use image::imageops::{self, FilterType};
use image::{ImageBuffer, Luma};
use volley_network::Shape;

/// Bilinear, averaging when it shrinks, as in Pillow and torchvision.
pub(super) fn resize_plane(mut plane: Vec<f32>, from: Shape, to: Shape) -> Vec<f32> {
    if (from.height, from.width) == (to.height, to.width) {
        return plane;
    }
    // `image` clamps floats to 0..1, so the values go there and back.
    let low = f64::from(plane.iter().copied().fold(f32::INFINITY, f32::min));
    let high = f64::from(plane.iter().copied().fold(f32::NEG_INFINITY, f32::max));
    let span = if high > low { high - low } else { 1.0 };
    plane.iter_mut().for_each(|value| *value = ((f64::from(*value) - low) / span) as f32);
    let plane = ImageBuffer::<Luma<f32>, _>::from_raw(from.width as u32, from.height as u32, plane)
        .expect("a plane has height times width values");
    let resized = imageops::resize(&plane, to.width as u32, to.height as u32, FilterType::Triangle);
    resized.iter().map(|&value| (low + f64::from(value) * span) as f32).collect()
}
