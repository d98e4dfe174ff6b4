//! Operators that work on each element alone. They compute constants, or extend a formula.

use super::join::{join, stretched};
use crate::graph::{Function, Term};
use crate::import::onnx::flow::{Flow, MIXES_IMAGES};
use crate::import::onnx::node::{Node, Refusal, Traced, Value, malformed};
use crate::import::onnx::proto::data_type::{BOOL, is_float};
use crate::import::onnx::tensor::{Tensor, broadcast};
use crate::import::onnx::trace::Tracer;
use crate::limits::checked_size;
use crate::values::Values;

/// Where an operand comes from.
enum Operand {
    Input(usize),
    /// An attribute, and its default.
    Attribute(&'static str, f64),
    Number(f64),
}

fn definition(operator: &str) -> Option<(Function, &'static [Operand])> {
    use Function::*;
    use Operand::{Attribute, Input, Number};
    const ONE: &[Operand] = &[Input(0)];
    const TWO: &[Operand] = &[Input(0), Input(1)];
    const ALPHA: &[Operand] = &[Input(0), Attribute("alpha", 1.0)];
    Some(match operator {
        "Add" | "Sum" => (Add, TWO),
        "Sub" => (Sub, TWO),
        "Mul" => (Mul, TWO),
        "Div" => (Div, TWO),
        "Pow" => (Pow, TWO),
        "Neg" => (Mul, &[Input(0), Number(-1.0)]),
        "Reciprocal" => (Div, &[Number(1.0), Input(0)]),

        "Relu" => (Max, &[Input(0), Number(0.0)]),
        "LeakyRelu" => (LeakyRelu, &[Input(0), Attribute("alpha", 0.01)]),
        "PRelu" => (LeakyRelu, TWO),
        "ThresholdedRelu" => (ThresholdedRelu, ALPHA),
        "Elu" => (Selu, &[Input(0), Attribute("alpha", 1.0), Number(1.0)]),
        "Celu" => (Celu, ALPHA),
        "Selu" => {
            (Selu, &[Input(0), Attribute("alpha", 1.673_263_2), Attribute("gamma", 1.050_701)])
        }
        "Swish" => (Swish, ALPHA),
        "HardSigmoid" => {
            (HardSigmoid, &[Input(0), Attribute("alpha", 0.2), Attribute("beta", 0.5)])
        }
        "Shrink" => (Shrink, &[Input(0), Attribute("bias", 0.0), Attribute("lambd", 0.5)]),
        "Clip" => (Clip, &[Input(0), Attribute("min", f64::MIN), Attribute("max", f64::MAX)]),
        "Gelu" => (Gelu, ONE),
        "Sigmoid" => (Sigmoid, ONE),
        "HardSwish" => (HardSwish, ONE),
        "Softplus" => (Softplus, ONE),
        "Softsign" => (Softsign, ONE),
        "Mish" => (Mish, ONE),

        "Tanh" => (Tanh, ONE),
        "Erf" => (Erf, ONE),
        // No standard operator, but tf2onnx writes it for GELU.
        "Erfc" => (Erfc, ONE),
        "Exp" => (Exp, ONE),
        "Log" => (Log, ONE),
        "Sqrt" => (Sqrt, ONE),
        "Abs" => (Abs, ONE),
        "Sin" => (Sin, ONE),
        "Cos" => (Cos, ONE),
        "Atan" => (Atan, ONE),
        "Floor" => (Floor, ONE),
        "Ceil" => (Ceil, ONE),
        "Sign" => (Sign, ONE),

        "Equal" => (Equal, TWO),
        "Greater" => (Greater, TWO),
        "GreaterOrEqual" => (GreaterOrEqual, TWO),
        "Less" => (Less, TWO),
        "LessOrEqual" => (LessOrEqual, TWO),
        "Max" | "Or" => (Max, TWO),
        "Min" | "And" => (Min, TWO),
        "Not" => (Sub, &[Number(1.0), Input(0)]),
        "Where" => (Where, &[Input(0), Input(1), Input(2)]),
        _ => return None,
    })
}

/// The attributes that a pointwise operator honours, or `None` for any other operator.
pub(super) fn attributes(operator: &str) -> Option<Vec<&'static str>> {
    let named = definition(operator)?.1.iter().filter_map(|operand| match operand {
        Operand::Attribute(name, _) => Some(*name),
        _ => None,
    });
    Some(named.chain((operator == "Gelu").then_some("approximate")).collect())
}

