//! The error for images that got no answer.

use super::Answers;

/// How many runs of images the message lists.
const LISTED_RUNS: usize = 20;

/// It has an exit code of its own.
#[derive(Debug)]
pub struct Missing {
    count: usize,
    total: usize,
    listed: String,
}

impl Missing {
    pub(super) fn among(answers: &Answers) -> Option<Self> {
        let total = answers.each.len();
        let images: Vec<usize> = (0..total).filter(|&i| answers.each[i].is_none()).collect();
        let name = |image: usize| match answers.names {
            Some(_) => format!("{:?}", answers.name(image)),
            None => image.to_string(),
        };
        let mut runs = images.chunk_by(|a, b| a + 1 == *b).map(|run| match *run {
            [first, .., last] => format!("images {} to {}", name(first), name(last)),
            _ => format!("image {}", name(run[0])),
        });
        let mut listed = runs.by_ref().take(LISTED_RUNS).collect::<Vec<_>>().join(", ");
        if runs.next().is_some() {
            listed += " and more";
        }
        if answers.names.is_none() {
            listed += " (counted from 0)";
        }
        (!images.is_empty()).then_some(Self { count: images.len(), total, listed })
    }
}

impl std::error::Error for Missing {}

impl std::fmt::Display for Missing {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { count, total, listed } = self;
        write!(
            f,
            "no answer for {count} of {total} images: {listed}. Their values are out of the range \
             that the plan leaves room for, or an overflow garbled their batch. "
        )?;
        if count < total {
            write!(f, "The other answers stand. ")?;
        }
        write!(
            f,
            "Check the pixels' scale (--pixel-max, --mean, --std), or plan for images like these \
             with --calibrate"
        )
    }
}
