//! Makes one function of activations that follow each other, as the Relu and Min that spell ReLU6.

use crate::graph::{Formula, Graph, Operator};

pub(crate) fn merge_activations(mut graph: Graph) -> Graph {
    let reads = graph.reads();
    for index in 0..graph.nodes.len() {
        let Operator::Activation(last) = &graph.nodes[index].operator else { continue };
        let (mut later, mut tensor) = (vec![last.clone()], graph.nodes[index].inputs[0]);
        while let Some(node) = graph.producer(tensor).filter(|_| reads[tensor] == 1) {
            match &node.operator {
                Operator::Polynomial(polynomial) => later.push(Formula::from(polynomial)),
                Operator::Activation(first) => {
                    let (mut merged, mut formula) = (node.clone(), first.clone());
                    later.iter().rev().for_each(|next| formula.extend(next));
                    merged.operator = Operator::Activation(formula);
                    merged.origins.append(&mut graph.nodes[index].origins);
                    graph.nodes[index] = merged;
                    break;
                }
                _ => break,
            }
            tensor = node.inputs[0];
        }
    }
    let output = graph.output();
    graph.ending_at(output)
}
