//! Holds the images' scale against what the plan and the labels show.

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use volley_network::{Model, Plan};

use crate::answers::class_of;
use crate::images::{ImageSet, Labels};

/// A plan for inputs this large was not made for pixels from 0 to 1.
const UNDIVIDED: f32 = 64.0;
const TRIED_IMAGES: usize = 64;
/// So many more right answers are no luck.
const TELLING_GAIN: usize = 8;

/// The party that encrypts images may not know how the model provider prepared the calibration's.
pub fn against_plan(plan: &Plan, images: &ImageSet) -> Result<()> {
    let [low, high] = plan.input_range();
    ensure!(
        high < UNDIVIDED || !images.is_divided_by_default(),
        "the plan was made for inputs up to {high}, but these pixels would be divided by 255; give \
         the --pixel-max of the calibration images (1 takes pixels as they are)"
    );
    ensure!(
        low >= 0.0 || !images.are_plain_pixels(),
        "the plan was made for inputs from {low} to {high}, but these pixels would run from 0 to \
         1; give the --mean and --std that the calibration images had (--mean 0 leaves them as \
         they are)"
    );
    Ok(())
}

/// Names the first image that the plan has no room for, before any is encrypted.
pub fn against_range(plan: &Plan, images: &ImageSet) -> Result<()> {
    let beyond = |image: usize| {
        Some((image, images.pixels(image..image + 1).into_iter().find(|&it| !plan.admits(it))?))
    };
    let found: Vec<_> = (0..images.len()).into_par_iter().filter_map(beyond).collect();
    let Some(&(image, value)) = found.first() else { return Ok(()) };
    let name = match images.names() {
        Some(names) => format!("{:?}", names[image]),
        None => format!("image {image} (counted from 0)"),
    };
    let [low, high] = plan.input_range();
    bail!(
        "{name} holds {value}, far out of the range from {low} to {high} that the plan was made for \
         ({} of the {} images are); check the scale (--pixel-max, --mean, --std), remove them, or \
         plan again with --calibrate and images like these",
        found.len(),
        images.len()
    )
}

/// Refuses a scale under which the plain model fails on images that it gets right under the other.
pub fn against_labels(model: &Model, images: &ImageSet) -> Result<()> {
    let (Some(labels), Some(other)) =
        (images.labels().and_then(Labels::classes), images.other_pixel_max())
    else {
        return Ok(());
    };
    let tried = images.choose(TRIED_IMAGES);
    let right = |pixels: &(dyn Fn(usize) -> Vec<f32> + Sync)| {
        tried
            .par_iter()
            .filter(|&&image| class_of(&model.scores(&pixels(image))) == labels[image])
            .count()
    };
    let assumed = right(&|image| images.pixels(image..image + 1));
    let telling = (assumed + TELLING_GAIN.max(tried.len() / 4)).max(tried.len() * 3 / 4);
    if telling > tried.len() {
        return Ok(());
    }
    let better = right(&|image| images.pixels_with(image, other));
    let usual = if other == 1.0 { 255 } else { 1 };
    ensure!(
        better < telling,
        "the model expects another pixel scale: of {} of them it gets {assumed} right with \
         --pixel-max {usual}, as Volley would assume, and {better} with --pixel-max {other}; give \
         the one that it was trained with",
        tried.len()
    );
    Ok(())
}
