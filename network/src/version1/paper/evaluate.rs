//! The paper's schedule as calls to a back end, which records them.

use super::{Circuit, Convolution, Step, activation, layer_of};
use crate::version1::circuit::{Part, WeightId, Weights};
use he_core::revolver::{self, Images, Packed, Result, Revolver, Size, SpannedKernel};
use he_core::{Backend, Leveled};

/// Kernels and weight matrices are encrypted at this many times the chain's scale, which drowns the
/// noise of their encryption. It costs no level: a mask follows each product, and restores the scale.
const FACTOR_GAIN: f64 = 16.0;

impl Circuit {
    pub fn evaluate<B: Backend>(
        &self,
        backend: &B,
        weights: Weights<'_, B::Ciphertext>,
        stage: usize,
        tasks: &[usize],
        inputs: &[B::Ciphertext],
    ) -> he_core::Result<Vec<B::Ciphertext>> {
        let rows = self.rows(backend.chain().slots())?;
        let evaluation = Evaluation { backend, weights, circuit: self, rows };
        Ok(match stage {
            0 => tasks.iter().map(|&task| evaluation.kernel(task, inputs)).collect(),
            _ => evaluation.merge(inputs),
        }?)
    }
}

struct Evaluation<'a, B: Backend> {
    backend: &'a B,
    weights: Weights<'a, B::Ciphertext>,
    circuit: &'a Circuit,
    rows: revolver::Layout,
}

impl<B: Backend> Evaluation<'_, B> {
    /// One kernel's task: the convolution, its activation and ReForm.
    fn kernel(&self, kernel: usize, inputs: &[B::Ciphertext]) -> Result<B::Ciphertext> {
        let (circuit, spanning) = (self.circuit, self.circuit.spanning(self.rows)?);
        let Convolution { kernels, groups, .. } = circuit.conv;
        let channels = &inputs[kernel / (kernels / groups) * (inputs.len() / groups)..];
        let channels = &channels[..inputs.len() / groups];
        let level = channels[0].level();
        let parts = self.factors(0, kernel, spanning.parts() * channels.len(), level)?;
        let bias = self.bias(0, kernel, level, super::CONV_LEVELS)?;
        let channels: Vec<_> = channels.iter().map(|x| self.images(x)).collect::<Result<_>>()?;
        let spanned = SpannedKernel::from_parts(spanning, parts, bias)?;
        let mut x = spanned.convolve(self.backend, &channels)?.matrix().blocks()[0].clone();
        for (index, step) in circuit.steps[..circuit.first_dense()].iter().enumerate() {
            if let Step::Polynomial { degree } = *step {
                x = self.polynomial(index, degree, kernel, x)?;
            }
        }
        Ok(self.images(&x)?.reform(self.backend, spanning.output())?.matrix().blocks()[0].clone())
    }

    fn merge(&self, inputs: &[B::Ciphertext]) -> Result<Vec<B::Ciphertext>> {
        let mut steps = self.circuit.steps.iter().enumerate().skip(self.circuit.first_dense());
        steps.try_fold(inputs.to_vec(), |inputs, (index, step)| match *step {
            Step::Dense { outputs } => self.dense(index, outputs, inputs),
            Step::Polynomial { degree } => {
                let each = inputs.into_iter().enumerate();
                each.map(|(output, x)| self.polynomial(index, degree, output, x)).collect()
            }
        })
    }

    /// The inputs are the blocks of one matrix, so their products share each SumColVec.
    fn dense(
        &self,
        index: usize,
        outputs: usize,
        inputs: Vec<B::Ciphertext>,
    ) -> Result<Vec<B::Ciphertext>> {
        let (rows, layer, level) = (self.rows, layer_of(index), inputs[0].level());
        let size = self.circuit.weight_size(rows, index, outputs);
        let factors = self.factors(layer, 0, Revolver::<()>::block_count(rows, size), level)?;
        let bias = (0..self.circuit.spread(index + 1).ciphertexts())
            .map(|output| self.bias(layer, output, level, super::PRODUCT_LEVELS));
        let bias = self.matrix(size.columns, bias.collect::<Result<_>>()?)?;
        let weights = Revolver::from_blocks(rows, size, factors)?;
        let product =
            self.matrix(size.rows, inputs)?.multiply(self.backend, &weights, Some(&bias))?;
        Ok(product.blocks().to_vec())
    }

    fn polynomial(
        &self,
        index: usize,
        degree: usize,
        output: usize,
        x: B::Ciphertext,
    ) -> Result<B::Ciphertext> {
        let coefficient = |power, level, scale| {
            let part = Part::Coefficient { power };
            (self.weights)(WeightId { layer: layer_of(index), output, part }, level, scale)
        };
        let y = activation(degree).evaluate(self.backend, x, &coefficient)?;
        Ok(self.backend.add(&y, &coefficient(0, y.level(), y.scale())?)?)
    }

    fn factors(
        &self,
        layer: usize,
        output: usize,
        count: usize,
        level: usize,
    ) -> Result<Vec<B::Ciphertext>> {
        let scale = self.backend.chain().scale() * FACTOR_GAIN;
        let each = (0..count).map(|index| {
            let part = Part::Factor { input: 0, index };
            Ok((self.weights)(WeightId { layer, output, part }, level, scale)?)
        });
        each.collect()
    }

    /// For the result of a layer that takes `levels` from `level`.
    fn bias(
        &self,
        layer: usize,
        output: usize,
        level: usize,
        levels: usize,
    ) -> Result<B::Ciphertext> {
        let level = level.checked_sub(levels).ok_or(he_core::Error::OutOfLevels)?;
        let id = WeightId { layer, output, part: Part::Bias };
        Ok((self.weights)(id, level, self.backend.chain().scale())?)
    }

    fn matrix(&self, columns: usize, blocks: Vec<B::Ciphertext>) -> Result<Packed<B::Ciphertext>> {
        Packed::from_blocks(self.rows, Size::new(self.rows.block().rows, columns), blocks)
    }

    fn images(&self, x: &B::Ciphertext) -> Result<Images<B::Ciphertext>> {
        let matrix = self.matrix(self.circuit.layout.input.plane(), vec![x.clone()])?;
        Images::from_matrix(matrix, self.circuit.image())
    }
}
