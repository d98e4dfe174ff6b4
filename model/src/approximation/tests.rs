use super::rectifier;
use crate::blueprint::{Operation, Series};
use crate::fit::tests::{calibrated, outline};
use crate::import::tests::{
    Sketch, assert_close, assert_refused, fixture, floats, mnist_images, recorded, shared,
};
use crate::testing::{random_images, random_model_to_approximate};
use crate::values::largest;
use crate::{Fitted, Model, Recipe, Samples};

fn class(scores: &[f64]) -> Option<usize> {
    (0..scores.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]))
}

/// The share of `images` that stay in range and keep their class.
fn agreement(model: &Model, fitted: &Fitted, images: &[f32]) -> f64 {
    let images = images.chunks(model.input().size());
    let is_kept = |image: &&[f32]| {
        !fitted.leaves_range(image) && class(&fitted.scores(image)) == class(&model.scores(image))
    };
    images.clone().filter(is_kept).count() as f64 / images.len() as f64
}

/// The root mean square of the error, over that of the scores.
fn relative_error(model: &Model, fitted: &Fitted, images: &[f32]) -> f64 {
    let pairs = images
        .chunks(model.input().size())
        .flat_map(|image| fitted.scores(image).into_iter().zip(model.scores(image)));
    let [error, size] =
        pairs.fold([0.0; 2], |[error, size], (a, b)| [error + (a - b) * (a - b), size + b * b]);
    (error / size.max(1e-2)).sqrt()
}

fn degrees(fitted: &Fitted) -> Vec<usize> {
    let degree = |operation: &Operation| match operation {
        Operation::Series(Series::Public(coefficients)) => Some(coefficients.len() - 1),
        Operation::Series(Series::Secret { degree, .. }) => Some(*degree),
        _ => None,
    };
    fitted.blueprint.steps.iter().filter_map(|step| degree(&step.operation)).collect()
}

/// A signal of two channels through a convolution, `nodes` from `c` to `o`, and a dense layer.
fn signal_network(nodes: &str, features: i64) -> Model {
    let wave = |count: i64| (0..count).map(|at| 0.4 * ((at * at) as f32).sin()).collect::<Vec<_>>();
    let sketch = Sketch::new(&[0, 2, 20]).weights("w", &[4, 2, 3], &wave(24)).weights(
        "gain",
        &[4, 18],
        &[1.3; 72],
    );
    let sketch = sketch.weights("d", &[features, 3], &wave(3 * features)).weights(
        "slopes",
        &[4, 1],
        &[0.1234, 0.3, -0.2, 0.5],
    );
    sketch.nodes(&format!("c = Conv x w; {nodes}; f = Flatten o; y = MatMul f d")).import().unwrap()
}

/// Values from -40 to 60, which are no pixels.
fn signals(model: &Model, count: usize, seed: u64) -> Vec<f32> {
    random_images(model, count, seed).into_iter().map(|x| 100.0 * x - 40.0).collect()
}

#[test]
fn the_public_series_is_half_its_input_and_an_even_part() {
    let inputs: Vec<_> = (-500..=500).map(|step| f64::from(step) / 500.0).collect();
    for (degree, bell) in rectifier::DEGREES
        .into_iter()
        .flat_map(|degree| (0..rectifier::BELLS.len()).map(move |bell| (degree, bell)))
    {
        let series = rectifier::series(degree, bell, 0.0);
        assert!(
            series.coefficients[1].is(0.5)
                && series.coefficients.iter().skip(3).step_by(2).all(|odd| odd.is(0.0))
        );
        let errors =
            inputs.iter().zip(series.apply(&inputs, inputs.len())).map(|(x, y)| y - x.max(0.0));
        assert!(largest(errors) < 2.0 / degree as f64, "degree {degree}, bell {bell}");
    }
}

#[test]
fn each_kind_of_function_is_approximated_in_the_fewest_steps() {
    let round = "fixed relu fixed sum";
    for (nodes, features, steps) in [
        ("o = Relu c", 72, "relu".into()),
        ("o = LeakyRelu c alpha=0.2", 72, "relu".into()),
        ("o = Abs c", 72, "relu".into()),
        ("o = PRelu c slopes", 72, "series".into()),
        ("r = Relu c; o = Min r 30", 72, "series".into()),
        ("m = Mul c 0.1; s = Sigmoid m; o = Mul s m", 72, "series".into()),
        ("m = Mul c 0.02; o = Exp m", 72, "series".into()),
        ("r = Relu c; o = MaxPool r kernel_shape=[2] strides=[2]", 36, format!("{round} relu")),
        ("p = MaxPool c kernel_shape=[2] strides=[2]; o = Relu p", 36, format!("{round} relu")),
        (
            "o = MaxPool c kernel_shape=[3] strides=[2] pads=[1,1]",
            36,
            "fixed relu fixed fixed sum relu fixed sum".into(),
        ),
        ("o = GlobalMaxPool c", 4, [round; 5].join(" ")),
        (
            "o = LayerNormalization c gain axis=1",
            72,
            "fixed linear sum square linear series linear product".into(),
        ),
    ] {
        let model = signal_network(nodes, features);
        let fitted = calibrated(&model, &signals(&model, 600, 0));
        assert_eq!(outline(&fitted), format!("linear {steps} linear"), "{nodes}");
        let unseen = signals(&model, 300, 1);
        let (kept, error) =
            (agreement(&model, &fitted, &unseen), relative_error(&model, &fitted, &unseen));
        assert!(
            kept >= 0.98 && error < 0.05 && fitted.warnings.is_empty(),
            "{nodes}: {kept}, {error}"
        );
    }
}

