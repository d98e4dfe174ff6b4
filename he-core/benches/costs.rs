//! Sets the CPU time of each operation beside what `Parameters::seconds` predicts for it:
//! `cargo bench -p he-core --bench costs -- [a word of the operations' names]`.

use cpu_time::ProcessTime;
use he_core::{
    Chain, Ciphertext, Context, Packs, Parameters, Plain, Result, SecretKey, Spinning, SpunTerms,
};
use std::hint::black_box;

/// The slots and the depth of each chain.
const CHAINS: [(usize, usize); 4] = [(1 << 14, 3), (1 << 15, 3), (1 << 15, 8), (1 << 16, 24)];
const ROWS: u32 = 32;
const TAPS: u32 = 3;
const SECONDS_AN_OPERATION: f64 = 0.25;

const OPERATIONS: [(&str, usize); 9] = [
    ("rotation", 1),
    ("eight hoisted rotations", 1),
    ("multiplication", 2),
    ("plain multiplication", 1),
    ("spun switch", 2),
    ("four giant steps", 2),
    ("spun sums, 32 of 96 terms", (2 * ROWS * TAPS) as usize),
    ("public spun sums, 32 of 96 terms", (ROWS * TAPS) as usize),
    ("unspun sums, 8 of 16 terms", 16 + 8 * 16),
];

fn operation<B: Spinning>(
    backend: &B,
    index: usize,
    x: &[&B::Ciphertext],
    masks: &[&B::Mask],
) -> Result<()> {
    let row = (backend.chain().slots() / ROWS as usize) as isize;
    let sums = |inputs, packs, sums: Vec<SpunTerms>| {
        backend.spun_sums(inputs, packs, &sums.iter().collect::<Vec<_>>(), Vec::new())
    };
    let switched = |spin, giants| {
        let one = SpunTerms { spin, terms: vec![(0, 0)] };
        let all = sums(&x[..1], Packs::Encrypted(&x[1..]), vec![one; giants])?;
        backend.switch_spun(all.into_iter().zip(0..).collect())
    };
    let convolution = || {
        let term = |spin: u32, k: u32| (k, k % TAPS + (k / TAPS + ROWS - spin) % ROWS * TAPS);
        let terms = |spin| (0..ROWS * TAPS).map(|k| term(spin, k)).collect();
        (0..ROWS).map(|spin| SpunTerms { spin: spin as isize * row, terms: terms(spin) }).collect()
    };
    match index {
        0 => drop(backend.rotate(x[0], 1)?),
        1 => drop(backend.rotations(x[0], &[1, 2, 3, 4, 5, 6, 7, 8])?),
        2 => drop(backend.multiply(x[0], x[1])?),
        3 => drop(backend.multiply_plain(x[0], &[0.5; 100])?),
        4 => drop(switched(row, 1)?),
        5 => drop(switched(0, 4)?),
        6 => drop(sums(&x[..x.len() / 2], Packs::Encrypted(&x[x.len() / 2..]), convolution())?),
        7 => drop(sums(x, Packs::Public(masks), convolution())?),
        _ => {
            let sum = |sum: u32| SpunTerms {
                spin: 0,
                terms: (0..16).map(|k| (k, 16 * sum + k)).collect(),
            };
            drop(sums(&x[..16], Packs::Encrypted(&x[16..]), (0..8).map(sum).collect())?);
        }
    }
    Ok(())
}

/// Makes the operands of an operation, and has `run` call it.
fn with_operands<B: Spinning>(
    backend: &B,
    index: usize,
    encrypt: impl Fn() -> Result<B::Ciphertext>,
    run: impl FnOnce(&dyn Fn() -> Result<()>) -> Result<()>,
) -> Result<()> {
    let ((name, count), chain) = (OPERATIONS[index], backend.chain());
    let x = (0..count).map(|_| encrypt()).collect::<Result<Vec<_>>>()?;
    let masks = (0..if name.contains("public") { count } else { 0 })
        .map(|_| backend.mask(&[0.5], chain.depth(), chain.scale()))
        .collect::<Result<Vec<_>>>()?;
    let (x, masks): (Vec<_>, Vec<_>) = (x.iter().collect(), masks.iter().collect());
    run(&|| operation(backend, index, &x, &masks))
}

