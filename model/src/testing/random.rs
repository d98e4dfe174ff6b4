//! Random graphs of every kind of operator.

use super::Sketch;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A tensor's name, and its channels, rows and columns.
#[derive(Clone)]
struct Tensor(String, [usize; 3]);

struct Builder {
    random: ChaCha8Rng,
    sketch: Sketch,
    names: usize,
    /// Whether operators that are no polynomials may occur.
    approximates: bool,
}

pub fn random_sketch(seed: u64, approximates: bool) -> Sketch {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let [c, h, w] = [3, 9, 9].map(|most| random.random_range(1..=most));
    let sketch = Sketch::new(&[0, c as i64, h as i64, w as i64]);
    let mut builder = Builder { random, sketch, names: 0, approximates };
    // The convolution settles which axis is which.
    let kernels = builder.up_to(4);
    let mut x = builder.conv(&Tensor("x".into(), [c, h, w]), kernels);
    for _ in 0..builder.up_to(5) {
        x = builder.any(&x);
    }
    if x.1.iter().product::<usize>() > 60 || builder.random.random_bool(0.6) {
        let outputs = builder.up_to(12);
        x = builder.dense(&x, [outputs, 1, 1]);
    }
    match builder.up_to(8) {
        1 => builder.node("LpNormalization", &x, "axis=1", x.1),
        2 => builder.node("Softmax", &x, "axis=1", x.1),
        _ => x,
    };
    builder.sketch
}

impl Builder {
    fn up_to(&mut self, most: usize) -> usize {
        self.random.random_range(1..=most)
    }

