//! The paper's schedule against the plain model.

use crate::model::{Conv, Dense, Layer, Polynomial, Pool, Window};
use crate::{
    Engine, Error, Model, OutputFunction, Plan, Schedule, Shape, Simulator, generate_keys,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::path::PathBuf;

/// Builds a network with seeded weights, layer by layer.
struct Builder {
    model: Model,
    shape: Shape,
    rng: ChaCha8Rng,
}

impl Builder {
    fn new(channels: usize, height: usize, width: usize) -> Self {
        let input = Shape { channels, height, width };
        let model = Model { input, layers: Vec::new(), output_function: OutputFunction::Identity };
        Self { model, shape: input, rng: ChaCha8Rng::seed_from_u64(0) }
    }

    fn weights(&mut self, count: usize, inputs: usize) -> Vec<f64> {
        (0..count).map(|_| self.rng.random_range(-1.0..1.0) / (inputs as f64).sqrt()).collect()
    }

    fn with(mut self, layer: Layer) -> Self {
        self.shape = layer.output_shape(self.shape);
        self.model.layers.push(layer);
        self
    }

    fn window(&self, kernel: [usize; 2]) -> Window {
        let output = [self.shape.height - kernel[0] + 1, self.shape.width - kernel[1] + 1];
        Window { kernel, stride: [1; 2], dilation: [1; 2], padding: [0; 2], output }
    }

    fn conv_over(mut self, window: Window, kernels: usize, groups: usize) -> Self {
        let inputs = window.taps() * self.shape.channels / groups;
        let (weights, bias) = (self.weights(kernels * inputs, inputs), self.weights(kernels, 1));
        self.with(Layer::Conv(Conv { window, groups, weights, bias }))
    }

    fn conv(self, kernel: [usize; 2], kernels: usize, groups: usize) -> Self {
        let window = self.window(kernel);
        self.conv_over(window, kernels, groups)
    }

    fn dense(mut self, outputs: usize) -> Self {
        let inputs = self.shape.size();
        let (weights, bias) = (self.weights(outputs * inputs, inputs), self.weights(outputs, 1));
        self.with(Layer::Dense(Dense { weights, bias }))
    }

    /// Its coefficients change every `run` elements.
    fn polynomial(mut self, degree: usize, run: usize) -> Self {
        let runs = self.shape.size() / run;
        let coefficients = (0..=degree).map(|power| {
            self.weights(runs, 1 << power).into_iter().flat_map(|value| vec![value; run]).collect()
        });
        let coefficients = coefficients.collect();
        self.with(Layer::Polynomial(Polynomial { coefficients }))
    }
}

fn pixels(model: &Model, images: usize) -> Vec<f32> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    (0..images * model.input.size()).map(|_| rng.random()).collect()
}

#[track_caller]
fn assert_scores(found: &[Vec<f64>], model: &Model, pixels: &[f32], tolerance: f64) {
    assert_eq!(found.len() * model.input.size(), pixels.len());
    for (found, image) in found.iter().zip(pixels.chunks(model.input.size())) {
        let exact = model.scores(image);
        assert_eq!(found.len(), exact.len());
        let is_close = found.iter().zip(&exact).all(|(a, b)| (a - b).abs() <= tolerance);
        assert!(is_close, "{found:?} is not {exact:?}");
    }
}

/// One batch through every role, each kernel as a task of its own.
fn encrypted_scores(plan: &Plan, model: &Model, pixels: &[f32]) -> Vec<Vec<f64>> {
    let (secret, public, keys) = generate_keys(plan).unwrap();
    let engine = Engine::new(keys, public.encrypt_model(model).unwrap()).unwrap();
    let batch = public.encrypt_batch(0, pixels).unwrap();
    let kernels = 0..plan.stages()[0].tasks;
    let features: Vec<_> =
        kernels.flat_map(|kernel| engine.evaluate(0, &[kernel], &[&batch]).unwrap()).collect();
    let result = engine.evaluate(1, &[0], &features.iter().collect::<Vec<_>>()).unwrap();
    secret.decrypt(&result[0]).unwrap()
}