/// Prints the least CPU time of several runs, and the share of the transforms in all of them.
fn report<T>(name: &str, predicted: Option<f64>, run: impl Fn() -> Result<T>) -> Result<()> {
    black_box(run()?);
    let (before, mut seconds) = (he_core::transform_totals().0, Vec::new());
    while seconds.len() < 2 || seconds.iter().sum::<f64>() < SECONDS_AN_OPERATION {
        let start = ProcessTime::now();
        black_box(run()?);
        seconds.push(start.elapsed().as_secs_f64());
    }
    let transforms = (he_core::transform_totals().0 - before) / seconds.len() as u64;
    let least = 1e3 * seconds.into_iter().fold(f64::INFINITY, f64::min);
    let predicted = predicted.map_or(String::new(), |seconds| format!("{:.2}", 1e3 * seconds));
    println!("| {name} | {least:.2} | {predicted} | {transforms} |");
    Ok(())
}

fn measure(chain: &Chain, is_wanted: impl Fn(&str) -> bool) -> Result<()> {
    let values = vec![0.5; chain.slots()];
    for (index, (name, count)) in OPERATIONS.into_iter().enumerate() {
        if !is_wanted(name) || count * chain.resident_bytes(chain.depth()) > 1 << 30 {
            continue;
        }
        let (dry, mut predicted) = (Plain::dry(chain.clone()), 0.0);
        let parameters = || Parameters::new(chain.clone(), &dry.usage());
        with_operands(
            &dry,
            index,
            || dry.encrypt(&[]),
            |run| {
                let before = dry.usage();
                run()?;
                predicted = parameters()?.seconds(&dry.usage()) - parameters()?.seconds(&before);
                Ok(())
            },
        )?;
        let context = Context::new(parameters()?)?;
        let secret = SecretKey::generate(&context);
        let bytes = secret.public_key().encrypt(&values)?.to_bytes(&context)?;
        let read = || Ciphertext::from_bytes(&context, &bytes);
        with_operands(&secret.evaluator(), index, read, |run| report(name, Some(predicted), run))?;
    }
    Ok(())
}

/// What the model leaves out, since no evaluator does it.
fn measure_others(chain: &Chain, is_wanted: impl Fn(&str) -> bool) -> Result<()> {
    const NAMES: [&str; 5] =
        ["encryption", "fine encryption, a level lower", "decryption", "to bytes", "from bytes"];
    if !NAMES.into_iter().any(&is_wanted) {
        return Ok(());
    }
    let values = vec![0.5; chain.slots()];
    let context = Context::new(Parameters::new(chain.clone(), &Default::default())?)?;
    let secret = SecretKey::generate(&context);
    let (public, level) = (secret.public_key(), chain.depth() - 1);
    let x = public.encrypt(&values)?;
    let bytes = x.to_bytes(&context)?;
    let runs: [&dyn Fn() -> Result<()>; 5] = [
        &|| public.encrypt(&values).map(drop),
        &|| public.encrypt_finely(&values, level, chain.scale()).map(drop),
        &|| secret.decrypt(&x).map(drop),
        &|| x.to_bytes(&context).map(drop),
        &|| Ciphertext::from_bytes(&context, &bytes).map(drop),
    ];
    let mut wanted = NAMES.into_iter().zip(runs).filter(|(name, _)| is_wanted(name));
    wanted.try_for_each(|(name, run)| report(name, None, run))
}

fn main() -> Result<()> {
    let words: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread();
    pool.build_global().expect("nothing has used the threads yet");
    for (slots, depth) in CHAINS {
        let title = format!("{slots} slots, level {depth}");
        println!("\n| {title} | CPU ms | Predicted | Transforms |\n|---|---|---|---|");
        let is_wanted =
            |name: &str| words.iter().all(|word| title.contains(word) || name.contains(word));
        let chain = Chain::new(slots, depth, 40, 8)?;
        measure(&chain, is_wanted)?;
        measure_others(&chain, is_wanted)?;
    }
    Ok(())
}
