//! The time and memory of a bootstrap, by counting.

use super::keys::Set;
use super::layout::{Layout, Stage};
use super::parameters::sine_usage;
use super::roles::SEED_BYTES;
use super::{BootstrapParameters, DIMENSION, SLOTS};
use crate::ckks::standard::{Matrix, Split};
use crate::cost::Costs;
use crate::usage::{Key, SiteUsage, Work};

const COSTS: Costs = Costs { slots: DIMENSION };
const LIMB_BYTES: usize = DIMENSION * size_of::<u64>();

impl BootstrapParameters {
    /// The CPU time that one bootstrap of two ciphertexts is predicted to take, by the fixed model
    /// of [`Parameters::seconds`](crate::Parameters::seconds). One alone takes a fifth less.
    pub fn seconds(&self) -> f64 {
        self.figure(|layout| {
            let sine = sine_usage(layout).map_or(0.0, |usage| self.reduction.seconds(&usage));
            let raising = layout.raising.split.limbs * layout.raising.steps.diagonals();
            let rest = Work {
                products: 2 * raising,
                moved: 3 * raising,
                rescaled: 3 * layout.raising.split.limbs + 8 * layout.returning.limbs,
                encoded: 3 * layout.conjugation.limbs,
                ..Work::default()
            };
            matrices(layout).map(matrix_seconds).sum::<f64>()
                + 2.0 * sine
                + switch_seconds(layout.conjugation, 1, 1)
                + switch_seconds(layout.returning, 1, 1)
                + COSTS.work(&rest)
        })
    }

    /// The size of all keys when stored.
    pub fn stored_key_bytes(&self) -> usize {
        self.figure(|layout| {
            let roles = layout.roles().into_iter();
            roles.map(|role| role.stored_bytes(layout)).sum::<usize>()
                + self.reduction.stored_key_bytes()
                + self.reduction.key_count() * SEED_BYTES
                + self.key_count() * size_of::<Set>()
        })
    }

    /// The memory that a [`Bootstrapper`](super::Bootstrapper) takes: keys, matrices and tables.
    pub fn resident_bytes(&self) -> usize {
        self.figure(|layout| {
            let splits = layout.roles().into_iter().map(|role| role.split);
            let keys: usize = splits.map(|split| 2 * split.digits().len() * split.size()).sum();
            let diagonals = matrices(layout).map(|stage| {
                let limbs = stage.steps.diagonals() * stage.split.size();
                limbs * LIMB_BYTES / Matrix::run(SLOTS, stage.window.period())
            });
            let tables = 5 * layout.high.all.len() + layout.roles().len() / 4;
            (keys + tables) * LIMB_BYTES
                + diagonals.sum::<usize>()
                + self.reduction.resident_key_bytes()
        })
    }

    /// The memory that each bootstrap takes besides, while it runs.
    pub fn working_bytes(&self) -> usize {
        // Two sines at once, each with its steps, its partial results and one key switch.
        const CIPHERTEXTS: usize = 2 * 14;
        self.figure(|layout| 2 * CIPHERTEXTS * layout.conjugation.limbs * LIMB_BYTES)
    }
}

fn matrices(layout: &Layout) -> impl Iterator<Item = &Stage> {
    layout.to_coefficients.iter().chain(&layout.to_slots)
}

fn matrix_seconds(stage: &Stage) -> f64 {
    let (size, giants) = (stage.split.size(), stage.steps.giants.len());
    let (keys, diagonals) = (stage.steps.rotations().count(), stage.steps.diagonals());
    let work = Work { products: 3 * diagonals * size, moved: 4 * giants * size, ..Work::default() };
    switch_seconds(stage.split, keys, giants) + COSTS.work(&work)
}

/// A sum of `raised` ciphertexts that go through `keys` keys in all.
fn switch_seconds(split: Split, keys: usize, raised: usize) -> f64 {
    let usage = SiteUsage { keys: [(Key::Square, keys)].into(), raised, lowered: raised + 1 };
    let digits: Vec<usize> = split.digits().map(|digit| digit.len()).collect();
    COSTS.switches(&usage, &digits, split.special)
}
