//! A pointwise function of one tensor, step by step as the file spells it.

use super::{Function, Polynomial};
use crate::real::Real;
use crate::values::Values;
use serde::{Deserialize, Serialize};

/// How many elements are computed at a time.
const BLOCK: usize = 256;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Term {
    Input,
    Constant(Values),
    /// The operands are earlier terms.
    Apply(Function, Vec<usize>),
}

/// The first term is the input, and the last is the result.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Formula(pub Vec<Term>);

impl Formula {
    pub const INPUT: usize = 0;

    pub fn identity() -> Self {
        Self(vec![Term::Input])
    }

    /// `function` of the input and of these numbers.
    pub fn of(function: Function, numbers: &[f64]) -> Self {
        let mut formula = Self::identity();
        formula.0.extend(numbers.iter().map(|&number| Term::Constant(Values::all(number))));
        formula.push(Term::Apply(function, (0..=numbers.len()).collect()));
        formula
    }

    /// Returns the term's index.
    pub fn push(&mut self, term: Term) -> usize {
        self.0.push(term);
        self.0.len() - 1
    }

    /// Applies `next` to the result.
    pub fn extend(&mut self, next: &Self) {
        let offset = self.0.len() - 1;
        self.0.extend(next.0[1..].iter().map(|term| match term {
            Term::Apply(function, operands) => {
                Term::Apply(*function, operands.iter().map(|at| at + offset).collect())
            }
            other => other.clone(),
        }));
    }

    pub fn constants(&self) -> impl Iterator<Item = &Values> {
        self.0.iter().filter_map(|term| match term {
            Term::Constant(values) => Some(values),
            _ => None,
        })
    }

    /// Into how many equal runs of elements a tensor falls, each with a function of its own.
    pub fn parts(&self) -> usize {
        self.constants().map(Values::len).max().unwrap_or(1)
    }

    /// The function of the part at `index` among `count`.
    pub fn part(&self, index: usize, count: usize) -> Self {
        let of_part = |term: &Term| match term {
            Term::Constant(values) => Term::Constant(Values::all(values.at(index, count))),
            other => other.clone(),
        };
        Self(self.0.iter().map(of_part).collect())
    }

    /// For any number of tensors of `size` elements, back to back.
    pub fn apply<T: Real>(&self, values: &[T], size: usize) -> Vec<T> {
        // Most of calibration's activations are ReLU.
        if *self == Self::of(Function::Max, &[0.0]) {
            return values.iter().map(|&x| x.max(T::zero())).collect();
        }
        let block = BLOCK.min(size);
        let mut columns = vec![0.0; self.0.len() * block];
        let mut result = Vec::with_capacity(values.len());
        for (number, inputs) in
            values.chunks(size).flat_map(|tensor| tensor.chunks(block).enumerate())
        {
            for (index, term) in self.0.iter().enumerate() {
                let (earlier, own) = columns.split_at_mut(index * block);
                let column = &mut own[..inputs.len()];
                if let Term::Constant(Values(one)) = term
                    && one.len() == 1
                {
                    column.fill(one[0]);
                    continue;
                }
                let own = column.iter_mut().enumerate();
                match term {
                    Term::Input => own.for_each(|(at, value)| *value = inputs[at].into()),
                    Term::Constant(each) => {
                        own.for_each(|(at, value)| *value = each.at(number * block + at, size))
                    }
                    Term::Apply(function, operands) => {
                        let starts =
                            [0, 1, 2].map(|at| operands.get(at).map_or(0, |term| term * block));
                        own.for_each(|(at, value)| {
                            *value = function.apply(starts.map(|start| earlier[start + at]))
                        });
                    }
                }
            }
            result.extend(
                columns[(self.0.len() - 1) * block..][..inputs.len()].iter().map(|&y| T::of(y)),
            );
        }
        result
    }
}

impl From<&Polynomial> for Formula {
    /// By Horner's rule.
    fn from(polynomial: &Polynomial) -> Self {
        let mut formula = Self::identity();
        let mut sum = None;
        for values in polynomial.coefficients.iter().rev() {
            let coefficient = formula.push(Term::Constant(values.clone()));
            sum = Some(sum.map_or(coefficient, |sum| {
                let product = formula.push(Term::Apply(Function::Mul, vec![sum, Self::INPUT]));
                formula.push(Term::Apply(Function::Add, vec![product, coefficient]))
            }));
        }
        formula
    }
}
