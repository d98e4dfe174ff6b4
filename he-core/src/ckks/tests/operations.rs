//! Each operation under encryption against exact slots, and its noise against the estimate.

use super::{distance, neighbours, random_slots, small_context};
use crate::{Backend, Chain, Context, Error, Leveled, Parameters, Plain, Result, SecretKey, Simd};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn every_operation<B: Backend>(
    backend: &B,
    [x, y]: &[B::Ciphertext; 2],
    steps: [isize; 3],
) -> Result<Vec<(&'static str, B::Ciphertext)>> {
    let mask = random_slots(9, backend.chain().slots());
    let rotated = backend.rotations(x, &[steps[0], 0, steps[1]])?;
    let giants = backend.products(&[
        vec![(x, y), (&rotated[0], x)],
        vec![(&rotated[2], y)],
        vec![(y, y), (x, x), (x, y)],
    ])?;
    let mut halves = backend.products(&[vec![(x, x)], vec![(x, y)]])?;
    let whole = backend.add_products(halves.remove(0), &halves[0])?;
    let mut deepest = x.clone();
    while deepest.level() > 0 {
        deepest = backend.multiply(&deepest, y)?;
    }
    let encoded = backend.mask_for(x, &mask)?;
    Ok(vec![
        ("encryption", x.clone()),
        ("sum", backend.sum(&[x, y, &x.lowered(1)])?),
        ("first hoisted rotation", rotated[0].clone()),
        ("rotation by nothing", rotated[1].clone()),
        ("last hoisted rotation", rotated[2].clone()),
        ("sum of rotations", backend.rotation_sum(y, &[0, steps[0], steps[1], steps[2]])?),
        ("product", backend.multiply(x, y)?),
        ("added products", backend.finish(vec![whole], 0)?),
        ("giant steps", backend.finish(giants, steps[2])?),
        ("plain product", backend.multiply_plain(x, &mask)?),
        ("masked sum", backend.masked_sum(vec![(x, &encoded), (y, &encoded)])?),
        ("new scale", x.clone().with_scale(x.scale() / 3.0)),
        ("rotation at the last level", backend.rotate(&deepest, steps[0])?),
    ])
}

fn check_precision(chain: Chain, simd: Simd, seed: u64) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let steps = [(); 3].map(|()| rng.random_range(-70_000..70_000i64) as isize);
    let inputs = [seed, seed + 100].map(|seed| random_slots(seed, chain.slots()));
    let on = |plain: &Plain| {
        every_operation(plain, &inputs.each_ref().map(|x| plain.encrypt(x).unwrap()), steps)
            .unwrap()
    };
    let plain = Plain::new(chain.clone());
    let (exact, estimated) = (on(&plain), on(&Plain::noisy(chain.clone())));

    let parameters = Parameters::new(chain.clone(), &plain.usage()).unwrap();
    let secret = SecretKey::generate(&Context::with_simd(parameters, simd).unwrap());
    let public = secret.public_key();
    let encrypted = inputs.each_ref().map(|x| public.encrypt(x).unwrap());
    let results = every_operation(&secret.evaluator(), &encrypted, steps).unwrap();
    for (((name, result), (_, exact)), (_, estimated)) in results.iter().zip(exact).zip(estimated) {
        assert_eq!((result.level(), result.scale()), (exact.level(), exact.scale()), "{name}");
        let error = distance(&secret.decrypt(result).unwrap(), exact.values());
        let estimate = distance(estimated.values(), exact.values());
        let case = format!("{name} on {simd:?}, seed {seed}: {error:e} for {estimate:e}");
        assert!(error < 64.0 * chain.slots() as f64 / chain.scale(), "{case}");
        assert!((0.6..1.5).contains(&(error / estimate)), "{case}");
    }
}

#[test]
fn every_operation_keeps_its_precision() {
    for simd in Simd::available() {
        for (seed, (slots, depth, scale_bits, headroom)) in
            [(8192, 2, 32, 8), (16384, 3, 49, 20), (32768, 7, 40, 8)].into_iter().enumerate()
        {
            let chain = Chain::new(slots, depth, scale_bits, headroom).unwrap();
            check_precision(chain, simd, seed as u64);
        }
    }
}

