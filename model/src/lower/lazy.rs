//! Values whose linear part is not computed yet, so that neighbours can still be folded into it.

use crate::Shape;
use crate::linear::{LinearMap, Map};
use crate::values::Values;

/// A sum of terms, and a constant.
#[derive(Clone)]
pub(super) struct Lazy {
    pub shape: Shape,
    pub terms: Vec<Term>,
    pub shift: Option<Values>,
}

/// A tensor of the lowered graph, put through maps, and then times a gain.
#[derive(Clone)]
pub(super) struct Term {
    pub source: usize,
    pub maps: Vec<Map>,
    pub gain: Option<Values>,
}

impl Lazy {
    pub fn of(source: usize, shape: Shape) -> Self {
        Self { shape, terms: vec![Term { source, maps: Vec::new(), gain: None }], shift: None }
    }

    pub fn times(mut self, gain: &Values) -> Self {
        self.terms.iter_mut().for_each(|term| term.scale(gain, self.shape));
        Self { shift: self.shift.map(|shift| shift.times(gain)), ..self }
    }

    pub fn plus(self, constant: Option<&Values>) -> Self {
        let Some(constant) = constant else { return self };
        let shift = Some(self.shift.map_or(constant.clone(), |shift| shift.plus(constant)));
        Self { shift, ..self }
    }

    /// `gain * self + shift`, at no cost for a gain of one or a shift of zero.
    pub fn affine(self, gain: &Values, shift: &Values) -> Self {
        let scaled = if gain.is(1.0) { self } else { self.times(gain) };
        scaled.plus(Some(shift).filter(|shift| !shift.is(0.0)))
    }

    /// Puts each term through `map`.
    pub fn then(&self, map: &Map) -> Self {
        Self {
            shape: map.shapes()[1],
            terms: self.terms.iter().map(|term| term.clone().then(map)).collect(),
            shift: self.shift.as_ref().and_then(|shift| map.of_constant(shift)),
        }
    }

    pub fn cost(&self) -> usize {
        self.terms.iter().flat_map(|term| &term.maps).map(Map::cost).sum()
    }

    /// Whether it only names parts of other tensors, so that several readers lose nothing by it.
    pub fn is_view(&self) -> bool {
        let is_selection = |map: &Map| map.linear().is_some_and(LinearMap::is_selection);
        let are_placed = self.terms.iter().all(|term| !term.maps.is_empty());
        self.terms.iter().flat_map(|term| &term.maps).all(is_selection)
            && (self.terms.len() == 1 || are_placed && self.cost() <= self.shape.channels)
    }

    /// Whether secret weights are still to be applied, into which any gain or shift can go.
    pub fn has_weights(&self) -> bool {
        self.terms.iter().any(Term::has_weights)
    }
}

impl Term {
    pub fn has_weights(&self) -> bool {
        self.maps.iter().any(Map::is_secret)
    }

    /// Multiplies it by `gain`, within secret weights if it has any that nothing mixes later.
    fn scale(&mut self, gain: &Values, shape: Shape) {
        let gain = self.gain.take().map_or(gain.clone(), |own| own.times(gain));
        let passes = |map: &Map| {
            let is_channelwise =
                |map: &LinearMap| map.pairs().eq((0..shape.channels).map(|at| [at; 2]));
            let keeps_channels = map.shapes()[0].channels == shape.channels
                && map.linear().is_some_and(is_channelwise);
            !map.is_secret() && (gain.len() == 1 || keeps_channels)
        };
        match self.maps.iter_mut().rfind(|map| !passes(map)) {
            Some(Map::Linear(map)) if !map.is_fixed && !gain.is_by_element(shape) => {
                *map = map.scaled(|[to, _]| gain.at(to, map.output.channels)).into();
            }
            _ => self.gain = Some(gain),
        }
    }

    /// Makes its gain, be it one, part of its maps.
    pub fn apply_gain(&mut self, shape: Shape) {
        let gain = self.gain.take().unwrap_or(Values::all(1.0));
        self.push(LinearMap::diagonal(shape, &gain).into());
    }

    fn then(mut self, map: &Map) -> Self {
        let [input, output] = map.shapes();
        let (map, gain) = match (self.gain.take(), map) {
            (None, _) => (map.clone(), None),
            (Some(gain), _) if gain.len() == 1 && !map.is_secret() => (map.clone(), Some(gain)),
            (Some(gain), Map::Gather(gather)) => {
                (map.clone(), Some(Values(gather.apply(&gain.spread(input.size())))))
            }
            (Some(gain), _) if gain.is_by_element(input) => {
                self.push(LinearMap::diagonal(input, &gain).into());
                (map.clone(), None)
            }
            (Some(gain), Map::Linear(linear))
                if linear.is_fixed && linear.keeps_channels_apart() =>
            {
                let mut carried = vec![0.0; output.channels];
                linear.pairs().for_each(|[to, from]| carried[to] = gain.at(from, input.channels));
                (map.clone(), Some(Values(carried)))
            }
            (Some(gain), Map::Linear(linear)) => {
                (linear.scaled(|[_, from]| gain.at(from, input.channels)).into(), None)
            }
        };
        self.push(map);
        gain.inspect(|gain| self.scale(gain, output));
        self
    }

    pub fn push(&mut self, mut map: Map) {
        while let Some(joined) = self.maps.last().and_then(|last| last.then(&map)) {
            self.maps.pop();
            map = joined;
        }
        self.maps.push(map);
    }
}
