//! Random networks, with every kind of layer in any order.

use crate::{Model, OutputFunction, Shape};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use volley_model::sequential::{Conv, Dense, Layer, Polynomial, Pool, Sequential, Window};

pub struct Builder {
    pub rng: ChaCha8Rng,
    pub model: Sequential,
    shape: Shape,
}

impl Builder {
    pub fn new(seed: u64, [channels, height, width]: [usize; 3]) -> Self {
        let shape = Shape { channels, height, width };
        let model =
            Sequential { input: shape, layers: vec![], output_function: OutputFunction::Identity };
        Self { rng: ChaCha8Rng::seed_from_u64(seed), model, shape }
    }

    pub fn push(&mut self, layer: Layer) -> &mut Self {
        self.shape = layer.output_shape(self.shape);
        self.model.layers.push(layer);
        self
    }

    pub fn dense(&mut self, outputs: usize) -> &mut Self {
        let inputs = self.shape.size();
        let weights = self.values(inputs * outputs, 1.5 / (inputs as f64).sqrt());
        let bias = self.values(outputs, 0.3);
        self.push(Layer::Dense(Dense { weights, bias }))
    }

    /// Square kernels, padded alike on all sides.
    pub fn conv(
        &mut self,
        kernels: usize,
        size: usize,
        stride: usize,
        padding: usize,
    ) -> &mut Self {
        let output =
            [self.shape.height, self.shape.width].map(|n| (n + 2 * padding - size) / stride + 1);
        let (kernel, stride, padding) = ([size; 2], [stride; 2], [padding; 2]);
        self.conv_over(Window { kernel, stride, dilation: [1; 2], padding, output }, kernels, 1)
    }

    /// With a stride of one, and no padding.
    pub fn window(&self, kernel: [usize; 2]) -> Window {
        let output = [self.shape.height - kernel[0] + 1, self.shape.width - kernel[1] + 1];
        Window { kernel, stride: [1; 2], dilation: [1; 2], padding: [0; 2], output }
    }

    pub fn plain_conv(&mut self, kernel: [usize; 2], kernels: usize, groups: usize) -> &mut Self {
        self.conv_over(self.window(kernel), kernels, groups)
    }

    pub fn build(&self) -> Model {
        self.model.clone().into()
    }

    pub fn polynomial(&mut self, coefficients: &[f64]) -> &mut Self {
        let coefficients = coefficients.iter().map(|&value| vec![value]).collect();
        self.push(Layer::Polynomial(Polynomial { coefficients }))
    }

    fn values(&mut self, count: usize, size: f64) -> Vec<f64> {
        (0..count).map(|_| self.rng.random_range(-size..size)).collect()
    }

    pub fn conv_over(&mut self, window: Window, kernels: usize, groups: usize) -> &mut Self {
        let fan_in = window.taps() * self.shape.channels / groups;
        let weights = self.values(kernels * fan_in, 1.5 / (fan_in as f64).sqrt());
        let bias = self.values(kernels, 0.3);
        self.push(Layer::Conv(Conv { window, groups, weights, bias }))
    }

    fn any_window(&mut self) -> Window {
        let is_padded = self.rng.random_bool(0.5);
        let [rows, columns] = [self.shape.height, self.shape.width].map(|size| {
            loop {
                let mut up_to = |most: usize| self.rng.random_range(1..=most);
                let (kernel, stride, dilation) = (up_to(4), up_to(3), up_to(2));
                let [before, after] =
                    [(); 2].map(|()| if is_padded { up_to(kernel) - 1 } else { 0 });
                if let Some(room) = (size + before + after).checked_sub((kernel - 1) * dilation + 1)
                {
                    break [kernel, stride, dilation, before, room / stride + 1];
                }
            }
        });
        let [kernel, stride, dilation, padding, output] =
            std::array::from_fn(|at| [rows[at], columns[at]]);
        Window { kernel, stride, dilation, padding, output }
    }

    /// Its coefficients are shared, or differ by channel, or by element.
    fn any_polynomial(&mut self, degree: usize) {
        let run = [self.shape.size(), self.shape.plane(), 1][self.rng.random_range(0..3)];
        self.polynomial_in_runs(degree, run);
    }

    /// Its coefficients change every `run` elements.
    pub fn polynomial_in_runs(&mut self, degree: usize, run: usize) -> &mut Self {
        let coefficients = (0..=degree).map(|power| {
            let values = self.values(self.shape.size() / run, 1.2 / (power.max(1) as f64).powi(2));
            match values.len() {
                1 => values,
                _ => values.into_iter().flat_map(|value| vec![value; run]).collect(),
            }
        });
        let coefficients = coefficients.collect();
        self.push(Layer::Polynomial(Polynomial { coefficients }))
    }

    fn any_layer(&mut self) {
        let choice = self.rng.random_range(0..11);
        let (count, channels) = (self.rng.random_range(1..=5), self.shape.channels);
        match choice {
            0..3 => {
                let window = self.any_window();
                let is_grouped = channels <= 6 && self.rng.random_bool(0.3);
                let groups = if is_grouped { channels } else { 1 };
                self.conv_over(
                    window,
                    if is_grouped { groups * (1 + count % 2) } else { count },
                    groups,
                );
            }
            3..5 => {
                let window = self.any_window();
                let divisor = |at: usize| (window.taps() + at % (1 + count % 2)) as f64;
                let divisors = (0..window.output_shape(1).size()).map(divisor).collect();
                self.push(Layer::Pool(Pool { window, divisors }));
            }
            5 => _ = self.dense(count * count),
            6..8 => self.any_polynomial(1),
            8..10 => self.any_polynomial(2 + count % 2),
            _ => self.any_polynomial(2 + count),
        }
    }
}

pub fn random_model(seed: u64) -> Model {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut builder = Builder::new(seed, [3, 12, 12].map(|most| rng.random_range(1..=most)));
    (0..rng.random_range(1..=6)).for_each(|_| builder.any_layer());
    if builder.shape.size() > 30 || rng.random_bool(0.5) {
        builder.dense(rng.random_range(1..=12));
    }
    builder.build()
}
