//! The decrypted answers, how they compare with the labels, and the files that hold them.

mod file;
mod missing;
mod summary;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use anyhow::{Result, ensure};
use volley_network::OutputFunction;

use crate::images::Labels;
use crate::pipeline::Batching;
use crate::signature::Signature;
pub use missing::Missing;
pub use summary::{Errors, Summary, figure};

/// The raw scores of a batch's images. An image that left the plan's range has none.
pub type Scores = Vec<Option<Vec<f64>>>;

/// A regression's value agrees if it is off by less than this share of the largest.
const VALUE_TOLERANCE: f64 = 0.01;

pub struct Answer {
    pub class: usize,
    /// After the model's output function.
    pub scores: Vec<f64>,
    pub plain: Option<Comparison>,
}

/// With the same model, run without encryption.
#[derive(Clone, Copy)]
pub struct Comparison {
    has_same_class: bool,
    pub largest_error: f64,
}

/// One entry for each image so far. Batches are added in order.
pub struct Answers {
    pub each: Vec<Option<Answer>>,
    pub labels: Option<Labels>,
    /// The images' file names. Without them, images go by their number from 0.
    pub names: Option<Vec<String>>,
    /// Those that the model or the user gave.
    pub class_names: Option<Vec<String>>,
    /// The prediction is the only score, and no class.
    pub is_regression: bool,
    /// The scores of each image.
    pub outputs: usize,
    classes: usize,
    function: OutputFunction,
    batching: Batching,
}

impl Answers {
    pub fn new(
        model: &Signature,
        batching: Batching,
        names: Option<&[String]>,
        labels: Option<Labels>,
    ) -> Self {
        let has_classes = labels.as_ref().is_some_and(|labels| labels.classes().is_some());
        Self {
            each: Vec::new(),
            labels,
            names: names.map(<[_]>::to_vec),
            class_names: model.classes.names().map(<[_]>::to_vec),
            is_regression: model.may_be_regression() && !has_classes,
            outputs: model.outputs,
            classes: model.classes.count(),
            function: model.function,
            batching,
        }
    }

    /// `plain` has the raw scores of the unencrypted model, if it is at hand.
    pub fn add(
        &mut self,
        batch: usize,
        scores: Scores,
        plain: Option<Vec<Vec<f64>>>,
    ) -> Result<()> {
        let images = self.batching.images_of(batch).len();
        ensure!(scores.len() >= images, "batch {batch} lacks some of its images");
        let mut plain = plain.into_iter().flatten();
        for scores in scores.into_iter().take(images) {
            let plain = plain.next();
            self.each.push(scores.map(|scores| Answer::new(scores, plain, self.function)));
        }
        Ok(())
    }

    /// The images that have an answer.
    pub fn given(&self) -> impl Iterator<Item = (usize, &Answer)> {
        self.each.iter().enumerate().filter_map(|(image, answer)| Some((image, answer.as_ref()?)))
    }

    /// Fails if any image has no answer.
    pub fn check(&self) -> Result<(), Missing> {
        Missing::among(self).map_or(Ok(()), Err)
    }

    /// What an image is called in the predictions and in the report.
    pub fn name(&self, image: usize) -> Cow<'_, str> {
        self.names.as_ref().map_or_else(|| image.to_string().into(), |names| (&names[image]).into())
    }

    /// The images whose prediction is not the unencrypted model's.
    pub fn disagreements(&self) -> Vec<usize> {
        let largest = self.given().map(|(_, answer)| answer.scores[0].abs()).fold(0.0, f64::max);
        let differs = |plain: Comparison| match self.is_regression {
            true => plain.largest_error > VALUE_TOLERANCE * largest,
            false => !plain.has_same_class,
        };
        let differing = self.given().filter(|(_, answer)| answer.plain.is_some_and(differs));
        differing.map(|(image, _)| image).collect()
    }

    /// Each answered image with its true and its predicted class, if the true ones are known.
    pub fn against_classes(&self) -> Option<impl Iterator<Item = (usize, usize, usize)>> {
        let classes = self.labels.as_ref()?.classes()?;
        Some(self.given().map(|(image, answer)| (image, classes[image], answer.class)))
    }

    /// Each answered image with its target and its predicted value, if there are targets.
    pub fn against_targets(&self) -> Option<impl Iterator<Item = (usize, f64, f64)>> {
        let Some(Labels::Targets(targets)) = &self.labels else { return None };
        Some(self.given().map(|(image, answer)| (image, targets[image], answer.scores[0])))
    }
}

impl Answer {
    fn new(mut scores: Vec<f64>, plain: Option<Vec<f64>>, function: OutputFunction) -> Self {
        let class = class_of(&scores);
        function.apply(&mut scores);
        let compare = |mut plain: Vec<f64>| {
            let has_same_class = class_of(&plain) == class;
            function.apply(&mut plain);
            let errors = scores.iter().zip(&plain).map(|(found, exact)| (found - exact).abs());
            Comparison { has_same_class, largest_error: errors.fold(0.0, f64::max) }
        };
        Self { class, plain: plain.map(compare), scores }
    }
}

/// The first of the best raw scores. A single score tells two classes apart by its sign.
pub fn class_of(scores: &[f64]) -> usize {
    match scores {
        [only] => usize::from(*only > 0.0),
        _ => (0..scores.len()).fold(0, |best, i| if scores[i] > scores[best] { i } else { best }),
    }
}
