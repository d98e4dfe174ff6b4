//! Rewrites that prepare a graph for approximation. None changes what it computes.

mod guard;
mod merge_activations;
mod pool_first;
mod sites;
mod tournament;

pub(crate) use merge_activations::merge_activations;
pub(crate) use sites::{Site, Target};

use crate::graph::Graph;

const PASSES: [fn(Graph) -> Graph; 3] =
    [guard::guard_ranges, merge_activations, pool_first::pool_first];

/// The same network, in which all that is no polynomial lies in the sites.
pub(crate) fn prepare(graph: Graph) -> (Graph, Vec<Site>) {
    sites::mark(&PASSES.iter().fold(graph, |graph, pass| pass(graph)))
}
