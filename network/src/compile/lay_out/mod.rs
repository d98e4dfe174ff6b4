//! Gives every tensor its layout, by a beam search over the steps in order.
//!
//! A layout that is cheap to reach may be dear to leave, so several are followed at once. Two
//! partial designs whose live tensors lie alike have the same future, and only the cheaper goes on.

mod ways;

use super::arrange::Arranger;
use super::candidates;
use super::cost::Cost;
use super::design::{Arrangement, Design, Placed, levels_of, map_of};
use super::layout::Layout;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use volley_model::blueprint::{Blueprint, Operation};

const BEAM: usize = 12;
/// On a chain, designs with no, one, two and more added levels each have a beam of this width. Near
/// the ring's bound a level also takes special primes away, which only the whole count can show.
const BEAM_BY_DEPTH: usize = 6;
const ADDED_LEVELS: usize = 3;
/// A design that seems so many times dearer than the best is not worth that count.
const HOPELESS: f64 = 1.6;
/// Until the next steps are counted, a live ciphertext is thought to cause so many key switches.
const SWITCHES_AHEAD: usize = 3;
/// Between bootstraps, a step has about so many limbs.
pub(super) const BOOTSTRAPPED_LIMBS: usize = 11;
/// Work grows with this power of the limbs.
pub(super) const GROWTH: f64 = 1.4;

/// Where levels come from.
#[derive(Clone, Copy)]
pub(super) enum LevelSource {
    /// From the chain alone: one more makes all earlier steps dearer.
    Chain,
    /// From bootstraps, at so many seconds for each level of each ciphertext.
    Bootstraps(f64),
}

struct Tensor {
    placed: Placed,
    /// The levels used on the way to it.
    depth: usize,
    has_junk: bool,
    /// A product's scale drifts from the chain's, and then it cannot be added to another tensor.
    has_chain_scale: bool,
}

#[derive(Clone)]
struct Partial {
    tensors: Vec<Rc<Tensor>>,
    /// For each of the blueprint's tensors so far, its number here.
    numbers: Vec<usize>,
    /// The depth of the whole network, if no more moves are added.
    depth: usize,
    cost: Cost,
}

struct Search<'a> {
    blueprint: &'a Blueprint,
    arranger: Arranger,
    levels: LevelSource,
    /// For each of the blueprint's tensors, the levels that follow it.
    ahead: Vec<usize>,
    /// Junk would leave a series' range, overflow a bootstrap, or show in a result.
    must_be_clean: Vec<bool>,
    last_readers: Vec<usize>,
}

/// For each of the blueprint's tensors, the levels that follow it.
pub(super) fn levels_ahead(blueprint: &Blueprint) -> Vec<usize> {
    let mut ahead = vec![0; blueprint.steps.len() + 1];
    for (index, step) in blueprint.steps.iter().enumerate().rev() {
        let before = ahead[index + 1] + levels_of(Some(&step.operation));
        step.inputs.iter().for_each(|&input| ahead[input] = ahead[input].max(before));
    }
    ahead
}

/// The cheapest design for each depth, the best first, as yet without bootstraps or stages.
pub(super) fn lay_out(
    blueprint: &Blueprint,
    arranger: Arranger,
    levels: LevelSource,
) -> Vec<(Design, Cost)> {
    let count = blueprint.steps.len();
    let mut must_be_clean = vec![matches!(levels, LevelSource::Bootstraps(_)); count + 1];
    must_be_clean[count] = true;
    let mut last_readers = vec![0; count + 1];
    last_readers[count] = count;
    for (index, step) in blueprint.steps.iter().enumerate().rev() {
        let hands_on_junk = map_of(Some(&step.operation)).is_none() && must_be_clean[index + 1];
        for &input in &step.inputs {
            must_be_clean[input] |= hands_on_junk || matches!(step.operation, Operation::Series(_));
            last_readers[input] = last_readers[input].max(index);
        }
    }
    let mut search = Search {
        blueprint,
        arranger,
        levels,
        ahead: levels_ahead(blueprint),
        must_be_clean,
        last_readers,
    };
    let mut beam = (0..count).fold(search.start(), |beam, index| search.advance(&beam, index));
    let Arranger { batch, has_public_weights, prices, .. } = search.arranger;
    let (mut depths, limit) =
        (BTreeSet::new(), beam.first().map(|it| HOPELESS * prices.weigh(it.cost)));
    beam.retain(|it| Some(prices.weigh(it.cost)) <= limit && depths.insert(search.class(it).0));
    let designs = beam.into_iter().map(|best| {
        let input = best.tensors[0].placed.layout.clone();
        let steps = best.tensors[1..].iter().map(|tensor| tensor.placed.clone()).collect();
        (
            Design {
                blueprint: blueprint.clone(),
                batch,
                has_public_weights,
                has_whole_cubics: true,
                input,
                steps,
            },
            best.cost,
        )
    });
    designs.collect()
}

