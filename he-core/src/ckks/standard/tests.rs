//! Each operation in a small standard ring, against plain complex numbers.

use super::*;
use crate::backend::Metadata;
use crate::ckks::Encoder;
use crate::ckks::ciphertext::{Ciphertext, Polynomials};
use crate::ring::modulus::primes_below;
use crate::ring::standard::doubled_part;
use crate::{Chain, Context, Parameters, SecretKey, Usage};
use rustfft::num_complex::Complex64;

const SLOTS: usize = 8192;
const SPLIT: Split = Split { limbs: 2, special: 2, digit: 1 };

struct Case {
    context: Context,
    secret: SecretKey,
    ring: StandardRing,
    values: Vec<Complex64>,
    x: Limbs,
}

impl Case {
    fn new(simd: Simd) -> Self {
        let chain = Chain::new(SLOTS, 0, 40, 50).unwrap();
        let special = primes_below(49, SLOTS, 2, chain.primes()).unwrap();
        let primes = [chain.primes(), &special].concat();
        let parameters = Parameters::new(chain, &Usage::default()).unwrap();
        let context = Context::with_simd(parameters, simd).unwrap();
        let ring = StandardRing::new(2 * SLOTS, &primes, 2, simd).unwrap();
        let (secret, values) = (SecretKey::generate(&context), numbers(SLOTS, 1));
        let parts: [Vec<f64>; 2] =
            [values.iter().map(|z| z.re).collect(), values.iter().map(|z| z.im).collect()];
        let parts = parts.map(|part| secret.public_key().encrypt(&part).unwrap());
        let x = ring.enter(&context, &parts.each_ref()).unwrap();
        Self { context, secret, ring, values, x }
    }

    fn key(&self, power: usize) -> SwitchingKey {
        let secret = Secret::of_real(&self.secret);
        let bytes = self.ring.new_key(SPLIT, &secret, None, &secret.before(power));
        self.ring.read_key(SPLIT, power, &bytes).unwrap()
    }

    fn assert_holds(&self, x: &Limbs, scale: f64, expected: impl Fn(usize) -> Complex64) {
        let [real, imaginary] = [false, true].map(|is_imaginary| {
            let primes = self.ring.ring.primes.iter().zip(&self.context.ring().primes);
            let limbs = x.iter().zip(primes).map(|(halves, (standard, real))| {
                let part = |half: &Limb| doubled_part(&standard.centered(half), is_imaginary);
                halves.each_ref().map(|half| real.polynomial(&part(half)))
            });
            let metadata = Metadata { level: 0, scale: 2.0 * scale };
            let part = Ciphertext(Polynomials::new(&self.context, metadata, limbs.collect()));
            self.secret.decrypt(&part).unwrap()
        });
        for slot in 0..SLOTS {
            let error = Complex64::new(real[slot], imaginary[slot]) - expected(slot);
            assert!(error.norm() < 1e-4, "slot {slot} is off by {error}");
        }
    }
}

fn numbers(count: usize, seed: isize) -> Vec<Complex64> {
    let number = |k: usize| Complex64::from_polar(0.9, (k * k) as f64 + 0.37 * seed as f64);
    (0..count).map(number).collect()
}

#[test]
fn a_key_switch_conjugates_or_rotates() {
    let case = Case::new(Simd::chosen().unwrap());
    let (scale, switch) =
        (case.context.chain().scale(), |power| case.ring.switch(&case.x, &case.key(power)));
    case.assert_holds(&switch(conjugation_power(SLOTS)), scale, |slot| case.values[slot].conj());
    case.assert_holds(&switch(rotation_power(SLOTS, 3)), scale, |k| case.values[(k + 3) % SLOTS]);
}

#[test]
fn a_matrix_multiplies_whether_its_diagonals_repeat_or_not_on_every_processor() {
    for simd in Simd::available() {
        let (case, steps) = (Case::new(simd), Steps { stride: 2, babies: 3, giants: -1..2 });
        let keys: Vec<_> = steps.rotations().map(|k| case.key(rotation_power(SLOTS, k))).collect();
        for period in [4, 256, SLOTS] {
            let diagonal = |steps| numbers(period, steps);
            let matrix = Matrix::new(&case.ring, (steps.clone(), SPLIT), (period, 1e10), diagonal);
            let diagonals: Vec<_> = (-3..6).map(|k| (2 * k, diagonal(2 * k))).collect();
            let expected = |slot: usize| {
                let value = |steps| case.values[(slot + SLOTS).wrapping_add_signed(steps) % SLOTS];
                diagonals
                    .iter()
                    .map(|(steps, entries)| entries[slot % period] * value(*steps))
                    .sum()
            };
            let product = matrix.apply(&case.ring, &case.x, &keys, false);
            case.assert_holds(&product, 1e10 * case.context.chain().scale(), expected);
        }
    }
}

#[test]
fn complex_slots_of_the_imaginary_unit_are_one_coefficient() {
    let coefficients = Encoder::new(8).encode_complex(&[Complex64::new(2.0, 3.0); 8], 10.0);
    let mut expected = [0.0; 16];
    (expected[0], expected[8]) = (20.0, 30.0);
    assert_eq!(coefficients, expected);
}

#[test]
fn a_sparse_secret_has_its_weight_and_spreads_over_places_and_signs() {
    let draws: Vec<_> =
        (0..200).map(|_| crate::ckks::sampling::Sampler::new().sparse(256, 32)).collect();
    assert!(draws.iter().all(|draw| draw.iter().map(|value| value.abs()).sum::<f64>() == 32.0));
    // Each quarter expects 800 of each sign, with a deviation below 28.
    for (quarter, sign) in (0..4).flat_map(|quarter| [(quarter, 1.0), (quarter, -1.0)]) {
        let values = draws.iter().flat_map(|draw| &draw[64 * quarter..][..64]);
        assert!(values.filter(|&&value| value == sign).count().abs_diff(800) < 200);
    }
}
