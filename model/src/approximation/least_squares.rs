//! Weighted least squares in the Chebyshev basis.

use std::f64::consts::PI;

/// Points from -1 to 1 that crowd towards the ends, on which a fit cannot run wild in between.
pub(super) fn nodes(count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| libm::cos(PI * (index as f64 + 0.5) / count as f64))
}

/// Sums from which a series of any degree up to some highest can be fitted.
pub(super) struct Moments {
    /// Of `T(k)`. Those of products follow, since `2 T(i) T(j) = T(i + j) + T(|i - j|)`.
    basis: Vec<f64>,
    /// Of `y * T(k)`.
    targets: Vec<f64>,
}

impl Moments {
    /// Of points `[x, y, weight]`.
    pub fn new(degree: usize, points: impl Iterator<Item = [f64; 3]>) -> Self {
        let (mut basis, mut targets) = (vec![0.0; 2 * degree + 1], vec![0.0; degree + 1]);
        for [x, y, weight] in points {
            let (mut before, mut term) = (weight * x, weight);
            for (order, sum) in basis.iter_mut().enumerate() {
                *sum += term;
                if order <= degree {
                    targets[order] += term * y;
                }
                (before, term) = (term, 2.0 * x * term - before);
            }
        }
        Self { basis, targets }
    }

    /// The coefficients, constant first. The matrix is positive definite, so it needs no pivoting.
    pub fn solve(&self, degree: usize) -> Vec<f64> {
        let entry = |i: usize, j: usize| self.basis[i + j].midpoint(self.basis[i.abs_diff(j)]);
        let row = |i| (0..=degree).map(|j| entry(i, j)).chain([self.targets[i]]).collect();
        let mut rows: Vec<Vec<f64>> = (0..=degree).map(row).collect();
        for pivot in 0..degree {
            let (done, rest) = rows.split_at_mut(pivot + 1);
            for row in rest {
                let factor = row[pivot] / done[pivot][pivot];
                row[pivot..]
                    .iter_mut()
                    .zip(&done[pivot][pivot..])
                    .for_each(|(entry, above)| *entry -= factor * above);
            }
        }
        let mut solution = vec![0.0; degree + 1];
        for (index, row) in rows.iter().enumerate().rev() {
            let known: f64 = row.iter().zip(&solution).skip(index + 1).map(|(a, x)| a * x).sum();
            solution[index] = (row[degree + 1] - known) / row[index];
        }
        solution
    }
}
