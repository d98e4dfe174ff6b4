//! Moves a ReLU behind the max pooling that follows it, where it has fewer values to work on.

use super::sites::rectifier_slope;
use crate::graph::{Graph, Operator};

pub(super) fn pool_first(mut graph: Graph) -> Graph {
    let reads = graph.reads();
    for index in 0..graph.nodes.len() {
        let (pool, tensor) = (&graph.nodes[index], graph.nodes[index].inputs[0]);
        let never_falls =
            graph.producer(tensor).and_then(rectifier_slope).is_some_and(|slope| slope >= 0.0);
        if matches!(pool.operator, Operator::MaxPool(_)) && never_falls && reads[tensor] == 1 {
            let shape = pool.shape;
            let (before, after) = graph.nodes.split_at_mut(index);
            let (first, second) = (&mut before[tensor - 1], &mut after[0]);
            std::mem::swap(&mut first.operator, &mut second.operator);
            std::mem::swap(&mut first.origins, &mut second.origins);
            first.shape = shape;
        }
    }
    graph
}
