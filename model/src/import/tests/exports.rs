//! Real exports, against the scores that ONNX Runtime gave.

use super::*;
use crate::sequential::Layer;

#[track_caller]
fn assert_matches_runtime(path: &Path, input: &str) -> Model {
    let model = Model::load(path).unwrap();
    assert_eq!(model.input().to_string(), input);
    let (images, scores) = recorded(path);
    assert_close(&outputs(&model, &images), &scores, 1e-4);
    model
}

fn kinds(model: &Model) -> String {
    let kind = |layer: &Layer| match layer {
        Layer::Conv(_) => "conv".into(),
        Layer::Pool(_) => "pool".into(),
        Layer::Dense(_) => "dense".into(),
        Layer::Polynomial(polynomial) => format!("x^{}", polynomial.degree()),
    };
    model.sequential().unwrap().layers.iter().map(kind).collect::<Vec<String>>().join(" ")
}

#[test]
fn pytorch_exports_match_and_take_the_fewest_layers() {
    let windows = "conv x^2 pool conv x^2 pool x^1 pool dense";
    let polynomials = "x^1 conv x^7 dense x^3 x^3 dense";
    for (name, input, layers) in [
        ("tiny", "1x8x8", "conv x^2 dense"),
        ("e2dm", "1x28x28", "conv x^2 dense x^2 dense"),
        ("lenet", "1x28x28", "conv x^2 pool conv x^2 pool dense x^2 dense"),
        ("colour", "3x32x32", "x^1 conv x^2 conv x^2 dense"),
        ("windows_dynamo", "3x12x14", windows),
        ("windows_script", "3x12x14", windows),
        ("polynomials_dynamo", "3x6x7", polynomials),
        ("polynomials_script", "3x6x7", polynomials),
    ] {
        let model = assert_matches_runtime(&fixture(&format!("{name}.onnx")), input);
        assert_eq!(kinds(&model), layers, "{name}");
    }
}

#[test]
fn keras_exports_take_images_with_channels_first() {
    assert_matches_runtime(&fixture("keras_colour.onnx"), "3x10x12");
    assert_matches_runtime(&fixture("keras_grey.onnx"), "1x8x9");
    let on_torch = assert_matches_runtime(&fixture("keras_on_torch.onnx"), "3x7x8");
    assert_eq!(kinds(&on_torch), "x^1 conv x^2 pool conv pool dense");
    assert_matches_runtime(&fixture("keras_dense.onnx"), "3x6x5");
}

#[test]
fn activations_are_read_exactly() {
    for name in ["relu", "activations_dynamo", "activations_script", "keras_activations"] {
        let path = fixture(&format!("{name}.onnx"));
        let (model, (images, wanted)) = (Model::load(&path).unwrap(), recorded(&path));
        assert_close(&outputs(&model, &images), &wanted, 1e-5);
        assert_refused(model.sequential(), &["volley approximate"]);
    }
}

#[test]
fn the_bundled_model_gets_98_9_percent_of_the_test_set() {
    let assets = Path::new(env!("CARGO_MANIFEST_DIR")).join("../coordinator/assets");
    let model = Model::load(&assets.join("mnist.onnx")).unwrap();
    assert_eq!(kinds(&model), "conv x^3 dense x^3 dense");
    let images = pixels(&gunzip(&assets.join("t10k-images-idx3-ubyte.gz"))[16..]);
    let labels = &gunzip(&assets.join("t10k-labels-idx1-ubyte.gz"))[8..];
    let is_right = |&(scores, &label): &(&[f64], &u8)| {
        scores.iter().all(|&score| score <= scores[usize::from(label)])
    };
    let correct = outputs(&model, &images).chunks(10).zip(labels).filter(is_right).count();
    assert!(correct >= 9890, "only {correct} are correct");
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn the_papers_network_matches_as_onnx_and_as_csv() {
    let onnx = assert_matches_runtime(&shared("networks/paper.onnx"), "1x28x28");
    let csv = Model::load(&shared("paper/CNNweightsMNIST.csv")).unwrap();
    let wanted = npy_data(&shared("paper/t10k-scores.npy"));
    let wanted: Vec<_> = wanted.as_chunks().0.iter().map(|&b| f64::from_le_bytes(b)).collect();
    let images = mnist_images("t10k");
    for model in [onnx, csv] {
        assert_eq!(kinds(&model), "conv x^3 dense x^3 dense");
        assert_close(&outputs(&model, &images), &wanted, 1e-4);
    }
}
