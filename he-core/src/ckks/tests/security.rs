//! What security rests on. The generator cannot be seeded, so each bound lies six or more standard
//! deviations out.

use super::{distance, neighbours, random_slots, small_context};
use crate::ckks::sampling::{NOISE_DEVIATION, Sampler, uniform};
use crate::{Chain, Error, Parameters, Plain, SECURE_MODULUS_BITS, SecretKey, Simd};

const DRAWS: usize = 1 << 20;

fn assert_share(values: &[f64], value: f64, chance: f64) {
    let count = values.iter().filter(|&&drawn| drawn == value).count() as f64;
    let expected = chance * values.len() as f64;
    assert!((count - expected).abs() < 6.5 * expected.sqrt() + 3.0, "{count} of {value}");
}

fn correlation(left: &[f64], right: &[f64]) -> f64 {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    dot(left, right) / (dot(left, left) * dot(right, right)).sqrt()
}

#[test]
fn secrets_are_uniform_and_ternary() {
    let secret = SecretKey::generate(&small_context(Simd::Portable));
    let key: Vec<f64> = secret.to_bytes().iter().map(|&byte| f64::from(byte) - 1.0).collect();
    for values in [key, Sampler::new().ternary(DRAWS).to_vec()] {
        assert!(values.iter().all(|value| [-1.0, 0.0, 1.0].contains(value)));
        [-1.0, 0.0, 1.0].into_iter().for_each(|value| assert_share(&values, value, 1.0 / 3.0));
        assert!(correlation(&values, &values[1..]).abs() < 6.5 / (values.len() as f64).sqrt());
    }
}

#[test]
fn noise_is_a_discrete_gaussian() {
    let noise = Sampler::new().noise(DRAWS);
    for value in (-20..=20).map(f64::from) {
        let density = (-0.5 * (value / 3.2).powi(2)).exp() / (3.2 * std::f64::consts::TAU.sqrt());
        assert_share(&noise, value, density);
    }
    assert!((distance(&noise, &vec![0.0; DRAWS]) - 3.2).abs() < 0.02);
    assert!(correlation(&noise, &noise[1..]).abs() < 0.007);
}

#[test]
fn masks_are_uniform_and_differ_by_digit_and_prime() {
    let context = small_context(Simd::Portable);
    let (prime, seed) = (&context.ring().primes[0], Sampler::new().seed());
    let masks = [(0, 0), (0, 1), (1, 0)].map(|(digit, place)| {
        let mask = uniform(seed, digit, place, prime);
        mask.iter().map(|&word| (16 * word / prime.modulus.0) as f64 - 7.5).collect::<Vec<_>>()
    });
    for (index, mask) in masks.iter().enumerate() {
        (0..16).for_each(|bin| assert_share(mask, f64::from(bin) - 7.5, 1.0 / 16.0));
        assert!(correlation(mask, &masks[(index + 1) % 3]).abs() < 0.075);
    }
}

/// An encryption of zero decrypts to `u e + e' + s e''`. Without any of its random parts, or the
/// key's, the deviation would be smaller by a factor of 1.4 at least.
#[test]
fn encryptions_carry_their_full_noise() {
    let context = small_context(Simd::chosen().unwrap());
    let secret = SecretKey::generate(&context);
    let noise = secret.decrypt(&secret.public_key().encrypt(&[]).unwrap()).unwrap();
    let expected = NOISE_DEVIATION * 2.0 * 8192.0 * (4.0f64 / 3.0).sqrt() / context.chain().scale();
    assert!((distance(&noise, &[0.0; 8192]) / expected - 1.0).abs() < 0.12);
}

#[test]
fn a_fine_encryption_has_the_noise_of_one_rescaling() {
    for context in Simd::available().into_iter().map(small_context) {
        let (secret, values) = (SecretKey::generate(&context), random_slots(1, 8192));
        let (public, scale) = (secret.public_key(), context.chain().scale());
        for (level, roundings) in [(0, 1.0), (1, Plain::FRESH_NOISE)] {
            let x = public.encrypt_finely(&values, level, scale).unwrap();
            let expected = roundings * 2.0 * 8192.0 / 18f64.sqrt() / scale;
            assert!(
                (distance(&secret.decrypt(&x).unwrap(), &values) / expected - 1.0).abs() < 0.12
            );
            let guess = SecretKey::generate(&context).decrypt(&x).unwrap();
            assert!(distance(&guess, &values) > 1e3);
        }
    }
}

#[test]
fn two_encryptions_of_one_message_differ() {
    let context = small_context(Simd::chosen().unwrap());
    let public = SecretKey::generate(&context).public_key();
    let [a, b] = [(); 2].map(|()| public.encrypt(&[1.0]).unwrap().to_bytes(&context).unwrap());
    assert!(a.iter().zip(&b).filter(|(a, b)| a == b).count() < a.len() / 100);
}

#[test]
fn a_wrong_key_recovers_nothing() {
    let context = small_context(Simd::chosen().unwrap());
    let values = random_slots(1, 8192);
    let ciphertext = SecretKey::generate(&context).public_key().encrypt(&values).unwrap();
    let guess = SecretKey::generate(&context).decrypt(&ciphertext).unwrap();
    assert!(distance(&guess, &values) > 1e12);
    assert!(correlation(&guess, &values).abs() < 0.075);
}

/// Two primes of 49 bits fit in neither of the first two, and three not in the last.
#[test]
fn special_primes_fill_the_bound_and_never_pass_it() {
    for (depth, scale_bits, spare, at_least) in
        [(9, 32, 93, 90), (8, 37, 85, 85), (6, 40, 141, 135)]
    {
        let chain = Chain::new(16384, depth, scale_bits, 8).unwrap();
        assert_eq!(430 - 49 - scale_bits as usize * depth, spare);
        let dry = Plain::dry(chain.clone());
        (0..20).for_each(|_| drop(neighbours(&dry, &dry.encrypt(&[]).unwrap()).unwrap()));
        let special = Parameters::new(chain, &dry.usage()).unwrap().log_qp() as usize + spare - 430;
        assert!((at_least..=spare).contains(&special), "{special} of {spare} bits");
    }
}

#[test]
fn every_ring_refuses_a_modulus_beyond_its_bound() {
    for (slots, allowed) in SECURE_MODULUS_BITS {
        let at_depth = |depth| {
            let dry = Plain::dry(Chain::new(slots, depth, 40, 8)?);
            neighbours(&dry, &dry.encrypt(&[])?)?;
            Parameters::new(Chain::new(slots, depth, 40, 8)?, &dry.usage())
        };
        let refused = (1..).find(|&depth| at_depth(depth).is_err()).unwrap();
        assert!(matches!(at_depth(refused), Err(Error::Insecure { .. })));
        assert!((allowed - 40..=allowed).contains(&at_depth(refused - 1).unwrap().log_qp()));
    }
    assert!(matches!(Chain::new(4096, 1, 30, 4), Err(Error::Parameters(_))));
}
