//! From a model to its blueprint: approximate, lower, and scale.

mod bounds;
mod fitted;
#[cfg(test)]
pub(crate) mod tests;

pub use fitted::Fitted;

use crate::approximation::{Approximated, Choice, Task, evenly};
use crate::blueprint::{Blueprint, Weights};
use crate::graph::Graph;
use crate::lower::{Shortcuts, lower, needs_reach, units};
use crate::{Epilogue, Model, Shape, passes, stored};
use bounds::{bits, power};
use serde::{Deserialize, Serialize};

/// The multiplications that measuring the tensors may take.
const BOUNDS_WORK: f64 = 2e10;
/// What a bound grows by when only some of the images were measured.
const UNSEEN_ROOM: f64 = 1.25;
/// By how many bits another model's scores may be smaller and larger than the planned one's.
const SCORE_DRIFT: std::ops::RangeInclusive<f64> = -6.0..=2.0;
const OTHER_LAYERS: &str = "its layers have other kinds or sizes";

/// The images that a model is fitted to.
#[derive(Clone, Copy)]
pub struct Samples<'a> {
    /// Whole images, back to back.
    pub images: &'a [f32],
    /// Whether they are real ones. Synthetic ones can size a network, but not approximate it.
    pub is_calibration: bool,
}

/// Every choice that depends on the data or the weights and shapes a blueprint. It is public, so
/// of any size it holds only the exponent of a power of two.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    /// The share of the original's predictions that was asked for.
    agreement: f64,
    /// For each activation or max pooling.
    approximations: Vec<Choice>,
    /// How large each polynomial's input gets.
    reaches: Vec<i16>,
    shortcuts: Vec<bool>,
    /// The units of the image and of the scores.
    ends: [i16; 2],
    /// How large each tensor gets on the samples, and on fixed probes. Empty if there are
    /// approximations, since calibration images are then always at hand.
    bounds: Vec<[i16; 2]>,
}

impl Recipe {
    /// Fits `model` to `samples`. What is no polynomial gets the cheapest approximation that keeps
    /// the share `agreement` of the model's predictions, such as 0.99.
    pub fn choose(model: &Model, samples: &Samples, agreement: f64) -> Result<Fitted, String> {
        if !(agreement > 0.0 && agreement <= 1.0) {
            return Err(format!("the agreement cannot be {agreement}; give a share such as 0.99"));
        }
        let all = split(samples.images, model.input())?;
        let (approximated, epilogue) =
            approximate(model, samples.is_calibration.then_some(&all), agreement, None)?;
        let graph = &approximated.graph;
        let (images, sizes) = ordinary(graph, &all, samples.is_calibration)?;
        let polynomials = graph.nodes.iter().filter(|node| needs_reach(node));
        let reaches: Vec<_> = polynomials.map(|node| bits(sizes[node.inputs[0]])).collect();
        let mut shortcuts = Shortcuts::Choose(Vec::new());
        let lowered = lower(graph, &powers(&reaches), &mut shortcuts)?;
        let measured = measure(&lowered, &images, &all)?;
        let units = units::choose(&lowered, &powers(&measured), None);

        let mut bounds = Vec::new();
        if approximated.choices.is_empty() {
            let on_probes = bounds::on_probes(&lowered, units[0]);
            bounds = measured
                .into_iter()
                .zip(on_probes)
                .map(|(bound, size)| [bound, size.round() as i16])
                .collect();
        }
        let recipe = Self {
            agreement,
            approximations: approximated.choices.clone(),
            reaches,
            shortcuts: shortcuts.into_taken(),
            ends: [units[0], units[lowered.output()]].map(|unit| unit.log2().round() as i16),
            bounds,
        };
        recipe.finish(lowered, &units, approximated, epilogue)
    }

    /// Whether [`Self::fit`] needs calibration images.
    pub fn needs_calibration(&self) -> bool {
        !self.approximations.is_empty()
    }

    /// Fits a model with these very choices: the one that they were made for, or a retrained one.
    /// The caller checks that the blueprint and the epilogue are the planned ones.
    pub fn fit(&self, model: &Model, calibration: Option<&[f32]>) -> Result<Fitted, String> {
        let calibration = calibration.filter(|_| self.needs_calibration());
        let all = calibration.map(|images| split(images, model.input())).transpose()?;
        let (approximated, epilogue) =
            approximate(model, all.as_deref(), self.agreement, Some(&self.approximations))?;
        let graph = &approximated.graph;
        if graph.nodes.iter().filter(|node| needs_reach(node)).count() != self.reaches.len() {
            return Err(OTHER_LAYERS.into());
        }
        let mut shortcuts = Shortcuts::Repeat(self.shortcuts.clone().into_iter());
        let lowered = lower(graph, &powers(&self.reaches), &mut shortcuts)?;
        let ends = self.ends.map(power);
        let (bounds, drift) = match &all {
            Some(all) => {
                let bounds = powers(&measure(&lowered, &ordinary(graph, all, true)?.0, all)?);
                let drift = (bounds[lowered.output()] / ends[1]).log2();
                (bounds, drift)
            }
            None => self.adapted_bounds(&lowered)?,
        };
        if !SCORE_DRIFT.contains(&drift) {
            let how = if drift > 0.0 { "larger" } else { "smaller" };
            return Err(format!("its scores are about {:.0} times {how}", drift.abs().exp2()));
        }
        let units = units::choose(&lowered, &bounds, Some(ends));
        self.clone().finish(lowered, &units, approximated, epilogue)
    }

