//! Times a bootstrap of 65,536 real values, and prints one line of JSON.
//!
//! `cargo bench -p he-core --bench bootstrap -- [LEVELS [SCALE_BITS]]`, by default 10 and 33.
//! `RAYON_NUM_THREADS=1` holds it to one thread.

use cpu_time::ProcessTime;
use he_core::{BootstrapParameters, Bootstrapper, Chain, Context, Leveled, Parameters};
use he_core::{Result, SecretKey, Usage};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::time::Instant;

const TURNS: usize = 5;

fn main() -> Result<()> {
    let mut numbers = std::env::args().filter_map(|argument| argument.parse::<u32>().ok());
    let (levels, scale_bits) = (numbers.next().unwrap_or(10), numbers.next().unwrap_or(33));
    let chain = Chain::bootstrappable(levels as usize, scale_bits)?;
    let parameters = BootstrapParameters::new(&chain)?;
    let context = Context::new(Parameters::new(chain.clone(), &Usage::default())?)?;
    let secret = SecretKey::generate(&context);
    let start = ProcessTime::now();
    let bootstrapper =
        Bootstrapper::new(&context, &parameters, secret.bootstrap_keys(&parameters)?)?;
    let setup = start.elapsed().as_secs_f64();

    let mut random = ChaCha8Rng::seed_from_u64(1);
    let values: Vec<f64> = (0..2 * chain.slots()).map(|_| random.random_range(-1.0..1.0)).collect();
    let (public, (first, second)) = (secret.public_key(), values.split_at(chain.slots()));
    let inputs = [public.encrypt(first)?.lowered(0), public.encrypt(second)?.lowered(0)];
    let (mut cpu, mut wall, mut outputs) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..TURNS {
        let start = (ProcessTime::now(), Instant::now());
        outputs = bootstrapper.bootstrap(&inputs.each_ref())?;
        cpu.push(start.0.elapsed().as_secs_f64());
        wall.push(start.1.elapsed().as_secs_f64());
    }

    // Against the decrypted inputs, so that the noise of their encryption does not count.
    let mut errors = Vec::new();
    for (input, output) in inputs.iter().zip(&outputs) {
        let pairs = secret.decrypt(input)?.into_iter().zip(secret.decrypt(output)?);
        errors.extend(pairs.map(|(before, after)| (before - after).abs()));
    }
    println!(
        "{{\"cpu_seconds_per_bootstrap\": {:.3}, \"wall_seconds\": {:.3}, \
         \"predicted_seconds\": {:.3}, \"levels_left\": {}, \
         \"precision_bits\": {{\"mean\": {:.1}, \"worst\": {:.1}, \"predicted\": {:.1}}}, \
         \"keys_and_matrices_gb\": {:.2}, \"stored_keys_gb\": {:.2}, \"setup_seconds\": {setup:.1}, \
         \"log_qp\": {}}}",
        median(cpu),
        median(wall),
        parameters.seconds(),
        outputs[0].level(),
        -(errors.iter().sum::<f64>() / errors.len() as f64).log2(),
        -errors.iter().copied().fold(0.0, f64::max).log2(),
        parameters.precision_bits(),
        parameters.resident_bytes() as f64 / 1e9,
        parameters.stored_key_bytes() as f64 / 1e9,
        parameters.log_qp(),
    );
    Ok(())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
