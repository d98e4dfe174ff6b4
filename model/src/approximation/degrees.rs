//! Chooses each site's degree: the cheapest that keep the wanted share of predictions.
//!
//! Each site is first approximated alone, to see how much its errors matter to the scores. That
//! orders all raises of a degree by their gain for their cost. A few trials of the whole network
//! then find how many of the raises it needs.

use super::agreement::{Judge, Verdict};
use super::{Replacement, replaced};
use crate::graph::Graph;
use crate::passes::Site;

const MAX_TRIALS: usize = 5;
/// The multiplications that all sites' lone trials may take together.
const SENSITIVITY_WORK: f64 = 1e11;

/// `menus` has each site's replacements, by rising degree. Gives the index of one for each site.
pub(super) fn choose(
    graph: &Graph,
    sites: &[Site],
    menus: &[Vec<Replacement>],
    judge: &Judge,
    allowed_risk: f64,
) -> (Vec<usize>, Verdict) {
    let images =
        (SENSITIVITY_WORK / (graph.work() * sites.len()) as f64).clamp(8.0, 256.0) as usize;
    let effects = |menu: &Vec<Replacement>| {
        let middle = &menu[menu.len() / 2];
        let effect = judge.judge(replaced(graph, [middle]), images).squared_error;
        let gain = effect / middle.squared_error.max(f64::MIN_POSITIVE);
        menu.iter().map(|replacement| gain * replacement.squared_error).collect()
    };
    let effects: Vec<Vec<f64>> = menus.iter().map(effects).collect();
    let path = raises(&effects, &costs(graph, sites));
    let error = |at: usize| {
        path[at].iter().zip(&effects).map(|(&rank, effects)| effects[rank]).sum::<f64>()
    };
    let trial = |at: usize| {
        let chosen = path[at].iter().zip(menus).map(|(&rank, menu)| &menu[rank]);
        judge.judge(replaced(graph, chosen), usize::MAX)
    };

    // Everything below `low` has failed, and `high` is the cheapest that has passed, or the last.
    let (mut low, mut high, mut best) = (0, path.len() - 1, None);
    let mut risk_per_error = judge.prior_risk(1.0);
    for round in 0..MAX_TRIALS {
        let expected = (low..high).find(|&at| risk_per_error * error(at).sqrt() <= allowed_risk);
        let halfway = (best.is_none() && round > 0 && low < high).then_some((low + high) / 2);
        // A trial far too coarse says little, so the next goes at most halfway to the end.
        let Some(at) = expected.into_iter().chain(halfway).min() else { break };
        let verdict = trial(at);
        risk_per_error = verdict.risk / error(at).sqrt().max(f64::MIN_POSITIVE);
        if verdict.risk <= allowed_risk {
            (high, best) = (at, Some(verdict));
        } else {
            low = at + 1;
        }
    }
    (path[high].clone(), best.unwrap_or_else(|| trial(high)))
}

/// A raise adds a level to each of a site's functions, which is dearer where tensors are large.
fn costs(graph: &Graph, sites: &[Site]) -> Vec<f64> {
    let sizes = |site: &Site| {
        site.functions
            .iter()
            .map(|(node, _)| graph.nodes[*node].shape.size() as f64)
            .collect::<Vec<_>>()
    };
    let all: Vec<_> = sites.iter().flat_map(sizes).collect();
    let mean = all.iter().sum::<f64>() / all.len() as f64;
    sites.iter().map(|site| sizes(site).iter().map(|size| 1.0 + size / mean).sum()).collect()
}

/// Each site's rank after each raise, from all lowest to all highest.
fn raises(effects: &[Vec<f64>], costs: &[f64]) -> Vec<Vec<usize>> {
    let mut path = vec![vec![0; effects.len()]];
    loop {
        let mut ranks = path[path.len() - 1].clone();
        let worth = |site: usize| {
            let (effects, rank) = (&effects[site], ranks[site]);
            // The highest degree leaves room for only one layer between two bootstraps.
            let penalty = if rank + 2 == effects.len() { 16.0 } else { 1.0 };
            (effects[rank] - effects[rank + 1]) / (costs[site] * penalty)
        };
        let open = (0..effects.len()).filter(|&site| ranks[site] + 1 < effects[site].len());
        let Some(site) = open.max_by(|&a, &b| worth(a).total_cmp(&worth(b))) else { return path };
        ranks[site] += 1;
        path.push(ranks);
    }
}
