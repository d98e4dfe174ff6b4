//! Graphs that would give wrong answers if any part of them were ignored.

use super::*;

#[test]
fn each_fault_is_refused_with_its_cause() {
    for (nodes, phrase) in [
        ("y = Conv x w frobnicate=1", "attribute `frobnicate`"),
        ("y = Conv x w strides=2", "wrong type"),
        ("y = Conv x w strides=[0,1]", "`strides` cannot be"),
        ("y = Conv x w kernel_shape=[3,3]", "do not fit"),
        ("y = Conv x w group=2", "do not fit"),
        ("y = Conv x w auto_pad=SAME", "`auto_pad` cannot be"),
        ("y = Conv x w dilations=[9,9]", "does not fit 6 pixels"),
        ("y = Conv x w pads=[99999,99999,0,0]", "passes the limit"),
        ("y = Conv x x", "depends on the image"),
        ("y = AveragePool x kernel_shape=[1,1] pads=[1,1,1,1]", "nothing but padding"),
        ("y = BatchNormalization x 1 0 0 1 training_mode=1", "model.eval()"),
        ("y = Dropout x 0.5 1", "model.eval()"),
        ("y = Div x 0", "divides by zero"),
        ("y = Mul x NaN", "NaN or infinite"),
        ("y = Mul x 0", "same values for every image"),
        ("y = Identity x", "no layer"),
        ("y = Cast x to=6", "narrower type"),
        ("s = Softmax x axis=3; y = Conv s w", "only after the last weights"),
        ("c = Conv x w; y = Pow x c", "two different tensors"),
        ("y = Pad x [0,0,-9,0,0,0,0,0]", "nothing to pad"),
        ("y = Slice x [3] [3] [2]", "leaves nothing"),
        ("y = Resize x _ _ [2,1,9,9] mode=cubic", "only nearest and linear"),
        ("p,i = MaxPool x kernel_shape=[2,2]; y = Cast i to=1", "only its first output"),
        ("y = Reshape x [3,-1]", "not along the first axis"),
        ("y = Softmax x axis=0", "mixes the images"),
        ("y = Gather x [1,0]", "mixes the images"),
        ("y = ReduceMean x [0]", "mixes the images"),
        ("y = Transpose x", "not along the first axis"),
        ("y = Mul x per_image", "mixes the images"),
        ("y = Mul x missing", "used before it is computed"),
        ("y = ConstantOfShape [1000000,1000000]", "passes the limit"),
    ] {
        let sketch = Sketch::new(&[2, 1, 6, 6]).weights("per_image", &[2, 1, 1, 1], &[1.0, 2.0]);
        let side = if nodes.contains("dilations") { 2 } else { 1 };
        let kernel = vec![2.0; (side * side) as usize];
        assert_refused(
            sketch.weights("w", &[1, 1, side, side], &kernel).nodes(nodes).import(),
            &[phrase],
        );
    }
}

#[test]
fn the_input_and_output_must_be_single_and_sized() {
    let square = |dims: &[i64]| Sketch::new(dims).nodes("y = Mul x x");
    assert_refused(square(&[1, 3, -1, -1]).import(), &["`x` has no fixed image size"]);
    assert_refused(square(&[1, 3, 1 << 40, 1 << 40]).import(), &["passes the limit"]);
    assert_refused(square(&[1, 2, 2, 2, 2]).import(), &["5 axes"]);
    let mut sketch = square(&[1, 2]);
    sketch.graph.output.push(ValueInfoProto { name: "features".into(), r#type: None });
    assert_refused(sketch.import(), &["2 outputs (y, features)"]);
    sketch.graph.input.push(ValueInfoProto { name: "mask".into(), r#type: None });
    assert_refused(sketch.import(), &["2 inputs (x, mask)"]);
}

#[test]
fn foreign_domains_and_ancient_opsets_are_refused() {
    let mut sketch = Sketch::new(&[1, 2]).nodes("y = Mul x x");
    sketch.graph.node[0].domain = "custom\u{1b}[2J".into();
    assert_refused(sketch.import(), &["domain `custom?[2J`"]);
    sketch.opset = 6;
    assert_refused(sketch.import(), &["opset 6"]);
}

#[test]
fn weights_that_claim_more_than_they_hold_are_refused() {
    let claiming =
        |dims: &[i64]| Sketch::new(&[1, 2]).weights("w", dims, &[1.0]).nodes("y = Mul x w");
    assert_refused(claiming(&[1 << 20, 1 << 20]).import(), &["`w`", "passes the limit"]);
    assert_refused(claiming(&[1 << 24]).import(), &["`w`", "does not fit the shape"]);
}

#[test]
fn everything_unsupported_is_listed_at_once() {
    let nodes = "a = LRN x size=3; b = Hardmax a; c = LRN b size=3; y = ArgMax c";
    assert_refused(
        Sketch::new(&[1, 4, 2, 2]).nodes(nodes).import(),
        &[
            "4 nodes",
            "LRN (a, c): this normalization",
            "Hardmax (b)",
            "ArgMax (y): encryption cannot compare",
        ],
    );
}

#[test]
fn a_dynamic_batch_may_not_change_an_images_scores() {
    let on_batch = |nodes: &str| {
        Sketch::new(&[0, 2]).weights("w", &[2, 2], &[1.0, 2.0, 3.0, 4.0]).nodes(nodes)
    };
    let size = "s = Shape x; g = Gather s 0; n = Cast g to=1";
    for (nodes, phrase) in [
        ("m = ReduceMean x [0]; y = Add x m", "ReduceMean (m): it mixes the images"),
        ("m = ReduceMax x; y = Div x m", "mixes the images"),
        ("y = Softmax x axis=0", "mixes the images"),
        ("f = Reshape x [1,-1]; y = Softmax f", "mixes the images"),
        ("f = Slice x [0] [1] [0]; y = Sub x f", "mixes the images"),
        ("r = Slice x [-1] [-99] [0] [-1]; y = Add x r", "mixes the images"),
        ("c = ReduceSum x [1]; r = Transpose c; y = Mul c r", "mixes the images"),
        ("t = Transpose x; m = ReduceMean t [1]; d = Sub t m; y = Transpose d", "mixes the images"),
        (&format!("{size}; y = Div x n"), "Div (y) depends on the size of the batch"),
        (
            &format!("{size}; r = Range 0 n 1; u = Unsqueeze r [1]; a = Add x u; y = Gemm a w"),
            "mixes the images",
        ),
    ] {
        assert_refused(on_batch(nodes).import(), &[phrase]);
    }
    for nodes in [
        "f = Reshape x [1,-1]; y = Gemm f w",
        "t = Transpose x; y = Gemm t w transA=1",
        "s = Shape x; r = Reshape x s; y = MatMul r w",
        "r = Reshape x [-1,1]; m = Mul r 1; b = Reshape m [-1,2]; y = MatMul b w",
    ] {
        on_batch(nodes).assert_maps(&[1.0, 10.0], &[31.0, 42.0]);
    }
}
