//! The ways in which a partial design can go on by one step, each with its cost.

use super::{GROWTH, LevelSource, Partial, Search, Tensor, placed};
use crate::compile::candidates;
use crate::compile::cost::Cost;
use crate::compile::design::{Arrangement, Placed, levels_of};
use crate::compile::layout::Layout;
use crate::compile::wiring::Map;
use std::collections::BTreeSet;
use std::rc::Rc;
use volley_model::blueprint::Operation;

impl Search<'_> {
    /// A linear map to each likely layout, and from there a move to a tighter or cleaner one.
    pub(super) fn mapped(&mut self, partial: &Partial, index: usize, map: Map<'_>) -> Vec<Partial> {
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
    pub(super) fn pointwise(&mut self, partial: &Partial, index: usize) -> Vec<Partial> {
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
