//! What the calibration images feed each site, and the ranges that leave room for other images.

use crate::graph::{Evaluator, Graph};
use crate::passes::{Site, Target};

/// The values kept for each channel of each function, and for all of its channels.
const SAMPLES: usize = 2048;
const ALL_SAMPLES: usize = 1 << 21;
/// No channel's range is narrower than this share of the median, since a channel that was nearly
/// dead on the calibration images may wake up.
const LEAST_SHARE: f64 = 0.3;
/// What the guard's sum may be on an average image. It trips at one half.
const USUAL_EXCESS: f64 = 0.03;

#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub low: f64,
    pub high: f64,
}

impl Span {
    pub const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    pub fn around(middle: f64, radius: f64) -> Self {
        Self { low: middle - radius, high: middle + radius }
    }

    fn of(values: &[f32]) -> Self {
        let (mut low, mut high, mut faults) = ([values[0]; 8], [values[0]; 8], [0.0; 8]);
        for block in values.chunks(8) {
            for (lane, &x) in block.iter().enumerate() {
                low[lane] = if x < low[lane] { x } else { low[lane] };
                high[lane] = if x > high[lane] { x } else { high[lane] };
                faults[lane] += x * 0.0;
            }
        }
        let high = if faults.iter().sum::<f32>().is_nan() {
            f32::INFINITY
        } else {
            high.into_iter().fold(f32::MIN, f32::max)
        };
        Self { low: low.into_iter().fold(f32::MAX, f32::min).into(), high: high.into() }
    }

    pub fn cover(&mut self, other: &Self) {
        *self = Self { low: self.low.min(other.low), high: self.high.max(other.high) };
    }

    pub fn middle(&self) -> f64 {
        self.low.midpoint(self.high)
    }

    pub fn radius(&self) -> f64 {
        (self.high - self.low) / 2.0
    }
}

/// What one site saw, by channel, or by element if its function differs from element to element.
#[derive(Clone)]
pub(super) struct Seen {
    /// Over the site's input and those of all its functions.
    pub spans: Vec<Span>,
    /// For each function.
    pub samples: Vec<Vec<Vec<f32>>>,
}

/// Runs the exact network. Spans cover all `images`, and samples come only from the first `fitted`.
/// Also gives the results of the others.
pub(super) fn observe(
    graph: &Graph,
    sites: &[Site],
    images: &[&[f32]],
    fitted: usize,
) -> (Vec<Seen>, Vec<f64>) {
    let mut watchers = vec![Vec::new(); graph.output() + 1];
    let mut empty = Vec::new();
    for (index, site) in sites.iter().enumerate() {
        let mut parts = graph.nodes[site.enter].shape.channels;
        for (function, (node, target)) in site.functions.iter().enumerate() {
            watchers[graph.nodes[*node].inputs[0]].push((index, Some(function)));
            if let Target::Other(formula) = target {
                parts = parts.max(formula.parts());
            }
        }
        if watchers[site.enter + 1].is_empty() {
            watchers[site.enter + 1].push((index, None));
        }
        empty.push(Seen {
            spans: vec![Span::EMPTY; parts],
            samples: vec![vec![Vec::new(); parts]; site.functions.len()],
        });
    }
    let see = |(seen, results): &mut (Vec<Seen>, Vec<f64>),
               image: usize,
               tensor: usize,
               values: &mut [f32]| {
        if tensor == graph.output() && image >= fitted {
            results.extend(values.iter().map(|&value| f64::from(value)));
        }
        for &(site, function) in &watchers[tensor] {
            let Seen { spans, samples } = &mut seen[site];
            let (run, wanted) =
                (values.len() / spans.len(), SAMPLES.min(ALL_SAMPLES.div_ceil(spans.len())));
            let draws = (image * wanted).div_ceil(fitted)..((image + 1) * wanted).div_ceil(fitted);
            for (part, values) in values.chunks(run).enumerate() {
                spans[part].cover(&Span::of(values));
                if let Some(function) = function.filter(|_| image < fitted) {
                    // The golden ratio spreads the draws evenly over the plane.
                    let place = |draw: usize| {
                        ((draw as f64 * 0.618_033_988_749_895).fract() * run as f64) as usize
                    };
                    samples[function][part]
                        .extend(draws.clone().take(run).map(|draw| values[place(draw)]));
                }
            }
        }
    };
    let tallies = Evaluator::new(graph.clone()).survey(images, || (empty.clone(), Vec::new()), see);
    tallies.into_iter().fold((empty, Vec::new()), |(mut all, mut results), (seen, more)| {
        for (all, seen) in all.iter_mut().zip(seen) {
            all.spans.iter_mut().zip(&seen.spans).for_each(|(all, span)| all.cover(span));
            let samples = all.samples.iter_mut().flatten().zip(seen.samples.into_iter().flatten());
            samples.for_each(|(all, more)| all.extend(more));
        }
        results.extend(more);
        (all, results)
    })
}

/// How many times wider a range is than what so many images gave.
pub(super) fn margin(images: usize) -> f64 {
    let decades = (10_000.0 / images as f64).log10().max(0.0);
    1.55 + 0.4 * decades + 0.05 * decades.powi(3)
}

impl Seen {
    /// The spans with their margins. A rectifier's are centred on zero.
    pub fn widened(&self, is_centred: bool, margin: f64) -> Vec<Span> {
        let centred = |span: &Span| {
            if is_centred { Span::around(0.0, span.high.max(-span.low)) } else { *span }
        };
        let spans: Vec<_> = self.spans.iter().map(centred).collect();
        let mut radii: Vec<_> =
            spans.iter().map(Span::radius).filter(|&radius| radius > 0.0).collect();
        radii.sort_by(f64::total_cmp);
        let least = LEAST_SHARE * radii.get(radii.len() / 2).unwrap_or(&1.0);
        let widen = |span: &Span| {
            Span::around(
                span.middle(),
                margin * span.radius().max(least).max(1e-3 * span.middle().abs()),
            )
        };
        spans.iter().map(widen).collect()
    }

    /// Widens the range of `part` until its usual values keep the guard quiet. A blank background
    /// can put most of a plane at the end of its span. `sizes` are the functions' elements.
    pub fn quieted(&self, part: usize, range: Span, sizes: &[usize], all_parts: usize) -> Span {
        let excess = |(samples, &size): (&Vec<Vec<f32>>, &usize)| {
            let powers = samples[part]
                .iter()
                .map(|&x| ((f64::from(x) - range.middle()) / range.radius()).powi(16));
            powers.sum::<f64>() / samples[part].len() as f64 * (size / self.spans.len()) as f64
        };
        let share = self.samples.iter().zip(sizes).map(excess).sum::<f64>() * all_parts as f64
            / USUAL_EXCESS;
        Span::around(range.middle(), range.radius() * share.max(1.0).powf(1.0 / 16.0))
    }
}
