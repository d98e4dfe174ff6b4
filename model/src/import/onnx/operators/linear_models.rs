//! scikit-learn's scalers and linear models, as `skl2onnx` writes them.

use super::pointwise::apply;
use super::{dense, normalization, softmax};
use crate::graph::{Formula, Function, Operator};
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::proto::data_type::FLOAT;
use crate::import::onnx::tensor::Tensor;
use crate::import::onnx::trace::Tracer;
use crate::sequential::Layer;

pub(super) const SVM_ATTRIBUTES: &str = "classlabels_ints classlabels_strings coefficients \
    kernel_params kernel_type n_supports post_transform prob_a prob_b rho support_vectors \
    vectors_per_class";

pub(super) fn scaler(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let [offset, scale] =
        [node.weights("offset")?, node.weights("scale")?].map(|list| Tensor::list(list, FLOAT));
    let centred = apply(tracer, node, Function::Sub, &[node.input(0)?.clone(), offset.into()])?;
    apply(tracer, node, Function::Mul, &[centred, scale.into()])
}

/// Volley refuses a table with a missing value, so there is nothing to fill in.
pub(super) fn imputer(_: &mut Tracer, node: &Node) -> Traced<Value> {
    match node.float("replaced_value_float")? {
        Some(missing) if missing.is_nan() => node.input(0).cloned(),
        _ => Err("it replaces a number that marks missing values; fill them in beforehand".into()),
    }
}

pub(super) fn normalizer(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let flow = node.flow()?;
    let sums_to_one = flow.term == Formula::INPUT
        && flow.dims.last() == Some(&flow.size())
        && matches!(tracer.graph.producer(flow.tensor).map(|node| &node.operator), Some(Operator::Softmax(softmax)) if !softmax.is_log && softmax.parts.len() == 1);
    match node.text("norm")?.as_deref() {
        Some("L1") if sums_to_one => Ok(flow.clone().into()),
        Some("L1") => normalization::unit_length(tracer, node, -1, 1),
        norm => {
            normalization::unit_length(tracer, node, -1, if norm == Some("L2") { 2 } else { 0 })
        }
    }
}

/// LinearRegressor and LinearClassifier.
pub(super) fn linear(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let weights = node.weights("coefficients")?;
    let outputs = weights.len() / node.flow()?.size();
    let bias = if node.floats("intercepts")?.is_some() {
        node.weights("intercepts")?
    } else {
        vec![0.0; outputs]
    };
    if node.int("targets")?.is_some_and(|targets| targets != outputs as i64) {
        return Err(malformed("its coefficients do not fit its targets"));
    }
    scores(tracer, node, weights, bias, node.text("post_transform")?.as_deref())
}

/// SVMRegressor and SVMClassifier. With a linear kernel, the support vectors sum to one matrix.
pub(super) fn support_vectors(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    if node.text("kernel_type")?.is_some_and(|kernel| kernel != "LINEAR") {
        return Err(
            "only a linear kernel is supported; use kernel=\"linear\", LinearSVC or an MLP".into(),
        );
    }
    let (vectors, duals, mut bias) =
        (node.weights("support_vectors")?, node.weights("coefficients")?, node.weights("rho")?);
    let features = node.flow()?.size();
    let count = vectors.len() / features;
    let mut starts = vec![0_usize];
    for &size in node.ints("vectors_per_class")?.unwrap_or(&[count as i64, 0]) {
        starts.push(starts[starts.len() - 1].saturating_add(size as usize));
    }
    let classes = starts.len() - 1;
    let fits = classes > 1 && starts[classes] == count && vectors.len() == count * features;
    if !fits || duals.len() != (classes - 1) * count || bias.len() != classes * (classes - 1) / 2 {
        return Err(malformed("its support vectors do not fit its input"));
    }
    node.budget.spend(&[classes, count + classes, features])?;
    // A score for each pair of classes, which is positive for the first of them.
    let mut weights = Vec::new();
    for (first, second) in
        (0..classes).flat_map(|first| (first + 1..classes).map(move |second| (first, second)))
    {
        let share = |class: usize, row: usize, feature: usize| {
            let terms = (starts[class]..starts[class + 1])
                .map(|at| duals[row * count + at] * vectors[at * features + feature]);
            terms.sum::<f64>()
        };
        weights.extend(
            (0..features).map(|at| share(first, second - 1, at) + share(second, first, at)),
        );
    }
    let mut transform = node.text("post_transform")?;
    if node.operator() == "SVMClassifier" {
        let (factor, offset) = match (node.floats("prob_a")?.unwrap_or(&[]), node.floats("prob_b")?, classes) {
            ([], _, 2) => (-1.0, 0.0),
            ([], _, _) => (1.0, 0.0),
            (&[a], Some(&[b]), 2) => {
                transform = Some("LOGISTIC".into());
                (a.into(), b.into())
            }
            _ => return Err("its probabilities come from an iteration; fit it with probability=False, or use LogisticRegression".into()),
        };
        weights.iter_mut().for_each(|weight| *weight *= factor);
        bias.iter_mut().for_each(|bias| *bias = *bias * factor + offset);
    }
    scores(tracer, node, weights, bias, transform.as_deref())
}

/// `weights` has a row for each bias. A classifier's lone score is that of its second class.
fn scores(
    tracer: &mut Tracer,
    node: &Node,
    mut weights: Vec<f64>,
    mut bias: Vec<f64>,
    transform: Option<&str>,
) -> Traced<Value> {
    let flow = node.flow()?;
    if flow.dims.len() != 2 || bias.is_empty() || weights.len() != bias.len() * flow.image_dims()[1]
    {
        return Err(malformed("its coefficients do not fit its input"));
    }
    if node.operator().ends_with("Classifier") && bias.len() == 1 {
        [weights, bias] = [weights, bias].map(|values| {
            values.iter().map(|value| -value).chain(values.iter().copied()).collect()
        });
    }
    let matrix = Tensor {
        dims: vec![bias.len(), weights.len() / bias.len()],
        values: weights,
        data_type: FLOAT,
    };
    let (mut layer, dims) = dense::product(node, flow, &matrix, true)?;
    layer.bias = bias.repeat(layer.bias.len() / bias.len());
    let raw = dense::append(tracer, node, flow, Layer::Dense(layer), dims)?;
    match transform {
        None | Some("NONE") => Ok(raw.into()),
        Some("SOFTMAX") => softmax::over(tracer, node, &raw, &[1]),
        Some("LOGISTIC") => apply(tracer, node, Function::Sigmoid, &[raw.into()]),
        Some(other) => {
            Err(format!("the transform `{other}` is not supported; export the raw scores").into())
        }
    }
}
