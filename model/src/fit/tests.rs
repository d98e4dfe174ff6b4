use super::*;
use crate::blueprint::{Operation, Series};
use crate::import::tests::{Sketch, assert_close, assert_refused, fixture, recorded, shared};
use crate::testing::{random_images, random_model};
use crate::values::largest;

pub(crate) fn calibrated(model: &Model, images: &[f32]) -> Fitted {
    Recipe::choose(model, &Samples { images, is_calibration: true }, 0.99).unwrap()
}

/// The steps in order, with a word for each.
pub(crate) fn outline(fitted: &Fitted) -> String {
    let word = |step: &crate::blueprint::Step| match &step.operation {
        Operation::Linear(linear) => if linear.fixed.is_some() { "fixed" } else { "linear" }.into(),
        Operation::Gather(_) => "gather".into(),
        Operation::Sum => "sum".into(),
        Operation::Product => {
            if step.inputs[0] == step.inputs[1] { "square" } else { "product" }.into()
        }
        Operation::Polynomial { degree, is_monic: true, .. } => format!("monic{degree}"),
        Operation::Polynomial { degree, .. } => format!("general{degree}"),
        Operation::Series(Series::Public(_)) => "relu".into(),
        Operation::Series(_) => "series".into(),
    };
    fitted.blueprint.steps.iter().map(word).collect::<Vec<String>>().join(" ")
}

/// Checks that the blueprint computes the model, with every tensor within one.
#[track_caller]
fn assert_lowers(model: &Model, images: &[f32], case: &str) -> Fitted {
    let fitted = calibrated(model, images);
    for image in images.chunks(model.input().size()) {
        let (found, wanted) = (fitted.scores(image), model.scores(image));
        let error = largest(found.iter().zip(&wanted).map(|(a, b)| a - b));
        assert!(
            found.len() == wanted.len() && error <= 1e-8 * largest(wanted).max(1e-30),
            "{case}: {error}"
        );
        let size = largest(fitted.tensors(image).concat());
        assert!(size <= 1.0001, "{case}: a tensor reaches {size}");
    }
    fitted
}

#[test]
fn random_graphs_lower_to_blueprints_that_compute_them() {
    for seed in 0..600 {
        let model = random_model(seed);
        let fitted =
            assert_lowers(&model, &random_images(&model, 4, seed), &format!("seed {seed}"));
        let stored =
            serde_json::to_string(&(&fitted.recipe, &fitted.blueprint, model.epilogue())).unwrap();
        let (recipe, blueprint, epilogue): (Recipe, Blueprint, Epilogue) =
            serde_json::from_str(&stored).unwrap();
        let again = recipe.fit(&model, None).unwrap();
        assert!(again.blueprint == blueprint && epilogue == model.epilogue(), "seed {seed}");
        assert_eq!(epilogue.outputs(), model.outputs());
        for (first, second) in fitted.weights.0.iter().zip(&again.weights.0) {
            assert_close(&first.weights, &second.weights, 1e-12);
        }
    }
}

#[test]
fn exported_networks_take_the_fewest_steps() {
    let bundled = fixture("../../../coordinator/assets/mnist.onnx");
    for (path, images, steps) in [
        (bundled, "lenet", "linear monic3 linear monic3 linear"),
        (fixture("e2dm.onnx"), "e2dm", "linear square linear square linear"),
        (fixture("lenet.onnx"), "lenet", "linear square fixed linear square linear square linear"),
        (fixture("colour.onnx"), "colour", "linear square linear square linear"),
    ] {
        let images = recorded(&fixture(&format!("{images}.onnx"))).0;
        assert_eq!(outline(&assert_lowers(&Model::load(&path).unwrap(), &images, steps)), steps);
    }
    for name in ["windows_dynamo", "polynomials_script", "keras_colour", "keras_on_torch"] {
        let path = fixture(&format!("{name}.onnx"));
        assert_lowers(&Model::load(&path).unwrap(), &recorded(&path).0, name);
    }
}

fn sketch(nodes: &str, size: f32) -> Sketch {
    let wave = |count: usize| {
        (0..count).map(|at| size * (at as f32 * 1.7 + size).sin()).collect::<Vec<_>>()
    };
    let sketch = Sketch::new(&[1, 2, 4, 4]).weights("w", &[2, 2, 3, 3], &wave(36));
    sketch.weights("v", &[2, 4, 1, 1], &wave(8)).weights("d", &[32, 3], &wave(96)).nodes(nodes)
}

const CONV: &str = "c = Conv x w pads=[1,1,1,1]";
const DENSE: &str = "f = Flatten o; y = Gemm f d";

#[test]
fn what_is_linear_folds_into_the_weights_beside_it() {
    let quadratic = |leading: f32| format!("m = Mul c {leading}; a = Add m 0.5; o = Mul a c");
    for (nodes, steps) in [
        (quadratic(0.1), "linear square linear"),
        (quadratic(0.002), "linear monic2 linear"),
        (quadratic(1e-5), "linear general2 linear"),
        (
            "s = Mul c c; p = Pad s [0,0,1,1,0,0,1,1] mode=reflect; q = Conv p w; o = Mul q q"
                .into(),
            "linear square linear square linear",
        ),
        (
            "s = Mul c c; q = Conv s w pads=[1,1,1,1]; a = Add q s; o = Mul a a".into(),
            "linear square linear sum square linear",
        ),
        (
            "s = Mul c c; h = Mul s 0.3; a = Add h x; q = Conv a w pads=[1,1,1,1]; o = Mul q q"
                .into(),
            "linear square linear sum linear square linear",
        ),
        (
            "s = Mul c c; j = Concat x s axis=1; q = Conv j v; o = Mul q q".into(),
            "linear square linear linear sum square linear",
        ),
        (
            "s = Mul c c; t = Transpose s perm=[0,3,1,2]; o = Gather t [3,3,0,1] axis=1".into(),
            "linear square linear",
        ),
    ] {
        let model = sketch(&format!("{CONV}; {nodes}; {DENSE}"), 0.3).import().unwrap();
        assert_eq!(
            outline(&assert_lowers(&model, &random_images(&model, 8, 0), &nodes)),
            steps,
            "{nodes}"
        );
    }
}

