//! A dry run of a circuit: the weights and keys that it asks for, and the levels that it passes.

use crate::circuit::Circuit;
use crate::revolver::{Chamber, Pack};
use he_core::{Backend, Chain, Leveled, Plain, Result, Slots, Usage};
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

pub(crate) struct Trace {
    /// The encrypted model, in the order in which it is stored.
    pub packs: Vec<Pack>,
    /// The level and scale of each stage's inputs, and last of the result.
    pub standings: Vec<(usize, f64)>,
    /// Of one batch.
    pub key_switches: usize,
    pub multiplications: usize,
    /// Of one batch, and the keys that unpack the model.
    pub usage: Usage,
}

impl Trace {
    /// Images start one level below the chain's top, which only the packed model uses.
    pub fn new(circuit: &Circuit, chain: &Chain) -> Result<Self> {
        let dry = Plain::dry(chain.clone());
        let asked = Mutex::new(BTreeMap::new());
        let weights = |id, level, scale| {
            let mut asked = asked.lock().unwrap_or_else(PoisonError::into_inner);
            asked.insert(id, Chamber { id, level, scale });
            dry.encrypt_at(&[], level, scale, 0.0)
        };
        let top = chain.depth().checked_sub(1).ok_or(he_core::Error::OutOfLevels)?;
        let channels = vec![dry.encrypt(&[])?.lowered(top); circuit.layout().input.channels];
        let mut standings = Vec::new();
        let mut observe = |values: &[Slots]| standings.push((values[0].level(), values[0].scale()));
        let result = circuit.evaluate_batch(&dry, &weights, channels, &mut observe)?;
        observe(&[result]);

        let batch = dry.usage();
        let asked = asked.into_inner().unwrap_or_else(PoisonError::into_inner);
        let packs = Pack::load(asked.into_values(), circuit, chain.slots());
        let shifted = packs.iter().filter_map(|pack| Some((pack.level(), pack.row_shift()?)));
        for (level, steps) in shifted.collect::<BTreeMap<_, _>>() {
            dry.rotate(&dry.encrypt(&[])?.lowered(level), steps)?;
        }
        Ok(Self {
            packs,
            standings,
            key_switches: batch.key_switches(),
            multiplications: batch.multiplications,
            usage: dry.usage(),
        })
    }

    /// The level of an encrypted image.
    pub fn top(&self) -> usize {
        self.standings[0].0
    }

    /// The levels that a batch goes down.
    pub fn depth(&self) -> usize {
        self.top() - self.standings[self.standings.len() - 1].0
    }
}