fn placed(
    step: Option<usize>,
    inputs: Vec<usize>,
    layout: Layout,
    arrangement: Option<Arrangement>,
) -> Placed {
    Placed {
        step,
        inputs,
        layout,
        arrangement,
        extra_bits: 0.0,
        is_bootstrapped: false,
        tasks: None,
        seconds: 0.0,
    }
}

impl Search<'_> {
    fn start(&self) -> Vec<Partial> {
        let layouts = candidates::input_layouts(self.blueprint, self.arranger.batch).into_iter();
        let each = layouts.map(|layout| {
            // Encrypting and sending a ciphertext costs about as much as a key switch.
            let cost = self.arranger.prices.products(layout.ciphertexts(), self.limbs(0));
            let placed = placed(None, Vec::new(), layout, None);
            let image = Tensor { placed, depth: 0, has_junk: false, has_chain_scale: true };
            Partial { tensors: vec![Rc::new(image)], numbers: vec![0], depth: self.ahead[0], cost }
        });
        each.collect()
    }

    /// Of one of the blueprint's tensors, roughly.
    fn limbs(&self, tensor: usize) -> usize {
        match self.levels {
            LevelSource::Chain => 1 + self.ahead[tensor],
            LevelSource::Bootstraps(_) => BOOTSTRAPPED_LIMBS,
        }
    }

    /// The best ways to go on by one step, the cheapest first.
    fn advance(&mut self, beam: &[Partial], index: usize) -> Vec<Partial> {
        let (prices, mut best) = (self.arranger.prices, BTreeMap::<_, (f64, Partial)>::new());
        for partial in beam {
            let options = match map_of(Some(&self.blueprint.steps[index].operation)) {
                Some(map) => self.mapped(partial, index, map),
                None => self.pointwise(partial, index),
            };
            for mut option in options {
                option.numbers.push(option.tensors.len() - 1);
                if self.must_be_clean[index + 1]
                    && option.tensors[option.tensors.len() - 1].has_junk
                {
                    continue;
                }
                let live = || self.live(&option, index);
                let key: Vec<_> =
                    live().map(|it| (it.placed.layout.clone(), it.has_junk)).collect();
                let key = (key, self.class(&option).0);
                let ciphertexts: usize = live().map(|it| it.placed.layout.ciphertexts()).sum();
                let ahead = prices.products(ciphertexts * SWITCHES_AHEAD, self.limbs(index + 1));
                let rank = prices.weigh(option.cost + ahead);
                if best.get(&key).is_none_or(|known| rank < known.0) {
                    best.insert(key, (rank, option));
                }
            }
        }
        let mut ranked: Vec<_> = best.into_values().collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut counts = [0; ADDED_LEVELS + 1];
        let kept = ranked.into_iter().map(|(_, partial)| partial).filter(|partial| {
            let (class, width) = self.class(partial);
            counts[class] += 1;
            counts[class] <= width
        });
        kept.collect()
    }

    /// Which beam it belongs to, and how wide that is.
    fn class(&self, partial: &Partial) -> (usize, usize) {
        match self.levels {
            LevelSource::Chain => {
                ((partial.depth - self.ahead[0]).min(ADDED_LEVELS), BEAM_BY_DEPTH)
            }
            LevelSource::Bootstraps(_) => (0, BEAM),
        }
    }

    /// The tensors that are read after the step at `index`.
    fn live<'p>(&self, partial: &'p Partial, index: usize) -> impl Iterator<Item = &'p Tensor> {
        let numbers = partial.numbers.iter().zip(&self.last_readers);
        numbers
            .filter(move |(_, last)| **last > index)
            .map(|(&number, _)| &*partial.tensors[number])
    }
}
