//! The cheapest way to take a linear map from one layout to another.

use super::candidates;
use super::cost::{Cost, Prices, Work};
use super::design::Arrangement;
use super::layout::{Batch, Layout};
use super::wiring::{Map, wire};
use std::collections::HashMap;

/// No plan with more products in one step could be run.
pub(super) const MOST_PRODUCTS: usize = 1 << 22;

/// Remembers its answers, since networks repeat their layers and the search its questions.
pub(super) struct Arranger {
    pub prices: Prices,
    pub batch: Batch,
    pub has_public_weights: bool,
    known: HashMap<Question, Vec<(Arrangement, Cost)>>,
}

/// A number that equal maps share, the limbs, and both layouts.
type Question = (Option<usize>, usize, [Layout; 2]);

impl Arranger {
    pub fn new(prices: Prices, batch: Batch, has_public_weights: bool) -> Self {
        Self { prices, batch, has_public_weights, known: HashMap::new() }
    }

    /// Each method that can join the layouts, with its best split.
    pub fn arrange(
        &mut self,
        (map, number): (Map<'_>, Option<usize>),
        sides: [&Layout; 2],
        limbs: usize,
    ) -> Vec<(Arrangement, Cost)> {
        let (prices, batch) = (self.prices, self.batch);
        let is_public =
            self.has_public_weights || !matches!(map, Map::Linear(it) if it.fixed.is_none());
        let best = |method| {
            let wiring = wire(map, sides, method, batch)?;
            let profile = Some(wiring.profile()).filter(|it| it.products <= MOST_PRODUCTS)?;
            let work = Work {
                profile: &profile,
                folds: wiring.folds(),
                spins: sides[1].skew,
                is_public,
                limbs,
            };
            let distances = profile.outputs.iter().flat_map(|class| &class.1);
            let span = 2 * distances.map(|distance| distance.unsigned_abs()).max().unwrap_or(0);
            let splits = candidates::splits(sides[0], span).into_iter();
            let costed =
                splits.map(|split| (Arrangement { method, split }, prices.linear(&work, split)));
            costed.min_by(|a, b| prices.weigh(a.1).total_cmp(&prices.weigh(b.1)))
        };
        let answer =
            || candidates::methods(map, sides[0], sides[1]).into_iter().filter_map(best).collect();
        self.known.entry((number, limbs, sides.map(Layout::clone))).or_insert_with(answer).clone()
    }
}
