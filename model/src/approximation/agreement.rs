//! How well an approximated network keeps the original's predictions.

use crate::graph::series::{MAX_EXCESS, excess};
use crate::graph::{Evaluator, Graph, Operator};
use crate::{Epilogue, OutputFunction, Shape};

/// A plain value counts as kept within this share of the values' standard deviation.
const TOLERANCE: f64 = 0.05;
/// At 99%, this keeps the usual error of a value to a third of its tolerance.
const VALUE_FRAGILITY: f64 = 0.03;
/// The close calls of a network that knows its images by heart are a guess, so they count this often.
const MEMORIZED_CUSHION: f64 = 1.8;

/// What an image's scores predict: for the whole image, or for each pixel of a mask.
#[derive(Clone, Copy)]
enum Prediction {
    /// The largest of so many scores.
    Class(usize),
    /// Whether one score is positive.
    Sign,
    Value,
}

/// Images, and what the original network gives for them.
pub(super) struct Judge<'a> {
    images: &'a [&'a [f32]],
    epilogue: &'a Epilogue,
    wanted: Vec<f64>,
    prediction: Prediction,
    /// The predictions for an image.
    places: usize,
    /// The mean lead of a prediction over its nearest rival, or the tolerance of a value.
    usual_lead: f64,
    /// The share of predictions that an error changes, for each `usual_lead` of its size.
    fragility: f64,
}

pub(super) struct Verdict {
    pub agreement: f64,
    /// The mean square of the change in a prediction's lead.
    pub squared_error: f64,
    /// The share of predictions that were lost, with a cushion for chance.
    pub likely_loss: f64,
}

