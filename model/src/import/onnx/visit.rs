//! Visits a file's nodes in order, and collects the graph and everything that stands in its way.

use super::flow::Flow;
use super::node::{Node, Refusal, Traced, Value};
use super::proto::{NodeProto, data_type};
use super::trace::Tracer;
use super::{File, Signature, operators, ranges};
use crate::Shape;
use crate::graph::{Formula, Graph, Operator, Origin, Polynomial};
use crate::import::error::{Problem, printable};
use crate::limits::Budget;
use crate::values::Values;
use std::collections::{HashMap, HashSet};

pub(super) struct Outcome {
    /// The graph, and the output among its tensors, or all the nodes at fault.
    pub traced: Result<(Graph, Flow), Vec<Problem>>,
    /// How the first convolution or pooling saw the input, if not as the signature has it.
    pub wanted_image: Option<Shape>,
}

/// Traces the file for a batch of so many images.
pub(super) fn run(file: &File, signature: &Signature, batch: usize) -> Result<Outcome, String> {
    let budget = file.budget.clone();
    let mut tracer = Tracer::new(signature.image, file.folder, &budget);
    if signature.takes_bytes {
        tracer.graph.push(Operator::Polynomial(Polynomial::scaling(Values::all(255.0))), &[0], &[]);
    }
    let dims = [&[batch], &signature.dims[..]].concat();
    budget.spend(&dims)?;
    let input = Flow {
        tensor: tracer.graph.output(),
        term: Formula::INPUT,
        dims,
        batch_axis: 0,
        order: signature.order().collect(),
        data_type: if signature.takes_bytes { data_type::UINT8 } else { data_type::FLOAT },
    };
    let mut values: HashMap<&str, Value> = file
        .weights
        .iter()
        .map(|(&name, tensor)| (name, Value::Constant(tensor.clone())))
        .collect();
    values.insert(&signature.input_name, Value::Flow(input));
    let read: HashSet<_> =
        file.nodes.iter().flat_map(|node| &node.input).chain([&signature.output_name]).collect();

    let mut problems = Vec::new();
    for (position, &proto) in file.nodes.iter().enumerate() {
        let node = prepare(file, position, proto, &values, &budget)?;
        let outputs = visit(&mut tracer, file, &node).and_then(|outputs| {
            match proto
                .output
                .iter()
                .skip(outputs.len())
                .any(|name| !name.is_empty() && read.contains(name))
            {
                true => Err("only its first output is supported; use no other".into()),
                false => Ok(outputs),
            }
        });
        let mut outputs = outputs
            .unwrap_or_else(|refusal| {
                if let Refusal::Because(cause) = refusal {
                    problems.push(Problem { origin: node.origin.clone(), cause });
                }
                operators::stand_in(&node).into_iter().collect()
            })
            .into_iter();
        for name in &proto.output {
            let value = outputs.next().unwrap_or(Value::Unknown);
            if !name.is_empty() && values.insert(name, value).is_some() {
                return Err(misplaced(name, "is defined twice"));
            }
        }
    }
    let wanted_image = tracer.wanted_image;
    let name = signature.output_name.as_str();
    let output = match values.remove(name).ok_or_else(|| misplaced(name, "is never computed"))? {
        _ if !problems.is_empty() => return Ok(Outcome { traced: Err(problems), wanted_image }),
        Value::Flow(flow) => tracer.settle(&flow),
        _ => Err(Refusal::Upstream),
    };
    match output {
        Ok(flow) => Ok(Outcome { traced: Ok((tracer.graph, flow)), wanted_image }),
        Err(Refusal::Because(cause)) => Err(cause),
        Err(Refusal::Upstream) => {
            Err("its output is not the last layer's; export the whole network".into())
        }
    }
}

fn visit(tracer: &mut Tracer, file: &File, node: &Node) -> Traced<Vec<Value>> {
    let outputs = operators::evaluate(tracer, node)?;
    if let (Some(text), [Value::Flow(flow)]) =
        (file.ranges.get(node.proto.name.as_str()), &outputs[..])
    {
        let tensor = tracer.settle(flow)?.tensor;
        ranges::attach(&mut tracer.graph, tensor, text)?;
    }
    Ok(outputs)
}

fn prepare<'a>(
    file: &File,
    position: usize,
    proto: &'a NodeProto,
    values: &HashMap<&str, Value>,
    budget: &'a Budget,
) -> Result<Node<'a>, String> {
    let look_up = |name: &String| match values.get(name.as_str()) {
        None if !name.is_empty() => Err(misplaced(name, "is used before it is computed")),
        value => Ok(value.cloned()),
    };
    let mut names = [&proto.name].into_iter().chain(&proto.output);
    let name = names.find(|name| !name.is_empty()).map(|name| printable(name));
    let operator = printable(&proto.op_type);
    Ok(Node {
        proto,
        origin: Origin { position, name: name.unwrap_or_default(), operator },
        opset: file.opset,
        inputs: proto.input.iter().map(look_up).collect::<Result<_, _>>()?,
        budget,
    })
}

fn misplaced(tensor: &str, fault: &str) -> String {
    format!("the tensor `{}` {fault}; export the model again", printable(tensor))
}
