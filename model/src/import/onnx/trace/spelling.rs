//! Collects the pointwise nodes that follow one tensor, and makes polynomials or activations of them.

use crate::graph::{self, Formula, Function, Graph, Operator, Origin, Term};
use crate::limits::Budget;
use crate::sequential::Polynomial;
use crate::sequential::algebra::MAX_DEGREE;
use crate::values::Values;
use std::collections::{BTreeSet, HashMap};

pub(super) struct Spelling {
    formula: Formula,
    /// Of each term.
    origins: Vec<Origin>,
    /// The tensors that terms have become.
    settled: HashMap<usize, usize>,
}

impl Spelling {
    pub fn new(origin: &Origin) -> Self {
        Self {
            formula: Formula::identity(),
            origins: vec![origin.clone()],
            settled: HashMap::new(),
        }
    }

    pub fn push(&mut self, term: Term, origin: &Origin) -> usize {
        self.origins.push(origin.clone());
        self.formula.push(term)
    }

    /// The tensor for the term `last`, where `input` is that of the first. Wherever all else passes
    /// through one node's result, one function ends and the next begins.
    pub fn settle(
        &mut self,
        graph: &mut Graph,
        input: usize,
        last: usize,
        budget: &Budget,
    ) -> Result<usize, String> {
        self.settled.insert(Formula::INPUT, input);
        let (mut functions, mut steps) = (Vec::new(), Vec::<usize>::new());
        let mut needed = BTreeSet::from([last]);
        while let Some(term) = needed.pop_last() {
            let is_settled = self.settled.contains_key(&term);
            let ends_a_node =
                steps.last().is_some_and(|&next| self.origins[next] != self.origins[term]);
            if needed.is_empty() && (is_settled || ends_a_node) {
                functions.extend((!steps.is_empty()).then(|| (term, std::mem::take(&mut steps))));
                if is_settled {
                    break;
                }
            }
            budget.spend(&[64])?;
            steps.push(term);
            if let Term::Apply(_, operands) = &self.formula.0[term] {
                needed.extend(
                    operands.iter().filter(|&&at| !matches!(self.formula.0[at], Term::Constant(_))),
                );
            }
        }
        for (first, mut steps) in functions.into_iter().rev() {
            steps.reverse();
            let (formula, input) = (self.excerpt(first, &steps), self.settled[&first]);
            let operator = match expand(&formula, budget)? {
                None => Operator::Activation(formula),
                Some(Polynomial { coefficients }) => {
                    let shape = graph.shape(input);
                    let compact = |values: Vec<f64>| {
                        if values.len() == shape.size() {
                            Values::compact(&values, shape)
                        } else {
                            Values(values)
                        }
                    };
                    Operator::Polynomial(graph::Polynomial::new(
                        coefficients.into_iter().map(compact).collect(),
                    ))
                }
            };
            let mut origins: Vec<_> =
                steps.iter().map(|&step| self.origins[step].clone()).collect();
            origins.dedup();
            self.settled.insert(steps[steps.len() - 1], graph.push(operator, &[input], &origins));
        }
        Ok(self.settled[&last])
    }

    /// The formula of `steps`, whose input is the term `first`.
    fn excerpt(&self, first: usize, steps: &[usize]) -> Formula {
        let (mut excerpt, mut renamed) =
            (Formula::identity(), HashMap::from([(first, Formula::INPUT)]));
        for &step in steps {
            let Term::Apply(function, operands) = &self.formula.0[step] else { continue };
            let rename = |&at: &usize| {
                *renamed.entry(at).or_insert_with(|| excerpt.push(self.formula.0[at].clone()))
            };
            let term = Term::Apply(*function, operands.iter().map(rename).collect());
            renamed.insert(step, excerpt.push(term));
        }
        excerpt
    }
}

/// Multiplies a formula out, if it is a polynomial of a degree that one layer can have.
fn expand(formula: &Formula, budget: &Budget) -> Result<Option<Polynomial>, String> {
    let (mut expanded, parts) = (Vec::<Polynomial>::new(), formula.parts());
    for term in &formula.0 {
        let polynomial = match term {
            Term::Input => Polynomial::identity(),
            Term::Constant(values) => Polynomial::constant(values.spread(if values.len() == 1 {
                1
            } else {
                budget.spend(&[parts])?
            })),
            Term::Apply(function, operands) => {
                let operands: Vec<_> = operands.iter().map(|&at| &expanded[at]).collect();
                let Some(polynomial) = expand_step(*function, &operands, budget).transpose()?
                else {
                    return Ok(None);
                };
                polynomial
            }
        };
        expanded.push(polynomial);
    }
    Ok(expanded.pop())
}

fn expand_step(
    function: Function,
    operands: &[&Polynomial],
    budget: &Budget,
) -> Option<Result<Polynomial, String>> {
    let constant =
        |polynomial: &Polynomial, change: fn(f64) -> f64| match &polynomial.coefficients[..] {
            [values] => Some(Polynomial::constant(values.iter().copied().map(change).collect())),
            _ => None,
        };
    Some(match (function, operands) {
        (Function::Add, [a, b]) => a.plus(1.0, b, budget),
        (Function::Sub, [a, b]) => a.plus(-1.0, b, budget),
        (Function::Mul, [a, b]) if a.degree() + b.degree() <= MAX_DEGREE => a.times(b, budget),
        (Function::Div, [a, b]) => a.times(&constant(b, f64::recip)?, budget),
        (Function::Pow, [base, exponent]) if exponent.degree() == 0 => {
            let is_exponent = |&power: &usize| exponent.coefficients[0] == [power as f64];
            let power = (0..=MAX_DEGREE / base.degree().max(1)).find(is_exponent)?;
            (0..power)
                .try_fold(Polynomial::constant(vec![1.0]), |so_far, _| so_far.times(base, budget))
        }
        // A constant mask.
        (Function::Where, [test, yes, no]) => {
            let (on, off) =
                (constant(test, |x| (x != 0.0).into())?, constant(test, |x| (x == 0.0).into())?);
            yes.times(&on, budget).and_then(|yes| yes.plus(1.0, &no.times(&off, budget)?, budget))
        }
        _ => return None,
    })
}
