//! Gives every tensor its layout, by a beam search over the steps in order.
//!
//! A layout that is cheap to reach may be dear to leave, so several are followed at once. Two
//! partial designs whose live tensors lie alike have the same future, and only the cheaper goes on.

use super::arrange::Arranger;
use super::candidates;
use super::cost::Cost;
use super::design::{Arrangement, Design, Placed, levels_of, map_of};
use super::layout::Layout;
use super::wiring::Map;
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
            Design { blueprint: blueprint.clone(), batch, has_public_weights, has_whole_cubics: true, input, steps },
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
    Placed { step, inputs, layout, arrangement, is_bootstrapped: false, tasks: None, seconds: 0.0 }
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

    /// A linear map to each likely layout, and from there a move to a tighter or cleaner one.
    fn mapped(&mut self, partial: &Partial, index: usize, map: Map<'_>) -> Vec<Partial> {
        let (steps, batch) = (&self.blueprint.steps, self.arranger.batch);
        let (step, number) =
            (&steps[index], steps.iter().position(|it| it.operation == steps[index].operation));
        let source = partial.numbers[step.inputs[0]];
        let input = &partial.tensors[source].placed.layout;
        // A later sum or product is free if this lies as its other operand does.
        let partners = self.live(partial, index).map(|it| it.placed.layout.clone());
        let partners: BTreeSet<Layout> = partners.filter(|it| it.shape() == step.shape).collect();
        let mut options = Vec::new();
        for layout in candidates::output_layouts(map, input, step.shape, batch).union(&partners) {
            let limbs = self.limbs(index + 1) + 1;
            for (arrangement, cost) in self.arranger.arrange((map, number), [input, layout], limbs)
            {
                let placed = placed(Some(index), vec![source], layout.clone(), Some(arrangement));
                let option = self.extended(partial.clone(), placed, index + 1, cost);
                let targets = candidates::output_layouts(Map::Move, layout, step.shape, batch);
                for target in targets.union(&partners) {
                    if arrangement.leaves_junk() || target.ciphertexts() < layout.ciphertexts() {
                        options.extend(self.moved(
                            &option,
                            option.tensors.len() - 1,
                            target,
                            index + 1,
                        ));
                    }
                }
                options.push(option);
            }
        }
        options
    }

    /// Operands must lie alike, so all are moved to the layout of one.
    fn pointwise(&mut self, partial: &Partial, index: usize) -> Vec<Partial> {
        let step = &self.blueprint.steps[index];
        let layout_of =
            |&input: &usize| partial.tensors[partial.numbers[input]].placed.layout.clone();
        let layouts: BTreeSet<Layout> = step.inputs.iter().map(layout_of).collect();
        let each = layouts.into_iter().filter_map(|layout| {
            let (mut option, mut inputs) = (partial.clone(), Vec::new());
            for &input in &step.inputs {
                let mut number = partial.numbers[input];
                let tensor = &partial.tensors[number];
                if tensor.placed.layout != layout
                    || (step.operation == Operation::Sum && !tensor.has_chain_scale)
                {
                    option = self.moved(&option, number, &layout, input)?;
                    number = option.tensors.len() - 1;
                }
                inputs.push(number);
            }
            let (ciphertexts, levels) = (layout.ciphertexts(), levels_of(Some(&step.operation)));
            let mut cost = self.arranger.prices.pointwise(
                &step.operation,
                ciphertexts,
                self.limbs(index + 1) + levels.div_ceil(2),
            );
            let seconds = cost.batch;
            if let LevelSource::Bootstraps(price) = self.levels {
                cost.batch += price * (levels * ciphertexts) as f64;
            }
            let placed = Placed { seconds, ..placed(Some(index), inputs, layout, None) };
            Some(self.extended(option, placed, index + 1, cost))
        });
        each.collect()
    }

    /// Moves the tensor `number`, which stands for the blueprint's `tensor`.
    fn moved(
        &mut self,
        partial: &Partial,
        number: usize,
        target: &Layout,
        tensor: usize,
    ) -> Option<Partial> {
        let sides = [&partial.tensors[number].placed.layout, target];
        let (arrangement, cost) =
            self.arranger.arrange((Map::Move, None), sides, self.limbs(tensor) + 1).pop()?;
        let placed = placed(None, vec![number], target.clone(), Some(arrangement));
        Some(self.extended(partial.clone(), placed, tensor, cost))
    }

    /// Adds a step whose result stands for the blueprint's `tensor`.
    fn extended(
        &self,
        mut partial: Partial,
        mut placed: Placed,
        tensor: usize,
        cost: Cost,
    ) -> Partial {
        let operation = placed.step.map(|step| &self.blueprint.steps[step].operation);
        let inputs = || placed.inputs.iter().map(|&input| &partial.tensors[input]);
        let depth = inputs().map(|it| it.depth).max().unwrap_or(0) + levels_of(operation);
        let has_junk = placed
            .arrangement
            .map_or_else(|| inputs().any(|it| it.has_junk), Arrangement::leaves_junk);
        let drifts = matches!(
            operation,
            Some(Operation::Product | Operation::Polynomial { is_monic: true, .. })
        );
        if placed.arrangement.is_some() {
            placed.seconds = cost.batch;
        }
        let added = (depth + self.ahead[tensor]).saturating_sub(partial.depth) as f64;
        match self.levels {
            LevelSource::Chain => {
                let limbs = (self.limbs(0) + self.limbs(tensor)) as f64 / 2.0;
                let (Cost { batch, setup, bytes }, growth) =
                    (partial.cost, 1.0 + added * GROWTH / limbs);
                partial.cost =
                    Cost { batch: batch * growth, setup: setup * growth, bytes: bytes * growth };
            }
            LevelSource::Bootstraps(price) => {
                let fewest = placed.layout.shape().size().div_ceil(self.arranger.batch.row_width);
                partial.cost.batch += added * price * fewest as f64;
            }
        }
        partial.cost = partial.cost + cost;
        partial.depth += added as usize;
        partial.tensors.push(Rc::new(Tensor { placed, depth, has_junk, has_chain_scale: !drifts }));
        partial
    }
}
