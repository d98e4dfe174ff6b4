//! A weighted least-squares polynomial on -1..1, from running sums.

use crate::sequential::algebra::MAX_DEGREE;

/// The sums that make up the normal equations. On -1..1 these are well enough conditioned.
#[derive(Clone, Default)]
pub(super) struct Moments {
    /// Of `t^k`.
    powers: [f64; 2 * MAX_DEGREE + 1],
    /// Of `y * t^k`.
    products: [f64; MAX_DEGREE + 1],
    /// Of `y^2`.
    squares: f64,
}

impl Moments {
    pub fn add(&mut self, t: f64, y: f64, weight: f64) {
        let mut term = weight;
        for (power, sum) in self.powers.iter_mut().enumerate() {
            *sum += term;
            if let Some(product) = self.products.get_mut(power) {
                *product += term * y;
            }
            term *= t;
        }
        self.squares += weight * y * y;
    }

    pub fn merge(&mut self, other: &Self) {
        self.powers.iter_mut().zip(other.powers).for_each(|(sum, more)| *sum += more);
        self.products.iter_mut().zip(other.products).for_each(|(sum, more)| *sum += more);
        self.squares += other.squares;
    }

    pub fn weight(&self) -> f64 {
        self.powers[0]
    }

    /// The coefficients, constant first. The matrix is positive definite, so it needs no pivoting.
    pub fn solve(&self, degree: usize) -> Vec<f64> {
        let row = |k: usize| [&self.powers[k..=k + degree], &[self.products[k]]].concat();
        let mut rows: Vec<_> = (0..=degree).map(row).collect();
        for pivot in 0..=degree {
            let unit: Vec<_> = rows[pivot].iter().map(|entry| entry / rows[pivot][pivot]).collect();
            for row in &mut rows {
                let factor = row[pivot];
                row.iter_mut().zip(&unit).for_each(|(entry, unit)| *entry -= factor * unit);
            }
            rows[pivot] = unit;
        }
        rows.iter().map(|row| row[degree + 1]).collect()
    }

    /// The weighted sum of a polynomial's squared errors.
    pub fn squared_error(&self, coefficients: &[f64]) -> f64 {
        let dot = |sums: &[f64]| coefficients.iter().zip(sums).map(|(c, sum)| c * sum).sum::<f64>();
        let own: f64 =
            coefficients.iter().enumerate().map(|(k, c)| c * dot(&self.powers[k..])).sum();
        (own - 2.0 * dot(&self.products) + self.squares).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::Moments;

    fn moments_of(function: impl Fn(f64) -> f64) -> Moments {
        let mut moments = Moments::default();
        for t in (-1000..1000).map(|step| (f64::from(step) + 0.5) / 1000.0) {
            moments.add(t, function(t), 1.0);
        }
        moments
    }

    #[test]
    fn recovers_a_polynomial_of_the_highest_degree() {
        let wanted = [0.5, -1.0, 0.0, 2.0, 3.0, -0.25, 1.0, -4.0];
        let moments = moments_of(|t| wanted.iter().rev().fold(0.0, |sum, c| sum * t + c));
        for (found, wanted) in moments.solve(7).iter().zip(wanted) {
            assert!((found - wanted).abs() < 1e-8, "{found} is not {wanted}");
        }
    }

    #[test]
    fn fits_relu_as_its_legendre_series_says() {
        let moments = moments_of(|t| t.max(0.0));
        let fit = moments.solve(2);
        for (found, wanted) in fit.iter().zip([3.0 / 32.0, 0.5, 15.0 / 32.0]) {
            assert!((found - wanted).abs() < 1e-5, "{found} is not {wanted}");
        }
        assert!((moments.squared_error(&fit) / moments.weight() - 1.0 / 768.0).abs() < 1e-6);
    }
}
