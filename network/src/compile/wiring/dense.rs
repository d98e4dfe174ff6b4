//! Dense layers, where every input feeds every output, and only the slots matter.
//!
//! A ciphertext's outputs lie evenly in one *window* at the start of the row. With folding, every
//! window of the row gathers for the same outputs, so no product travels further than one window.

use super::{Diagonal, Pattern, Profile, Wiring, folds_over};
use crate::compile::layout::{Batch, Layout, sums_without_overlap};
use volley_model::blueprint::{Axis, Channels, Linear};

pub(super) struct Dense {
    input: Layout,
    output: Layout,
    /// For each line and each column of the input, its taps.
    taps: [Vec<Vec<usize>>; 2],
    tap_counts: [usize; 2],
    /// The slots from one output to the next.
    unit: usize,
    window: usize,
    /// Where the last window ends.
    reach: usize,
    distances: Vec<isize>,
    folds: Vec<Vec<isize>>,
}

impl Dense {
    pub fn new(
        linear: &Linear,
        input: &Layout,
        output: &Layout,
        folds: bool,
        batch: Batch,
    ) -> Option<Self> {
        let unit = output.lanes.first().copied().unwrap_or(1);
        let window = unit << output.lanes.len();
        let is_even = output.lanes.iter().enumerate().all(|(bit, &shift)| shift == unit << bit);
        let is_dense = linear.channels == Channels::Groups(1) && linear.fixed.is_none();
        if !is_dense
            || output.shape().size() != output.channels
            || !is_even
            || window > batch.row_width
        {
            return None;
        }
        let offsets = sums_without_overlap(&input.footprint(), batch.row_width)?;
        let windows = match folds {
            true => offsets.iter().max()?.div_ceil(window) + 1,
            false => 1,
        };
        let most = batch.row_width / window;
        let windows = (windows..most).find(|&count| is_smooth(count)).unwrap_or(most);
        let mut dense = Self {
            input: input.clone(),
            output: output.clone(),
            taps: [
                taps_of(&linear.rows, input.lines.length),
                taps_of(&linear.columns, input.columns.length),
            ],
            tap_counts: [linear.rows.taps, linear.columns.taps],
            unit,
            window,
            reach: windows * window,
            distances: Vec::new(),
            folds: folds_over(windows, window),
        };
        let mut is_used = vec![false; 2 * batch.row_width];
        for lane in 0..output.channels.div_ceil(output.parts) {
            for &offset in &offsets {
                is_used[batch.row_width + offset - dense.target(offset, lane)] = true;
            }
        }
        let distances = is_used.iter().zip(-(batch.row_width as isize)..);
        dense.distances = distances.filter(|it| *it.0).map(|it| it.1).collect();
        Some(dense)
    }

    /// The slot that gathers the input at `offset` for the output in `lane`: the next one.
    fn target(&self, offset: usize, lane: usize) -> usize {
        let own = lane * self.unit;
        let next = own + offset.saturating_sub(own).next_multiple_of(self.window);
        next.min(self.reach - self.window + own)
    }
}

/// Whether so many windows fold in small sums.
fn is_smooth(mut count: usize) -> bool {
    for factor in [2, 3, 5] {
        while count.is_multiple_of(factor) {
            count /= factor;
        }
    }
    count == 1
}

fn taps_of(axis: &Axis, length: usize) -> Vec<Vec<usize>> {
    let mut taps = vec![Vec::new(); length];
    axis.links.iter().for_each(|&[_, input, tap]| taps[input as usize].push(tap as usize));
    taps
}

impl Wiring for Dense {
    fn diagonals(&self) -> Vec<Diagonal> {
        let mut diagonals = Vec::new();
        for output in (0..self.output.parts).step_by(self.output.skew) {
            for input in 0..self.input.ciphertexts() {
                diagonals.extend(self.distances.iter().zip(0..).map(|(&distance, number)| {
                    Diagonal {
                        output,
                        input,
                        distance,
                        pattern: [output as u32, input as u32, number],
                    }
                }));
            }
        }
        diagonals
    }

    fn profile(&self) -> Profile {
        let products = self.output.parts * self.input.ciphertexts() * self.distances.len();
        Profile {
            products,
            packs: products / self.output.skew,
            outputs: vec![(self.output.parts, self.distances.clone())],
            inputs: vec![(self.input.ciphertexts(), self.distances.clone())],
        }
    }

    fn period(&self) -> usize {
        self.input.skew.max(self.output.skew)
    }

    fn trace(&self, [output, input, number]: Pattern, visit: &mut dyn FnMut(usize, usize, usize)) {
        let (distance, [line_taps, column_taps]) =
            (self.distances[number as usize], self.tap_counts);
        for row in 0..self.period() {
            let outputs: Vec<_> =
                self.output.channels_in(output as usize, row).map(|it| it.0).collect();
            self.input.for_each_in(input as usize, row, |[channel, line, column], offset| {
                let Some(target) = offset.checked_add_signed(-distance) else { return };
                let lane = target % self.window / self.unit;
                if lane < outputs.len() && self.target(offset, lane) == target {
                    let pair = outputs[lane] * self.input.channels + channel;
                    for line_tap in &self.taps[0][line] {
                        for column_tap in &self.taps[1][column] {
                            visit(
                                row,
                                offset,
                                (pair * line_taps + line_tap) * column_taps + column_tap,
                            );
                        }
                    }
                }
            });
        }
    }

    fn folds(&self) -> &[Vec<isize>] {
        &self.folds
    }
}