pub(super) fn evaluate(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let (mut function, sources) = definition(node.operator()).ok_or(Refusal::Upstream)?;
    match node.text("approximate")?.as_deref() {
        None | Some("none") => {}
        Some("tanh") => function = Function::GeluByTanh,
        Some(other) => return Err(malformed(format!("`approximate` cannot be `{other}`"))),
    }
    let operand = |(index, source): (usize, &Operand)| match *source {
        Operand::Input(index) => node.input(index).cloned(),
        // Clip's bounds became inputs in opset 11.
        Operand::Attribute(..) if node.has_input(index) => node.input(index).cloned(),
        Operand::Attribute(name, default) => {
            Ok(Tensor::scalar(node.float(name)?.unwrap_or(default)).into())
        }
        Operand::Number(number) => Ok(Tensor::scalar(number).into()),
    };
    if matches!(node.operator(), "Sum" | "Max" | "Min") {
        return (1..node.inputs.len()).try_fold(node.input(0)?.clone(), |so_far, index| {
            apply(tracer, node, function, &[so_far, node.input(index)?.clone()])
        });
    }
    let operands = sources.iter().enumerate().map(operand).collect::<Traced<Vec<_>>>()?;
    apply(tracer, node, function, &operands)
}

/// `function` of operands that broadcast against each other.
pub(super) fn apply(
    tracer: &mut Tracer,
    node: &Node,
    function: Function,
    operands: &[Value],
) -> Traced<Value> {
    let mut dims = Vec::new();
    for operand in operands {
        dims = broadcast(&dims, operand.dims()?)?;
    }
    let size = checked_size(&dims)?;
    let data_type = match node.operator() {
        "Equal" | "Greater" | "GreaterOrEqual" | "Less" | "LessOrEqual" | "Not" => BOOL,
        "Cast" | "CastLike" if function == Function::Greater => BOOL,
        "Where" => operands[1].data_type()?,
        _ => operands[0].data_type()?,
    };
    let flows = operands.iter().filter_map(|operand| match operand {
        Value::Flow(flow) => Some(flow),
        _ => None,
    });
    let flows: Vec<_> = flows.collect();
    let Some(first) = flows.first() else {
        return compute(node, function, operands, dims, data_type);
    };
    if !is_float(data_type) && data_type != BOOL {
        return Err("it computes on integers; cast the image to float first".into());
    }
    if size == 0 {
        return Err(malformed("an operand is empty"));
    }
    if matches!((function, operands), (Function::Div, [_, Value::Constant(divisors)]) if divisors.values.contains(&0.0))
    {
        return Err("it divides by zero; check the weights".into());
    }
    node.budget.spend(&[flows.len() - 1, first.size()])?;
    let is_like_first = |flow: &&Flow| {
        flow.tensor == first.tensor
            && flow.order == first.order
            && flow.size() * flow.batch() == size
    };
    let result = match flows[..] {
        [only] => stretched(tracer, node, only, &dims, None)?,
        _ if flows.iter().all(is_like_first) => stretched(tracer, node, first, &dims, None)?,
        [a, b] if operands.len() == 2 => return join(tracer, node, function, [a, b], &dims),
        _ => return join(tracer, node, Function::Where, [first, first], &dims),
    };
    let mut terms = Vec::new();
    for operand in operands {
        terms.push(match operand {
            Value::Flow(flow) if flows.len() > 1 => flow.term,
            Value::Constant(tensor) => {
                let constant = Term::Constant(by_element(tracer, node, tensor, &result)?);
                tracer.spell(result.tensor, constant, &node.origin)
            }
            _ => result.term,
        });
    }
    let term = tracer.spell(result.tensor, Term::Apply(function, terms), &node.origin);
    Ok(Flow { term, data_type, ..result }.into())
}

/// A constant operand, with its values in the order of the tensor that `flow` is a function of.
fn by_element(tracer: &Tracer, node: &Node, tensor: &Tensor, flow: &Flow) -> Traced<Values> {
    if let [only] = tensor.values[..] {
        return Ok(Values::all(only));
    }
    node.budget.spend(&flow.dims)?;
    let (mut values, locate) = (vec![0.0_f64; flow.size()], flow.positions());
    for (at, value) in tensor.spread(&flow.dims).enumerate() {
        let (image, position) = locate(at);
        let own = &mut values[flow.order[position]];
        if image > 0 && own.to_bits() != value.to_bits() {
            return Err(MIXES_IMAGES.into());
        }
        *own = value;
    }
    Ok(Values::compact(&values, tracer.shape(flow)))
}

fn compute(
    node: &Node,
    function: Function,
    operands: &[Value],
    dims: Vec<usize>,
    data_type: i32,
) -> Traced<Value> {
    let size = node.budget.spend(&dims)?;
    let mut columns: Vec<_> = operands
        .iter()
        .filter_map(|operand| match operand {
            Value::Constant(tensor) => Some(tensor.spread(&dims)),
            _ => None,
        })
        .collect();
    let next = |_| {
        let row = [0, 1, 2].map(|at| columns.get_mut(at).and_then(Iterator::next).unwrap_or(0.0));
        let value = function.apply(row);
        if is_float(data_type) { value } else { value.trunc() }
    };
    Ok(Tensor { values: (0..size).map(next).collect(), dims, data_type }.into())
}
