//! The plain slots that the model's provider encrypts.

use super::form::{Form, Later};
use super::{Circuit, layer_of};
use crate::version1::circuit::{Part, PlainWeights, WeightId};
use crate::{Error, Result};
use he_core::revolver::{self, Encrypt, Matrix, Revolver, SpannedKernel};
use std::collections::BTreeMap;
use volley_model::sequential::{Conv, Dense, Polynomial, Sequential};

/// Has the library encode only: the planner encrypts each weight at its own level and scale.
struct InTheClear;

impl Encrypt for InTheClear {
    type Ciphertext = Vec<f64>;

    fn encrypt_slots(&self, slots: &[f64]) -> he_core::Result<Vec<f64>> {
        Ok(slots.to_vec())
    }
}

impl Circuit {
    /// All do but the matrices of dense layers, whose rows differ.
    pub fn repeats_a_row(weight: WeightId) -> bool {
        weight.layer == 0 || !matches!(weight.part, Part::Factor { .. })
    }

    pub fn plain_weights(&self, model: &Sequential, slots: usize) -> Result<PlainWeights> {
        let form = Form::of(model)?;
        if (model.input, form.convolution(), &form.steps())
            != (self.layout.input, self.conv, &self.steps)
        {
            return Err(Error::OtherModel("its layers have other kinds or sizes".into()));
        }
        let mut encoding = Encoding { circuit: self, slots, patterns: BTreeMap::new() };
        encoding.network(&form).map_err(he_core::Error::from)?;
        let patterns = encoding.patterns;
        Ok(Box::new(move |id| patterns[&id].clone()))
    }
}

struct Encoding<'a> {
    circuit: &'a Circuit,
    slots: usize,
    /// For each weight all slots, or one row that repeats.
    patterns: BTreeMap<WeightId, Vec<f64>>,
}

impl Encoding<'_> {
    fn network(&mut self, form: &Form<'_>) -> revolver::Result<()> {
        self.convolution(&form.conv)?;
        for (index, layer) in form.rest.iter().enumerate() {
            match layer {
                Later::Polynomial(polynomial) => self.polynomial(index, polynomial),
                Later::Dense(dense) => self.dense(index, dense)?,
            }
        }
        Ok(())
    }

    fn convolution(&mut self, conv: &Conv) -> revolver::Result<()> {
        let circuit = self.circuit;
        let one_row = circuit.spanning(circuit.rows(circuit.layout.row_width)?)?;
        let [rows, columns] = conv.window.kernel;
        let kernels = conv.weights.chunks(conv.weights.len() / conv.bias.len());
        for (output, (weights, &bias)) in kernels.zip(&conv.bias).enumerate() {
            let channels = weights.chunks(rows * columns);
            let channels = channels.map(|taps| Matrix::new(rows, columns, taps.to_vec()));
            let channels = channels.collect::<revolver::Result<Vec<_>>>()?;
            let kernel = SpannedKernel::encrypt(&InTheClear, one_row, &channels, bias)?;
            self.add_factors(0, output, kernel.parts());
            self.add(0, output, Part::Bias, kernel.bias().clone());
        }
        Ok(())
    }

    fn polynomial(&mut self, index: usize, polynomial: &Polynomial) {
        for power in 0..=polynomial.degree() {
            let part = Part::Coefficient { power };
            self.add_pointwise(index, part, |at| polynomial.coefficient(power, at));
        }
    }

    fn dense(&mut self, index: usize, dense: &Dense) -> revolver::Result<()> {
        let (circuit, outputs) = (self.circuit, dense.bias.len());
        let (rows, input) = (circuit.rows(self.slots)?, circuit.spread(index));
        let (size, width) = (circuit.weight_size(rows, index, outputs), circuit.layout.row_width);
        let matrix = Matrix::from_fn(size.rows, size.columns, |row, output| {
            let from = input.value_at(row / width, row % width).filter(|_| output < outputs);
            from.map_or(0.0, |from| dense.weights[output * input.values + from])
        })?;
        self.add_factors(
            layer_of(index),
            0,
            Revolver::encrypt(&InTheClear, rows, &matrix)?.blocks(),
        );
        self.add_pointwise(index, Part::Bias, |output| dense.bias[output]);
        Ok(())
    }

    /// A weight for each value that the step at `index` makes, in the slot of that value.
    fn add_pointwise(&mut self, index: usize, part: Part, weight: impl Fn(usize) -> f64) {
        let circuit = self.circuit;
        let (spread, features) = (circuit.spread(index + 1), circuit.features());
        let reformed = |slot: usize| {
            let (row, column) = (slot / circuit.layout.pitch, slot % circuit.layout.pitch);
            match index < circuit.first_dense() {
                true => (column < features.width).then_some(row * features.width + column),
                false => Some(slot),
            }
        };
        for output in 0..spread.ciphertexts() {
            let row = (0..circuit.layout.row_width).map(|slot| {
                reformed(slot)
                    .and_then(|column| spread.value_at(output, column))
                    .map_or(0.0, &weight)
            });
            self.add(layer_of(index), output, part, row.collect());
        }
    }

    fn add_factors(&mut self, layer: usize, output: usize, factors: &[Vec<f64>]) {
        for (index, factor) in factors.iter().enumerate() {
            self.add(layer, output, Part::Factor { input: 0, index }, factor.clone());
        }
    }

    fn add(&mut self, layer: usize, output: usize, part: Part, mut pattern: Vec<f64>) {
        if layer == self.circuit.steps.len() {
            pattern.iter_mut().for_each(|weight| *weight /= self.circuit.layout.score_unit);
        }
        self.patterns.insert(WeightId { layer, output, part }, pattern);
    }
}
