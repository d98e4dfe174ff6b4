//! Replaces ReLU and other pointwise activations by polynomials, which encryption can evaluate.

mod export;
mod fit;
mod guard;
mod least_squares;
#[cfg(test)]
mod tests;

use crate::graph::{Graph, Operator};
use crate::import::{ImportError, Network, read_network};
use crate::passes::merge_activations;
use crate::sequential::algebra::MAX_DEGREE;
use crate::{Model, Shape, chain};
use rayon::prelude::*;
use serde::Serialize;
use std::path::Path;

/// The degree to use when the user names none.
pub const DEFAULT_DEGREE: usize = 7;
/// Below this the whole network would be linear.
const MIN_DEGREE: usize = 2;

/// Why a model cannot be approximated.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ApproximateError {
    /// The model cannot be read, or holds something other than activations that is unsupported.
    #[error(transparent)]
    Import(#[from] ImportError),
    /// The degree is out of range.
    #[error("the degree cannot be {0}; choose one from {MIN_DEGREE} to {MAX_DEGREE}")]
    Degree(usize),
    /// The samples are not a whole, positive number of finite images of this shape.
    #[error("the model needs at least one sample image of {0}, with finite pixels")]
    Samples(Shape),
}

/// A network of polynomials, and how close it is to its original.
#[non_exhaustive]
pub struct Approximation {
    /// A self-contained ONNX file with the original's input axes and any batch size.
    pub onnx: Vec<u8>,
    /// What was fitted, and how well.
    pub report: Report,
}

/// The fit, measured on the sample images.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Of each polynomial.
    pub degree: usize,
    /// In the network's order. Empty if the network had only polynomials already.
    pub activations: Vec<FittedActivation>,
    /// The number of sample images.
    pub images: usize,
    /// On how many of them both networks predict the same class.
    pub agreeing: usize,
    /// The largest difference in a score, before any final softmax or sigmoid.
    pub largest_score_error: f64,
}

/// One activation. Each of its channels gets a polynomial of its own.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FittedActivation {
    /// The name of its first node.
    pub node: String,
    /// The operators that spell it, such as `Relu` or `Sigmoid Mul`.
    pub operators: String,
    /// The least input that the samples gave it.
    pub low: f64,
    /// The greatest.
    pub high: f64,
    /// The root mean square of the polynomials' error on the samples.
    pub rms_error: f64,
}

/// The images that a model takes.
pub fn input_shape(model: &Path) -> Result<Shape, ImportError> {
    Ok(read_network(model)?.signature.image)
}

/// Fits a polynomial of `degree` to each activation, by least squares on what `images` feed it.
///
/// `images` holds one image after another, each of [`input_shape`] in channel, row, column order.
pub fn approximate(
    model: &Path,
    images: &[f32],
    degree: usize,
) -> Result<Approximation, ApproximateError> {
    if !(MIN_DEGREE..=MAX_DEGREE).contains(&degree) {
        return Err(ApproximateError::Degree(degree));
    }
    let Network { model: original, signature } = read_network(model)?;
    let shape = signature.image;
    let is_whole = !images.is_empty() && images.len().is_multiple_of(shape.size());
    if !is_whole || !images.iter().all(|pixel| pixel.is_finite()) {
        return Err(ApproximateError::Samples(shape));
    }
    let in_model = |cause| ImportError::in_file(model, cause);
    let graph = merge_activations(Graph::clone(&original.graph));
    check_is_chain(&graph).map_err(in_model)?;
    let samples: Vec<_> = images.chunks(shape.size()).collect();
    let (fitted, activations) = fit::replace(&graph, &samples, degree).map_err(in_model)?;
    let chain = Model::new(fitted, original.output_function()).sequential().map_err(in_model)?;
    let guarded = match activations.is_empty() && !guard::has_ranges(&graph) {
        true => vec![None; chain.layers.len()],
        false => guard::ranges(&chain, &samples),
    };
    let onnx = export::to_onnx(&chain, &guarded, &signature);

    // Measure the file itself, whose weights are rounded to single precision.
    let written = Model::from_onnx(&onnx)?;
    let (agreeing, largest_score_error) = compare(&original, &written, images);
    let images = images.len() / shape.size();
    let report = Report { degree, activations, images, agreeing, largest_score_error };
    Ok(Approximation { onnx, report })
}

fn check_is_chain(graph: &Graph) -> Result<(), String> {
    let is_layer = |index: usize| match graph.nodes[index].operator {
        Operator::Activation(_) => graph.nodes[index].inputs == [index],
        _ => chain::layer(graph, index).is_some(),
    };
    (0..graph.nodes.len()).find(|&index| !is_layer(index)).map_or(Ok(()), |index| {
        Err(format!(
            "`volley approximate` writes only plain sequences of layers, which have no place for \
             {}; give the network as it is to `volley run` or `volley plan`, with --calibrate",
            graph.nodes[index].name()
        ))
    })
}

/// The number of equal predictions, and the largest difference in a score.
fn compare(original: &Model, fitted: &Model, images: &[f32]) -> (usize, f64) {
    let one_image = |image: &[f32]| {
        let (expected, found) = (original.scores(image), fitted.scores(image));
        let errors = expected.iter().zip(&found).map(|(a, b)| (a - b).abs());
        (usize::from(class(&expected) == class(&found)), errors.fold(0.0, f64::max))
    };
    let each = images.par_chunks(fitted.input().size()).map(one_image);
    each.reduce(|| (0, 0.0), |a, b| (a.0 + b.0, a.1.max(b.1)))
}

fn class(scores: &[f64]) -> usize {
    match scores {
        [only] => usize::from(*only > 0.0),
        _ => (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0),
    }
}
