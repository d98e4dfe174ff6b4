use super::*;
use crate::fit::tests::{calibrated, outline};
use crate::import::tests::{
    Sketch, assert_close, assert_refused, fixture, mnist_images, outputs, recorded,
};

fn fitted(model: &Path, images: &[f32], degree: usize) -> (Model, Report) {
    let Approximation { onnx, report } = approximate(model, images, degree).unwrap();
    (Model::from_onnx(&onnx).unwrap(), report)
}

fn saved(sketch: &Sketch) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, sketch.bytes()).unwrap();
    file
}

fn agreeing(model: &Path, fitted: &Model, images: &[f32]) -> usize {
    compare(&Model::load(model).unwrap(), fitted, images).0
}

#[test]
fn a_polynomial_network_is_written_back_unchanged() {
    for name in ["lenet", "windows_script", "polynomials_dynamo", "keras_colour", "keras_grey"] {
        let path = fixture(&format!("{name}.onnx"));
        let (images, scores) = recorded(&path);
        let (model, report) = fitted(&path, &images, DEFAULT_DEGREE);
        assert_eq!(model.input(), input_shape(&path).unwrap());
        assert_eq!(
            model.sequential().unwrap().layers.len(),
            Model::load(&path).unwrap().sequential().unwrap().layers.len(),
            "{name}"
        );
        assert_close(&outputs(&model, &images), &scores, 1e-4);
        assert_eq!((report.activations.len(), report.agreeing), (0, report.images));
    }
}

#[test]
fn a_relu_network_keeps_its_predictions_on_unseen_images() {
    let path = fixture("relu.onnx");
    let (images, _) = recorded(&path);
    let (samples, unseen) = images.split_at(images.len() / 2);
    let (model, report) = fitted(&path, samples, DEFAULT_DEGREE);
    let nodes: Vec<_> = report.activations.iter().map(|fit| fit.node.as_str()).collect();
    assert_eq!((nodes, report.images), (vec!["/1/Relu", "/4/Relu"], 20));
    assert_eq!(model.output_function(), crate::OutputFunction::LogSoftmax);
    assert!(agreeing(&path, &model, unseen) >= 19);
    assert!(report.largest_score_error < fitted(&path, samples, 2).1.largest_score_error);
}

#[test]
fn every_kind_of_activation_is_fitted_closely() {
    for (name, count) in
        [("activations_dynamo", 14), ("activations_script", 14), ("keras_activations", 3)]
    {
        let path = fixture(&format!("{name}.onnx"));
        let (images, scores) = recorded(&path);
        let (model, report) = fitted(&path, &images, DEFAULT_DEGREE);
        assert_eq!(report.activations.len(), count, "{name}");
        assert_close(&outputs(&model, &images), &scores, 0.03);
        let of_quadratics = fitted(&path, &images, 2).1.largest_score_error;
        assert!(report.largest_score_error < of_quadratics, "{name}: {of_quadratics}, {report:?}");
    }
}

#[test]
fn the_fit_stays_tame_beyond_the_samples() {
    let file = saved(&Sketch::new(&[1, 1]).nodes("y = Relu x"));
    let samples: Vec<_> = (-100..=100_i16).map(|step| f32::from(step) / 25.0).collect();
    let (model, report) = fitted(file.path(), &samples, 7);
    let FittedActivation { low, high, rms_error, .. } = report.activations[0];
    assert_eq!((low, high), (-4.0, 4.0));
    let squares = samples.iter().map(|&x| (model.scores(&[x])[0] - f64::from(x.max(0.0))).powi(2));
    assert_close(&[rms_error], &[(squares.sum::<f64>() / 201.0).sqrt()], 1e-5);
    assert_close(&outputs(&model, &[-6.0, -5.0, 5.0, 6.0]), &[0.0, 0.0, 5.0, 6.0], 0.7);
}

#[test]
fn the_written_file_guards_its_ranges() {
    let path = fixture("relu.onnx");
    let (images, _) = recorded(&path);
    let (model, _) = fitted(&path, &images, DEFAULT_DEGREE);
    let lowered = calibrated(&model, &images);
    assert_eq!(outline(&lowered), "linear series linear series linear");
    assert!(!lowered.recipe.needs_calibration());
    for image in images.chunks(784) {
        assert!(!lowered.leaves_range(image));
        assert_close(&lowered.scores(image), &model.scores(image), 1e-6);
        assert!(lowered.leaves_range(&image.iter().map(|pixel| 8.0 * pixel).collect::<Vec<_>>()));
    }
}

#[test]
fn bad_requests_are_refused() {
    let relu = fixture("relu.onnx");
    assert_refused(approximate(&relu, &[0.0; 784], 8), &["from 2 to 7"]);
    for images in [&[][..], &[0.0; 785], &[f32::NAN; 784]] {
        assert_refused(approximate(&relu, images, 3), &["1x28x28"]);
    }
    assert_refused(
        approximate(&fixture("unsupported.onnx"), &[0.0; 64], 3),
        &["only plain sequences", "--calibrate"],
    );
    let root = saved(&Sketch::new(&[1, 1]).nodes("y = Sqrt x"));
    assert_refused(approximate(root.path(), &[-1.0, 1.0], 3), &["Sqrt (y) gives NaN"]);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn fitted_on_1000_images_relu_agrees_on_98_percent_of_the_test_set() {
    let path = fixture("relu.onnx");
    let (model, _) = fitted(&path, &mnist_images("train")[..1000 * 784], DEFAULT_DEGREE);
    let count = agreeing(&path, &model, &mnist_images("t10k"));
    assert!(count >= 9800, "only {count} agree");
}
