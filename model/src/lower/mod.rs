//! Lowers a graph of polynomials to the fewest multiplications in a row.
//!
//! It walks the graph once, and keeps each tensor as a [`Lazy`] value for as long as it can. So
//! normalizations, leading coefficients, padding and pooling end up inside the weights beside them.

mod builder;
mod lazy;
mod polynomial;
pub(crate) mod units;

use crate::graph::{Graph, Linear, Node, Operator, Series};
use crate::linear::{LinearMap, Map};
use crate::values::Values;
use builder::Builder;
use lazy::Lazy;

/// Another model may lose so many times more by a shortcut than the planned one was allowed to.
const LENIENCE: f64 = 16.0;

/// The choices between a cheap form and a precise one, in the order in which they come up.
/// They are the only way in which the values of the weights shape the lowered graph.
pub(crate) enum Shortcuts {
    Choose(Vec<bool>),
    Repeat(std::vec::IntoIter<bool>),
}

impl Shortcuts {
    pub fn into_taken(self) -> Vec<bool> {
        match self {
            Self::Choose(taken) => taken,
            Self::Repeat(taken) => taken.collect(),
        }
    }

    /// Whether to take one that magnifies the noise by `loss`.
    fn take(&mut self, loss: f64, limit: f64) -> Result<bool, String> {
        match self {
            Self::Choose(taken) => {
                taken.push(loss <= limit);
                Ok(loss <= limit)
            }
            Self::Repeat(taken) => match taken.next() {
                None => Err("its layers have other kinds or sizes".into()),
                Some(true) if loss > LENIENCE * limit || loss.is_nan() => {
                    Err("an activation has a leading coefficient of another size".into())
                }
                Some(is_taken) => Ok(is_taken),
            },
        }
    }
}

/// Whether lowering needs to know how large the input of this node gets.
pub(crate) fn needs_reach(node: &Node) -> bool {
    matches!(&node.operator, Operator::Polynomial(polynomial) if polynomial.degree() > 1)
}

/// `reaches` has an entry for each node that [`needs_reach`].
pub(crate) fn lower(
    graph: &Graph,
    reaches: &[f64],
    shortcuts: &mut Shortcuts,
) -> Result<Graph, String> {
    let mut builder = Builder::new(Graph::new(graph.input), shortcuts);
    let (reads, mut reaches) = (graph.reads(), reaches.iter().copied());
    let mut values = vec![Lazy::of(0, graph.input)];
    for node in &graph.nodes {
        let input = values[node.inputs[0]].clone();
        let others = node.inputs[1..].iter().map(|&input| values[input].clone());
        let value = match &node.operator {
            Operator::Linear(linear) => builder.linear(input, linear)?,
            Operator::Sum => others.fold(input, |mut sum, other| {
                sum.terms.extend(other.terms);
                sum.plus(other.shift.as_ref())
            }),
            Operator::Product => builder.product([input].into_iter().chain(others))?,
            Operator::Polynomial(polynomial) => match &polynomial.coefficients[..] {
                [constant] => input.affine(&Values::all(0.0), constant),
                [shift, gain] => input.affine(gain, shift),
                _ => builder.polynomial(input, polynomial, reaches.next().unwrap_or(1.0))?,
            },
            Operator::Series(series) => builder.series(input, series),
            _ => return Err(format!("{} cannot be evaluated under encryption", node.name())),
        };
        let is_shared = reads[values.len()] > 1 && !value.is_view();
        values.push(if is_shared { builder.settle(value)? } else { value });
    }
    let mut scores = values.swap_remove(graph.output());
    for term in scores.terms.iter_mut().filter(|term| !term.has_weights()) {
        // Only weights can bring the scores to a unit that is a power of two.
        term.apply_gain(scores.shape);
    }
    let output = builder.compute(scores);
    Ok(builder.graph.ending_at(output))
}

impl Builder<'_> {
    fn linear(&mut self, input: Lazy, Linear { map, bias, .. }: &Linear) -> Result<Lazy, String> {
        let value =
            match map.linear().filter(|map| map.is_fixed).map(|map| (map, map.amplification())) {
                // A fixed map keeps its input's unit, so a sum becomes a mean and a gain.
                Some((map, sum)) if sum > 1.5 => {
                    let weights = map.weights.iter().map(|weight| weight / sum).collect();
                    let mean = Map::from(LinearMap { weights, ..map.clone() });
                    self.apply(input, &mean)?.times(&Values::all(sum))
                }
                _ => self.apply(input, map)?,
            };
        Ok(value.plus(bias.as_ref()))
    }

    fn product(&mut self, factors: impl Iterator<Item = Lazy>) -> Result<Lazy, String> {
        let (tensors, gains): (Vec<_>, Vec<_>) =
            factors.map(|value| self.factor(value)).collect::<Result<_, _>>()?;
        let tensor = self.emit(Operator::Product, &tensors);
        Ok(self.lazy(tensor).affine(&gains[0].times(&gains[1]), &Values::all(0.0)))
    }

    /// The lowered series gives zero for zero, and the rest of its constant goes to what follows.
    fn series(&mut self, input: Lazy, series: &Series) -> Lazy {
        let source = self.compute_in_any_unit(input);
        let mut lowered = series.clone();
        lowered.coefficients[0] = series.constant_for_zero();
        let rest = series.coefficients[0].zip(&lowered.coefficients[0], |all, kept| all - kept);
        let tensor = self.emit(Operator::Series(lowered), &[source]);
        self.lazy(tensor).plus(Some(&rest))
    }
}
