//! Replaces ReLU, max pooling and all else that is no polynomial by Chebyshev series.

mod agreement;
mod degrees;
mod least_squares;
mod other;
mod ranges;
mod rectifier;
#[cfg(test)]
mod tests;

pub(crate) use agreement::guarded_tensors;
pub(crate) use ranges::Span;

use crate::graph::{Graph, Operator};
use crate::passes::{Site, Target};
use crate::values::Values;
use crate::{Epilogue, OutputFunction};
use agreement::Judge;
use ranges::Seen;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The multiplications that finding the ranges may take, and those of one trial of the degrees.
const RANGE_WORK: f64 = 6e11;
const TRIAL_WORK: f64 = 6e10;
const MAX_HELD_OUT: usize = 2000;
/// Fewer calibration images than this get a warning.
const ENOUGH_IMAGES: usize = 500;

/// The public part of a site's approximation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Choice {
    degree: usize,
    /// For each rectifier, the bell that its series was fitted under.
    bells: Vec<usize>,
}

/// New operators for a site's nodes.
struct Replacement {
    choice: Choice,
    operators: Vec<(usize, Operator)>,
    /// On the samples, summed over the channels.
    squared_error: f64,
}

fn replaced<'a>(graph: &Graph, replacements: impl IntoIterator<Item = &'a Replacement>) -> Graph {
    let mut graph = graph.clone();
    for (node, operator) in replacements.into_iter().flat_map(|replacement| &replacement.operators)
    {
        graph.nodes[*node].operator = operator.clone();
    }
    graph
}

/// A network whose sites are to be approximated.
pub(crate) struct Task<'a> {
    pub graph: &'a Graph,
    pub sites: &'a [Site],
    pub epilogue: &'a Epilogue,
    pub output_function: OutputFunction,
    /// The share of predictions to keep.
    pub agreement: f64,
}

pub(crate) struct Approximated {
    pub graph: Graph,
    pub choices: Vec<Choice>,
    /// On images that no coefficient was fitted on.
    pub agreement: Option<f64>,
    pub warnings: Vec<String>,
}

/// At most `count` items, from all over the list.
pub(crate) fn evenly<T: Copy>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count).map(|index| items[index * items.len() / count]).collect()
}

impl Task<'_> {
    /// Fits series of the `given` choices, or else of the cheapest that keep the agreement.
    pub fn run(
        &self,
        calibration: &[&[f32]],
        given: Option<&[Choice]>,
    ) -> Result<Approximated, String> {
        let affordable =
            |work: f64, least: usize| ((work / self.graph.work() as f64) as usize).max(least);
        let mut images = evenly(calibration, affordable(RANGE_WORK, 256));
        // Any stretch of the list then has images from all over the file.
        let mut order: Vec<_> = (0..images.len()).collect();
        order.sort_by_key(|&index| (index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        images = order.into_iter().map(|index| images[index]).collect();
        let (count, has_spare) = (images.len(), images.len() > 1);
        if !has_spare {
            images.push(images[0]);
        }
        let fitted =
            images.len() - (images.len() / 2).min(affordable(TRIAL_WORK, 64)).min(MAX_HELD_OUT);
        let (seen, results) = ranges::observe(self.graph, self.sites, &images, fitted);
        let all_parts = seen.iter().map(|seen| seen.spans.len()).sum();
        let menu = |(index, seen): (usize, &Seen)| {
            self.menu(
                &self.sites[index],
                seen,
                ranges::margin(count),
                all_parts,
                given.map(|all| &all[index]),
            )
        };
        let menus = seen
            .par_iter()
            .enumerate()
            .map(menu)
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<Vec<_>, _>>()?;

        // With fewer weights than this, a network cannot learn its images by heart.
        let can_memorize = self.graph.weight_count() > 4 * calibration.len();
        let judge = Judge::new(
            &images[fitted..],
            results,
            self.epilogue,
            self.output_function,
            can_memorize,
        );
        let (ranks, verdict) = match given {
            None => degrees::choose(self.graph, self.sites, &menus, &judge, 1.0 - self.agreement),
            Some(_) => (
                vec![0; menus.len()],
                judge.judge(replaced(self.graph, menus.iter().flatten()), usize::MAX),
            ),
        };
        let chosen = || ranks.iter().zip(&menus).map(|(&rank, menu)| &menu[rank]);
        let mut warnings = Vec::new();
        if calibration.len() < ENOUGH_IMAGES {
            warnings.push(format!(
                "there are only {count} calibration samples, so the activations got wider ranges and \
                 higher degrees; 1,000 or more give a faster plan, which fewer inputs leave"
            ));
        }
        if verdict.agreement < self.agreement {
            let cure = if given.is_some() {
                "plan again for this model"
            } else {
                "no higher degree is on offer, so check the answers with --simulate"
            };
            warnings.push(format!(
                "the approximated network keeps only {:.1}% of the original's predictions on the calibration samples; {cure}",
                100.0 * verdict.agreement
            ));
        }
        Ok(Approximated {
            graph: replaced(self.graph, chosen()),
            choices: chosen().map(|replacement| replacement.choice.clone()).collect(),
            agreement: has_spare.then_some(verdict.agreement),
            warnings,
        })
    }

    /// The best replacement of each degree, or the `given` one alone.
    fn menu(
        &self,
        site: &Site,
        seen: &Seen,
        margin: f64,
        all_parts: usize,
        given: Option<&Choice>,
    ) -> Result<Vec<Replacement>, String> {
        let not_finite = || {
            format!(
                "{} meets or gives NaN or infinity on the calibration samples; check the weights, and \
                 scale the samples as in training",
                self.graph.nodes[site.enter].name()
            )
        };
        if !seen.spans.iter().all(|span| span.radius().is_finite()) {
            return Err(not_finite());
        }
        let sizes: Vec<_> =
            site.functions.iter().map(|(node, _)| self.graph.nodes[*node].shape.size()).collect();
        let quieted = |part, range| seen.quieted(part, range, &sizes, all_parts);
        let offered = |degrees: [usize; 6], rectifiers: usize| match given {
            None => Ok(degrees.to_vec()),
            Some(Choice { degree, bells })
                if degrees.contains(degree)
                    && bells.len() == rectifiers
                    && bells.iter().all(|&bell| bell < rectifier::BELLS.len()) =>
            {
                Ok(vec![*degree])
            }
            Some(_) => Err("its activations are of other kinds".to_owned()),
        };
        if let [(_, Target::Other(formula))] = &site.functions[..] {
            let mut domains = other::domains(formula, &seen.spans, &seen.widened(false, margin))
                .ok_or_else(not_finite)?;
            domains
                .iter_mut()
                .enumerate()
                .for_each(|(part, domain)| domain.range = quieted(part, domain.range));
            return Ok(other::replacements(
                site,
                formula,
                seen,
                &domains,
                &offered(other::DEGREES, 0)?,
            ));
        }
        let ranges = seen.widened(true, margin).into_iter().enumerate();
        let radii = Values(ranges.map(|(part, range)| quieted(part, range).radius()).collect());
        let bells = given.map(|given| &given.bells[..]);
        let degrees = offered(rectifier::DEGREES, site.functions.len())?.into_iter();
        Ok(degrees
            .map(|degree| rectifier::replacement(site, seen, &radii, degree, bells))
            .collect())
    }
}