#[test]
fn networks_of_the_papers_form_match_the_plain_model() {
    let networks = [
        Builder::new(1, 8, 8)
            .conv([3, 3], 2, 1)
            .polynomial(3, 72)
            .dense(6)
            .polynomial(3, 6)
            .dense(3),
        // Normalized colour, an oblong kernel, and coefficients for each element.
        Builder::new(3, 5, 7).polynomial(1, 35).conv([2, 4], 2, 1).polynomial(2, 1).dense(5),
        // Groups, a hidden layer of several ciphertexts, and a polynomial at the end.
        Builder::new(4, 4, 4)
            .conv([2, 2], 4, 2)
            .dense(37)
            .polynomial(5, 1)
            .dense(2)
            .polynomial(2, 1),
        // A kernel as large as the image, and more scores than pixels.
        Builder::new(1, 3, 3).conv([3, 3], 3, 1).polynomial(2, 1).polynomial(1, 1).dense(16),
    ];
    for Builder { model, .. } in networks {
        let plan = Plan::new(&model, Schedule::Paper, None).unwrap();
        let plan = Plan::from_json(&plan.to_json()).unwrap();
        assert_eq!(plan.schedule(), Schedule::Paper);
        let levels: usize = plan.circuit().layers().iter().map(|line| line.levels).sum();
        assert_eq!(levels, plan.trace().depth());
        let pixels = pixels(&model, plan.batch_size());
        let found = Simulator::new(&plan, &model).unwrap().scores(&pixels).unwrap();
        assert_scores(&found, &model, &pixels, 10f64.powi(-(plan.decimals() as i32)));
    }
}

#[test]
fn a_small_network_matches_under_encryption() {
    let model = Builder::new(1, 6, 6).conv([2, 2], 2, 1).polynomial(3, 50).dense(3).model;
    let (plan, pixels) = (Plan::new(&model, Schedule::Paper, None).unwrap(), pixels(&model, 5));
    assert_scores(&encrypted_scores(&plan, &model, &pixels), &model, &pixels, 1e-3);
}

#[test]
fn other_networks_are_sent_to_the_fast_schedule() {
    let grey = || Builder::new(1, 6, 6);
    let window = grey().window([3, 3]);
    let conv = |window| grey().conv_over(window, 1, 1).dense(2);
    let pool = Layer::Pool(Pool { window: grey().window([6, 6]), divisors: vec![36.0] });
    let networks = [
        (grey().dense(2), "does not begin with a convolution"),
        (conv(Window { stride: [2; 2], output: [2; 2], ..window }), "larger stride"),
        (conv(Window { dilation: [2; 2], output: [2; 2], ..window }), "dilated"),
        (conv(Window { padding: [1; 2], output: [6; 2], ..window }), "padded"),
        (conv(Window { output: [5; 2], ..window }), "padded"),
        (grey().conv([2, 2], 1, 1).conv([2, 2], 1, 1).dense(2), "second convolution"),
        (grey().conv([1, 1], 1, 1).with(pool).dense(2), "pooling"),
        (grey().conv([6, 6], 2, 1), "no dense layer"),
        (grey().polynomial(1, 1).conv([2, 2], 1, 1).dense(2), "each pixel differently"),
    ];
    for (Builder { model, .. }, cause) in networks {
        let message = Plan::new(&model, Schedule::Paper, None).unwrap_err().to_string();
        assert!(message.contains(cause) && message.ends_with("use --schedule fast"), "{message}");
    }
}

#[test]
fn a_plan_refuses_a_model_of_other_sizes() {
    let network = |outputs| Builder::new(1, 4, 4).conv([2, 2], 1, 1).dense(outputs).model;
    let plan = Plan::new(&network(2), Schedule::Paper, None).unwrap();
    assert!(matches!(Simulator::new(&plan, &network(3)), Err(Error::OtherModel(_))));
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn the_authors_network_gives_the_reference_scores() {
    let shared =
        PathBuf::from(std::env::var_os("VOLLEY_SHARED").expect("VOLLEY_SHARED is not set"));
    let array = |path: &str| {
        let bytes = std::fs::read(shared.join(path)).unwrap();
        bytes[10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))..].to_vec()
    };
    let model = Model::load(&shared.join("networks/paper.onnx")).unwrap();
    let plan = Plan::new(&model, Schedule::Paper, None).unwrap();
    let tasks: Vec<_> = plan.stages().iter().map(|stage| stage.tasks).collect();
    assert_eq!((plan.batch_size(), tasks, plan.trace().depth()), (32, vec![4, 1], 13));
    assert_eq!(plan.trace().key_switches, 1695);
    assert!(plan.worker_memory(1) < 4_000_000_000);

    // These are the first of MNIST's test images.
    let pixels = array("networks/paper.images.npy");
    let pixels: Vec<f32> = pixels[..32 * 784].iter().map(|&byte| f32::from(byte) / 255.0).collect();
    let (found, reference) =
        (encrypted_scores(&plan, &model, &pixels), array("paper/t10k-scores.npy"));
    assert_eq!(found.concat().len(), 320);
    for (found, &bytes) in found.concat().iter().zip(reference.as_chunks().0) {
        let expected = f64::from_le_bytes(bytes);
        assert!((found - expected).abs() <= 0.004, "{found} is not {expected}");
    }
}
