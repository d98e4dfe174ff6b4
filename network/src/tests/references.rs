//! Trained networks under encryption, against scores that other programs computed.

use super::recorded::{fixture, mnist_images, npy_data, recorded, shared};
use super::{Parties, fast_plan};
use crate::scores::largest;
use crate::{Model, Plan, Schedule};

fn largest_encrypted_error(plan: &Plan, model: &Model, images: &[f32], reference: &[f64]) -> f64 {
    let (parties, batches) = (Parties::new(plan, model), images.chunks(32 * model.input().size()));
    let scores = batches.flat_map(|batch| parties.scores(0, batch).unwrap()).flatten();
    let errors: Vec<f64> = scores.zip(reference).map(|(found, exact)| found - exact).collect();
    assert_eq!(errors.len(), images.len() / model.input().size() * model.outputs());
    largest(&errors)
}

/// One after another, since the largest takes 2.5 GB.
#[test]
fn exported_networks_match_onnx_runtime() {
    for path in ["e2dm.onnx", "lenet.onnx", "colour.onnx"].map(fixture) {
        let (images, reference) = recorded(&path);
        let model = Model::load(&path).unwrap();
        let error = largest_encrypted_error(&fast_plan(&model), &model, &images, &reference);
        assert!(error < 0.01, "{}: {error}", path.display());
    }
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn the_authors_weights_give_the_reference_scores() {
    let reference = npy_data(&shared("paper/t10k-scores.npy"));
    let reference: Vec<_> =
        reference.as_chunks().0.iter().map(|&it| f64::from_le_bytes(it)).collect();
    let model = Model::load(&shared("paper/CNNweightsMNIST.csv")).unwrap();
    let paper = Plan::new(&model, Schedule::Paper, None).unwrap();
    let tasks: Vec<_> = paper.stages().iter().map(|stage| stage.tasks).collect();
    assert_eq!((paper.batch_size(), tasks, paper.trace().depth()), (32, vec![4, 1], 13));
    assert_eq!(paper.trace().key_switches, 1695);
    assert!(paper.worker_memory(1) < 4_000_000_000);

    let images = mnist_images("t10k");
    for (plan, count) in [(fast_plan(&model), 1000), (paper, 32)] {
        let error = largest_encrypted_error(&plan, &model, &images[..count * 784], &reference);
        assert!(error <= 0.004, "{}: {error}", plan.schedule());
    }
}
