//! Operators that work on each element alone. They compute constants, or extend the formula.

use super::flow::{Flow, MIXES_IMAGES};
use super::node::{Node, Refusal, Traced, Value, malformed};
use super::proto::data_type::{BOOL, is_float};
use super::tensor::{Tensor, broadcast};
use super::trace::Tracer;
use crate::import::algebra::compact;
use crate::import::formula::Operation::{self, Add, Divide, Multiply, Other, Power, Subtract};
use crate::import::formula::{Formula, Term};
use std::f64::consts::{FRAC_2_PI, SQRT_2};

/// Where an operand comes from.
enum Operand {
    Input(usize),
    /// An attribute, and its default.
    Attribute(&'static str, f64),
    Number(f64),
}

fn definition(operator: &str) -> Option<(Operation, &'static [Operand])> {
    use Operand::{Attribute, Input, Number};
    const ONE: &[Operand] = &[Input(0)];
    const TWO: &[Operand] = &[Input(0), Input(1)];
    const ALPHA: &[Operand] = &[Input(0), Attribute("alpha", 1.0)];
    let leaky = Other(|x, slope, _| if x < 0.0 { slope * x } else { x });
    Some(match operator {
        "Add" | "Sum" => (Add, TWO),
        "Sub" => (Subtract, TWO),
        "Mul" => (Multiply, TWO),
        "Div" => (Divide, TWO),
        "Pow" => (Power, TWO),
        "Neg" => (Multiply, &[Input(0), Number(-1.0)]),
        "Reciprocal" => (Divide, &[Number(1.0), Input(0)]),

        "Relu" => (Other(|x, _, _| x.max(0.0)), ONE),
        "LeakyRelu" => (leaky, &[Input(0), Attribute("alpha", 0.01)]),
        "PRelu" => (leaky, TWO),
        "ThresholdedRelu" => (Other(|x, alpha, _| if x > alpha { x } else { 0.0 }), ALPHA),
        "Elu" => (Other(|x, alpha, _| elu(x, alpha)), ALPHA),
        "Celu" => {
            (Other(|x, alpha, _| x.max(0.0) + (alpha * (x / alpha).exp_m1()).min(0.0)), ALPHA)
        }
        "Selu" => (
            Other(|x, alpha, gamma| gamma * elu(x, alpha)),
            &[Input(0), Attribute("alpha", 1.673_263_2), Attribute("gamma", 1.050_701)],
        ),
        "Gelu" => (Other(|x, _, _| 0.5 * x * (1.0 + libm::erf(x / SQRT_2))), ONE),
        "Sigmoid" => (Other(|x, _, _| sigmoid(x)), ONE),
        "Swish" => (Other(|x, alpha, _| x * sigmoid(alpha * x)), ALPHA),
        "HardSigmoid" => (
            Other(|x, alpha, beta| (alpha * x + beta).clamp(0.0, 1.0)),
            &[Input(0), Attribute("alpha", 0.2), Attribute("beta", 0.5)],
        ),
        "HardSwish" => (Other(|x, _, _| x * (x / 6.0 + 0.5).clamp(0.0, 1.0)), ONE),
        "Softplus" => (Other(|x, _, _| softplus(x)), ONE),
        "Softsign" => (Other(|x, _, _| x / (1.0 + x.abs())), ONE),
        "Mish" => (Other(|x, _, _| x * softplus(x).tanh()), ONE),
        "Shrink" => (
            Other(|x, bias, lambd| if x.abs() > lambd { x - bias * x.signum() } else { 0.0 }),
            &[Input(0), Attribute("bias", 0.0), Attribute("lambd", 0.5)],
        ),
        "Clip" => (
            Other(|x, low, high| x.max(low).min(high)),
            &[Input(0), Attribute("min", f64::MIN), Attribute("max", f64::MAX)],
        ),

        "Tanh" => (Other(|x, _, _| x.tanh()), ONE),
        "Erf" => (Other(|x, _, _| libm::erf(x)), ONE),
        // No standard operator, but tf2onnx writes it for GELU.
        "Erfc" => (Other(|x, _, _| libm::erfc(x)), ONE),
        "Exp" => (Other(|x, _, _| x.exp()), ONE),
        "Log" => (Other(|x, _, _| x.ln()), ONE),
        "Sqrt" => (Other(|x, _, _| x.sqrt()), ONE),
        "Abs" => (Other(|x, _, _| x.abs()), ONE),
        "Sin" => (Other(|x, _, _| x.sin()), ONE),
        "Cos" => (Other(|x, _, _| x.cos()), ONE),
        "Atan" => (Other(|x, _, _| x.atan()), ONE),
        "Floor" => (Other(|x, _, _| x.floor()), ONE),
        "Ceil" => (Other(|x, _, _| x.ceil()), ONE),
        "Sign" => (Other(|x, _, _| f64::from(x > 0.0) - f64::from(x < 0.0)), ONE),
        "Max" => (Other(|a, b, _| a.max(b)), TWO),
        "Min" => (Other(|a, b, _| a.min(b)), TWO),

        "Equal" => (Other(|a, b, _| (a == b).into()), TWO),
        "Greater" => (Other(|a, b, _| (a > b).into()), TWO),
        "GreaterOrEqual" => (Other(|a, b, _| (a >= b).into()), TWO),
        "Less" => (Other(|a, b, _| (a < b).into()), TWO),
        "LessOrEqual" => (Other(|a, b, _| (a <= b).into()), TWO),
        "Not" => (Other(|a, _, _| 1.0 - a), ONE),
        "And" => (Other(|a, b, _| a.min(b)), TWO),
        "Or" => (Other(|a, b, _| a.max(b)), TWO),
        "Where" => (
            Other(|test, yes, no| if test != 0.0 { yes } else { no }),
            &[Input(0), Input(1), Input(2)],
        ),
        _ => return None,
    })
}

fn elu(x: f64, alpha: f64) -> f64 {
    if x < 0.0 { alpha * x.exp_m1() } else { x }
}

fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

fn gelu_by_tanh(x: f64, _: f64, _: f64) -> f64 {
    0.5 * x * (1.0 + (FRAC_2_PI.sqrt() * (x + 0.044715 * x.powi(3))).tanh())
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
    let (mut operation, sources) = definition(node.operator()).ok_or(Refusal::Upstream)?;
    match node.text("approximate")?.as_deref() {
        None | Some("none") => {}
        Some("tanh") => operation = Other(gelu_by_tanh),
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
            apply(tracer, node, operation, &[so_far, node.input(index)?.clone()])
        });
    }
    let operands = sources.iter().enumerate().map(operand).collect::<Traced<Vec<_>>>()?;
    apply(tracer, node, operation, &operands)
}

