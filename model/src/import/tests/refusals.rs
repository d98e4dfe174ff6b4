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
        ("y = Pad x [0,0,1,1,0,0,1,1] 0.5", "only padding with zeros"),
        ("y = Pad x [0,0,-1,0,0,0,0,0]", "negative padding"),
        ("y = BatchNormalization x 1 0 0 1 training_mode=1", "model.eval()"),
        ("y = Dropout x 0.5 1", "model.eval()"),
        ("y = Pow x 8", "degree above 7"),
        ("y = Pow x 0.5", "volley approximate"),
        ("y = Div 1 x", "volley approximate"),
        ("y = Div x 0", "divides by zero"),
        ("y = Mul x NaN", "NaN or infinite"),
        ("y = Mul x 0", "same values for every image"),
        ("y = Identity x", "no layer"),
        ("y = Cast x to=6", "narrower type"),
        ("y = Softmax x axis=3", "only as the last layer"),
        ("f = Flatten x; s = Softmax f; y = Mul s s", "only as the last layer"),
        ("s = Sigmoid x; y = Mul s 2", "volley approximate"),
        ("t = Transpose x perm=[0,1,3,2]; y = Add x t", "different pixels"),
        ("t = Transpose x perm=[0,1,3,2]; y = Conv t w", "rearranged"),
        ("c = Conv x w; y = Add x c", "skip connections"),
        ("y = Reshape x [1,-1]", "mixes the images"),
        ("y = ReduceMean x [0]", "mixes the images"),
        ("y = Transpose x", "mixes the images"),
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
