//! Dense layers by the diagonal method, within each row.
//!
//! On diagonal `d`, the input at slot `p` moves to `p + d` and meets the weight of output
//! `(p + d) mod modulus`. Folding the row's windows of `modulus` slots then adds up each output.

use super::geometry::{GIANT_STEP_COST, Geometry, Grid, KEY_COST, rotation_sums};
use serde::{Deserialize, Serialize};

/// Each further channel in a ciphertext takes a key.
const MOST_PACKED: usize = 16;
/// The product with one diagonal, in hoisted rotations, with its memory counted in.
const DIAGONAL_COST: f64 = 0.2;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Diagonals {
    /// Channels move right by these into each other's gaps, and then share their diagonals.
    pub shifts: Vec<usize>,
    pub modulus: usize,
    pub windows: usize,
    /// Below zero if inputs near the row's end have to move left.
    pub first: isize,
}

impl Diagonals {
    /// `width` slots of the result are kept apart, of which `outputs` are used.
    pub fn arrange(
        input: Grid,
        channels: usize,
        has_empty_gaps: bool,
        [outputs, width]: [usize; 2],
        row_width: usize,
    ) -> Geometry {
        let most = if has_empty_gaps { channels.min(MOST_PACKED) } else { 1 };
        let room = (row_width + 1).saturating_sub(width.next_power_of_two()).max(input.span());
        let mut shifts = shifts_into_gaps(input, most, room);
        let ciphertexts = channels.div_ceil(shifts.len());
        shifts.truncate(channels.div_ceil(ciphertexts));
        let span = input.span() + shifts[shifts.len() - 1];

        let options = [width, width.next_power_of_two()].into_iter().flat_map(|modulus| {
            let smooth = || (1..=row_width / modulus).filter(|&count| is_smooth(count));
            let enough = smooth().find(|count| count * modulus + 1 >= span + modulus);
            let windows = enough.or_else(|| smooth().next_back()).unwrap_or(1);
            let first = (((windows - 1) * modulus) as isize - (span - 1) as isize).min(0);
            let diagonals = Self { shifts: shifts.clone(), modulus, windows, first };
            let terms = modulus + first.unsigned_abs();
            (1..=terms.min(256)).map(move |babies| (diagonals.clone(), terms, babies))
        });
        let cost = |(diagonals, terms, babies): &(Self, usize, usize)| {
            *babies as f64 * (ciphertexts as f64 + KEY_COST)
                + terms.div_ceil(*babies) as f64 * GIANT_STEP_COST
                + (terms * ciphertexts) as f64 * DIAGONAL_COST
                + (diagonals.windows as f64).log2()
        };
        let (diagonals, terms, babies) = options
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .expect("one baby step is always an option");
        Geometry {
            sums_before: Vec::new(),
            input,
            terms,
            babies: (0..babies as isize).map(|baby| -diagonals.first - baby).collect(),
            giant: -(babies as isize),
            sums_after: rotation_sums(&[(diagonals.windows, diagonals.modulus)]),
            output: Grid::flat(outputs),
            diagonals: Some(diagonals),
        }
    }

    /// The output that the input at `slot` meets on the diagonal at `index`, if any.
    pub fn output(&self, slot: usize, index: usize) -> Option<usize> {
        let start = slot.min((self.windows - 1) * self.modulus);
        let moved = (slot + index).checked_add_signed(self.first)?;
        (start..start + self.modulus).contains(&moved).then_some(moved % self.modulus)
    }
}

/// Whether so many windows fold in short sums of rotations.
fn is_smooth(mut count: usize) -> bool {
    for factor in [2, 3, 5, 7] {
        while count.is_multiple_of(factor) {
            count /= factor;
        }
    }
    count == 1
}

/// The smallest shifts, zero first, that lay copies of `grid` side by side within `room` slots.
fn shifts_into_gaps(grid: Grid, most: usize, room: usize) -> Vec<usize> {
    let (mut taken, mut shifts) = (vec![false; room], Vec::new());
    for shift in 0..=room - grid.span() {
        if shifts.len() < most && grid.slots().all(|slot| !taken[slot + shift]) {
            grid.slots().for_each(|slot| taken[slot + shift] = true);
            shifts.push(shift);
        }
    }
    shifts
}
