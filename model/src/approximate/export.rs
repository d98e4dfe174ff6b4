//! Writes a model as ONNX, in the few operators that `training/fine_tune.py` also reads.

use crate::import::onnx::proto::{
    AttributeProto, Dimension, GraphProto, ModelProto, NodeProto, OperatorSetIdProto, TensorProto,
    TensorShapeProto, TensorTypeProto, TypeProto, ValueInfoProto, attribute_type, data_type,
};
use crate::import::onnx::{Signature, ranges};
use crate::sequential::algebra::is_per_channel;
use crate::sequential::{Conv, Dense, Layer, Polynomial, Pool, Sequential, Window};
use crate::values::Values;
use crate::{OutputFunction, Shape};
use prost::Message;

/// The first in which AveragePool has dilations.
const OPSET: i64 = 19;
const IR_VERSION: i64 = 9;

/// `guarded` has, for each layer, the range on which it holds if it was fitted.
pub(super) fn to_onnx(
    model: &Sequential,
    guarded: &[Option<[Values; 2]>],
    signature: &Signature,
) -> Vec<u8> {
    let input = signature.input_name.clone();
    let mut writer = Writer {
        graph: GraphProto { name: "approximation".into(), ..GraphProto::default() },
        // The input's and the output's names are the user's, and no other may equal them.
        prefix: ["t", "u", "v"]
            .into_iter()
            .find(|prefix| !input.starts_with(prefix) && !signature.output_name.starts_with(prefix))
            .unwrap_or_default(),
        latest: input,
        shape: model.input,
        is_flat: false,
    };
    writer.arrange_input(signature);
    let mut metadata_props = Vec::new();
    for (layer, range) in model.layers.iter().zip(guarded) {
        match layer {
            Layer::Conv(conv) => writer.conv(conv),
            Layer::Pool(pool) => writer.pool(pool),
            Layer::Dense(dense) => writer.dense(dense),
            Layer::Polynomial(polynomial) => writer.polynomial(polynomial),
        }
        if let (Some(range), [.., product, _]) = (range, &writer.graph.node[..]) {
            metadata_props.push(ranges::entry(&product.name, range));
        }
        writer.shape = layer.output_shape(writer.shape);
    }
    writer.flatten();
    match model.output_function {
        OutputFunction::Identity => {}
        OutputFunction::Softmax => writer.apply("Softmax", [], []),
        OutputFunction::LogSoftmax => writer.apply("LogSoftmax", [], []),
        OutputFunction::Sigmoid => writer.apply("Sigmoid", [], []),
    }

    let mut graph = writer.graph;
    if let Some(last) = graph.node.last_mut() {
        last.output = vec![signature.output_name.clone()];
    }
    graph.input.push(batch_of(&signature.input_name, &signature.dims));
    graph.output.push(batch_of(&signature.output_name, &[model.outputs()]));
    let proto = ModelProto {
        ir_version: IR_VERSION,
        producer_name: "volley approximate".into(),
        graph: Some(graph),
        opset_import: vec![OperatorSetIdProto { domain: String::new(), version: OPSET }],
        metadata_props,
    };
    proto.encode_to_vec()
}

struct Writer {
    graph: GraphProto,
    prefix: &'static str,
    /// The tensor that the next node reads.
    latest: String,
    shape: Shape,
    /// Whether `latest` is a matrix, with an image to a row.
    is_flat: bool,
}

impl Writer {
    fn apply(
        &mut self,
        operator: &str,
        other_inputs: impl IntoIterator<Item = String>,
        attributes: impl IntoIterator<Item = AttributeProto>,
    ) {
        let name = format!("{}{}_{operator}", self.prefix, self.graph.node.len());
        let first_input = std::mem::replace(&mut self.latest, name.clone());
        self.graph.node.push(NodeProto {
            input: [first_input].into_iter().chain(other_inputs).collect(),
            output: vec![name.clone()],
            name,
            op_type: operator.into(),
            attribute: attributes.into_iter().collect(),
            domain: String::new(),
        });
    }

    fn store(&mut self, dims: &[usize], data_type: i32, raw_data: Vec<u8>) -> String {
        let name = format!("{}{}_constant", self.prefix, self.graph.initializer.len());
        let dims = dims.iter().map(|&dim| dim as i64).collect();
        let tensor =
            TensorProto { name: name.clone(), dims, data_type, raw_data, ..Default::default() };
        self.graph.initializer.push(tensor);
        name
    }

    fn floats(&mut self, dims: &[usize], values: &[f64]) -> String {
        let bytes = values.iter().flat_map(|&value| (value as f32).to_le_bytes());
        self.store(dims, data_type::FLOAT, bytes.collect())
    }

    fn sizes(&mut self, sizes: &[usize]) -> String {
        let bytes = sizes.iter().flat_map(|&size| (size as i64).to_le_bytes());
        self.store(&[sizes.len()], data_type::INT64, bytes.collect())
    }

    /// A zero keeps the batch axis as it is.
    fn reshape(&mut self, dims: [usize; 3]) {
        let shape = self.sizes(&[0, dims[0], dims[1], dims[2]]);
        self.apply("Reshape", [shape], []);
    }

