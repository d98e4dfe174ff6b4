//! Joins two linear maps into one where that costs no more, since each takes a level.
//!
//! Only shapes and wiring decide, and never a weight's value.

use super::{Gather, LinearMap};
use crate::Shape;
use crate::blueprint::Channels;
use crate::values::Values;
use std::collections::BTreeMap;
use std::sync::Arc;

/// No joined map has more weights than this, unless its parts had.
const MAX_WEIGHTS: usize = 1 << 23;
/// Two fixed maps join if each output then reads no more pixels than this.
const FIXED_REACH: usize = 64;

/// Anything linear.
#[derive(Clone, PartialEq)]
pub(crate) enum Map {
    Linear(Arc<LinearMap>),
    Gather(Arc<Gather>),
}

impl From<LinearMap> for Map {
    fn from(map: LinearMap) -> Self {
        Self::Linear(Arc::new(map))
    }
}

impl From<Gather> for Map {
    fn from(gather: Gather) -> Self {
        gather.separated().map_or_else(|| Self::Gather(Arc::new(gather)), Self::from)
    }
}

impl Map {
    pub fn linear(&self) -> Option<&LinearMap> {
        match self {
            Self::Linear(map) => Some(map),
            Self::Gather(_) => None,
        }
    }

    pub fn shapes(&self) -> [Shape; 2] {
        match self {
            Self::Linear(map) => [map.input, map.output],
            Self::Gather(gather) => [gather.input, gather.output],
        }
    }

    pub fn is_secret(&self) -> bool {
        self.linear().is_some_and(|map| !map.is_fixed)
    }

    pub fn is_selection(&self) -> bool {
        self.linear().is_none_or(LinearMap::is_selection)
    }

    /// Roughly, the products of ciphertexts that it takes.
    pub fn cost(&self) -> usize {
        match self {
            Self::Linear(map) => map.pair_count() * map.rows.reach() * map.columns.reach(),
            Self::Gather(gather) => gather.sources.iter().flatten().count(),
        }
    }

    /// What it makes of a constant, or `None` if that is always zero.
    pub fn of_constant(&self, constant: &Values) -> Option<Values> {
        match self {
            Self::Linear(map) => map.of_constant(constant),
            Self::Gather(gather) if constant.len() == 1 && !gather.sources.contains(&None) => {
                Some(constant.clone())
            }
            Self::Gather(gather) => {
                Some(Values(gather.apply(&constant.spread(gather.input.size()))))
            }
        }
    }

    /// One map that does this and then `next`, if there is one that is worth having.
    pub fn then(&self, next: &Self) -> Option<Self> {
        match (self, next) {
            (_, Self::Linear(next)) if next.is_matrix() => self.then_matrix(next).map(Self::from),
            (Self::Linear(first), Self::Linear(next)) => first.then(next).map(Self::from),
            (Self::Linear(first), Self::Gather(next)) if first.is_matrix() => {
                first.then_gather(next).map(Self::from)
            }
            _ => Some(self.as_gather()?.then(&next.as_gather()?).into()),
        }
    }

    pub fn as_gather(&self) -> Option<Gather> {
        match self {
            Self::Linear(map) => map.is_selection().then(|| Gather::of(map)),
            Self::Gather(gather) => Some(Gather::clone(gather)),
        }
    }

    fn then_matrix(&self, next: &LinearMap) -> Option<LinearMap> {
        let input = self.shapes()[0];
        let (count, own) = (next.output.size() * input.size(), next.weights.len());
        let allowed = match self {
            Self::Linear(first) if !first.is_fixed => {
                own + first.products().min(3 * own.max(first.weights.len()))
            }
            _ => usize::MAX,
        };
        if count > allowed.min(MAX_WEIGHTS.max(own)) {
            return None;
        }
        let matrix = match self {
            Self::Linear(first) => first.after_rows(&next.weights),
            Self::Gather(gather) => {
                let mut matrix = vec![0.0; count];
                let rows = next.weights.chunks(gather.sources.len());
                for (sums, row) in matrix.chunks_mut(input.size()).zip(rows) {
                    for (source, weight) in gather.sources.iter().zip(row) {
                        source.inspect(|&at| sums[at as usize] += weight);
                    }
                }
                matrix
            }
        };
        Some(LinearMap::dense(input, next.output, matrix))
    }
}

