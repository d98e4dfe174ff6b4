//! Attributes and spellings that exporters rarely write, on graphs small enough to check by eye.

use super::*;
use crate::OutputFunction;
use crate::sequential::Layer;

const ROW: [f32; 5] = [1.0, 2.0, 3.0, 4.0, 5.0];

fn on_row(nodes: &str) -> Sketch {
    Sketch::new(&[1, 1, 1, 5]).weights("w", &[1, 1, 1, 2], &[1.0, 10.0]).nodes(nodes)
}

#[test]
fn auto_pad_puts_the_odd_pixel_on_the_named_side() {
    on_row("y = Conv x w auto_pad=SAME_UPPER strides=[1,2]").assert_maps(&ROW, &[21.0, 43.0, 5.0]);
    on_row("y = Conv x w auto_pad=SAME_LOWER strides=[1,2]").assert_maps(&ROW, &[10.0, 32.0, 54.0]);
    on_row("y = Conv x w auto_pad=VALID dilations=[1,3]").assert_maps(&ROW, &[41.0, 52.0]);
}

#[test]
fn pooling_counts_pixels_as_its_attributes_say() {
    let pool =
        |more: &str| on_row(&format!("y = AveragePool x kernel_shape=[1,2] strides=[1,2] {more}"));
    pool("").assert_maps(&ROW, &[1.5, 3.5]);
    pool("ceil_mode=1 count_include_pad=1").assert_maps(&ROW, &[1.5, 3.5, 5.0]);
    pool("pads=[0,1,0,0]").assert_maps(&ROW, &[1.0, 2.5, 4.5]);
    pool("pads=[0,1,0,1] count_include_pad=1 ceil_mode=1").assert_maps(&ROW, &[0.5, 2.5, 4.5]);
    pool("dilations=[1,2]").assert_maps(&ROW, &[2.0, 4.0]);
}

#[test]
fn padding_is_applied_before_what_follows_it() {
    let padded = |more: &str| on_row(&format!("p = Pad x [0,0,0,1,0,0,0,0]; {more}"));
    padded("y = AveragePool p kernel_shape=[1,2] strides=[1,2]")
        .assert_maps(&ROW, &[0.5, 2.5, 4.5]);
    padded("q = Add p 1; y = Conv q w strides=[1,2]").assert_maps(&ROW, &[21.0, 43.0, 65.0]);
}

#[test]
fn gemm_honours_its_factors_and_transposes() {
    let gemm = |dims: &[i64], node: &str| {
        let weights = Sketch::new(dims).weights("w", &[2, 2], &[1.0, 2.0, 3.0, 4.0]);
        weights.weights("b", &[2], &[1.0, -1.0]).nodes(node)
    };
    gemm(&[4, 2], "y = Gemm x w b alpha=2.0 beta=0.5").assert_maps(&[1.0, 10.0], &[62.5, 83.5]);
    gemm(&[1, 2], "y = Gemm x w 3 transB=1").assert_maps(&[1.0, 10.0], &[24.0, 46.0]);
    gemm(&[1, 2], "t = Transpose x; y = Gemm t w transA=1")
        .assert_maps(&[1.0, 10.0], &[31.0, 42.0]);
    gemm(&[1, 2, 2], "y = MatMul x w").assert_maps(&[1.0, 0.0, 0.0, 2.0], &[1.0, 2.0, 6.0, 8.0]);
}

#[test]
fn a_product_over_each_pixels_channels_is_a_convolution() {
    let sketch = Sketch::new(&[1, 3, 1, 2]).weights("w", &[2, 2], &[1.0, 2.0, 10.0, 20.0]);
    let model = sketch
        .nodes("m = MatMul x w; y = ReduceSum m [1,2]")
        .assert_maps(&[1.0, 2.0, 3.0, 0.0, 0.0, 5.0], &[56.0, 112.0]);
    assert!(matches!(model.sequential().unwrap().layers[..], [Layer::Conv(_), Layer::Pool(_)]));
}

#[test]
fn picking_the_only_score_drops_its_axis() {
    let nodes = "a = Mul x 3; y = Gather a 0 axis=1";
    Sketch::new(&[2, 1]).nodes(nodes).assert_maps(&[2.0], &[6.0]);
    Sketch::new(&[2, 2]).nodes(nodes).assert_maps(&[2.0, 5.0], &[6.0]);
}

