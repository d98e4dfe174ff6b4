//! Small ONNX files, written as text.

use crate::import::onnx::proto::*;
use crate::{ImportError, Model};
use prost::Message;

/// A graph from the input `x` to the output of its last node.
#[derive(Clone)]
pub struct Sketch {
    pub(crate) graph: GraphProto,
    pub opset: i64,
}

impl Sketch {
    /// A size of zero or less is dynamic.
    pub fn new(dims: &[i64]) -> Self {
        let dim = dims.iter().map(|&dim| Dimension { dim_value: Some(dim), dim_param: None });
        let shape = Some(TensorShapeProto { dim: dim.collect() });
        let tensor_type = Some(TensorTypeProto { elem_type: data_type::FLOAT, shape });
        let input = ValueInfoProto { name: "x".into(), r#type: Some(TypeProto { tensor_type }) };
        Self { graph: GraphProto { input: vec![input], ..Default::default() }, opset: 20 }
    }

    pub fn weights(self, name: &str, dims: &[i64], values: &[f32]) -> Self {
        self.tensor(TensorProto {
            name: name.into(),
            dims: dims.into(),
            data_type: data_type::FLOAT,
            float_data: values.into(),
            ..Default::default()
        })
    }

    pub(crate) fn tensor(mut self, tensor: TensorProto) -> Self {
        self.graph.initializer.push(tensor);
        self
    }

    /// Nodes as `y = Conv x w strides=[2,2] group=1 alpha=0.5 mode=text`, with `;` between them.
    /// An input that is a number or a list becomes a constant, and `_` leaves one out.
    pub fn nodes(mut self, text: &str) -> Self {
        for line in text.split(';') {
            let words: Vec<_> = line.split_whitespace().collect();
            let (output, op_type) =
                (words[0].split(',').map(String::from).collect(), words[2].to_owned());
            let mut node = NodeProto { output, op_type, ..Default::default() };
            for &word in &words[3..] {
                if let Some((name, value)) = word.split_once('=') {
                    node.attribute.push(attribute(name, value));
                    continue;
                }
                node.input.push(word.into());
                if word == "_" {
                    node.input.last_mut().into_iter().for_each(String::clear);
                } else if let Ok(number) = word.parse() {
                    self = self.weights(word, &[], &[number]);
                } else if let Some(int64_data) = list(word) {
                    let (name, dims) = (word.into(), vec![int64_data.len() as i64]);
                    let data_type = data_type::INT64;
                    self = self.tensor(TensorProto {
                        name,
                        dims,
                        data_type,
                        int64_data,
                        ..Default::default()
                    });
                }
            }
            self.graph.output = vec![ValueInfoProto { name: words[0].into(), r#type: None }];
            self.graph.node.push(node);
        }
        self
    }

    pub fn bytes(&self) -> Vec<u8> {
        let opset_import = vec![OperatorSetIdProto { domain: String::new(), version: self.opset }];
        let graph = Some(self.graph.clone());
        ModelProto { ir_version: 9, graph, opset_import, ..Default::default() }.encode_to_vec()
    }

    pub fn import(&self) -> Result<Model, ImportError> {
        Model::from_onnx(&self.bytes())
    }
}

fn list(text: &str) -> Option<Vec<i64>> {
    text.strip_prefix('[')?.strip_suffix(']')?.split(',').map(|item| item.parse().ok()).collect()
}

fn attribute(name: &str, value: &str) -> AttributeProto {
    let named = |r#type| AttributeProto { name: name.into(), r#type, ..Default::default() };
    if let Some(ints) = list(value) {
        AttributeProto { ints, ..named(attribute_type::INTS) }
    } else if let Ok(int) = value.parse() {
        AttributeProto { i: Some(int), ..named(attribute_type::INT) }
    } else if let Ok(float) = value.parse() {
        AttributeProto { f: Some(float), ..named(attribute_type::FLOAT) }
    } else {
        AttributeProto { s: Some(value.into()), ..named(attribute_type::STRING) }
    }
}
