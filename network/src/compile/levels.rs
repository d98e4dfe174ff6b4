//! The level of every step, and where bootstraps give levels back.

use super::design::{Arrangement, Design, level_before, levels_of};
use std::collections::BTreeMap;

/// More ways to have come to one step than this are not followed.
const MOST_STATES: usize = 4096;

/// The lowest levels at which everything can run. Lower levels are cheaper.
pub(crate) struct Levels {
    /// At which each step reads its inputs.
    pub steps: Vec<usize>,
    /// At which each tensor is kept.
    pub tensors: Vec<usize>,
}

impl Design {
    pub fn levels(&self) -> Levels {
        let (mut steps, mut tensors) = (vec![0; self.steps.len()], vec![0; self.steps.len() + 1]);
        for (index, placed) in self.steps.iter().enumerate().rev() {
            let after = if placed.is_bootstrapped { 0 } else { tensors[index + 1] };
            steps[index] = level_before(self.operation(placed), after);
            placed
                .inputs
                .iter()
                .for_each(|&input| tensors[input] = tensors[input].max(steps[index]));
        }
        Levels { steps, tensors }
    }

    /// One bootstrap serves two ciphertexts.
    pub fn bootstraps_after(&self, step: usize) -> usize {
        self.steps[step].layout.ciphertexts().div_ceil(2)
    }

    /// With the fewest bootstraps that let it run on a chain of `depth` levels, if any do.
    pub(super) fn bootstrapped(&self, depth: usize) -> Option<Self> {
        let last_readers = self.last_readers();
        // By the levels of the live tensors: the bootstraps so far, and after which steps.
        let mut states = BTreeMap::from([(BTreeMap::from([(0, depth)]), (0, Vec::new()))]);
        for (index, placed) in self.steps.iter().enumerate() {
            let (operation, mut next) = (self.operation(placed), BTreeMap::new());
            for (mut live, (count, after)) in states {
                let level = placed.inputs.iter().map(|input| live[input]).min()?;
                if level < level_before(operation, 0) {
                    continue;
                }
                live.retain(|&tensor, _| last_readers[tensor] > index);
                let mut options = vec![(level - levels_of(operation), count, after.clone())];
                if !placed.arrangement.is_some_and(Arrangement::leaves_junk) {
                    options.push((
                        depth,
                        count + self.bootstraps_after(index),
                        [after, vec![index]].concat(),
                    ));
                }
                for (level, count, after) in options {
                    live.insert(index + 1, level);
                    if next.get(&live).is_none_or(|known: &(usize, _)| count < known.0) {
                        next.insert(live.clone(), (count, after));
                    }
                }
            }
            states = pruned(next);
        }
        let (_, after) = states.into_values().min_by_key(|(count, _)| *count)?;
        let mut design = self.clone();
        after.into_iter().for_each(|step| design.steps[step].is_bootstrapped = true);
        Some(design)
    }
}

type States = BTreeMap<BTreeMap<usize, usize>, (usize, Vec<usize>)>;

/// Keeps the cheapest, and those with the most levels left, which can always go on.
fn pruned(states: States) -> States {
    let mut all: Vec<_> = states.into_iter().collect();
    if all.len() > MOST_STATES {
        all.sort_by_key(|(live, _)| std::cmp::Reverse(live.values().sum::<usize>()));
        all[MOST_STATES / 4..].sort_by_key(|(_, (count, _))| *count);
        all.truncate(MOST_STATES);
    }
    all.into_iter().collect()
}
