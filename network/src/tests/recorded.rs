//! Files with images, and the scores that other programs gave them.

use std::path::{Path, PathBuf};

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../model/tests/fixtures").join(name)
}

pub fn shared(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("VOLLEY_SHARED").expect("VOLLEY_SHARED is set")).join(name)
}

pub fn npy_data(path: &Path) -> Vec<u8> {
    let bytes = std::fs::read(path).unwrap();
    bytes[10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))..].to_vec()
}

pub fn pixels(bytes: &[u8]) -> Vec<f32> {
    bytes.iter().map(|&byte| f32::from(byte) / 255.0).collect()
}

/// The images that lie beside a model, and ONNX Runtime's scores for them.
pub fn recorded(model: &Path) -> (Vec<f32>, Vec<f64>) {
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

pub fn mnist_images(split: &str) -> Vec<f32> {
    pixels(&gunzip(&shared(&format!("mnist/{split}-images-idx3-ubyte.gz")))[16..])
}
