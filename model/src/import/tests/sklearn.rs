//! skl2onnx's exports, against what scikit-learn itself gave.

use super::*;
use crate::fit::tests::{calibrated, outline};

#[test]
fn pipelines_give_their_scores_and_their_classes() {
    let features = floats(&fixture("sklearn.features.npy"));
    let (names, binary) = ("setosa versicolor virginica", "no yes");
    for (name, classes, steps) in [
        ("logistic", names, "linear"),
        ("binary", binary, "linear"),
        ("sgd", "0 1 2", "linear"),
        ("linear_svc", "0 1 2", "linear"),
        ("svc", names, "linear"),
        ("binary_svc", binary, "linear"),
        ("binary_ridge", binary, "linear"),
        ("svr", "", "linear"),
        ("quadratic", "", ""),
        ("mlp", names, "linear relu linear"),
        ("binary_mlp", binary, "linear relu linear"),
    ] {
        let path = fixture(&format!("sklearn_{name}.onnx"));
        let model = Model::load(&path).unwrap();
        let wanted: Vec<_> =
            floats(&path.with_extension("scores.npy")).into_iter().map(f64::from).collect();
        assert_close(&outputs(&model, &features), &wanted, 1e-4);
        assert_eq!(model.classes().unwrap_or_default().join(" "), classes);
        assert!(model.input_hints().is_flat);

        let fitted = calibrated(&model, &features);
        assert!(steps.is_empty() || outline(&fitted) == steps, "{name}: {}", outline(&fitted));
        for (row, wanted) in features.chunks(4).zip(wanted.chunks(model.outputs())) {
            let mut found = fitted.scores(row);
            model.output_function().apply(&mut found);
            assert_close(&found, wanted, if model.needs_calibration() { 0.02 } else { 1e-4 });
        }
    }
}

#[test]
fn a_tree_is_refused_with_the_reason() {
    assert_refused(Model::load(&fixture("sklearn_tree.onnx")), &["a tree branches on comparisons"]);
}