#[test]
fn the_largest_ring_works() {
    check_precision(Chain::new(65536, 2, 44, 4).unwrap(), Simd::chosen().unwrap(), 7);
}

/// Fresh noise would hide that of the keys, so the operand is first rescaled and decrypted.
#[test]
fn a_key_switch_adds_no_more_noise_than_a_rounding_or_two() {
    fn circuit<B: Backend>(backend: &B, x: &B::Ciphertext) -> [B::Ciphertext; 3] {
        let x = backend.multiply_plain(x, &random_slots(1, backend.chain().slots())).unwrap();
        let products = backend.products(&vec![vec![(&x, &x)]; 4]).unwrap();
        [backend.rotate(&x, 5).unwrap(), backend.finish(products, 3).unwrap(), x]
    }
    let chain = Chain::new(32768, 8, 40, 8).unwrap();
    let plain = Plain::new(chain.clone());
    circuit(&plain, &plain.encrypt(&[]).unwrap());
    let parameters = Parameters::new(chain.clone(), &plain.usage()).unwrap();
    let secret = SecretKey::generate(&Context::new(parameters).unwrap());
    let x = secret.public_key().encrypt(&random_slots(2, 32768)).unwrap();
    let [rotated, giants, x] =
        circuit(&secret.evaluator(), &x).map(|result| secret.decrypt(&result).unwrap());
    let at = |slot: usize| x[slot % 32768];
    let rounding = 2.0 * 32768.0 / 18f64.sqrt() / chain.scale();
    let expected: Vec<_> = (0..32768).map(|slot| at(slot + 5)).collect();
    assert!(distance(&rotated, &expected) < 1.5 * rounding);
    let sum = |slot: usize| (0..4usize).map(|giant| at(slot + 3 * giant).powi(2)).sum();
    assert!(distance(&giants, &(0..32768).map(sum).collect::<Vec<_>>()) < 1.5 * rounding);
}

#[test]
fn large_values_fill_the_headroom() {
    let parameters = Parameters::new(Chain::new(8192, 0, 40, 50).unwrap(), &Default::default());
    let secret = SecretKey::generate(&Context::new(parameters.unwrap()).unwrap());
    let values = vec![2f64.powi(49); 8192];
    let decrypted = secret.decrypt(&secret.public_key().encrypt(&values).unwrap()).unwrap();
    assert!(distance(&decrypted, &values) < 1.0);
}

#[test]
fn misuse_is_an_error() {
    let secret = SecretKey::generate(&small_context(Simd::Portable));
    let (public, evaluator) = (secret.public_key(), secret.evaluator());
    let x = public.encrypt(&[1.0]).unwrap();
    let y = neighbours(&evaluator, &x).unwrap();
    assert!(matches!(evaluator.rotate(&x, 2), Err(Error::MissingKey(_))));
    assert!(matches!(evaluator.multiply(&y, &y), Err(Error::OutOfLevels)));
    assert!(matches!(evaluator.add(&x, &y), Err(Error::ScaleMismatch(..))));
    assert!(matches!(evaluator.sum(&[]), Err(Error::Operand(_))));
    assert!(matches!(public.encrypt(&[f64::NAN]), Err(Error::Operand(_))));
    assert!(matches!(public.encrypt(&[0.0; 8193]), Err(Error::Operand(_))));

    let other = Parameters::new(Chain::new(8192, 1, 30, 8).unwrap(), &Default::default()).unwrap();
    let stranger = SecretKey::generate(&Context::new(other).unwrap()).public_key();
    let foreign = stranger.encrypt(&[1.0]).unwrap();
    assert!(matches!(evaluator.rotate(&foreign, 1), Err(Error::Operand(_))));
    assert!(matches!(secret.decrypt(&foreign), Err(Error::Operand(_))));
}