pub(super) fn batch_normalization(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let has_statistics = node.proto.output.iter().skip(1).any(|name| !name.is_empty());
    if node.flag("training_mode")? || has_statistics {
        return Err("it is in training mode; call model.eval() before exporting".into());
    }
    if node.int("spatial")? == Some(0) {
        return Err("`spatial=0` is not supported; export with opset 9 or later".into());
    }
    let epsilon = node.float("epsilon")?.unwrap_or(1e-5);
    let input = node.input(0)?;
    let dims = input.dims()?;
    let channels = *dims.get(1).ok_or_else(|| malformed("its input has no channels"))?;
    let per_channel = |index| match &node.constant(index)?.values {
        values if values.len() == channels => Ok(values),
        _ => Err(malformed(format!("its statistics are not for {channels} channels"))),
    };
    let (scale, shift, mean) = (per_channel(1)?, per_channel(2)?, per_channel(3)?);
    let variance = per_channel(4)?;
    let factor = |c: usize| scale[c] / (variance[c] + epsilon).sqrt();
    let column = |value: &dyn Fn(usize) -> f64| -> Value {
        let dims = (1..dims.len()).map(|axis| if axis == 1 { channels } else { 1 }).collect();
        Tensor { dims, values: (0..channels).map(value).collect(), ..Tensor::scalar(0.0) }.into()
    };
    let scaled = apply(tracer, node, Multiply, &[input.clone(), column(&factor)])?;
    apply(tracer, node, Add, &[scaled, column(&|c| shift[c] - mean[c] * factor(c))])
}