    fn arrange_input(&mut self, signature: &Signature) {
        let Shape { channels, height, width } = self.shape;
        let dims = if signature.channels_last {
            [height, width, channels]
        } else {
            [channels, height, width]
        };
        if signature.dims != dims {
            self.reshape(dims);
        }
        if signature.channels_last {
            self.apply("Transpose", [], [ints("perm", &[0, 3, 1, 2])]);
        }
    }

    fn flatten(&mut self) {
        if !std::mem::replace(&mut self.is_flat, true) {
            self.apply("Flatten", [], []);
        }
    }

    /// Gives the window's padding on all four sides, once the tensor has planes.
    fn enter_window(&mut self, window: &Window) -> [usize; 4] {
        let Shape { channels, height, width } = self.shape;
        if std::mem::take(&mut self.is_flat) {
            self.reshape([channels, height, width]);
        }
        let far = |axis: usize, size: usize| {
            let last_start = (window.output[axis] - 1) * window.stride[axis];
            let extent = (window.kernel[axis] - 1) * window.dilation[axis] + 1;
            (last_start + extent).saturating_sub(window.padding[axis] + size)
        };
        [window.padding[0], window.padding[1], far(0, height), far(1, width)]
    }

    fn conv(&mut self, Conv { window, groups, weights, bias }: &Conv) {
        let pads = self.enter_window(window);
        let dims = [bias.len(), self.shape.channels / groups, window.kernel[0], window.kernel[1]];
        let inputs = [self.floats(&dims, weights), self.floats(&[bias.len()], bias)];
        let own = [ints("pads", &pads), int("group", *groups)];
        self.apply("Conv", inputs, window_attributes(window).into_iter().chain(own));
    }

    /// Explicit padding and a factor for each position cover every way of counting at the edges.
    fn pool(&mut self, Pool { window, divisors }: &Pool) {
        let [top, left, bottom, right] = self.enter_window(window);
        if [top, left, bottom, right] != [0; 4] {
            let pads = self.sizes(&[0, 0, top, left, 0, 0, bottom, right]);
            self.apply("Pad", [pads], []);
        }
        self.apply("AveragePool", [], window_attributes(window));
        let factors: Vec<_> =
            divisors.iter().map(|divisor| window.taps() as f64 / divisor).collect();
        if factors.iter().any(|&factor| factor != 1.0) {
            let factors = self.floats(&window.output, &factors);
            self.apply("Mul", [factors], []);
        }
    }

    fn dense(&mut self, Dense { weights, bias }: &Dense) {
        self.flatten();
        let dims = [bias.len(), self.shape.size()];
        let inputs = [self.floats(&dims, weights), self.floats(&[bias.len()], bias)];
        self.apply("Gemm", inputs, [int("transB", 1)]);
    }

    /// By Horner's rule.
    fn polynomial(&mut self, polynomial: &Polynomial) {
        let x = self.latest.clone();
        let mut factor = self.coefficient(&polynomial.coefficients[polynomial.degree()]);
        for values in polynomial.coefficients.iter().rev().skip(1) {
            self.apply("Mul", [factor], []);
            let coefficient = self.coefficient(values);
            self.apply("Add", [coefficient], []);
            factor = x.clone();
        }
    }

    /// Stored with as few values as broadcasting allows.
    fn coefficient(&mut self, values: &[f64]) -> String {
        let Shape { channels, height, width } = self.shape;
        if values.len() == 1 || self.is_flat {
            self.floats(&[values.len()], values)
        } else if is_per_channel(values, height * width) {
            let firsts: Vec<_> = values.iter().copied().step_by(height * width).collect();
            self.floats(&[channels, 1, 1], &firsts)
        } else {
            self.floats(&[channels, height, width], values)
        }
    }
}

fn window_attributes(window: &Window) -> [AttributeProto; 3] {
    [
        ints("kernel_shape", &window.kernel),
        ints("strides", &window.stride),
        ints("dilations", &window.dilation),
    ]
}

fn int(name: &str, value: usize) -> AttributeProto {
    let (name, i) = (name.into(), Some(value as i64));
    AttributeProto { name, i, r#type: attribute_type::INT, ..Default::default() }
}

fn ints(name: &str, values: &[usize]) -> AttributeProto {
    let (name, ints) = (name.into(), values.iter().map(|&value| value as i64).collect());
    AttributeProto { name, ints, r#type: attribute_type::INTS, ..Default::default() }
}

/// Declares a tensor of floats with any batch size.
fn batch_of(name: &str, dims: &[usize]) -> ValueInfoProto {
    let batch = Dimension { dim_value: None, dim_param: Some("batch".into()) };
    let fixed = dims.iter().map(|&dim| Dimension { dim_value: Some(dim as i64), dim_param: None });
    let shape = Some(TensorShapeProto { dim: [batch].into_iter().chain(fixed).collect() });
    let tensor_type = Some(TensorTypeProto { elem_type: data_type::FLOAT, shape });
    ValueInfoProto { name: name.into(), r#type: Some(TypeProto { tensor_type }) }
}