#[test]
fn means_over_rows_or_columns_are_pooling() {
    let image = [1.0, 2.0, 3.0, 4.0, 10.0, 20.0, 30.0, 40.0];
    let reduced = |nodes: &str| Sketch::new(&[1, 2, 2, 2]).nodes(nodes);
    reduced("y = ReduceMean x [-1,-2] keepdims=0").assert_maps(&image, &[2.5, 25.0]);
    reduced("y = ReduceSum x axes=[2]").assert_maps(&image, &[4.0, 6.0, 40.0, 60.0]);
    reduced("r = ReduceMean x [3] keepdims=0; y = ReduceSum r [2]")
        .assert_maps(&image, &[5.0, 50.0]);
    reduced("f = Reshape x [0,0,-1]; y = ReduceMean f [2]").assert_maps(&image, &[2.5, 25.0]);
    reduced("t = Transpose x perm=[0,2,3,1]; y = ReduceMean t [2]")
        .assert_maps(&image, &[1.5, 15.0, 3.5, 35.0]);
}

#[test]
fn the_first_convolution_settles_how_the_input_lies() {
    let conv = |dims: &[i64], first: &str| {
        let weights = Sketch::new(dims).weights("w", &[1, 2, 1, 1], &[1.0, 10.0]);
        weights.nodes(&format!("{first}; y = Conv t w"))
    };
    for sketch in [
        conv(&[1, 1, 2, 2], "t = Transpose x perm=[0,3,1,2]"),
        conv(&[1, 4], "t = Reshape x [1,2,1,2]"),
        conv(&[1, 4], "r = Reshape x [1,1,2,2]; t = Transpose r perm=[0,3,1,2]"),
    ] {
        let model = sketch.assert_maps(&[1.0, 2.0, 3.0, 4.0], &[31.0, 42.0]);
        assert_eq!(model.input().to_string(), "2x1x2");
    }
}

#[test]
fn leading_terms_that_cancel_are_trimmed() {
    let nodes = "a = Add x 1; b = Pow a 3; c = Pow x 3; y = Sub b c";
    let model = Sketch::new(&[1, 2]).nodes(nodes).assert_maps(&[2.0, -1.0], &[19.0, 1.0]);
    assert!(
        matches!(&model.sequential().unwrap().layers[..], [Layer::Polynomial(p)] if p.degree() == 2)
    );
}

#[test]
fn nested_polynomials_become_consecutive_layers() {
    let nodes = "a = Mul x x; b = Mul a a; c = Mul b b; y = Sum c b b";
    let model = Sketch::new(&[1, 1]).nodes(nodes).assert_maps(&[2.0], &[288.0]);
    assert_eq!(model.sequential().unwrap().layers.len(), 2);
}

#[test]
fn a_last_softmax_or_sigmoid_is_left_for_after_decryption() {
    for (last, function) in [
        ("y = Softmax a", OutputFunction::Softmax),
        ("s = Softmax a axis=1; y = Log s", OutputFunction::LogSoftmax),
        ("s = Sigmoid a; y = Flatten s", OutputFunction::Sigmoid),
    ] {
        let model = Sketch::new(&[1, 2]).nodes("a = Mul x 3").nodes(last).import().unwrap();
        assert_eq!(
            (model.output_function(), model.scores(&[1.0, 2.0])),
            (function, vec![3.0, 6.0])
        );
    }
}

#[test]
fn a_byte_input_gets_pixels_up_to_255() {
    let mut sketch = Sketch::new(&[1, 2]).nodes("f = Cast x to=1; y = Add f 1");
    let declared = sketch.graph.input[0].r#type.as_mut().unwrap();
    declared.tensor_type.as_mut().unwrap().elem_type = data_type::UINT8;
    sketch.assert_maps(&[0.0, 1.0], &[1.0, 256.0]);
}

#[test]
fn weights_may_have_any_floating_point_type() {
    let typed = |data_type| TensorProto { name: "w".into(), data_type, ..Default::default() };
    for weight in [
        TensorProto { raw_data: vec![0x00, 0xc1], ..typed(data_type::FLOAT16) },
        TensorProto { int32_data: vec![0xc100], ..typed(data_type::FLOAT16) },
        TensorProto { raw_data: vec![0x20, 0xc0], ..typed(data_type::BFLOAT16) },
        TensorProto { raw_data: (-2.5_f64).to_le_bytes().into(), ..typed(data_type::DOUBLE) },
        TensorProto { double_data: vec![-2.5], ..typed(data_type::DOUBLE) },
    ] {
        Sketch::new(&[1, 1]).tensor(weight).nodes("y = Mul x w").assert_maps(&[2.0], &[-5.0]);
    }
}

#[test]
fn constant_subgraphs_are_computed() {
    let nodes = "r = Range 1 7 1; m = Reshape r [2,3]; s = Slice m [-1] [-9] [1] [-2]; \
                 g = Gather s [1] axis=0; c = Concat g g axis=1; y = Mul x c";
    Sketch::new(&[1, 4]).nodes(nodes).assert_maps(&[1.0, 1.0, 1.0, 2.0], &[6.0, 4.0, 6.0, 8.0]);
}