fn apply(
    tracer: &mut Tracer,
    node: &Node,
    operation: Operation,
    operands: &[Value],
) -> Traced<Value> {
    if operands.iter().any(|operand| matches!(operand, Value::Unknown)) {
        if matches!(operation, Other(_)) && matches!(operands[0], Value::Unknown) {
            return Err(crate::import::formula::NOT_POLYNOMIAL.into());
        }
        return Err(Refusal::Upstream);
    }
    let mut dims = Vec::new();
    for operand in operands {
        dims = broadcast(&dims, operand.dims()?)?;
    }
    crate::import::limits::checked_size(&dims)?;
    let data_type = match node.operator() {
        "Equal" | "Greater" | "GreaterOrEqual" | "Less" | "LessOrEqual" => BOOL,
        "Where" => operands[1].data_type()?,
        _ => operands[0].data_type()?,
    };
    let flows = operands.iter().filter_map(|operand| match operand {
        Value::Flow(flow) => Some(flow),
        _ => None,
    });
    let Some(latest) = flows.max_by_key(|flow| flow.stage) else {
        return compute(node, operation, operands, dims, data_type);
    };
    if !is_float(data_type) && data_type != BOOL {
        return Err("it computes on integers; cast the image to float first".into());
    }
    if dims.iter().product::<usize>() != latest.size() * latest.batch() {
        return Err("it repeats the image's values; use a convolution to add channels".into());
    }
    let result = Flow { data_type, ..latest.reshaped(dims)? };
    let mut terms = [Formula::INPUT; 3];
    for (term, operand) in terms.iter_mut().zip(operands) {
        match term_of(tracer, node, operand, &result) {
            Ok(index) => *term = index,
            Err(cause) => {
                tracer.complain(node, cause);
                return Ok(Value::Flow(result));
            }
        }
    }
    let step = Term::Step { operation, operands: terms, origin: node.origin.clone() };
    Ok(Value::Flow(Flow { term: tracer.formula.push(step), ..result }))
}

/// An operand as a term of the formula, whose elements lie as the last layer left them.
fn term_of(
    tracer: &mut Tracer,
    node: &Node,
    operand: &Value,
    result: &Flow,
) -> Result<usize, String> {
    let values = match operand {
        Value::Flow(flow) => {
            tracer.check_current(flow)?;
            if !std::rc::Rc::ptr_eq(&flow.order, &result.order) {
                node.budget.spend(&[flow.size()])?;
                if flow.order != result.order {
                    return Err("it combines different pixels; use a convolution for that".into());
                }
            }
            return Ok(flow.term);
        }
        Value::Constant(tensor) if tensor.values.len() == 1 => tensor.values.clone(),
        Value::Constant(tensor) => {
            node.budget.spend(&result.dims)?;
            let mut values = vec![0.0_f64; result.size()];
            let elements = result.order.iter().cycle().zip(tensor.spread(&result.dims));
            for (position, (&element, value)) in elements.enumerate() {
                if position >= result.size() && values[element].to_bits() != value.to_bits() {
                    return Err(MIXES_IMAGES.into());
                }
                values[element] = value;
            }
            compact(values)
        }
        Value::Unknown => return Ok(Formula::INPUT),
    };
    Ok(tracer.formula.push(Term::Constant(values)))
}

fn compute(
    node: &Node,
    operation: Operation,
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
        let value = operation.apply(row);
        if is_float(data_type) { value } else { value.trunc() }
    };
    Ok(Tensor { values: (0..size).map(next).collect(), dims, data_type }.into())
}