    /// The planned bounds, each moved as the probes have moved. Also the bits by which the last did.
    fn adapted_bounds(&self, lowered: &Graph) -> Result<(Vec<f64>, f64), String> {
        if self.bounds.len() != lowered.output() + 1 {
            return Err(OTHER_LAYERS.into());
        }
        let on_probes = bounds::on_probes(lowered, power(self.ends[0]));
        let drift = |tensor: usize| (on_probes[tensor] - f64::from(self.bounds[tensor][1])).trunc();
        let bounds = self
            .bounds
            .iter()
            .enumerate()
            .map(|(tensor, [bound, _])| power(*bound) * drift(tensor).exp2());
        Ok((bounds.collect(), drift(lowered.output())))
    }

    fn finish(
        self,
        mut lowered: Graph,
        units: &[f64],
        approximated: Approximated,
        epilogue: Epilogue,
    ) -> Result<Fitted, String> {
        units::rescale(&mut lowered, units);
        let (steps, weights): (_, Vec<_>) = lowered.nodes.iter().map(stored::step).unzip();
        let [input_unit, output_unit] = self.ends.map(power);
        let blueprint = Blueprint { input: lowered.input, input_unit, steps, output_unit };
        blueprint.validate().map_err(|fault| format!("it cannot be lowered: {fault}"))?;
        let lists = weights
            .iter()
            .flat_map(|step| [&step.weights, &step.bias].into_iter().chain(&step.coefficients));
        if !lists.flatten().all(|number| number.is_finite()) {
            return Err(NOT_FINITE.into());
        }
        let Approximated { agreement, warnings, .. } = approximated;
        Ok(Fitted {
            recipe: self,
            blueprint,
            weights: Weights(weights),
            agreement,
            warnings,
            epilogue,
            evaluator: Default::default(),
        })
    }
}

const NOT_FINITE: &str = "the network's values grow beyond all bounds; check that the inputs are on \
                          the scale that it was trained on, and give --calibrate some typical ones";

fn powers(bits: &[i16]) -> Vec<f64> {
    bits.iter().copied().map(power).collect()
}

fn split(values: &[f32], input: Shape) -> Result<Vec<&[f32]>, String> {
    if values.is_empty() || !values.len().is_multiple_of(input.size()) {
        return Err(format!("{} values are not whole images of {input}", values.len()));
    }
    if !values.iter().all(|value| value.is_finite()) {
        return Err("a calibration image holds NaN or infinity; remove it".into());
    }
    Ok(values.chunks(input.size()).collect())
}

/// The model up to its epilogue, with series for all that is no polynomial.
fn approximate(
    model: &Model,
    calibration: Option<&[&[f32]]>,
    agreement: f64,
    given: Option<&[Choice]>,
) -> Result<(Approximated, Epilogue), String> {
    let (head, epilogue) = Epilogue::split(&model.graph);
    let (graph, sites) = passes::prepare(head);
    if given.is_some_and(|given| given.len() != sites.len()) {
        return Err(OTHER_LAYERS.into());
    }
    let Some(first) = sites.first() else {
        return Ok((
            Approximated { graph, choices: Vec::new(), agreement: None, warnings: Vec::new() },
            epilogue,
        ));
    };
    let images = calibration.ok_or_else(|| {
        format!(
            "{} is no polynomial, and encryption can only add and multiply; give --calibrate some \
             typical inputs, such as the training images, and Volley approximates it",
            graph.nodes[first.enter].name()
        )
    })?;
    let task = Task {
        graph: &graph,
        sites: &sites,
        epilogue: &epilogue,
        output_function: model.output_function,
        agreement,
    };
    Ok((task.run(images, given)?, epilogue))
}

/// As many images as there is time for, but for the wild ones, and each tensor's size on them.
fn ordinary<'a>(
    graph: &Graph,
    all: &[&'a [f32]],
    is_calibration: bool,
) -> Result<(Vec<&'a [f32]>, Vec<f64>), String> {
    let images = evenly(all, ((BOUNDS_WORK / graph.work() as f64) as usize).max(64));
    let sizes = bounds::by_image(graph, &images);
    let limit = bounds::score_limit(
        sizes.iter().map(|sizes| sizes[graph.output()]).collect(),
        is_calibration,
    );
    let is_ordinary = |sizes: &Vec<f64>| {
        sizes[graph.output()] <= limit && sizes.iter().all(|size| size.is_finite())
    };
    let (images, sizes): (Vec<_>, Vec<_>) =
        images.into_iter().zip(sizes).filter(|(_, sizes)| is_ordinary(sizes)).unzip();
    if images.is_empty() { Err(NOT_FINITE.into()) } else { Ok((images, bounds::overall(sizes))) }
}

/// A bound on each tensor, from `images`, which are some of `all`.
fn measure(lowered: &Graph, images: &[&[f32]], all: &[&[f32]]) -> Result<Vec<i16>, String> {
    let mut sizes = bounds::overall(bounds::by_image(lowered, images));
    if !sizes.iter().all(|size| size.is_finite()) {
        return Err(NOT_FINITE.into());
    }
    if images.len() < all.len() {
        sizes[1..].iter_mut().for_each(|size| *size *= UNSEEN_ROOM);
    }
    Ok(sizes.into_iter().map(bits).collect())
}
