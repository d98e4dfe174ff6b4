//! The numbers in the slots: those of images, of constants, and of results.

use super::design::Placed;
use super::layout::Batch;
use super::lower::{Compiled, Source};
use crate::answer::Answer;
use he_core::circuits::chebyshev;
use volley_model::blueprint::{Linear, Operation, Series, StepWeights, Varies, Weights};

impl Compiled {
    /// One ciphertext of a batch. Spare rows repeat its images: a blank one might leave a range.
    pub fn image_slots(&self, pixels: &[f32], ciphertext: usize) -> Vec<f64> {
        let (layout, batch) = (&self.design.input, self.design.batch);
        let mut slots = vec![0.0; batch.slots()];
        let images = pixels.chunks(layout.shape().size()).cycle();
        for (row, (slots, image)) in slots.chunks_mut(batch.row_width).zip(images).enumerate() {
            layout.for_each_in(ciphertext, row / batch.abreast, |at, offset| {
                slots[offset] =
                    f64::from(image[layout.element(at)]) / self.design.blueprint.input_unit;
            });
        }
        slots
    }

    /// One for each row, from the slots of each of a result's ciphertexts.
    pub fn answers(&self, result: &[Vec<f64>]) -> Vec<Answer> {
        let (layout, batch, unit) =
            (self.design.output(), self.design.batch, self.design.blueprint.output_unit);
        let (scores, guard) = result.split_at(layout.ciphertexts());
        let each = (0..batch.images).map(|row| {
            let row_of =
                |slots: &Vec<f64>| slots[row * batch.row_width..][..batch.row_width].to_vec();
            let mut answer =
                Answer { scores: vec![0.0; layout.shape().size()], known: 0.0, guard: 0.0 };
            for (ciphertext, mut slots) in scores.iter().map(row_of).enumerate() {
                layout.for_each_in(ciphertext, row / batch.abreast, |at, offset| {
                    answer.scores[layout.element(at)] = std::mem::take(&mut slots[offset]) * unit;
                });
                answer.known = answer.known.max(crate::answer::largest(&slots) * unit);
            }
            answer.guard =
                guard.first().map_or(0.0, |slots| crate::answer::largest(&row_of(slots)));
            answer
        });
        each.collect()
    }

    /// Whether the noise of a plain encryption would matter in a constant. A bias is far above it.
    pub fn needs_precision(&self, constant: usize) -> bool {
        !matches!(self.sources[constant], Source::Bias { .. })
    }

    /// The slots of a constant. Without `weights`, only those of masks are right.
    pub fn constant_slots(&self, constant: usize, weights: Option<&Weights>) -> Vec<f64> {
        let (design, none) = (&self.design, StepWeights::default());
        let (width, slots) = (design.batch.row_width, design.batch.slots());
        let own =
            |placed: &Placed| placed.step.zip(weights).map_or(&none, |(step, all)| &all.0[step]);
        let period = match self.sources[constant] {
            Source::RowStarts => (0..width).map(|slot| f64::from(u8::from(slot == 0))).collect(),
            Source::Pack { step, pattern, baby } => {
                let Some((wiring, pattern)) = self.wirings[step].as_ref().zip(pattern) else {
                    return vec![0.0; slots];
                };
                let values: &[f64] = match design.operation(&design.steps[step]) {
                    Some(Operation::Linear(Linear { fixed: Some(fixed), .. })) => fixed,
                    Some(Operation::Linear(_)) => &own(&design.steps[step]).weights,
                    _ => &[1.0],
                };
                let mut period = vec![0.0; wiring.period() * width];
                wiring.trace(pattern, &mut |row, offset, weight| {
                    period[row * width + offset] += values[weight]
                });
                rotated(self.widened(period), baby)
            }
            Source::Bias { step, ciphertext, giant } => {
                let placed = &design.steps[step];
                rotated(self.spread(placed, ciphertext, &own(placed).bias), -giant)
            }
            Source::Coefficient { step, index, ciphertext } => {
                let placed = &design.steps[step];
                let coefficients = &own(placed).coefficients;
                let (values, varies) = match design.operation(placed) {
                    Some(&Operation::Series(Series::Secret { varies, .. })) => {
                        (fetched(coefficients, index), varies)
                    }
                    Some(&Operation::Polynomial { varies, .. }) => {
                        (coefficients[index].clone(), varies)
                    }
                    _ => unreachable!("only polynomials and secret series have coefficients"),
                };
                if varies == Varies::Never {
                    values
                } else {
                    self.spread(placed, ciphertext, &values)
                }
            }
        };
        period.repeat(slots / period.len())
    }

    /// One period of a ciphertext of a step's result, given one value, or one a channel or element.
    fn spread(&self, placed: &Placed, ciphertext: usize, values: &[f64]) -> Vec<f64> {
        let (layout, width) = (&placed.layout, self.design.batch.row_width);
        let sharing = layout.shape().size() / values.len();
        let mut period = vec![0.0; layout.skew * width];
        for (row, slots) in period.chunks_mut(width).enumerate() {
            layout.for_each_in(ciphertext, row, |at, offset| {
                slots[offset] = values[layout.element(at) / sharing]
            });
        }
        self.widened(period)
    }

    /// Repeats each row for all that are skewed alike.
    fn widened(&self, period: Vec<f64>) -> Vec<f64> {
        let Batch { row_width, abreast, .. } = self.design.batch;
        if abreast == 1 || period.len() == row_width {
            return period;
        }
        period.chunks(row_width).flat_map(|row| row.repeat(abreast)).collect()
    }
}

fn rotated(mut slots: Vec<f64>, left: isize) -> Vec<f64> {
    let steps = left.rem_euclid(slots.len() as isize) as usize;
    slots.rotate_left(steps);
    slots
}

/// For each series among `coefficients`, the value that its evaluation fetches at `index`.
fn fetched(coefficients: &[Vec<f64>], index: usize) -> Vec<f64> {
    let mut values = vec![0.0; coefficients[0].len()];
    for (order, each) in coefficients.iter().enumerate() {
        let alone: Vec<f64> =
            (0..coefficients.len()).map(|it| f64::from(u8::from(it == order))).collect();
        let share = chebyshev::fetched_values(&alone)[index];
        values.iter_mut().zip(each).for_each(|(value, coefficient)| *value += share * coefficient);
    }
    values
}
