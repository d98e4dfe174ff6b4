//! A *wild* image is one that the plan has no room for. It could garble its whole batch, so a run,
//! which has the plain model at hand, sends another in its place and gives it no answer.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;
use tracing::warn;
use volley_network::{Plan, PreparedModel};

use crate::answers::Scores;
use crate::images::ImageSet;

pub struct WildImages<'a> {
    plan: &'a Plan,
    model: &'a PreparedModel,
    found: Mutex<BTreeSet<usize>>,
}

impl<'a> WildImages<'a> {
    pub fn new(plan: &'a Plan, model: &'a PreparedModel) -> Self {
        Self { plan, model, found: Mutex::default() }
    }

    /// The pixels of a batch, with a neighbour in the place of each wild image.
    pub fn replace(&self, images: &ImageSet, batch: Range<usize>) -> Vec<f32> {
        let (size, mut pixels) = (images.shape().size(), images.pixels(batch.clone()));
        let is_wild = |image: &[f32]| {
            image.iter().any(|&pixel| !self.plan.admits(pixel)) || self.model.leaves_range(image)
        };
        let are_wild: Vec<bool> = pixels.par_chunks(size).map(is_wild).collect();
        let neighbour = are_wild.iter().position(|is_wild| !is_wild);
        for row in (0..batch.len()).filter(|&row| are_wild[row]) {
            match neighbour {
                Some(other) => pixels.copy_within(other * size..(other + 1) * size, row * size),
                None => pixels[row * size..][..size].fill(0.0),
            }
            let (mut found, image) = (self.found(), batch.start + row);
            if found.is_empty() {
                warn!(
                    "image {image} is out of the plan's range, and will get no answer; others may follow"
                );
            }
            found.insert(image);
        }
        pixels
    }

    /// Drops the scores of the stand-ins.
    pub fn withhold(&self, mut scores: Scores, batch: Range<usize>) -> Scores {
        for image in self.found().range(batch.clone()) {
            scores.get_mut(image - batch.start).map(Option::take);
        }
        scores
    }

    fn found(&self) -> MutexGuard<'_, BTreeSet<usize>> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