impl<'a> Judge<'a> {
    /// `results` are the original's, before the epilogue.
    pub fn new(
        images: &'a [&'a [f32]],
        results: Vec<f64>,
        epilogue: &'a Epilogue,
        function: OutputFunction,
        can_memorize: bool,
    ) -> Self {
        let shape @ Shape { height, width, .. } = epilogue.output();
        let places = if height > 1 && width > 1 { shape.plane() } else { 1 };
        let prediction = match (shape.size() / places, function) {
            (1, OutputFunction::Sigmoid) => Prediction::Sign,
            (1, _) => Prediction::Value,
            (classes, _) => Prediction::Class(classes),
        };
        let wanted = epilogue.apply(results);
        let mut judge = Self {
            images,
            epilogue,
            wanted,
            prediction,
            places,
            usual_lead: 0.0,
            fragility: VALUE_FRAGILITY,
        };
        let spread = judge.spread();
        if let Prediction::Value = prediction {
            judge.usual_lead = TOLERANCE * spread;
            return judge;
        }
        judge.usual_lead = judge.leads(&judge.wanted).sum::<f64>() / (images.len() * places) as f64;
        // Scores among which the best is never in doubt may be several plain values.
        let are_values = function == OutputFunction::Identity && judge.close_calls(0.5) < 0.02;
        let of_scores = if are_values { 0.3 } else { 0.07 } * judge.usual_lead / spread;
        judge.fragility = judge.fragility_of_classes(can_memorize).max(of_scores);
        judge
    }

    /// The standard deviation of a score from image to image.
    fn spread(&self) -> f64 {
        let (count, size) = (self.images.len() as f64, self.wanted.len() / self.images.len());
        let variance = |at: usize| {
            let values = || self.wanted[at..].iter().step_by(size);
            let middle = values().sum::<f64>() / count;
            (values().map(|value| (value - middle).powi(2)).sum::<f64>() / count)
                .max(1e-8 * middle * middle)
        };
        ((0..size).map(variance).sum::<f64>() / size as f64).sqrt()
    }

    /// The fragility that the leads below this share of the usual one suggest.
    fn close_calls(&self, share: f64) -> f64 {
        let close = self.leads(&self.wanted).filter(|&lead| lead < share * self.usual_lead);
        // A normal error of size one takes, on average, 0.4 from a lead.
        0.4 * close.count() as f64 / (self.images.len() * self.places) as f64 / share
    }

    /// Calibration images are often the training images. A network that has learned them by heart
    /// has few close calls on them, and more on other images. That shows as leads that thin out
    /// towards zero, and the trend is then turned around. Few images get a cushion.
    fn fragility_of_classes(&self, can_memorize: bool) -> f64 {
        let (near, far) = (self.close_calls(0.15), self.close_calls(0.5));
        let turned = match can_memorize {
            true => MEMORIZED_CUSHION * (far * far / near.max(0.01)).clamp(0.1, 0.35),
            false => far,
        };
        near.max(turned) + 32.0 / self.images.len() as f64
    }

    /// For each prediction of the original, how far it is ahead in `scores`. Below zero it is lost.
    fn leads(&self, scores: &[f64]) -> impl Iterator<Item = f64> {
        let size = self.wanted.len() / self.images.len();
        (0..scores.len() / size * self.places).map(move |index| {
            let first = index / self.places * size + index % self.places;
            match self.prediction {
                Prediction::Sign => scores[first] * self.wanted[first].signum(),
                Prediction::Value => self.usual_lead - (scores[first] - self.wanted[first]).abs(),
                Prediction::Class(classes) => {
                    let all = (0..classes).map(|class| first + class * self.places);
                    let best = all
                        .clone()
                        .max_by(|&a, &b| self.wanted[a].total_cmp(&self.wanted[b]))
                        .unwrap_or(first);
                    scores[best]
                        - all.filter(|&at| at != best).map(|at| scores[at]).fold(f64::MIN, f64::max)
                }
            }
        })
    }

    /// The share of other images' predictions that errors of this mean square should change.
    pub fn expected_loss(&self, squared_error: f64) -> f64 {
        self.fragility * squared_error.sqrt() / self.usual_lead.max(f64::MIN_POSITIVE)
    }

    /// Runs `graph` on the first `count` images. One that leaves a range has lost its predictions.
    pub fn judge(&self, graph: Graph, count: usize) -> Verdict {
        let (images, output) = (&self.images[..count.min(self.images.len())], graph.output());
        let guarded = guarded_tensors(&graph);
        let see = |(scores, sums): &mut (Vec<f64>, Vec<(usize, f64)>),
                   image,
                   tensor,
                   values: &mut [f32]| {
            if guarded[tensor] > 0 {
                sums.push((image, excess(values) * guarded[tensor] as f64));
            }
            if tensor == output {
                scores.extend(values.iter().map(|&value| f64::from(value)));
            }
        };
        let (scores, sums): (Vec<_>, Vec<_>) =
            Evaluator::new(graph).survey(images, Default::default, see).into_iter().unzip();
        let mut excesses = vec![0.0; images.len()];
        sums.into_iter().flatten().for_each(|(image, sum)| excesses[image] += sum);

        let scores = self.epilogue.apply(scores.concat());
        let (mut lost, mut squares, mut answered) = (0.0, 0.0, 0.0_f64);
        for (index, (found, wanted)) in
            self.leads(&scores).zip(self.leads(&self.wanted)).enumerate()
        {
            let has_answer = excesses[index / self.places] <= MAX_EXCESS && found.is_finite();
            lost += f64::from(!has_answer || found < 0.0);
            if has_answer {
                (squares, answered) = (squares + (found - wanted).powi(2), answered + 1.0);
            }
        }
        let (all, squared_error) =
            ((images.len() * self.places) as f64, squares / answered.max(1.0));
        // Nine times in ten, the true number is below this.
        let likely_lost = lost + 1.3 * f64::sqrt(lost);
        Verdict { agreement: 1.0 - lost / all, squared_error, likely_loss: likely_lost / all }
    }
}

/// For each tensor, how many series read it.
pub(crate) fn guarded_tensors(graph: &Graph) -> Vec<usize> {
    let mut guarded = vec![0; graph.output() + 1];
    let series = graph.nodes.iter().filter(|node| matches!(node.operator, Operator::Series(_)));
    series.for_each(|node| guarded[node.inputs[0]] += 1);
    guarded
}
