//! Wirings along one axis. In all that are made here, an output uses each tap at most once.

use crate::blueprint::Axis;
use std::collections::BTreeMap;

impl Axis {
    /// From `[output, input, tap]`s.
    pub(crate) fn new(taps: usize, links: impl IntoIterator<Item = [usize; 3]>) -> Self {
        let mut links: Vec<_> = links.into_iter().map(|link| link.map(|at| at as u32)).collect();
        links.sort_unstable();
        Self { taps: taps.max(1), links }
    }

    pub(crate) fn identity(size: usize) -> Self {
        Self::new(1, (0..size).map(|at| [at, at, 0]))
    }

    /// Each output copies one input, or is zero.
    pub(crate) fn selection(sources: &[Option<usize>]) -> Self {
        Self::new(1, sources.iter().enumerate().filter_map(|(to, from)| Some([to, (*from)?, 0])))
    }

    /// Every input feeds every output, with a tap of its own.
    pub(crate) fn full(inputs: usize, outputs: usize) -> Self {
        let taps = inputs * outputs;
        Self::new(taps, (0..taps).map(|tap| [tap / inputs, tap % inputs, tap]))
    }

    /// For each output, its inputs and their weights. Also gives the weight of each tap.
    pub(crate) fn weighted(outputs: &[Vec<(usize, f64)>]) -> (Self, Vec<f64>) {
        let (mut taps, mut weights, mut links) = (BTreeMap::new(), Vec::new(), Vec::new());
        for (to, sources) in outputs.iter().enumerate() {
            for (place, &(from, weight)) in sources.iter().enumerate() {
                let tap = *taps.entry((place, weight.to_bits())).or_insert(weights.len());
                if tap == weights.len() {
                    weights.push(weight);
                }
                links.push([to, from, tap]);
            }
        }
        (Self::new(weights.len(), links), weights)
    }

    pub(crate) fn each_link(&self) -> impl Iterator<Item = [usize; 3]> + Clone {
        self.links.iter().map(|link| link.map(|at| at as usize))
    }

    /// The links, by output.
    fn by_output(&self) -> impl Iterator<Item = &[[u32; 3]]> {
        self.links.chunk_by(|a, b| a[0] == b[0])
    }

    /// The most inputs that one output reads.
    pub(crate) fn reach(&self) -> usize {
        self.by_output().map(<[_]>::len).max().unwrap_or(0)
    }

    /// Whether each of `outputs` uses every tap, as it does without zero padding.
    pub(crate) fn is_even(&self, outputs: usize) -> bool {
        self.links.len() == outputs * self.taps
    }

    pub(crate) fn repeats_an_input(&self) -> bool {
        let mut inputs: Vec<_> = self.links.iter().map(|link| link[1]).collect();
        inputs.sort_unstable();
        inputs.windows(2).any(|pair| pair[0] == pair[1])
    }

    pub(crate) fn transposed(&self) -> Self {
        Self::new(self.taps, self.each_link().map(|[to, from, tap]| [from, to, tap]))
    }

    /// The wiring of `next` after this one. Each new tap stands for a sum of products of an old
    /// tap and one of `next`, which are listed.
    pub(crate) fn then(&self, next: &Self) -> (Self, Vec<Vec<[usize; 2]>>) {
        // After a mere selection, two taps that meet on one input stay apart: they are fewer so.
        let keeps_taps = self.taps == 1;
        let mut paths = BTreeMap::<_, Vec<_>>::new();
        for [to, middle, second] in next.each_link() {
            let start = self.links.partition_point(|link| (link[0] as usize) < middle);
            for link in self.links[start..].iter().take_while(|link| link[0] as usize == middle) {
                let key = (to, link[1] as usize, keeps_taps.then_some(second));
                paths.entry(key).or_default().push([link[2] as usize, second]);
            }
        }
        let mut taps: Vec<_> = paths.values().cloned().collect();
        taps.sort_unstable();
        taps.dedup();
        let tap_of = |products: &Vec<_>| taps.partition_point(|tap| tap < products);
        let links = paths.iter().map(|(&(to, from, _), products)| [to, from, tap_of(products)]);
        let axis = Self::new(taps.len(), links);
        taps.resize(axis.taps, Vec::new());
        (axis, taps)
    }
}
