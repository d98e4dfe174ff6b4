//! What a graph tells about its input.

use super::*;
use crate::{InputHints, OutputFunction};

#[test]
fn the_graph_says_which_axis_is_which() {
    for (dims, first, image, is_flat, channels_last) in [
        (
            &[0, 27][..],
            "r = Reshape x [-1,3,3,3]; t = Transpose r perm=[0,3,1,2]",
            "3x3x3",
            true,
            true,
        ),
        (&[0, 27], "t = Reshape x [-1,3,3,3]", "3x3x3", true, false),
        (&[0, 3, 3, 3], "t = Transpose x perm=[0,3,1,2]", "3x3x3", false, true),
        (&[0, 3, 3, 3], "t = Identity x", "3x3x3", false, false),
        (&[0, 3, 3], "u = Unsqueeze x [1]; t = Transpose u perm=[0,3,1,2]", "3x1x3", false, true),
        (&[0, 3, 3], "t = Unsqueeze x [2]", "3x1x3", false, false),
        (
            &[0, 3, 5, 3],
            "s = Slice x [1] [4] [2]; t = Transpose s perm=[0,3,1,2]",
            "3x3x5",
            false,
            true,
        ),
        (&[0, 75], "r = Reshape x [-1,3,5,5]; t = Slice r [1] [4] [2]", "3x5x5", true, false),
    ] {
        let sketch = Sketch::new(dims).weights("w", &[1, 3, 1, 1], &[1.0, 2.0, 3.0]);
        let model = sketch.nodes(first).nodes("y = Conv t w").import().unwrap();
        let hints = InputHints { rescales: None, is_flat, channels_last };
        assert_eq!(
            (model.input().to_string().as_str(), model.input_hints()),
            (image, hints),
            "{first}"
        );
    }
}

#[test]
fn a_leading_factor_is_reported() {
    for (first, factor) in [
        ("t = Div x 255", Some(255)),
        ("s = Sub x 127.5; t = Div s 128", Some(128)),
        ("c = Slice x [0] [2] [1]; h = Mul c 0.5; t = Div h 2", Some(4)),
        ("t = Sub x 0.5", None),
        ("t = Mul x features", None),
    ] {
        let sketch = Sketch::new(&[1, 2]).weights("w", &[2], &[1.0, 2.0]).weights(
            "features",
            &[2],
            &[0.004, 7.0],
        );
        let hints = sketch.nodes(first).nodes("y = MatMul t w").import().unwrap().input_hints();
        assert_eq!(hints.rescales.map(|factor| factor.recip().round() as i32), factor, "{first}");
    }
}

#[test]
fn a_node_that_only_feeds_a_shape_is_not_applied() {
    for operator in ["Softmax", "LogSoftmax", "Sigmoid", "Relu"] {
        let nodes = format!("a = Mul x -3; u = {operator} a; s = Shape u; y = Expand a s");
        let model = Sketch::new(&[0, 2]).nodes(&nodes).assert_maps(&[1.0, 2.0], &[-3.0, -6.0]);
        assert_eq!(model.output_function(), OutputFunction::Identity);
    }
}
