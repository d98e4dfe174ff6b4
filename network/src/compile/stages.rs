//! Cuts a design into stages, and wide stages into tasks.
//!
//! A cut costs a trip through the queue for every live tensor, and buys two things: a lost worker
//! loses only one task, and several workers can share one batch.

use super::design::Design;
use super::layout::Layout;
use volley_model::blueprint::Operation;

/// The time that a task should take, roughly.
const TASK_SECONDS: f64 = 20.0;
/// The first layer is shared out by its kernels, up to so many, however small it is.
const KERNEL_TASKS: usize = 4;

impl Design {
    pub(super) fn cut_into_stages(&mut self) {
        let layers = self.layers();
        let seconds_of = |steps: &std::ops::Range<usize>| -> f64 {
            self.steps[steps.clone()].iter().map(|it| it.seconds).sum()
        };
        let seconds: Vec<f64> = layers.iter().map(seconds_of).collect();
        let mut so_far = 0.0;
        for (index, layer) in layers.iter().enumerate() {
            let pairs = self.steps[layer.clone()].iter().any(|placed| placed.is_bootstrapped);
            let last = &mut self.steps[layer.end - 1];
            let kernels = if index == 0 { last.layout.parts.min(KERNEL_TASKS) } else { 1 };
            let most = last.layout.ciphertexts().div_ceil(1 + usize::from(pairs));
            let shares = ((seconds[index] / TASK_SECONDS).round() as usize).max(kernels).min(most);
            so_far += seconds[index];
            last.tasks = match seconds.get(index + 1) {
                None => Some(1),
                Some(_) if index == 0 || shares > 1 => Some(shares),
                Some(next) => (so_far + next > 1.5 * TASK_SECONDS).then_some(1),
            };
            if last.tasks.is_some() {
                so_far = 0.0;
            }
        }
    }

    /// Runs of steps: linear maps, and the activations that follow them.
    fn layers(&self) -> Vec<std::ops::Range<usize>> {
        let (mut layers, mut start, mut is_activated) = (Vec::new(), 0, false);
        for (index, placed) in self.steps.iter().enumerate() {
            match self.operation(placed) {
                Some(Operation::Linear(_) | Operation::Gather(_)) if is_activated => {
                    layers.push(start..index);
                    (start, is_activated) = (index, false);
                }
                Some(Operation::Product | Operation::Polynomial { .. } | Operation::Series(_)) => {
                    is_activated = true
                }
                _ => {}
            }
        }
        layers.push(start..self.steps.len());
        layers
    }
}

/// Which of a stage's tasks makes a ciphertext. Two that share a bootstrap stay together.
pub(super) fn task_of(layout: &Layout, ciphertext: usize, tasks: usize, in_pairs: bool) -> usize {
    let together = 1 + usize::from(in_pairs);
    let (index, count) = match layout.parts >= tasks * together {
        true => (ciphertext % layout.parts, layout.parts),
        false => (ciphertext, layout.ciphertexts()),
    };
    index / together * tasks / count.div_ceil(together)
}
