//! Plans of any architecture compute what the plain model does.

use super::random::{Builder, random_model};
use super::{Parties, fast_plan, figure, largest_error, random_images};
use crate::{Model, Plan, Schedule, Simulator};

/// A full batch, so that a row that strays into its neighbour shows.
fn assert_simulates(model: &Model, case: &str) -> Plan {
    let plan =
        Plan::new(model, Schedule::Fast, None).unwrap_or_else(|error| panic!("{case}: {error}"));
    let images = random_images(model, plan.batch_size());
    let scores = Simulator::new(&plan, model).unwrap().scores(&images).unwrap();
    let error = largest_error(model, &images, &scores);
    assert!(plan.decimals() >= 3, "{case}: {}", plan.summary());
    assert!(error <= 0.501 * 0.1f64.powi(plan.decimals() as i32), "{case}: {error}");
    plan
}

#[test]
fn random_architectures_match_the_plain_model() {
    for seed in 0..60 {
        assert_simulates(&random_model(seed), &format!("seed {seed}"));
    }
}

#[test]
fn random_architectures_match_it_under_encryption() {
    for seed in 1000..1004 {
        let model = random_model(seed);
        let plan = fast_plan(&model);
        let images = random_images(&model, plan.batch_size());
        let scores = Parties::new(&plan, &model).scores(0, &images).unwrap();
        let error = largest_error(&model, &images, &scores);
        assert!(error < 1.5 * 0.1f64.powi(plan.decimals() as i32), "seed {seed}: {error}");
    }
}

#[test]
fn large_and_oblong_images_take_several_ciphertexts() {
    for size in [[1, 64, 64], [2, 100, 150], [1, 3, 2500], [1, 700, 5]] {
        let mut builder = Builder::new(1, size);
        builder.conv(2, 3, 2, 1).polynomial(&[0.0, 0.0, 1.0]).dense(3);
        assert_eq!(assert_simulates(&builder.build(), &format!("{size:?}")).batch_size(), 32);
    }
}

#[test]
fn any_number_of_channels_is_spun() {
    let mut builder = Builder::new(6, [3, 20, 20]);
    builder.conv(41, 3, 1, 1).polynomial(&[0.0, 0.5, 0.2]).conv(83, 3, 2, 1).dense(5);
    let plan = assert_simulates(&builder.build(), "odd channels");
    // With a ciphertext for every tap, the second convolution alone would need 30,000.
    assert!(plan.program().constants.len() < 3000, "{}", plan.program().constants.len());
}

#[test]
fn padding_may_outgrow_the_image() {
    let mut builder = Builder::new(2, [1, 8, 8]);
    builder.conv(2, 3, 1, 2).conv(2, 2, 1, 3).dense(4);
    assert_simulates(&builder.build(), "padding");
}

#[test]
fn a_dense_layer_may_fill_the_row_or_outgrow_the_image() {
    assert_simulates(&Builder::new(3, [2, 8, 8]).dense(50).dense(2).build(), "full");
    assert_simulates(&Builder::new(4, [1, 1, 5]).dense(128).dense(3).build(), "wide");
}

#[test]
fn a_tiny_leading_coefficient_takes_the_general_route() {
    let depth = |leading: f64| {
        let mut builder = Builder::new(5, [1, 6, 6]);
        builder.conv(2, 3, 1, 0).polynomial(&[0.1, 1.0, leading]).dense(3);
        let plan = assert_simulates(&builder.build(), &format!("{leading}"));
        figure(&plan, "depth")
    };
    assert_eq!([depth(-0.5), depth(1e-14)], [depth(0.5), depth(0.5) + 1]);
}

#[test]
fn tiny_scores_keep_their_digits() {
    let mut builder = Builder::new(7, [1, 4, 4]);
    let model =
        builder.dense(6).polynomial(&[0.0, 0.3, 1.0]).dense(3).polynomial(&[0.0, 1e-11]).build();
    let (plan, images) = (fast_plan(&model), random_images(&model, 9));
    let scores = Parties::new(&plan, &model).scores(0, &images).unwrap();
    assert!(largest_error(&model, &images, &scores) < 1e-14);
}