impl LinearMap {
    /// The matrix of these rows times the matrix of this map.
    fn after_rows(&self, rows: &[f64]) -> Vec<f64> {
        let (inputs, outputs) = (self.input.size(), self.output.size());
        if self.is_matrix() {
            let column = |at| self.weights.iter().copied().skip(at).step_by(inputs);
            let matrix = (0..inputs).flat_map(column).collect();
            return Self::dense(Shape::vector(outputs), Shape::vector(inputs), matrix).apply(rows);
        }
        let transposed = Self {
            input: self.output,
            output: self.input,
            channels: Channels::Pairs(
                self.pairs().map(|[to, from]| [from as u32, to as u32]).collect(),
            ),
            rows: self.rows.transposed(),
            columns: self.columns.transposed(),
            ..self.clone()
        };
        transposed.apply(rows)
    }

    fn then_gather(&self, next: &Gather) -> Option<Self> {
        let (inputs, zeros) = (self.input.size(), vec![0.0; self.input.size()]);
        let row = |source: &Option<u32>| match source {
            Some(at) => &self.weights[*at as usize * inputs..][..inputs],
            None => &zeros[..],
        };
        let matrix = || next.sources.iter().flat_map(row).copied().collect();
        let is_cheap = next.output.size() <= 2 * self.output.size();
        is_cheap.then(|| Self::dense(self.input, next.output, matrix()))
    }

    fn then(&self, next: &Self) -> Option<Self> {
        let are_fixed = self.is_fixed && next.is_fixed;
        let repeats = next.rows.repeats_an_input() || next.columns.repeats_an_input();
        // Computing each copy anew would cost more than copying.
        let enlarges = repeats && next.output.plane() > next.input.plane();
        let reach = |map: &Self| map.rows.reach() * map.columns.reach();
        if enlarges && !(self.is_selection() || are_fixed && reach(self) <= 4) {
            return None;
        }
        let ((rows, row_taps), (columns, column_taps)) =
            (self.rows.then(&next.rows), self.columns.then(&next.columns));
        let mut joined = Self {
            input: self.input,
            output: next.output,
            rows,
            columns,
            is_fixed: are_fixed,
            ..Self::identity(self.input)
        };
        let separate = self.pair_count() * reach(self) + next.pair_count() * reach(next);
        let is_small = are_fixed && (reach(&joined) <= FIXED_REACH || next.output.plane() == 1);
        let most_pairs = match is_small {
            true => self.pair_count() + next.pair_count(),
            false => separate / reach(&joined).max(1),
        };
        let most_weights = MAX_WEIGHTS.max(self.weights.len() + next.weights.len());
        let paths = self.channel_paths(next, most_pairs.min(most_weights / joined.taps()))?;
        if are_fixed && paths.values().any(|through| through.len() > 1) {
            return None;
        }
        let weight = |through: &[[usize; 2]], rows: &[[usize; 2]], columns: &[[usize; 2]]| {
            let mut sum = 0.0;
            for &[first, second] in through {
                let (first, second) = (self.filter(first), next.filter(second));
                for (row, column) in rows.iter().flat_map(|r| columns.iter().map(move |c| (r, c))) {
                    sum += first[row[0] * self.columns.taps + column[0]]
                        * second[row[1] * next.columns.taps + column[1]];
                }
            }
            sum
        };
        let shared = vec![[0, 0]];
        let filters: Vec<_> = if are_fixed { vec![&shared] } else { paths.values().collect() };
        joined.weights.clear();
        for (through, rows) in filters.iter().flat_map(|f| row_taps.iter().map(move |r| (f, r))) {
            joined.weights.extend(column_taps.iter().map(|columns| weight(through, rows, columns)));
        }
        Some(joined.with_pairs(&paths.into_keys().collect::<Vec<_>>()))
    }

    /// For each joined pair of channels, the pairs of both maps that lead from one to the other.
    /// `None` if there are more than `most` joined pairs.
    fn channel_paths(
        &self,
        next: &Self,
        most: usize,
    ) -> Option<BTreeMap<[usize; 2], Vec<[usize; 2]>>> {
        let mut feeding = vec![Vec::new(); self.output.channels];
        self.pairs().enumerate().for_each(|(index, [to, from])| feeding[to].push((index, from)));
        let (mut paths, mut count) = (BTreeMap::<_, Vec<_>>::new(), 0);
        for (second, [to, middle]) in next.pairs().enumerate() {
            for &(first, from) in &feeding[middle] {
                paths.entry([to, from]).or_default().push([first, second]);
            }
            count += feeding[middle].len();
            if paths.len() > most || count > MAX_WEIGHTS {
                return None;
            }
        }
        Some(paths)
    }
}
