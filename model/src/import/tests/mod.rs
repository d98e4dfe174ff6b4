//! Fixtures and assertions, shared by the tests of this crate.

mod exports;
mod files;
mod graphs;
mod inputs;
mod mutation;
mod onnx_nodes;
mod refusals;
mod sklearn;
mod weights_csv;

use super::onnx::proto::*;
use crate::Model;
pub(crate) use crate::testing::Sketch;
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

pub(crate) fn floats(path: &Path) -> Vec<f32> {
    npy_data(path).as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
}

pub(crate) fn pixels(bytes: &[u8]) -> Vec<f32> {
    bytes.iter().map(|&byte| f32::from(byte) / 255.0).collect()
}

/// The images that lie beside a model, and ONNX Runtime's scores for them.
pub(crate) fn recorded(model: &Path) -> (Vec<f32>, Vec<f64>) {
    let scores = floats(&model.with_extension("scores.npy")).into_iter().map(f64::from);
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

impl Sketch {
    #[track_caller]
    pub(crate) fn assert_maps(&self, image: &[f32], wanted: &[f64]) -> Model {
        let model = self.import().unwrap();
        assert_eq!(model.input().size(), image.len());
        assert_close(&outputs(&model, image), wanted, 1e-6);
        model
    }
}