#[test]
fn what_follows_the_last_weights_is_left_for_after_decryption() {
    let norm = "n = ReduceL2 y [1]; k = Clip n 1e-12; z = Div y k";
    for (end, steps, is_left) in [
        (norm, "linear square linear", true),
        ("r = Relu y; z = Mul r 2", "linear square linear", true),
        ("z = Gather y [2,0,1] axis=1", "linear square linear", true),
        ("z = Mul y 0.123456", "linear square linear", false),
    ] {
        let model = sketch(&format!("{CONV}; o = Mul c c; {DENSE}; {end}"), 0.3).import().unwrap();
        assert_eq!(outline(&assert_lowers(&model, &random_images(&model, 4, 0), end)), steps);
        assert_eq!(!model.epilogue().is_empty(), is_left, "{end}");
    }
    let learned = sketch(&format!("{CONV}; o = Mul c c; {DENSE}; {norm}; t = Mul z 14.28571"), 0.3);
    assert!(learned.import().unwrap().epilogue().is_empty());
}

#[test]
fn tiny_scores_keep_their_precision() {
    let model = sketch(&format!("{CONV}; o = Mul c c; {DENSE}; z = Mul y 1.234e-11"), 0.3)
        .import()
        .unwrap();
    let images = random_images(&model, 8, 0);
    let fitted = assert_lowers(&model, &images, "tiny");
    let last = images.chunks(32).flat_map(|image| fitted.tensors(image).pop().unwrap());
    assert!(largest(last) > 0.49 && fitted.blueprint.output_unit < 1e-9);
}

#[test]
fn a_retrained_model_fits_the_recipe_or_is_refused() {
    let nodes = format!("{CONV}; m = Mul c 0.2; a = Add m 0.5; o = Mul a c; {DENSE}");
    let planned = sketch(&nodes, 0.3).import().unwrap();
    let images = random_images(&planned, 8, 0);
    let Fitted { recipe, blueprint, .. } = calibrated(&planned, &images);
    let mut pruned = sketch(&nodes, 0.35);
    pruned.graph.initializer[0].float_data[..27].fill(0.0);
    for other in [sketch(&nodes, 0.4), pruned].map(|sketch| sketch.import().unwrap()) {
        let fitted = recipe.fit(&other, None).unwrap();
        assert!(fitted.blueprint == blueprint);
        assert_close(&fitted.scores(&images[..32]), &other.scores(&images[..32]), 1e-9);
    }
    for (nodes, size, phrase) in [
        (nodes.clone(), 30.0, "times larger"),
        (nodes.clone(), 0.001, "times smaller"),
        (nodes.replace("0.2", "1e-6"), 0.3, "leading coefficient"),
        (format!("{CONV}; o = Relu c; {DENSE}"), 0.3, "other kinds"),
    ] {
        assert_refused(recipe.fit(&sketch(&nodes, size).import().unwrap(), None), &[phrase]);
    }
}

#[test]
fn a_damaged_blueprint_or_epilogue_is_refused() {
    let model = sketch(&format!("{CONV}; o = Mul c c; {DENSE}; z = Gather y [2,0,1] axis=1"), 0.3)
        .import()
        .unwrap();
    let text = serde_json::to_string(&calibrated(&model, &[0.5; 32]).blueprint).unwrap();
    for (from, to, phrase) in [
        ("\"inputs\":[1,1]", "\"inputs\":[1,2]", "after its use"),
        ("\"inputs\":[1,1]", "\"inputs\":[1]", "number of inputs"),
        ("\"groups\":1", "\"groups\":0", "do not divide"),
        ("\"taps\":3", "\"taps\":2", "out of range"),
        ("\"input_unit\":0.5", "\"input_unit\":0.3", "power of two"),
        ("\"height\":4", "\"height\":0", "empty"),
    ] {
        assert_refused(
            serde_json::from_str::<Blueprint>(&text.replace(from, to)).unwrap().validate(),
            &[phrase],
        );
    }
    let text = serde_json::to_string(&model.epilogue()).unwrap().replacen(
        "\"channels\":3",
        "\"channels\":2",
        1,
    );
    assert_refused(serde_json::from_str::<Epilogue>(&text), &["does not fit"]);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn wide_and_branching_networks_match_onnx_runtime() {
    let networks =
        ["paper", "wide", "residual", "branches", "photo"].map(|name| format!("networks/{name}"));
    for name in networks
        .into_iter()
        .chain(["cryptonets_pool", "unfold", "embedding_l2"].map(|name| format!("cases/{name}")))
    {
        let path = shared(&format!("{name}.onnx"));
        let (model, (images, wanted)) = (Model::load(&path).unwrap(), recorded(&path));
        let fitted = assert_lowers(&model, &images, &name);
        let found: Vec<_> =
            images.chunks(model.input().size()).flat_map(|image| fitted.scores(image)).collect();
        assert_close(&found, &wanted, 1e-4);
        assert!(!outline(&fitted).contains("gather"), "{name}");
    }
}