#[test]
fn random_graphs_are_approximated_closely() {
    for seed in 0..120 {
        let model = random_model_to_approximate(seed);
        let images = random_images(&model, 48, seed);
        let fitted = calibrated(&model, &images);
        let error = relative_error(&model, &fitted, &images);
        assert!(error < 0.05, "seed {seed}: {error}");
        assert!(
            !images.chunks(model.input().size()).any(|image| fitted.leaves_range(image)),
            "seed {seed}"
        );
        let again = fitted.recipe.fit(&model, Some(&images)).unwrap();
        let first = &images[..model.input().size()];
        assert!(again.blueprint == fitted.blueprint, "seed {seed}");
        assert_close(&again.scores(first), &fitted.scores(first), 1e-9);
    }
}

#[test]
fn several_plain_values_stay_close_though_the_largest_never_changes() {
    let sketch = Sketch::new(&[0, 2]).weights("w", &[2, 2], &[1.0, -2.0, -1.0, 1.0]).weights(
        "b",
        &[2],
        &[500.0, 0.0],
    );
    let model = sketch.nodes("h = MatMul x w; r = Relu h; y = Gemm r w b").import().unwrap();
    let fitted = calibrated(&model, &random_images(&model, 1000, 0));
    for row in random_images(&model, 100, 1).chunks(2) {
        assert_close(&fitted.scores(row)[1..], &model.scores(row)[1..], 0.05);
    }
}

#[test]
fn a_lower_agreement_takes_lower_degrees() {
    let model = signal_network("o = Relu c", 72);
    let samples = Samples { images: &signals(&model, 1000, 0), is_calibration: true };
    let [rough, close] = [0.8, 0.995].map(|share| Recipe::choose(&model, &samples, share).unwrap());
    assert!(degrees(&rough) < degrees(&close));
    assert!(rough.agreement >= Some(0.8) && close.agreement >= Some(0.995));
    assert_refused(Recipe::choose(&model, &samples, 99.0), &["a share such as 0.99"]);
}

#[test]
fn an_image_far_from_the_samples_leaves_the_range() {
    for nodes in ["o = Relu c", "m = Mul c 0.05; o = Tanh m"] {
        let model = signal_network(nodes, 72);
        let fitted = calibrated(&model, &signals(&model, 500, 0));
        let (mut image, mut left) = (signals(&model, 1, 1), 0);
        for size in 0..100 {
            image[7] = 10.0 * size as f32;
            left += usize::from(fitted.leaves_range(&image));
            assert!(
                fitted.leaves_range(&image) || relative_error(&model, &fitted, &image) < 0.2,
                "{nodes}: {size}"
            );
        }
        assert!((50..92).contains(&left), "{nodes}: {left}");
    }
}

#[test]
fn the_samples_must_be_real_and_few_get_a_warning() {
    let path = fixture("relu.onnx");
    let (model, images) = (Model::load(&path).unwrap(), recorded(&path).0);
    let synthetic = Samples { images: &images, is_calibration: false };
    assert_refused(Recipe::choose(&model, &synthetic, 0.99), &["Relu (/1/Relu)", "--calibrate"]);
    for count in [1, 20] {
        let fitted = calibrated(&model, &images[..count * 784]);
        assert!(fitted.warnings[0].contains(&format!("only {count} calibration")));
        assert_eq!(fitted.agreement.is_some(), count > 1);
        assert!(count == 1 || agreement(&model, &fitted, &images) == 1.0);
        assert_refused(fitted.recipe.fit(&model, None), &["--calibrate"]);
    }
    let root = signal_network("o = Sqrt c", 72);
    let samples = Samples { images: &signals(&root, 8, 0), is_calibration: true };
    assert_refused(Recipe::choose(&root, &samples, 0.99), &["Sqrt (o)", "NaN"]);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn trained_networks_keep_their_predictions() {
    let [train, test] = ["train", "t10k"].map(|split| mnist_images(split)[..1000 * 784].to_vec());
    let bytes = |images: &[f32]| images.iter().map(|pixel| 255.0 * pixel).collect::<Vec<_>>();
    let table = |name: &str| floats(&shared(&format!("cases/layernorm_mlp.{name}.npy")));
    for (name, calibration, images, share) in [
        ("trained/zoo_mnist8", bytes(&train), bytes(&test[..400 * 784]), 0.98),
        ("cases/mlp_20_layers", train, recorded(&shared("cases/mlp_20_layers.onnx")).0, 1.0),
        ("cases/layernorm_mlp", table("fit"), table("images"), 1.0),
    ] {
        let model = Model::load(&shared(&format!("{name}.onnx"))).unwrap();
        let kept = agreement(&model, &calibrated(&model, &calibration), &images);
        assert!(kept >= share, "{name}: {kept}");
    }
}
