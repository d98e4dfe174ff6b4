//! Times encrypted matrix products: `cargo bench -p he-core --bench matrices`.

use he_core::revolver::{Matrix, ProductPlan, Result};
use he_core::{Plain, SecretKey};
use std::time::Instant;

const RUNS: usize = 5;

fn report(m: usize, n: usize, p: usize) -> Result<()> {
    let a = Matrix::from_fn(m, n, |i, j| ((i * n + j) as f64).sin())?;
    let b = Matrix::from_fn(n, p, |i, j| ((i * p + j) as f64).cos())?;
    let plan = ProductPlan::new(m, n, p)?;
    let chain = plan.context().parameters().chain();
    let dry = Plain::dry(chain.clone());
    plan.encrypt_left(&dry, &a)?.multiply(&dry, &plan.encrypt_right(&dry, &b)?, None)?;

    let secret = SecretKey::generate(plan.context());
    let (public, evaluator) = (secret.public_key(), secret.evaluator());
    let (left, right) = (plan.encrypt_left(&public, &a)?, plan.encrypt_right(&public, &b)?);
    let exact = Matrix::from_fn(m, p, |i, j| (0..n).map(|k| a[(i, k)] * b[(k, j)]).sum())?;
    let (mut seconds, mut error) = (Vec::new(), 0f64);
    for _ in 0..RUNS {
        let start = Instant::now();
        let product = left.multiply(&evaluator, &right, None)?;
        seconds.push(start.elapsed().as_secs_f64());
        for (found, exact) in product.decrypt(&secret)?.values().iter().zip(exact.values()) {
            error = error.max((found - exact).abs());
        }
    }
    seconds.sort_by(f64::total_cmp);
    println!(
        "{m}x{n} by {n}x{p}: {:.3} s (median of {RUNS}, {} threads), {} key switches, ring {}, \
         largest error {error:.1e}",
        seconds[RUNS / 2],
        rayon::current_num_threads(),
        dry.usage().key_switches(),
        chain.slots(),
    );
    Ok(())
}

fn main() -> Result<()> {
    report(64, 64, 64)?;
    report(32, 1024, 32)
}
