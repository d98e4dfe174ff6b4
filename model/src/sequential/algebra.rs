//! Arithmetic on polynomials whose coefficients may differ from element to element.

use crate::limits::Budget;
use crate::sequential::Polynomial;

/// The highest degree of one layer.
pub(crate) const MAX_DEGREE: usize = 7;

/// Stores a value that all elements share only once.
pub(crate) fn compact(values: Vec<f64>) -> Vec<f64> {
    match values.first() {
        Some(&first) if values.iter().all(|&value| value == first) => vec![first],
        _ => values,
    }
}

/// Whether compacted values are the same throughout each plane of `plane` elements.
pub(crate) fn is_per_channel(values: &[f64], plane: usize) -> bool {
    values.chunks(plane).all(|plane| plane.iter().all(|&value| value == plane[0]))
}

/// Unlike a layer, these may have any degree, zero included.
impl Polynomial {
    pub(crate) fn identity() -> Self {
        Self { coefficients: vec![vec![0.0], vec![1.0]] }
    }

    pub(crate) fn constant(values: Vec<f64>) -> Self {
        Self { coefficients: vec![values] }
    }

    pub(crate) fn is_identity(&self) -> bool {
        self.coefficients == Self::identity().coefficients
    }

    /// Builds it from `coefficient(power, element)`, without leading zeros.
    pub(crate) fn tabulate(
        degree: usize,
        elements: usize,
        coefficient: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let of_power = |power| compact((0..elements).map(|at| coefficient(power, at)).collect());
        let mut coefficients: Vec<_> = (0..=degree).map(of_power).collect();
        while coefficients.len() > 1 && coefficients.pop_if(|last| *last == [0.0]).is_some() {}
        Self { coefficients }
    }

    fn combine(
        &self,
        other: &Self,
        degree: usize,
        budget: &Budget,
        coefficient: impl Fn(usize, usize) -> f64,
    ) -> Result<Self, String> {
        let all = self.coefficients.iter().chain(&other.coefficients);
        let elements = all.map(Vec::len).max().unwrap_or(1);
        budget.spend(&[degree + 1, elements])?;
        Ok(Self::tabulate(degree, elements, coefficient))
    }

    fn coefficient_or_zero(&self, power: usize, element: usize) -> f64 {
        if power <= self.degree() { self.coefficient(power, element) } else { 0.0 }
    }

    /// `self + factor * other`.
    pub(crate) fn plus(&self, factor: f64, other: &Self, budget: &Budget) -> Result<Self, String> {
        self.combine(other, self.degree().max(other.degree()), budget, |power, at| {
            self.coefficient_or_zero(power, at) + factor * other.coefficient_or_zero(power, at)
        })
    }

    pub(crate) fn times(&self, other: &Self, budget: &Budget) -> Result<Self, String> {
        self.combine(other, self.degree() + other.degree(), budget, |power, at| {
            let product =
                |own| self.coefficient(own, at) * other.coefficient_or_zero(power - own, at);
            (0..=power.min(self.degree())).map(product).sum()
        })
    }

    /// `self(inner(x))`.
    pub(crate) fn after(&self, inner: &Self, budget: &Budget) -> Result<Self, String> {
        self.coefficients.iter().rev().try_fold(Self::constant(vec![0.0]), |sum, next| {
            sum.times(inner, budget)?.plus(1.0, &Self::constant(next.clone()), budget)
        })
    }
}
