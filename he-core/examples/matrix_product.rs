//! Multiplies two encrypted matrices: `cargo run --release -p he-core --example matrix_product`.

use he_core::SecretKey;
use he_core::revolver::{Matrix, ProductPlan, Result};

fn main() -> Result<()> {
    let a = Matrix::from_rows(&[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])?;
    let b = Matrix::from_rows(&[[1.0, 0.5], [0.0, 2.0], [-1.0, 1.0]])?;
    let plan = ProductPlan::new(2, 3, 2)?;
    let secret = SecretKey::generate(plan.context());
    let (public, evaluator) = (secret.public_key(), secret.evaluator());
    let (a, b) = (plan.encrypt_left(&public, &a)?, plan.encrypt_right(&public, &b)?);
    // The evaluator holds no secret: this is the line that a server runs.
    let c = a.multiply(&evaluator, &b, None)?;
    println!("{}", c.decrypt(&secret)?);
    Ok(())
}
