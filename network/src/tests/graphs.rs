//! Random graphs of every operator, in every kind of plan, against plain evaluation.

use super::{Parties, largest_error, random_images};
use crate::answer::step;
use crate::{BatchSize, Model, Plan, PlanOptions, PreparedModel, Simulator};
use volley_model::testing::random_model;

/// Narrow rows spread a tensor over many ciphertexts, and wide ones leave room for lanes.
fn planned(model: &Model, seed: u64) -> (Plan, PreparedModel, Vec<f32>) {
    let batch_size =
        [BatchSize::Usual, BatchSize::Exactly(2), BatchSize::Exactly(1024)][seed as usize % 3];
    let calibration = random_images(model, 64);
    let options = PlanOptions {
        calibration: Some(&calibration),
        batch_size,
        has_public_weights: seed % 4 == 3,
        ..PlanOptions::default()
    };
    let (plan, prepared) =
        Plan::with_options(model, &options).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    // A full batch, so that a row that strays into its neighbour shows.
    let images = random_images(model, plan.batch_size());
    (plan, prepared, images)
}

#[test]
fn programs_on_plain_slots_match_plain_evaluation() {
    for seed in 0..60 {
        let model = random_model(seed);
        let (plan, prepared, images) = planned(&model, seed);
        let scores = Simulator::prepared(&plan, prepared).unwrap().scores(&images).unwrap();
        let error = largest_error(&model, &images, &scores);
        assert!(
            error <= 0.6 * step(plan.decimals() as i32),
            "seed {seed}: {error}\n{}",
            plan.summary()
        );
    }
}

#[test]
fn they_match_it_under_encryption() {
    for seed in [1002, 1003, 1005, 1011] {
        let model = random_model(seed);
        let (plan, prepared, images) = planned(&model, seed);
        let scores = Parties::prepared(&plan, &prepared).scores(0, &images).unwrap();
        let error = largest_error(&model, &images, &scores);
        assert!(error < 1.5 * step(plan.decimals() as i32), "seed {seed}: {error}");
    }
}
