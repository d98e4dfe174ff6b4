//! Times a rotation and a multiplication at the top of the paper's network, and prints JSON:
//! `cargo bench -p he-core --bench operations`.

use he_core::{Backend, Chain, Context, Parameters, Plain, Result, SecretKey};
use std::time::Instant;

const SLOTS: usize = 1 << 15;
const RUNS: usize = 41;

fn median_seconds<T>(operation: impl Fn() -> Result<T>) -> Result<f64> {
    let mut seconds = Vec::new();
    for _ in 0..RUNS {
        let start = Instant::now();
        operation()?;
        seconds.push(start.elapsed().as_secs_f64());
    }
    seconds.sort_by(f64::total_cmp);
    Ok(seconds[RUNS / 2])
}

fn main() -> Result<()> {
    let chain = Chain::new(SLOTS, 7, 38, 8)?;
    let dry = Plain::dry(chain.clone());
    let x = dry.encrypt(&[])?;
    dry.multiply(&x, &dry.rotate(&x, 1)?)?;

    let secret = SecretKey::generate(&Context::new(Parameters::new(chain, &dry.usage())?)?);
    let evaluator = secret.evaluator();
    let x = secret.public_key().encrypt(&[0.5; SLOTS])?;
    let y = evaluator.rotate(&x, 1)?;
    println!(
        r#"{{"rotation": {}, "multiplication": {}}}"#,
        median_seconds(|| evaluator.rotate(&x, 1))?,
        median_seconds(|| evaluator.multiply(&x, &y))?,
    );
    Ok(())
}
