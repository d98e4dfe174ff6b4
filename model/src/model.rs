//! A network in the clear, as every importer delivers it.

use crate::graph::{Evaluator, Graph, Operator};
use crate::sequential::{Sequential, simplify};
use crate::{Epilogue, OutputFunction, Shape, chain, passes};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, OnceLock};

/// What a model's file tells about the data that it takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct InputHints {
    /// The network's first nodes multiply the input by about this factor, such as 1/255.
    pub rescales: Option<f64>,
    /// The file's input has one axis after the batch, even if the network makes an image of it.
    pub is_flat: bool,
    /// The file's input lies in row, column, channel order.
    pub channels_last: bool,
}

/// A network with its weights in the clear. It has no `Debug`, so no log can show them.
#[derive(Clone)]
pub struct Model {
    /// All but the output function.
    pub(crate) graph: Arc<Graph>,
    pub(crate) output_function: OutputFunction,
    pub(crate) hints: InputHints,
    pub(crate) classes: Option<Vec<String>>,
    /// The chain that it was built from, if any.
    chain: Option<Arc<Sequential>>,
    evaluator: Arc<OnceLock<Evaluator<f64>>>,
}

impl From<Sequential> for Model {
    fn from(chain: Sequential) -> Self {
        let model = Self::new(chain::graph_of(chain.input, &chain.layers), chain.output_function);
        Self { chain: Some(Arc::new(chain)), ..model }
    }
}

impl Model {
    pub(crate) fn new(graph: Graph, output_function: OutputFunction) -> Self {
        Self {
            hints: InputHints { rescales: leading_factor(&graph), ..InputHints::default() },
            graph: Arc::new(graph),
            output_function,
            classes: None,
            chain: None,
            evaluator: Arc::default(),
        }
    }

    /// The images that it takes.
    pub fn input(&self) -> Shape {
        self.graph.input
    }

    /// What its file tells about them.
    pub fn input_hints(&self) -> InputHints {
        self.hints
    }

    /// The number of scores for an image.
    pub fn outputs(&self) -> usize {
        self.graph.shape(self.graph.output()).size()
    }

    /// The names of the classes, if its file holds them, as scikit-learn's do.
    pub fn classes(&self) -> Option<&[String]> {
        self.classes.as_deref()
    }

    /// What follows the last weights, and is left for after decryption.
    pub fn epilogue(&self) -> Epilogue {
        Epilogue::split(&self.graph).1
    }

    /// Whether part of it must be approximated, which takes calibration images.
    pub fn needs_calibration(&self) -> bool {
        !passes::prepare(Epilogue::split(&self.graph).0).1.is_empty()
    }

    /// What turns raw scores into the network's outputs.
    pub fn output_function(&self) -> OutputFunction {
        self.output_function
    }

    /// One image's raw scores, before the output function. `image` has `input().size()` values.
    pub fn scores(&self, image: &[f32]) -> Vec<f64> {
        self.evaluator().result(image)
    }

    /// Those of each of `images`, which lie back to back. That is faster than one at a time.
    pub fn scores_each(&self, images: &[f32]) -> Vec<Vec<f64>> {
        self.evaluator().results(images)
    }

    fn evaluator(&self) -> &Evaluator<f64> {
        self.evaluator.get_or_init(|| Evaluator::new(Graph::clone(&self.graph)))
    }

    /// The whole network, its epilogue included, as a chain of polynomial layers, or why it is none.
    #[doc(hidden)]
    pub fn sequential(&self) -> Result<Sequential, String> {
        if let Some(chain) = &self.chain {
            return Ok(Sequential::clone(chain));
        }
        let layers = simplify(chain::layers(&self.graph)?)?;
        if layers.is_empty() {
            return Err("it has no layer that computes anything".into());
        }
        Ok(Sequential { input: self.input(), layers, output_function: self.output_function })
    }
}

/// What the graph multiplies its input by before anything else, if all channels get about the same.
fn leading_factor(graph: &Graph) -> Option<f64> {
    let (mut factor, reads) = (1.0, graph.reads());
    for (index, node) in graph.nodes.iter().enumerate().take_while(|(index, _)| reads[*index] == 1)
    {
        match &node.operator {
            Operator::Linear(linear) if linear.map.is_selection() => {}
            Operator::Polynomial(affine) if affine.degree() == 1 && index + 1 < graph.output() => {
                let (gains, largest) = (&affine.leading().0, affine.leading().largest());
                if gains.iter().any(|gain| 2.0 * gain.abs() < largest) {
                    return None;
                }
                factor *= gains.iter().map(|gain| gain.abs()).sum::<f64>() / gains.len() as f64;
            }
            _ => break,
        }
    }
    Some(factor).filter(|factor| (factor - 1.0).abs() > 0.01)
}
