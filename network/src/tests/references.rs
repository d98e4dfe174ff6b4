//! Trained networks under encryption, against scores that other programs computed.

use super::{Parties, fast_plan};
use crate::Model;
use crate::import::tests::{fixture, mnist_images, npy_data, recorded, shared};
use crate::scores::largest;
use std::path::Path;

fn largest_encrypted_error(model: &Path, images: &[f32], reference: &[f64]) -> f64 {
    let model = Model::load(model).unwrap();
    let plan = fast_plan(&model);
    let (parties, batches) = (Parties::new(&plan, &model), images.chunks(32 * model.input.size()));
    let scores = batches.flat_map(|batch| parties.scores(0, batch).unwrap()).flatten();
    let errors: Vec<f64> = scores.zip(reference).map(|(found, exact)| found - exact).collect();
    assert_eq!(errors.len(), images.len() / model.input.size() * model.outputs());
    largest(&errors)
}

/// One after another, since the largest takes 2.5 GB.
#[test]
fn exported_networks_match_onnx_runtime() {
    for path in ["e2dm.onnx", "lenet.onnx", "colour.onnx"].map(fixture) {
        let (images, reference) = recorded(&path);
        let error = largest_encrypted_error(&path, &images, &reference);
        assert!(error < 0.01, "{}: {error}", path.display());
    }
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn the_authors_weights_give_the_reference_scores() {
    let reference = npy_data(&shared("paper/t10k-scores.npy"));
    let reference: Vec<_> =
        reference.as_chunks().0.iter().map(|&it| f64::from_le_bytes(it)).collect();
    let (model, images) = (shared("paper/CNNweightsMNIST.csv"), mnist_images("t10k"));
    let error = largest_encrypted_error(&model, &images[..1000 * 784], &reference);
    assert!(error <= 0.004, "{error}");
}
