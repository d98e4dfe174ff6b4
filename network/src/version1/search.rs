//! Finds the smallest ring, scale and modulus that keep the scores of the paper's schedule right,
//! by trying them on plain slots with the noise that encryption would add.

use super::{Circuit, Translation, bound, paper};
use crate::answer::{coarse, step};
use crate::modulus::{PRIME_BITS, SCALE_BITS, least_modulus, too_deep};
use crate::probes::{BELOW_ROUNDING, JUST_BELOW_ROUNDING, Probes};
use crate::{Error, Model, Result, memory};
use he_core::{Chain, Parameters, SECURE_MODULUS_BITS};
use volley_model::sequential::Sequential;

/// The paper's 32 images a ciphertext, while they fit in this many slots.
const BATCH: usize = 32;
const USUAL_SLOTS: usize = 1 << 15;
const FIRST_SCALE_BITS: u32 = 36;
/// Where the bounds on the layers are too loose, scores may exceed the probes' by this.
const MARGIN: f64 = 32.0;
const FEWEST_DECIMALS: i32 = 2;

/// A circuit that is neither too deep nor too large, at the smallest scale at least.
pub(crate) struct PaperSearch<'a> {
    model: &'a Model,
    layers: Sequential,
    circuit: paper::Circuit,
    /// Those that may be secure, the smallest first.
    rings: Vec<(usize, u32)>,
    /// With the level that unpacks the model.
    depth: usize,
}

struct Goal<'a> {
    probes: &'a Probes,
    /// The largest score that must fit.
    bound: f64,
    error: f64,
}

/// A circuit and its parameters, tried out.
pub(crate) struct Trial {
    pub translation: Translation,
    pub parameters: Parameters,
    pub score_bound: f64,
    pub error: f64,
    bits: u32,
}

impl<'a> PaperSearch<'a> {
    pub fn new(model: &'a Model) -> Result<Self> {
        let layers = model.sequential().map_err(|cause| {
            Error::Unplannable(format!(
                "the paper's schedule does not suit this network: {cause}; use --schedule fast"
            ))
        })?;
        let circuit = paper::Circuit::new(&layers)?;
        let row_width = circuit.layout.row_width;
        let slots = (BATCH * row_width).clamp(SECURE_MODULUS_BITS[0].0, USUAL_SLOTS).max(row_width);
        let depth = circuit.layers().iter().map(|line| line.levels).sum::<usize>() + 1;
        let fits = |&(ring, allowed): &(usize, u32)| {
            ring >= slots && least_modulus(depth, SCALE_BITS[0], 1) <= allowed
        };
        let rings: Vec<_> = SECURE_MODULUS_BITS.into_iter().filter(fits).collect();
        let &(ring, _) = rings.first().ok_or_else(|| too_deep(depth - 1))?;
        let chain = Chain::new(ring, depth, 40, 0)?;
        memory::check(circuit.fewest_weights().saturating_mul(chain.resident_bytes(1)))?;
        Ok(Self { model, layers, circuit, rings, depth })
    }

    /// The best trial, and the decimals that it keeps.
    pub fn run(&self, probes: &Probes) -> Result<(Trial, i32)> {
        let (bound, decimals) =
            (bound::score_bound(&self.layers, probes.input_range), probes.decimals());
        let goal = Goal {
            probes,
            bound: bound.min(MARGIN * probes.largest_score()),
            error: step(decimals) / BELOW_ROUNDING,
        };
        let (mut best, mut is_scale_held_down) = (None::<Trial>, true);
        for &ring in &self.rings {
            for base_primes in 1..=2 {
                let trial = self.raise_scale(&goal, ring, base_primes)?;
                is_scale_held_down = trial.as_ref().is_none_or(|it| it.bits < SCALE_BITS[1]);
                match trial {
                    Some(trial) if trial.error <= goal.error => return Ok((trial, decimals)),
                    Some(trial) if best.as_ref().is_none_or(|it| trial.error < it.error / 2.0) => {
                        best = Some(trial);
                    }
                    _ => {}
                }
            }
            // A larger ring has more noise. It helps only by making room for a larger scale.
            if !is_scale_held_down {
                break;
            }
        }
        let error = best.as_ref().map_or(f64::INFINITY, |trial| trial.error);
        let fewest = FEWEST_DECIMALS.max(decimals - 2);
        let fewer = (fewest..=decimals).rfind(|&it| error <= step(it) / JUST_BELOW_ROUNDING);
        match best.zip(fewer) {
            Some(found) => Ok(found),
            None if is_scale_held_down => Err(too_deep(self.depth - 1)),
            None => Err(probes.imprecise(error)),
        }
    }

    /// The first trial that meets the goal, or else the one at the largest secure scale.
    fn raise_scale(
        &self,
        goal: &Goal<'_>,
        (ring, allowed): (usize, u32),
        base_primes: u32,
    ) -> Result<Option<Trial>> {
        let is_secure = |bits: &u32| least_modulus(self.depth, *bits, base_primes) <= allowed;
        let Some(most) = (SCALE_BITS[0]..=SCALE_BITS[1]).rfind(is_secure) else { return Ok(None) };
        let mut bits = FIRST_SCALE_BITS.min(most);
        loop {
            let trial = self.trial(goal, ring, bits, base_primes)?;
            let missing_bits = (trial.error / goal.error).log2().ceil() as u32;
            if missing_bits == 0 || bits == most {
                return Ok(Some(trial));
            }
            bits = bits.saturating_add(missing_bits).min(most);
        }
    }

    fn trial(&self, goal: &Goal<'_>, ring: usize, bits: u32, base_primes: u32) -> Result<Trial> {
        let (probes, largest) = (goal.probes, goal.probes.largest_score());
        // A slot of the result may reach half of the base primes over the scale.
        let headroom = PRIME_BITS * base_primes - bits - 1;
        let room = f64::from(headroom).exp2() * 0.99;
        let score_unit = coarse((goal.bound / room).max(largest / MARGIN));
        let score_bound = (room * score_unit).min(coarse(MARGIN * MARGIN * largest));
        let chain = Chain::new(ring, self.depth, bits, headroom)?;
        let translation =
            Translation::new(Circuit::Paper(self.circuit.with_score_unit(score_unit)), &chain)?;
        let parameters = Parameters::new(chain, &translation.program.usage)?;
        let error = translation.error(&translation.plain_model(self.model)?, probes)?;
        Ok(Trial { translation, parameters, score_bound, error, bits })
    }
}
