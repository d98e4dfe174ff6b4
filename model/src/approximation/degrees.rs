//! Chooses each site's degree: the cheapest that keep the wanted share of predictions.
//!
//! Each site is first approximated alone, to see how much its errors matter to the scores. That
//! orders all raises of a degree by their gain for their cost. A few trials of the whole network
//! then find how many of the raises it needs.

use super::agreement::{Judge, Verdict};
use super::{Replacement, replaced};
use crate::graph::Graph;
use crate::passes::Site;

const MAX_TRIALS: usize = 4;
/// How much dearer than a level the raise from each rank is. From seven levels on, the chain
/// between two bootstraps has to grow.
const PENALTIES: [f64; 5] = [1.0, 1.0, 1.0, 2.0, 1e4];
/// The search goes on to higher ranks only if it must. In the end it heeds only the loss that it
/// sees, and not what is expected on other images.
const PHASES: [(usize, f64); 3] = [(3, 1.0), (4, 1.0), (5, 0.0)];
/// The rank at which each site is tried alone.
const TRIAL_RANK: usize = 2;
/// The multiplications that all sites' lone trials may take together.
const SENSITIVITY_WORK: f64 = 5e10;

/// `menus` has each site's replacements, by rising degree. Gives the index of one for each site.
pub(super) fn choose(
    graph: &Graph,
    sites: &[Site],
    menus: &[Vec<Replacement>],
    judge: &Judge,
    allowed_loss: f64,
) -> (Vec<usize>, Verdict) {
    let images =
        (SENSITIVITY_WORK / (graph.work() * sites.len()) as f64).clamp(8.0, 256.0) as usize;
    let effects = |menu: &Vec<Replacement>| {
        let middle = &menu[TRIAL_RANK];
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

    let mut low = 0;
    let mut last: Option<(usize, Verdict)> = None;
    for (highest_rank, caution) in PHASES {
        let loss = |verdict: &Verdict| {
            verdict.likely_loss.max(caution * judge.expected_loss(verdict.squared_error))
        };
        let per_error = |(at, verdict): &(usize, Verdict)| {
            loss(verdict) / error(*at).sqrt().max(f64::MIN_POSITIVE)
        };
        if last.as_ref().is_some_and(|(_, verdict)| loss(verdict) <= allowed_loss) {
            break;
        }
        // All below `low` have failed, and `high` is the cheapest that has passed, or the last.
        let is_within = |ranks: &Vec<usize>| ranks.iter().all(|&rank| rank <= highest_rank);
        let mut high = path.iter().rposition(is_within).unwrap_or(0);
        let mut loss_per_error =
            last.take().map_or(judge.expected_loss(1.0), |last| per_error(&last));
        for _ in 0..MAX_TRIALS {
            let is_promising = |&at: &usize| loss_per_error * error(at).sqrt() <= allowed_loss;
            let Some(tried) = (low..high).find(is_promising).map(|at| (at, trial(at))) else {
                break;
            };
            loss_per_error = per_error(&tried);
            if loss(&tried.1) <= allowed_loss {
                (high, last) = (tried.0, Some(tried));
            } else {
                low = tried.0 + 1;
            }
        }
        last.get_or_insert_with(|| (high, trial(high)));
        low = high + 1;
    }
    let (at, verdict) = last.expect("each phase ends with a trial");
    (path[at].clone(), verdict)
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
            (effects[rank] - effects[rank + 1]) / (costs[site] * PENALTIES[rank])
        };
        let open = (0..effects.len()).filter(|&site| ranks[site] + 1 < effects[site].len());
        let Some(site) = open.max_by(|&a, &b| worth(a).total_cmp(&worth(b))) else { return path };
        ranks[site] += 1;
        path.push(ranks);
    }
}
