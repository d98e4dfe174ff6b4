//! Fixtures and a graph builder, shared by the importer's and the approximation's tests.

mod exports;
mod files;
mod graphs;
mod mutation;
mod refusals;
mod weights_csv;

use super::onnx::proto::*;
use crate::Model;
use prost::Message;
use std::path::{Path, PathBuf};

pub(crate) fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

pub(crate) fn shared(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("VOLLEY_SHARED").expect("VOLLEY_SHARED is set")).join(name)
}

pub(crate) fn npy_data(path: &Path) -> Vec<u8> {
    let bytes = std::fs::read(path).unwrap();
    bytes[10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))..].to_vec()
}

pub(crate) fn pixels(bytes: &[u8]) -> Vec<f32> {
    bytes.iter().map(|&byte| f32::from(byte) / 255.0).collect()
}

/// The images that lie beside a model, and ONNX Runtime's scores for them.
pub(crate) fn recorded(model: &Path) -> (Vec<f32>, Vec<f64>) {
    let scores = npy_data(&model.with_extension("scores.npy"));
    let scores = scores.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into());
    (pixels(&npy_data(&model.with_extension("images.npy"))), scores.collect())
}

fn gunzip(path: &Path) -> Vec<u8> {
    let file = std::fs::File::open(path).unwrap();
    let mut bytes = Vec::new();
    std::io::copy(&mut flate2::read::GzDecoder::new(file), &mut bytes).unwrap();
    bytes
}

pub(crate) fn mnist_images(split: &str) -> Vec<f32> {
    pixels(&gunzip(&shared(&format!("mnist/{split}-images-idx3-ubyte.gz")))[16..])
}

/// All images' outputs, one image after another.
pub(crate) fn outputs(model: &Model, images: &[f32]) -> Vec<f64> {
    let of_image = |image| {
        let mut scores = model.scores(image);
        model.output_function().apply(&mut scores);
        scores
    };
    images.chunks(model.input().size()).flat_map(of_image).collect()
}

#[track_caller]
pub(crate) fn assert_close(found: &[f64], wanted: &[f64], tolerance: f64) {
    assert_eq!(found.len(), wanted.len());
    for (at, (found, wanted)) in found.iter().zip(wanted).enumerate() {
        let is_close = (found - wanted).abs() <= tolerance * wanted.abs().max(1.0);
        assert!(is_close, "value {at} is {found}, not {wanted}");
    }
}

#[track_caller]
pub(crate) fn assert_refused<T>(result: Result<T, impl ToString>, phrases: &[&str]) {
    let message = result.err().expect("a refusal").to_string();
    for phrase in phrases {
        assert!(message.contains(phrase), "no {phrase:?} in: {message}");
    }
}

/// A graph from the input `x` to the output of its last node.
#[derive(Clone)]
pub(crate) struct Sketch {
    pub graph: GraphProto,
    pub opset: i64,
}

impl Sketch {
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

    pub fn tensor(mut self, tensor: TensorProto) -> Self {
        self.graph.initializer.push(tensor);
        self
    }

    /// Nodes as `y = Conv x w strides=[2,2] group=1 alpha=0.5 mode=text`, with `;` between them.
    /// An input that is a number or a list becomes a constant.
    pub fn nodes(mut self, text: &str) -> Self {
        for line in text.split(';') {
            let words: Vec<_> = line.split_whitespace().collect();
            let (output, op_type) = (vec![words[0].to_owned()], words[2].to_owned());
            let mut node = NodeProto { output, op_type, ..Default::default() };
            for &word in &words[3..] {
                if let Some((name, value)) = word.split_once('=') {
                    node.attribute.push(attribute(name, value));
                    continue;
                }
                node.input.push(word.into());
                if let Ok(number) = word.parse() {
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
        ModelProto { ir_version: 9, producer_name: String::new(), graph, opset_import }
            .encode_to_vec()
    }

    pub fn import(&self) -> Result<Model, super::ImportError> {
        Model::from_onnx(&self.bytes())
    }

    #[track_caller]
    pub fn assert_maps(&self, image: &[f32], wanted: &[f64]) -> Model {
        let model = self.import().unwrap();
        assert_eq!(model.input().size(), image.len());
        assert_close(&outputs(&model, image), wanted, 1e-6);
        model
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
