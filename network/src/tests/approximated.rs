//! Networks with ReLU and its like: their approximation, their guard, and their bootstraps.

use super::{Parties, evaluated, figure, random_images};
use crate::answer::largest;
use crate::{Error, Model, Plan, PlanOptions, PreparedModel, Simulator};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use volley_model::testing::Sketch;

/// Dense layers of eight units with ReLU, and one more for the scores.
fn relu_network(hidden: usize) -> Model {
    let (mut sketch, mut rng) = (Sketch::new(&[1, 8]), ChaCha8Rng::seed_from_u64(1));
    let mut input = "x".to_string();
    for layer in 0..=hidden {
        let weights: Vec<f32> = (0..64).map(|_| rng.random_range(-0.9..0.9)).collect();
        sketch = sketch.weights(&format!("w{layer}"), &[8, 8], &weights);
        sketch = sketch.nodes(&format!("y{layer} = MatMul {input} w{layer}"));
        if layer < hidden {
            input = format!("z{layer}");
            sketch = sketch.nodes(&format!("{input} = Relu y{layer}"));
        }
    }
    sketch.import().unwrap()
}

fn planned(model: &Model, calibration: &[f32]) -> (Plan, PreparedModel) {
    let options =
        PlanOptions { calibration: Some(calibration), agreement: 0.9, ..PlanOptions::default() };
    Plan::with_options(model, &options).unwrap()
}

/// The largest error as a share of the largest score.
fn relative_error(model: &Model, images: &[f32], scores: &[Vec<f64>]) -> f64 {
    let exact: Vec<f64> =
        images.chunks(model.input().size()).flat_map(|it| model.scores(it)).collect();
    super::largest_error(model, images, scores) / largest(&exact)
}

#[test]
fn the_provider_fits_again_and_the_plan_holds_no_fit() {
    let model = relu_network(1);
    let (calibration, images) = (random_images(&model, 1000), random_images(&model, 20));
    let (plan, first) = planned(&model, &calibration);
    assert!(plan.agreement().unwrap() >= 0.9);
    let plan = Plan::from_json(&plan.to_json()).unwrap();
    let message = plan.prepare(&model, None).err().unwrap().to_string();
    assert!(message.contains("--calibrate"), "{message}");

    let again = plan.prepare(&model, Some(&calibration)).unwrap();
    let [first, again] =
        [first, again].map(|it| Simulator::prepared(&plan, it).unwrap().scores(&images).unwrap());
    assert_eq!(first, again);
    assert!(relative_error(&model, &images, &first) < 0.1);
}

#[test]
fn an_image_beyond_the_range_gives_no_wrong_answer_for_itself_or_its_neighbours() {
    let model = relu_network(1);
    let (plan, prepared) = planned(&model, &random_images(&model, 1000));
    let (parties, size) = (Parties::prepared(&plan, &prepared), model.input().size());
    let scores = |images: &[f32]| {
        let result =
            evaluated(&parties.engine, parties.public.encrypt_batch(0, images).unwrap(), 2);
        parties.secret.decrypt_each(&result).unwrap()
    };
    let usual = random_images(&model, 3);
    let expected: Vec<Vec<f64>> = scores(&usual).into_iter().map(Option::unwrap).collect();
    assert!(relative_error(&model, &usual, &expected) < 0.1);

    let mut refused = 0;
    for factor in [1.5, 2.0, 2.5, 3.0, 4.0, 15.0] {
        let mut images = usual.clone();
        images[size..2 * size].iter_mut().for_each(|pixel| *pixel *= factor);
        let found = scores(&images);
        assert_eq!(found[1].is_none(), prepared.leaves_range(&images[size..2 * size]), "{factor}");
        refused += usize::from(found[1].is_none());
        for (found, expected) in
            [0, 2].iter().filter_map(|&at| found[at].as_ref().zip(Some(&expected[at])))
        {
            let errors: Vec<f64> = found.iter().zip(expected).map(|(a, b)| a - b).collect();
            assert!(largest(&errors) <= 2.1 * 0.1f64.powi(plan.decimals() as i32), "{factor}");
        }
    }
    assert!((1..6).contains(&refused), "{refused}");
}

#[test]
fn a_deep_network_is_bootstrapped_and_a_shallow_one_is_not() {
    let shallow = relu_network(1);
    assert_eq!(
        figure(&planned(&shallow, &random_images(&shallow, 1000)).0, "bootstraps_per_batch"),
        0
    );

    let model = relu_network(9);
    let (plan, prepared) = planned(&model, &random_images(&model, 1000));
    assert!(figure(&plan, "bootstraps_per_batch") > 0);
    let images = random_images(&model, 40);
    let scores = Parties::prepared(&plan, &prepared).scores(0, &images).unwrap();
    let simulated = Simulator::prepared(&plan, prepared).unwrap().scores(&images).unwrap();
    let errors: Vec<f64> =
        scores.concat().iter().zip(simulated.concat()).map(|(a, b)| a - b).collect();
    assert!(largest(&errors) <= 2.1 * 0.1f64.powi(plan.decimals() as i32), "{}", largest(&errors));
}

#[test]
fn without_calibration_the_cure_is_named() {
    let error = Plan::with_options(&relu_network(1), &PlanOptions::default()).err().unwrap();
    assert!(
        matches!(&error, Error::Unplannable(cause) if cause.contains("--calibrate")),
        "{error}"
    );
}

#[test]
fn large_scores_are_rounded_in_proportion() {
    let model = relu_network(9);
    let larger = |count| random_images(&model, count).iter().map(|it| it * 1e5).collect::<Vec<_>>();
    let ((plan, prepared), images) = (planned(&model, &larger(1000)), larger(20));
    assert!(plan.decimals() == 0 && figure(&plan, "bootstraps_per_batch") > 0);
    let scores = Simulator::prepared(&plan, prepared).unwrap().scores(&images).unwrap();
    assert!(relative_error(&model, &images, &scores) < 0.5);
}