    fn pick(&mut self, words: &[&'static str]) -> &'static str {
        words.choose(&mut self.random).unwrap_or(&"")
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("t{}", self.names)
    }

    fn weights(&mut self, dims: &[usize], middle: f32, radius: f32) -> String {
        let values: Vec<_> = (0..dims.iter().product())
            .map(|_| middle + self.random.random_range(-radius..radius))
            .collect();
        let (name, dims): (_, Vec<_>) = (self.name(), dims.iter().map(|&dim| dim as i64).collect());
        self.sketch = self.sketch.clone().weights(&name, &dims, &values);
        name
    }

    fn node(&mut self, operator: &str, x: &Tensor, rest: &str, sizes: [usize; 3]) -> Tensor {
        let name = self.name();
        self.sketch = self.sketch.clone().nodes(&format!("{name} = {operator} {} {rest}", x.0));
        Tensor(name, sizes)
    }

    /// A window's attributes, its kernel, and the rows and columns of its output.
    fn window(&mut self, Tensor(_, [_, h, w]): &Tensor) -> (String, [usize; 2], [usize; 2]) {
        let [[k, s, a, b, rows], [l, t, c, d, columns]] = [*h, *w].map(|size| {
            let (kernel, stride) = (self.up_to(3), self.up_to(2));
            let near = (self.up_to(kernel) - 1).max(kernel.saturating_sub(size));
            let far = self.up_to(kernel) - 1;
            [kernel, stride, near, far, (size + near + far - kernel) / stride + 1]
        });
        (
            format!("kernel_shape=[{k},{l}] strides=[{s},{t}] pads=[{a},{c},{b},{d}]"),
            [k, l],
            [rows, columns],
        )
    }

    fn conv(&mut self, x: &Tensor, kernels: usize) -> Tensor {
        let (window, [k, l], [h, w]) = self.window(x);
        let groups = if self.random.random_bool(0.3) { x.1[0] } else { 1 };
        let kernels = kernels.div_ceil(groups) * groups;
        self.filtered(
            "Conv",
            x,
            [kernels, x.1[0] / groups, k, l],
            &format!("{window} group={groups}"),
            [kernels, h, w],
        )
    }

    fn filtered(
        &mut self,
        operator: &str,
        x: &Tensor,
        dims: [usize; 4],
        attributes: &str,
        sizes: [usize; 3],
    ) -> Tensor {
        let radius = 1.4 / (dims[1..].iter().product::<usize>() as f32).sqrt();
        let (weights, bias) =
            (self.weights(&dims, 0.0, radius), self.weights(&sizes[..1], 0.0, 0.3));
        self.node(operator, x, &format!("{weights} {bias} {attributes}"), sizes)
    }

    /// A convolution that keeps the rows and columns.
    fn padded_conv(&mut self, x: &Tensor, kernels: usize) -> Tensor {
        let ([c, h, w], side) = (x.1, 2 * self.up_to(2) - 1);
        self.filtered("Conv", x, [kernels, c, side, side], "auto_pad=SAME_UPPER", [kernels, h, w])
    }

    fn dense(&mut self, x: &Tensor, [c, h, w]: [usize; 3]) -> Tensor {
        let (flat, inputs) = (self.node("Flatten", x, "", x.1), x.1.iter().product::<usize>());
        let weights = self.weights(&[inputs, c * h * w], 0.0, 1.4 / (inputs as f32).sqrt());
        let bias = self.weights(&[c * h * w], 0.0, 0.3);
        let product = self.node("Gemm", &flat, &format!("{weights} {bias}"), x.1);
        self.node("Reshape", &product, &format!("[0,{c},{h},{w}]"), [c, h, w])
    }

    /// A constant for the whole tensor, for each channel or for each element.
    fn constant(&mut self, Tensor(_, sizes): &Tensor, middle: f32, radius: f32) -> String {
        let dims = [[1; 3], [sizes[0], 1, 1], [sizes[0], 1, 1], *sizes][self.up_to(4) - 1];
        self.weights(&dims, middle, radius)
    }

    fn polynomial(&mut self, x: &Tensor, degree: usize) -> Tensor {
        let mut factor = self.constant(x, 0.5 / degree as f32, 0.2);
        let mut sum = x.clone();
        for _ in 0..degree {
            let product = self.node("Mul", &sum, &factor, x.1);
            let coefficient = self.constant(x, 0.0, 0.4);
            (sum, factor) = (self.node("Add", &product, &coefficient, x.1), x.0.clone());
        }
        sum
    }

    fn activation(&mut self, x: &Tensor) -> Tensor {
        if self.approximates && self.random.random_bool(0.8) {
            let operator = self.pick(&[
                "Relu",
                "Relu",
                "Relu",
                "LeakyRelu",
                "Tanh",
                "Gelu",
                "Sigmoid",
                "Elu",
                "HardSwish",
            ]);
            return self.node(operator, x, "", x.1);
        }
        match self.up_to(8) {
            1 | 2 => self.node("Mul", x, &x.0, x.1),
            choice => {
                let high = 3 + self.up_to(4);
                self.polynomial(x, [2, 2, 2, 3, 3, high][choice - 3])
            }
        }
    }

    fn any(&mut self, x: &Tensor) -> Tensor {
        let ([c, h, w], count) = (x.1, self.up_to(4));
        let can_grow = h.max(w) <= 6;
        match self.up_to(if self.approximates { 24 } else { 20 }) {
            1 | 2 => self.conv(x, count),
            3 => {
                let (window, _, [h, w]) = self.window(x);
                self.node(
                    "AveragePool",
                    x,
                    &format!("{window} count_include_pad={}", count % 2),
                    [c, h, w],
                )
            }
            4 => self.dense(x, [[count * count, 1, 1], [count, 2, 3]][count % 2]),
            5 => self.polynomial(x, 1),
            6 | 7 => {
                let inner = self.padded_conv(x, c);
                let mut branch = self.activation(&inner);
                if count > 1 {
                    branch = self.padded_conv(&branch, c);
                }
                let skip = if count == 4 { self.padded_conv(x, c) } else { x.clone() };
                let operator = self.pick(&["Add", "Add", "Sub"]);
                self.node(operator, &branch, &skip.0, x.1)
            }
            8 => {
                let inner = self.padded_conv(x, count);
                let branch = if count > 2 { inner } else { self.activation(&inner) };
                self.node("Concat", x, &format!("{} axis=1", branch.0), [c + count, h, w])
            }
            9 => {
                let [a, b, d] = x.1.map(|size| self.up_to(size.min(2)) - 1);
                let sizes = [c - a, h - b, (w - d).div_ceil(1 + count % 2)];
                self.node(
                    "Slice",
                    x,
                    &format!("[{a},{b},{d}] [99,99,99] [1,2,3] [1,1,{}]", 1 + count % 2),
                    sizes,
                )
            }
            10 => {
                let squeezed = self.node("GlobalAveragePool", x, "", [c, 1, 1]);
                let excited = self.padded_conv(&squeezed, c);
                let gate = self.activation(&excited);
                self.node("Mul", x, &gate.0, x.1)
            }
            11 => {
                let mean = self.node("ReduceMean", x, "[1]", [1, h, w]);
                let operator = self.pick(&["Mul", "Add"]);
                self.node(operator, x, &mean.0, x.1)
            }
            12 => {
                let ([h, w], mode) =
                    ([8, 8].map(|most| self.up_to(most)), self.pick(&["nearest", "linear"]));
                self.node("Resize", x, &format!("_ _ [{h},{w}] axes=[2,3] mode={mode}"), [c, h, w])
            }
            13 if can_grow => {
                let sizes = [count, 2 * h, 2 * w + 1];
                self.filtered("ConvTranspose", x, [c, count, 2, 3], "strides=[2,2]", sizes)
            }
            14 => {
                let mode = self.pick(&["mode=reflect", "mode=edge", "mode=wrap", "", "0.5"]);
                let (a, b) = (usize::from(h > 1), usize::from(w > 1));
                self.node(
                    "Pad",
                    x,
                    &format!("[0,0,{a},{b},0,0,0,{b}] {mode}"),
                    [c, h + a, w + 2 * b],
                )
            }
            15 => {
                let turned = self.node("Transpose", x, "perm=[0,3,1,2]", [w, c, h]);
                self.conv(&turned, count)
            }
            16 => {
                let indices: Vec<_> =
                    (0..count + 1).map(|_| (self.up_to(w) - 1).to_string()).collect();
                self.node(
                    "Gather",
                    x,
                    &format!("[{}] axis=3", indices.join(",")),
                    [c, h, count + 1],
                )
            }
            17 => self.node("ReduceSum", x, "[2]", [c, 1, w]),
            21 | 22 => {
                let (window, _, [h, w]) = self.window(x);
                let input = if count > 2 { self.node("Relu", x, "", x.1) } else { x.clone() };
                self.node("MaxPool", &input, &window, [c, h, w])
            }
            23 => self.node("GlobalMaxPool", x, "", [c, 1, 1]),
            24 if c * h * w >= 8 => {
                let scale = self.weights(&x.1, 1.0, 0.3);
                self.node("LayerNormalization", x, &format!("{scale} axis=1"), x.1)
            }
            _ => self.activation(x),
        }
    }
}
