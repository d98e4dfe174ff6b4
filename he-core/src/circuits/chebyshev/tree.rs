//! How a series is cut up: divided by giant steps until the pieces need baby steps alone.

use super::levels;
use super::steps::halves;
use std::collections::BTreeSet;

/// What a rescaling costs alone, against one with a key switch.
const RESCALING_COST: f64 = 0.35;

pub(super) struct Tree {
    pub root: Node,
    /// The coefficients of all nodes.
    pub values: Vec<f64>,
}

/// A constant, plus steps times coefficients, plus giant steps times smaller series.
pub(super) struct Node {
    /// The index of its constant. The coefficient of degree `d` is at `first + d`.
    pub first: usize,
    /// The degrees that have a coefficient.
    pub terms: Vec<usize>,
    pub products: Vec<(usize, Node)>,
}

impl Tree {
    /// With baby steps up to the degree `babies`. Encrypted coefficients all count as not zero.
    pub fn new(coefficients: &[f64], is_encrypted: bool, babies: usize) -> Self {
        let (mut values, degree) = (coefficients.to_vec(), coefficients.len() - 1);
        let root = Node::new(&mut values, 0, levels(degree), is_encrypted, babies);
        Self { root, values }
    }

    pub fn cheapest(coefficients: &[f64], is_encrypted: bool) -> Self {
        let with = |bits: usize| Self::new(coefficients, is_encrypted, 1 << bits);
        (1..levels(coefficients.len() - 1)).map(with).fold(with(0), |best, tree| {
            if tree.cost(is_encrypted) < best.cost(is_encrypted) { tree } else { best }
        })
    }

    /// In key switches.
    fn cost(&self, is_encrypted: bool) -> f64 {
        let mut steps = BTreeSet::new();
        self.root.cost(if is_encrypted { 1.0 } else { RESCALING_COST }, &mut steps)
            + steps.len() as f64
    }
}

impl Node {
    /// Divides `values` in place: a quotient takes the places from its divisor's degree on.
    fn new(
        mut values: &mut [f64],
        first: usize,
        levels: usize,
        is_encrypted: bool,
        babies: usize,
    ) -> Self {
        let is_present = |value: &f64| is_encrypted || *value != 0.0;
        // A coefficient takes a level too, so a higher step would come too late.
        let highest = babies.min(1 << (levels - 1));
        let (mut terms, mut products) = (Vec::new(), Vec::new());
        while let Some(degree) = values.iter().rposition(is_present).filter(|&d| d > highest) {
            let giant = 1 << degree.ilog2();
            let (remainder, quotient) = values[..=degree].split_at_mut(giant);
            for (above, value) in quotient.iter_mut().enumerate().skip(1) {
                remainder[giant - above] -= *value;
                *value *= 2.0;
            }
            if degree == giant {
                terms.push(giant);
            } else {
                let node = Self::new(quotient, first + giant, levels - 1, is_encrypted, babies);
                products.push((giant, node));
            }
            values = remainder;
        }
        terms.extend((1..values.len()).filter(|&degree| is_present(&values[degree])));
        Self { first, terms, products }
    }

    fn cost(&self, leaf: f64, steps: &mut BTreeSet<usize>) -> f64 {
        let giants = self.products.iter().map(|(degree, _)| degree);
        self.terms.iter().chain(giants).for_each(|&degree| require(degree, steps));
        let own = if self.products.is_empty() { leaf } else { 1.0 };
        own + self.products.iter().map(|(_, node)| node.cost(leaf, steps)).sum::<f64>()
    }
}

fn require(degree: usize, steps: &mut BTreeSet<usize>) {
    if degree > 1 && steps.insert(degree) {
        let (a, b) = halves(degree);
        [a, b, a - b].into_iter().for_each(|degree| require(degree, steps));
    }
}
