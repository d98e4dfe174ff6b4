//! Trained networks under encryption, against scores that other programs computed.

use super::recorded::{fixture, mnist_images, npy_data, recorded, shared};
use super::{Parties, fast_plan, figure};
use crate::answer::largest;
use crate::{Model, Plan, PlanOptions, Schedule, Simulator};

fn largest_encrypted_error(plan: &Plan, model: &Model, images: &[f32], reference: &[f64]) -> f64 {
    let (parties, batches) =
        (Parties::new(plan, model), images.chunks(plan.batch_size() * model.input().size()));
    let scores = batches.flat_map(|batch| parties.scores(0, batch).unwrap()).flatten();
    let errors: Vec<f64> = scores.zip(reference).map(|(found, exact)| found - exact).collect();
    assert_eq!(errors.len(), images.len() / model.input().size() * model.outputs());
    largest(&errors)
}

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
    assert_eq!((paper.batch_size(), tasks, figure(&paper, "depth")), (32, vec![4, 1], 13));
    assert_eq!(figure(&paper, "key_switches_per_batch"), 1695);
    assert!(paper.worker_memory(1) < 4_000_000_000);

    let fast = fast_plan(&model);
    assert_eq!((fast.batch_size(), fast.stages()), (32, paper.stages()));

    let images = mnist_images("t10k");
    for (plan, count) in [(fast, 320), (paper, 32)] {
        let error = largest_encrypted_error(&plan, &model, &images[..count * 784], &reference);
        assert!(error <= 0.004, "{}: {error}", plan.schedule());
    }
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn wide_branching_and_large_networks_match_onnx_runtime_on_plain_slots() {
    let networks = ["wide", "residual", "branches", "photo"].map(|name| format!("networks/{name}"));
    let cases = ["cryptonets_pool", "unfold", "embedding_l2"].map(|name| format!("cases/{name}"));
    for path in networks.iter().chain(&cases).map(|name| shared(&format!("{name}.onnx"))) {
        let (model, (images, reference)) = (Model::load(&path).unwrap(), recorded(&path));
        let (plan, prepared) = Plan::with_options(
            &model,
            &PlanOptions { sample: Some(&images), ..PlanOptions::default() },
        )
        .unwrap();
        let batch = images.chunks(plan.batch_size() * model.input().size()).next().unwrap();
        let scores = Simulator::prepared(&plan, prepared).unwrap().scores(batch).unwrap().concat();
        let errors: Vec<f64> = scores.iter().zip(reference).map(|(a, b)| a - b).collect();
        assert!(largest(&errors) < 0.01, "{}: {}", path.display(), largest(&errors));
    }
}
