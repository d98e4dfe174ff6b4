//! Turns lazy values into nodes of the lowered graph, when something needs them computed.

use super::Shortcuts;
use super::lazy::{Lazy, Term};
use crate::graph::{Graph, Linear, Operator};
use crate::linear::{LinearMap, Map};
use crate::values::Values;

/// How far the gains of a term may differ, for the other terms of its sum to be divided by them.
const GAIN_SPREAD: f64 = 16.0;

/// What is known of the unit in which a tensor will be held.
#[derive(Clone, Copy)]
struct Fact {
    /// The tensor that sets it. Sums, series and fixed maps keep the unit of their inputs.
    root: usize,
    /// Whether it derives from a series, and so cannot be raised.
    is_rigid: bool,
    /// Multiplications in a row from the image.
    depth: usize,
}

pub(super) struct Builder<'a> {
    pub graph: Graph,
    pub shortcuts: &'a mut Shortcuts,
    facts: Vec<Fact>,
}

impl<'a> Builder<'a> {
    pub fn new(graph: Graph, shortcuts: &'a mut Shortcuts) -> Self {
        Self { graph, shortcuts, facts: vec![Fact { root: 0, is_rigid: false, depth: 0 }] }
    }

    pub fn is_rigid(&self, tensor: usize) -> bool {
        self.facts[tensor].is_rigid
    }

    pub fn emit(&mut self, operator: Operator, inputs: &[usize]) -> usize {
        let facts = || inputs.iter().map(|&input| self.facts[input]);
        let (first, depth) =
            (self.facts[inputs[0]], facts().map(|fact| fact.depth).max().unwrap_or(0));
        let levels = |terms: usize| terms.next_power_of_two().ilog2() as usize;
        let own = Fact { root: self.facts.len(), is_rigid: false, depth: depth + 1 };
        self.facts.push(match &operator {
            Operator::Linear(linear) if !linear.map.is_secret() => {
                Fact { depth: depth + 1, ..first }
            }
            Operator::Sum => Fact { depth, ..first },
            Operator::Product => Fact { is_rigid: facts().all(|fact| fact.is_rigid), ..own },
            Operator::Series(series) => {
                Fact { is_rigid: true, depth: depth + levels(series.degree() + 1), ..first }
            }
            Operator::Polynomial(polynomial) => Fact {
                depth: depth + levels(polynomial.degree() + usize::from(!polynomial.is_monic)),
                ..own
            },
            _ => own,
        });
        self.graph.push(operator, inputs, &[])
    }

    pub fn lazy(&self, tensor: usize) -> Lazy {
        Lazy::of(tensor, self.graph.shape(tensor))
    }

    fn depth(&self, term: &Term) -> usize {
        self.facts[term.source].depth + term.maps.len()
    }

    /// `map` of `value`. The terms of a sum go through it one by one if that costs no more.
    pub fn apply(&mut self, value: Lazy, map: &Map) -> Result<Lazy, String> {
        let each = value.then(map);
        let is_no_deeper = |(old, new): (&Term, &Term)| new.maps.len() <= old.maps.len().max(1);
        let is_cheap = value.terms.iter().zip(&each.terms).all(is_no_deeper)
            && each.cost() <= value.cost() + map.cost();
        Ok(if value.terms.len() == 1 || is_cheap { each } else { self.settle(value)?.then(map) })
    }

    /// The same value as one tensor without maps. A gain or a shift stays lazy if that saves work.
    pub fn settle(&mut self, mut value: Lazy) -> Result<Lazy, String> {
        let deepest =
            (0..value.terms.len()).max_by_key(|&at| self.depth(&value.terms[at])).unwrap_or(0);
        let term = &value.terms[deepest];
        let Some(gain) = term.gain.clone() else { return Ok(self.settle_without_gain(value)) };
        let is_common = value.terms.iter().all(|other| other.gain == term.gain);
        let can_lead =
            term.maps.is_empty() && !self.is_rigid(term.source) && !gain.is_by_element(value.shape);
        let spread = gain.largest() * gain.map(f64::recip).largest();
        if !(is_common || can_lead && self.shortcuts.take(spread, GAIN_SPREAD)?) {
            return Ok(self.settle_without_gain(value));
        }
        let shift = value.shift.take();
        if is_common {
            value.terms.iter_mut().for_each(|term| term.gain = None);
        } else {
            // The other terms have levels to spare.
            value = value.times(&gain.map(f64::recip));
            value.terms[deepest].gain = None;
        }
        let tensor = self.compute(value);
        Ok(self.lazy(tensor).times(&gain).plus(shift.as_ref()))
    }

    fn settle_without_gain(&mut self, mut value: Lazy) -> Lazy {
        let is_scaled = value.terms.iter().any(|term| term.gain.is_some());
        let shift = if value.has_weights() || is_scaled { None } else { value.shift.take() };
        let tensor = self.compute(value);
        self.lazy(tensor).plus(shift.as_ref())
    }

    /// A tensor that holds `value`, and whose unit is free to be set.
    pub fn compute_in_any_unit(&mut self, mut value: Lazy) -> usize {
        for term in &mut value.terms {
            let root = self.graph.producer(self.facts[term.source].root).map(|node| &node.operator);
            let is_free = matches!(root, Some(Operator::Linear(_))) && term.gain.is_none();
            if !is_free && !term.has_weights() {
                term.apply_gain(value.shape);
            }
        }
        self.compute(value)
    }

    /// A tensor that holds `value`.
    pub fn compute(&mut self, Lazy { shape, mut terms, mut shift }: Lazy) -> usize {
        // A sum has one unit. The deepest term that is bound to one sets it, and comes first.
        let is_bound = |term: &Term| term.gain.is_none() && !term.has_weights();
        terms.sort_by_key(|term| (!is_bound(term), std::cmp::Reverse(self.depth(term))));
        let root = self.facts[terms[0].source].root;
        let ends_in_linear =
            |term: &Term| term.maps.last().is_some_and(|map| map.linear().is_some());
        for (index, term) in terms.iter_mut().enumerate() {
            if term.gain.is_some() || is_bound(term) && self.facts[term.source].root != root {
                term.apply_gain(shape);
            } else if index > 0 && !ends_in_linear(term) {
                // All but one term of a sum can then be brought to any scale.
                term.maps.push(LinearMap::identity(shape).into());
            }
        }
        let last = terms.len() - 1;
        if shift.is_some() && !ends_in_linear(&terms[last]) {
            terms[last].maps.push(LinearMap::identity(shape).into());
        }
        let mut tensors = Vec::new();
        for (index, Term { mut source, maps, .. }) in terms.into_iter().enumerate() {
            for (left, map) in (0..maps.len()).rev().zip(maps) {
                let bias: Option<Values> = shift.take_if(|_| index == last && left == 0);
                source = self.emit(Operator::Linear(Linear { map, bias, layer: None }), &[source]);
            }
            tensors.push(source);
        }
        if last == 0 { tensors[0] } else { self.emit(Operator::Sum, &tensors) }
    }
}
