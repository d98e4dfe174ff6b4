//! Damaged models are refused, or are models that evaluate. Nothing panics.

use super::*;
use crate::testing::random_sketch;
use crate::{Recipe, Samples};
use rand::seq::{IndexedMutRandom, IndexedRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const EXPORTS: [&str; 13] = [
    "windows_dynamo",
    "windows_script",
    "polynomials_dynamo",
    "polynomials_script",
    "keras_colour",
    "keras_grey",
    "keras_on_torch",
    "keras_activations",
    "unsupported",
    "sklearn_svc",
    "sklearn_sgd",
    "sklearn_binary_mlp",
    "sklearn_quadratic",
];
const NUMBERS: [i64; 12] = [0, 0, 1, 1, 2, 3, 5, -1, -2, 1 << 31, i64::MAX, i64::MIN];
const OPERATORS: &str = "Conv AveragePool GlobalAveragePool ReduceMean ReduceProd Pad Gemm MatMul \
    BatchNormalization Softmax Dropout CastLike Flatten Reshape Squeeze Unsqueeze Transpose Expand \
    ConstantOfShape Shape Size Gather Slice Split Concat Range Add Div Pow Where Sum Clip MaxPool \
    ConvTranspose Resize Tile GatherND GatherElements DepthToSpace ReduceMax GlobalMaxPool Max \
    LayerNormalization InstanceNormalization LpNormalization";

/// Imports many mutants, which must include both sound and refused ones.
fn survive(seed: u64, mutant: impl Fn(&mut ChaCha8Rng) -> Option<Model>) {
    let rounds = std::env::var("VOLLEY_MUTATIONS").map_or(3000, |text| text.parse().unwrap());
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut accepted = 0;
    for model in (0..rounds).filter_map(|_| mutant(&mut random)) {
        let image = vec![0.5; model.input().size()];
        assert_eq!(model.scores(&image).len(), model.outputs());
        let samples = Samples { images: &image, is_calibration: accepted % 16 == 0 };
        if let Ok(fitted) = Recipe::choose(&model, &samples, 0.99) {
            assert_eq!(fitted.scores(&image).len(), model.outputs());
        }
        accepted += 1;
    }
    assert!(0 < accepted && accepted < rounds, "{accepted} of {rounds} were accepted");
}

fn exports() -> [Vec<u8>; 13] {
    EXPORTS.map(|name| std::fs::read(fixture(&format!("{name}.onnx"))).unwrap())
}

fn with_damaged_bytes(original: &[u8], random: &mut ChaCha8Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.random_range(1..4) {
        let at = random.random_range(0..bytes.len());
        match random.random_range(0..8) {
            0 => bytes.truncate(at + 1),
            1 => bytes.insert(at, random.random()),
            2 | 3 => bytes[at] ^= 1 << random.random_range(0..8),
            _ => bytes[at] = random.random(),
        }
    }
    bytes
}

fn damage_tensor(tensor: &mut TensorProto, number: i64, random: &mut ChaCha8Rng) -> Option<()> {
    match random.random_range(0..5) {
        0 => *tensor.dims.choose_mut(random)? = number,
        1 => tensor.dims.reverse(),
        2 => (tensor.dims, tensor.raw_data) = (vec![0], Vec::new()),
        _ => *tensor.raw_data.as_chunks_mut().0.choose_mut(random)? = number.to_le_bytes(),
    }
    Some(())
}

/// Keeps the file well formed, so that the damage reaches the operators.
fn damage_graph(graph: &mut GraphProto, random: &mut ChaCha8Rng) -> Option<()> {
    let number = *NUMBERS.choose(random)?;
    let position = random.random_range(0..graph.node.len());
    let earlier = graph.node[random.random_range(0..=position)].input.choose(random).cloned();
    let node = &mut graph.node[position];
    match random.random_range(0..9) {
        0 => {
            let operators: Vec<_> = OPERATORS.split_whitespace().collect();
            node.op_type = operators.choose(random)?.to_string();
            node.attribute.clear();
        }
        1 => *node.input.choose_mut(random)? = earlier?,
        2 => node.input.push(earlier?),
        3 => drop((node.input.pop(), node.attribute.pop())),
        4 => node.attribute.choose_mut(random)?.i = Some(number),
        5 => *node.attribute.choose_mut(random)?.ints.choose_mut(random)? = number,
        6 => damage_tensor(node.attribute.first_mut()?.t.as_mut()?, number, random)?,
        7 => damage_tensor(graph.initializer.choose_mut(random)?, number, random)?,
        _ => {
            let declared = graph.input[0].r#type.as_mut()?.tensor_type.as_mut()?;
            declared.shape.as_mut()?.dim.choose_mut(random)?.dim_value = Some(number);
        }
    }
    Some(())
}

#[test]
fn damaged_onnx_bytes() {
    let exports = exports();
    survive(1, |random| {
        Model::from_onnx(&with_damaged_bytes(exports.choose(random)?, random)).ok()
    });
}

#[test]
fn damaged_onnx_graphs() {
    let exports = exports().map(|bytes| ModelProto::decode(&bytes[..]).unwrap());
    survive(2, |random| {
        let mut model = exports.choose(random)?.clone();
        if random.random() {
            model = ModelProto::decode(&random_sketch(random.random(), true).bytes()[..]).ok()?;
        }
        for _ in 0..random.random_range(1..5) {
            damage_graph(model.graph.as_mut()?, random);
        }
        Model::from_onnx(&model.encode_to_vec()).ok()
    });
}

#[test]
fn damaged_weights_csv() {
    let text = weights_csv::sample();
    survive(3, |random| {
        let bytes = with_damaged_bytes(text.as_bytes(), random);
        crate::import::weights_csv::read(&bytes).ok().map(|network| network.model)
    });
}
