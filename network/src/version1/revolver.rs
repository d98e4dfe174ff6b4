//! The model travels as a revolver: up to 32 different rows in one ciphertext.
//!
//! A worker needs each row repeated in a ciphertext of its own. With `R_k` the pack shifted up by
//! `k` rows, that is the sum over `k` of `R_k` masked to the rows where the entry then lies.

use crate::version1::circuit::{Circuit, Part, PlainWeights, WeightId};
use he_core::{Backend, Chain, Leveled, Plain, Result};
use rayon::prelude::*;
use std::collections::BTreeMap;

const MOST_ENTRIES: usize = 32;
/// A pack's scale is raised by this, and its masks' lowered, which all but removes the noise of
/// public-key encryption. Much more, and the rounding of the masks would take over.
const BOOST: f64 = 32.0;
/// Entries unpacked at once. More would only take memory.
const AT_ONCE: usize = 8;

/// One weight, at the level and scale at which its circuit uses it.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub id: WeightId,
    pub level: usize,
    pub scale: f64,
}

/// One ciphertext of the stored model.
pub(crate) struct Pack {
    pub entries: Vec<Entry>,
    /// The slots of an entry. The entries repeat, in a power of two, until the slots are full.
    width: usize,
    slots: usize,
}

impl Pack {
    /// An entry's size adds noise to its neighbours, so a layer's factors stay among themselves.
    pub fn load(
        entries: impl Iterator<Item = Entry>,
        circuit: &Circuit,
        slots: usize,
    ) -> Vec<Self> {
        let mut groups: BTreeMap<_, Vec<Entry>> = BTreeMap::new();
        for entry in entries {
            let id = entry.id;
            let width = if circuit.repeats_a_row(id) { circuit.layout().row_width } else { slots };
            let layer = matches!(id.part, Part::Factor { .. }).then_some(id.layer);
            groups.entry((width, layer)).or_default().push(entry);
        }
        let mut packs = Vec::new();
        for ((width, _), mut entries) in groups {
            entries.sort_by_key(|entry| std::cmp::Reverse(entry.level));
            let loads = entries.chunks(MOST_ENTRIES.min(slots / width));
            packs.extend(loads.map(|load| Self { entries: load.to_vec(), width, slots }));
        }
        packs
    }

    /// Unpacking takes a level.
    pub fn level(&self) -> usize {
        self.entries[0].level + 1
    }

    pub fn scale(chain: &Chain) -> f64 {
        chain.scale() * BOOST
    }

    /// The one rotation that unpacking needs, if it needs any.
    pub fn row_shift(&self) -> Option<isize> {
        (self.entries.len() > 1).then_some(self.width as isize)
    }

    fn period(&self) -> usize {
        self.entries.len().next_power_of_two()
    }

    /// Each entry's plain values, adjusted so that one scale serves them all.
    fn rows(&self, weights: &PlainWeights, chain: &Chain) -> Vec<Vec<f64>> {
        let rows = self.entries.iter().map(|entry| {
            weights(entry.id).iter().map(|value| value * (entry.scale / chain.scale())).collect()
        });
        rows.collect()
    }

    /// The slots to encrypt.
    pub fn values(&self, weights: &PlainWeights, chain: &Chain) -> Vec<f64> {
        let mut period = vec![0.0; self.period() * self.width];
        for (slots, row) in period.chunks_mut(self.width).zip(self.rows(weights, chain)) {
            slots[..row.len()].copy_from_slice(&row);
        }
        period.repeat(self.slots / period.len())
    }

    /// The noise of an unpacked entry, in units of that of one rescaling.
    pub fn noise(&self, weights: &PlainWeights, chain: &Chain) -> f64 {
        let mut squares = vec![0.0; self.width];
        for row in self.rows(weights, chain) {
            squares.iter_mut().zip(row).for_each(|(sum, value)| *sum += value * value);
        }
        let packed = (Plain::FRESH_NOISE.powi(2) + self.period() as f64) / BOOST.powi(2);
        let masks = 0.75 / self.slots as f64 * BOOST.powi(2);
        (1.0 + packed + masks * squares.into_iter().fold(0.0, f64::max)).sqrt()
    }
}

/// Unpacks one pack after another, and keeps the masks for as long as they fit the next.
pub(crate) struct Unpacker<'a, B: Backend> {
    backend: &'a B,
    masks: Vec<B::Mask>,
    masks_fit: [usize; 3],
}

impl<'a, B: Backend> Unpacker<'a, B> {
    pub fn new(backend: &'a B) -> Self {
        Self { backend, masks: Vec::new(), masks_fit: [0; 3] }
    }

    pub fn unpack(&mut self, pack: &Pack, packed: B::Ciphertext) -> Result<Vec<B::Ciphertext>> {
        let (backend, period) = (self.backend, pack.period());
        if self.masks_fit != [pack.level(), pack.width, period] {
            self.masks.clear();
            let masks = (0..period).into_par_iter().map(|row| {
                let is_kept = |slot: usize| f64::from(u8::from(slot / pack.width % period == row));
                backend.mask_for(&packed, &(0..pack.slots).map(is_kept).collect::<Vec<_>>())
            });
            self.masks = masks.collect::<Result<_>>()?;
            self.masks_fit = [pack.level(), pack.width, period];
        }
        let mut shifted = vec![packed];
        while shifted.len() < period {
            shifted.push(backend.rotate(&shifted[shifted.len() - 1], pack.width as isize)?);
        }
        let sums = (0..pack.entries.len()).map(|entry| {
            let mask = |shift: usize| &self.masks[(entry + period - shift) % period];
            shifted.iter().enumerate().map(|(shift, rows)| (rows, mask(shift))).collect()
        });
        let mut unpacked = Vec::new();
        for (sums, entries) in
            sums.collect::<Vec<_>>().chunks(AT_ONCE).zip(pack.entries.chunks(AT_ONCE))
        {
            let rows = backend.masked_sums(sums)?.into_iter().zip(entries);
            unpacked.extend(rows.map(|(row, it)| row.lowered(it.level).with_scale(it.scale)));
        }
        Ok(unpacked)
    }
}
