//! A pointwise function of one tensor, step by step as the graph spells it.

use super::algebra::{MAX_DEGREE, is_per_channel};
use super::error::{Origin, Problem};
use super::limits::Budget;
use crate::sequential::Polynomial;

pub(super) const NOT_POLYNOMIAL: &str = "encryption can evaluate only polynomials; replace it with `volley \
                              approximate --model F --images F --out F`";
const DEGREE_TOO_HIGH: &str = "it makes a polynomial of degree above 7; lower the degree, or fit \
                               a lower one with `volley approximate`";

/// A function of up to three numbers.
#[derive(Clone, Copy)]
pub(crate) enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    /// Anything that is no polynomial.
    Other(fn(f64, f64, f64) -> f64),
}

impl Operation {
    pub fn apply(self, [a, b, c]: [f64; 3]) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            Self::Other(function) => function(a, b, c),
        }
    }
}

pub(crate) enum Term {
    Input,
    /// One value for all elements, or one for each.
    Constant(Vec<f64>),
    /// The operands are earlier terms. Those that the operation does not read are the input.
    Step {
        operation: Operation,
        operands: [usize; 3],
        origin: Origin,
    },
}

/// The first term is the input, and the last is the result.
pub(crate) struct Formula {
    terms: Vec<Term>,
}

impl Formula {
    pub const INPUT: usize = 0;

    pub fn new() -> Self {
        Self { terms: vec![Term::Input] }
    }

    /// Returns the term's index.
    pub fn push(&mut self, term: Term) -> usize {
        self.terms.push(term);
        self.terms.len() - 1
    }

    pub fn end_at(&mut self, term: usize) {
        self.terms.truncate(term + 1);
    }

    /// The nodes that spell it.
    pub fn origins(&self) -> Vec<&Origin> {
        let origins = self.terms.iter().filter_map(|term| match term {
            Term::Step { origin, .. } => Some(origin),
            _ => None,
        });
        let mut origins: Vec<_> = origins.collect();
        origins.dedup();
        origins
    }

    /// Whether all elements of a plane go through the same function.
    pub fn is_per_channel(&self, plane: usize) -> bool {
        self.terms.iter().all(|term| match term {
            Term::Constant(values) => is_per_channel(values, plane),
            _ => true,
        })
    }

    /// `values` is scratch space, which spares an allocation for each element.
    pub fn at(&self, element: usize, x: f64, values: &mut Vec<f64>) -> f64 {
        values.clear();
        for term in &self.terms {
            values.push(match term {
                Term::Input => x,
                Term::Constant(each) => *each.get(element).unwrap_or(&each[0]),
                Term::Step { operation, operands, .. } => {
                    operation.apply(operands.map(|operand| values[operand]))
                }
            });
        }
        values[values.len() - 1]
    }

    /// Multiplies it out, or names each node that keeps it from being a polynomial.
    pub fn expand(&self, budget: &Budget) -> Result<Polynomial, Vec<Problem>> {
        let mut problems = Vec::new();
        let mut expanded: Vec<Polynomial> = Vec::new();
        for term in &self.terms {
            expanded.push(match term {
                Term::Input => Polynomial::identity(),
                Term::Constant(values) => Polynomial::constant(values.clone()),
                Term::Step { operation, operands: [left, right, _], origin } => {
                    expand_step(*operation, &expanded[*left], &expanded[*right], budget)
                        .unwrap_or_else(|cause| {
                            problems.push(Problem { origin: origin.clone(), cause });
                            // Going on with a stand-in finds the other nodes at fault.
                            Polynomial::identity()
                        })
                }
            });
        }
        expanded.pop().filter(|_| problems.is_empty()).ok_or(problems)
    }
}

fn expand_step(
    operation: Operation,
    left: &Polynomial,
    right: &Polynomial,
    budget: &Budget,
) -> Result<Polynomial, String> {
    let product = |left: &Polynomial, right: &Polynomial| {
        if left.degree() + right.degree() > MAX_DEGREE {
            return Err(DEGREE_TOO_HIGH.to_owned());
        }
        left.times(right, budget)
    };
    match (operation, right.coefficients.as_slice()) {
        (Operation::Add, _) => left.plus(1.0, right, budget),
        (Operation::Subtract, _) => left.plus(-1.0, right, budget),
        (Operation::Multiply, _) => product(left, right),
        (Operation::Divide, [divisors]) if divisors.contains(&0.0) => {
            Err("it divides by zero; check the weights".into())
        }
        (Operation::Divide, [divisors]) => {
            product(left, &Polynomial::constant(divisors.iter().map(|d| d.recip()).collect()))
        }
        (Operation::Power, [exponents]) => match exponents[..] {
            [exponent] if exponent > MAX_DEGREE as f64 => Err(DEGREE_TOO_HIGH.into()),
            [exponent] if exponent >= 0.0 && exponent.fract() == 0.0 => (0..exponent as usize)
                .try_fold(Polynomial::constant(vec![1.0]), |power, _| product(&power, left)),
            _ => Err(NOT_POLYNOMIAL.into()),
        },
        _ => Err(NOT_POLYNOMIAL.into()),
    }
}
