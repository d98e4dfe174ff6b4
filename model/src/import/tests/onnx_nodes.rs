//! ONNX's own tests of its operators, as `tests/fixtures/write_node_tests.py` writes them.

use super::*;
use crate::{Recipe, Samples};

/// Every test whose name starts so must pass on an image, unless it has one of [`REFUSED`] too.
const SUPPORTED: &str = "add averagepool_1d averagepool_2d basic_conv batchnorm celu clip concat \
    conv_with convtranspose depthtospace div elu expand flatten gather_0 gather_2d gather_elements \
    gelu gemm globalaveragepool globalmaxpool group_normalization hardsigmoid hardswish \
    instancenorm l2normalization layer_normalization leakyrelu logsoftmax matmul_2d max_example \
    maxpool_1d maxpool_2d mul prelu reduce_l2 reduce_max reduce_mean reduce_sum relu \
    resize_upsample_scales_linear resize_upsample_sizes_nearest selu sigmoid slice softmax \
    spacetodepth split sub tanh tile transpose";
const REFUSED: &str = "expanded training _3d image_3 argmax not_ gemm_high_rank gemm_linear";

fn doubles(path: &Path) -> Vec<f64> {
    std::fs::read(path).unwrap().as_chunks().0.iter().map(|&b| f64::from_le_bytes(b)).collect()
}

#[test]
#[ignore = "needs VOLLEY_NODE_TESTS"]
fn each_passes_or_is_refused() {
    let folder = std::env::var_os("VOLLEY_NODE_TESTS").expect("VOLLEY_NODE_TESTS is set");
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let (mut passed, mut refused, mut faults) = (0, 0, Vec::new());
    for path in paths.filter(|path| path.extension().is_some_and(|ending| ending == "onnx")) {
        let name = path.file_stem().unwrap().to_str().unwrap().trim_start_matches("test_");
        let model = match Model::load(&path) {
            Ok(model) => model,
            Err(error) => {
                let is_promised = name.ends_with("-first-0")
                    && SUPPORTED.split(' ').any(|start| name.starts_with(start))
                    && !REFUSED.split(' ').any(|part| name.contains(part));
                faults.extend(is_promised.then(|| format!("{name}: {error}")));
                refused += 1;
                continue;
            }
        };
        let (input, wanted) =
            (doubles(&path.with_extension("input")), doubles(&path.with_extension("output")));
        let shape = model.input();
        let place = |at: usize| {
            if model.input_hints().channels_last {
                at % shape.plane() * shape.channels + at / shape.plane()
            } else {
                at
            }
        };
        let image: Vec<_> = (0..shape.size()).map(|at| input[place(at)] as f32).collect();
        let lowered =
            Recipe::choose(&model, &Samples { images: &image, is_calibration: false }, 0.99);
        for found in
            [model.scores(&image)].into_iter().chain(lowered.map(|fitted| fitted.scores(&image)))
        {
            let is_close = |(a, b): (&f64, &f64)| {
                a == b || a.is_nan() && b.is_nan() || (a - b).abs() <= 1e-5 + 1e-3 * b.abs()
            };
            if found.len() != wanted.len() || !found.iter().zip(&wanted).all(is_close) {
                faults.push(format!(
                    "{name} gives {:.4?}, not {:.4?}",
                    &found[..found.len().min(8)],
                    &wanted[..wanted.len().min(8)]
                ));
            }
        }
        passed += 1;
    }
    faults.sort();
    println!("{passed} pass, and {refused} are refused");
    assert!(faults.is_empty() && passed > 1000, "{}", faults.join("\n"));
}
