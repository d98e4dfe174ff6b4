//! The paper's schedule against the plain model.

use super::random::Builder;
use super::{Parties, largest_error, random_images};
use crate::{Error, Plan, Schedule, Simulator};
use volley_model::sequential::{Layer, Pool, Window};

#[test]
fn networks_of_the_papers_form_match_the_plain_model() {
    let networks = [
        Builder::new(0, [1, 8, 8])
            .plain_conv([3, 3], 2, 1)
            .polynomial_in_runs(3, 72)
            .dense(6)
            .polynomial_in_runs(3, 6)
            .dense(3)
            .build(),
        // Normalized colour, an oblong kernel, and coefficients for each element.
        Builder::new(0, [3, 5, 7])
            .polynomial_in_runs(1, 35)
            .plain_conv([2, 4], 2, 1)
            .polynomial_in_runs(2, 1)
            .dense(5)
            .build(),
        // Groups, a hidden layer of several ciphertexts, and a polynomial at the end.
        Builder::new(0, [4, 4, 4])
            .plain_conv([2, 2], 4, 2)
            .dense(37)
            .polynomial_in_runs(5, 1)
            .dense(2)
            .polynomial_in_runs(2, 1)
            .build(),
        // A kernel as large as the image, and more scores than pixels.
        Builder::new(0, [1, 3, 3])
            .plain_conv([3, 3], 3, 1)
            .polynomial_in_runs(2, 1)
            .polynomial_in_runs(1, 1)
            .dense(16)
            .build(),
    ];
    for model in networks {
        let plan = Plan::new(&model, Schedule::Paper, None).unwrap();
        let plan = Plan::from_json(&plan.to_json()).unwrap();
        assert_eq!(plan.schedule(), Schedule::Paper);
        let summary = serde_json::to_value(plan.summary()).unwrap();
        let levels = summary["layers"].as_array().unwrap().iter().map(|it| it["levels"].as_u64());
        assert_eq!(levels.sum::<Option<u64>>(), summary["depth"].as_u64());
        let pixels = random_images(&model, plan.batch_size());
        let found = Simulator::new(&plan, &model).unwrap().scores(&pixels).unwrap();
        assert!(largest_error(&model, &pixels, &found) <= 0.1f64.powi(plan.decimals() as i32));
    }
}

#[test]
fn a_small_network_matches_under_encryption() {
    let model = Builder::new(0, [1, 6, 6])
        .plain_conv([2, 2], 2, 1)
        .polynomial_in_runs(3, 50)
        .dense(3)
        .build();
    let (plan, pixels) =
        (Plan::new(&model, Schedule::Paper, None).unwrap(), random_images(&model, 5));
    let found = Parties::new(&plan, &model).scores(0, &pixels).unwrap();
    assert!(largest_error(&model, &pixels, &found) <= 1e-3);
}

#[test]
fn other_networks_are_sent_to_the_fast_schedule() {
    let grey = || Builder::new(0, [1, 6, 6]);
    let window = grey().window([3, 3]);
    let conv = |window| grey().conv_over(window, 1, 1).dense(2).build();
    let pool = Layer::Pool(Pool { window: grey().window([6, 6]), divisors: vec![36.0] });
    let networks = [
        (grey().dense(2).build(), "does not begin with a convolution"),
        (conv(Window { stride: [2; 2], output: [2; 2], ..window }), "larger stride"),
        (conv(Window { dilation: [2; 2], output: [2; 2], ..window }), "dilated"),
        (conv(Window { padding: [1; 2], output: [6; 2], ..window }), "padded"),
        (conv(Window { output: [5; 2], ..window }), "padded"),
        (
            grey().plain_conv([2, 2], 1, 1).plain_conv([2, 2], 1, 1).dense(2).build(),
            "second convolution",
        ),
        (grey().plain_conv([1, 1], 1, 1).push(pool).dense(2).build(), "pooling"),
        (grey().plain_conv([6, 6], 2, 1).build(), "no dense layer"),
        (
            grey().polynomial_in_runs(1, 1).plain_conv([2, 2], 1, 1).dense(2).build(),
            "each pixel differently",
        ),
    ];
    for (model, cause) in networks {
        let message = Plan::new(&model, Schedule::Paper, None).unwrap_err().to_string();
        assert!(message.contains(cause) && message.ends_with("use --schedule fast"), "{message}");
    }
}

#[test]
fn a_plan_refuses_a_model_of_other_sizes() {
    let network =
        |outputs| Builder::new(0, [1, 4, 4]).plain_conv([2, 2], 1, 1).dense(outputs).build();
    let plan = Plan::new(&network(2), Schedule::Paper, None).unwrap();
    assert!(matches!(Simulator::new(&plan, &network(3)), Err(Error::OtherModel(_))));
}
