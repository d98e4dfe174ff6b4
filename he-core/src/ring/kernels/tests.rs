//! Every instruction set against the portable one, on random and on extreme residues.

use super::ifma::{self, Instructions, LOW_52_BITS};
use super::integer::Transform;
use super::{Form, Kernels, Simd, Terms, kernels};
use crate::ring::modulus::{Modulus, primes_below};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::array::from_fn;

/// AVX-512 IFMA as Intel's manual defines it, so that any processor tests that arithmetic.
#[derive(Clone, Copy)]
struct Emulated;

fn product(a: u64, b: u64) -> u128 {
    u128::from(a & LOW_52_BITS) * u128::from(b & LOW_52_BITS)
}

// SAFETY: it uses no special instruction.
unsafe impl Instructions for Emulated {
    type Vector = [u64; 8];

    fn splat(self, word: u64) -> [u64; 8] {
        [word; 8]
    }
    fn add(self, a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        from_fn(|k| a[k].wrapping_add(b[k]))
    }
    fn sub(self, a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        from_fn(|k| a[k].wrapping_sub(b[k]))
    }
    fn and(self, a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        from_fn(|k| a[k] & b[k])
    }
    fn min(self, a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        from_fn(|k| a[k].min(b[k]))
    }
    fn above_52_bits(self, a: [u64; 8]) -> [u64; 8] {
        a.map(|word| word >> 52)
    }
    fn add_low(self, sum: [u64; 8], a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        from_fn(|k| sum[k].wrapping_add(product(a[k], b[k]) as u64 & LOW_52_BITS))
    }
    fn add_high(self, sum: [u64; 8], a: [u64; 8], b: [u64; 8]) -> [u64; 8] {
        from_fn(|k| sum[k].wrapping_add((product(a[k], b[k]) >> 52) as u64))
    }
    fn reversed(self, a: [u64; 8]) -> [u64; 8] {
        from_fn(|k| a[7 - k])
    }
    fn prefetch(self, _address: *const u64) {}
    fn enabled(self, work: impl FnOnce()) {
        work();
    }
}

/// The portable set first.
fn every_set(modulus: Modulus, dimension: usize) -> Vec<(&'static str, Box<dyn Kernels>)> {
    let real = Simd::available().into_iter().rev();
    let mut sets: Vec<_> = real
        .map(|simd| (simd.name(), kernels(simd, Form::Invariant, modulus, dimension).unwrap()))
        .collect();
    let transform = Transform::new(Form::Invariant, modulus, dimension).unwrap();
    sets.push(("emulated avx512", Box::new(ifma::kernels(Emulated, transform))));
    sets
}

fn moduli(dimension: usize) -> impl Iterator<Item = Modulus> {
    let sizes = [28, 33, 38, 40, 41, 44, 46, 47, 48, 49];
    sizes.into_iter().map(move |bits| Modulus(primes_below(bits, dimension, 1, &[]).unwrap()[0]))
}

const PATTERNS: usize = 6;

/// Random residues, and those that are largest as integers or as centred doubles.
fn residues(rng: &mut ChaCha8Rng, Modulus(p): Modulus, count: usize, pattern: usize) -> Vec<u64> {
    let mut next = || match pattern {
        0 => rng.random_range(0..p),
        1 => p - 1,
        2 => p / 2,
        3 => p / 2 + rng.random_range(0..2),
        4 => p / 2 - rng.random_range(0..1 << 20),
        _ => [0, 1, p / 2, p / 2 + 1, p - 1][rng.random_range(0..5)],
    };
    (0..count).map(|_| next()).collect()
}

fn encoded(set: &dyn Kernels, residues: &[u64]) -> Vec<u64> {
    let mut words = residues.to_vec();
    set.encode(&mut words);
    words
}

fn decoded(set: &dyn Kernels, mut words: Vec<u64>) -> Vec<u64> {
    set.decode(&mut words);
    words
}

fn reordered(set: &dyn Kernels, words: &[u64]) -> Vec<u64> {
    (0..words.len()).map(|index| words[set.position(index)]).collect()
}

fn assert_all_agree<T: PartialEq>(
    sets: &[(&str, Box<dyn Kernels>)],
    case: &str,
    compute: impl Fn(&dyn Kernels) -> T,
) -> T {
    let reference = compute(&*sets[0].1);
    for (name, set) in &sets[1..] {
        assert!(compute(&**set) == reference, "{name} differs from portable: {case}");
    }
    reference
}

#[test]
fn transforms_agree_and_invert() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for dimension in [128, 256, 8192, 16384, 32768, 65536] {
        for modulus in moduli(dimension) {
            let sets = every_set(modulus, dimension);
            for pattern in 0..PATTERNS {
                let case = format!("dimension {dimension}, {modulus:?}, pattern {pattern}");
                let input = residues(&mut rng, modulus, dimension, pattern);
                let factor = rng.random_range(1..modulus.0);
                let inverse = |set: &dyn Kernels, evaluations: &[u64]| {
                    let mut words = vec![0; dimension];
                    set.inverse(&reordered(set, &encoded(set, evaluations)), factor, &mut words);
                    decoded(set, words)
                };
                let evaluations = assert_all_agree(&sets, &case, |set| {
                    let mut words = encoded(set, &input);
                    set.forward(&mut words);
                    reordered(set, &decoded(set, words))
                });
                assert_all_agree(&sets, &case, |set| inverse(set, &input));
                let back = assert_all_agree(&sets, &case, |set| inverse(set, &evaluations));
                assert!(back.iter().zip(&input).all(|(&b, &a)| b == modulus.mul(a, factor)));
            }
        }
    }
}

#[test]
fn sums_of_any_length_agree_with_wide_integers() {
    const LENGTH: usize = 128;
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for modulus in moduli(LENGTH) {
        let sets = every_set(modulus, LENGTH);
        for (outputs, pattern) in (1..=3).flat_map(|n| (0..PATTERNS).map(move |p| (n, p))) {
            for (groups, addends) in [(0, 1), (0, 11), (1, 0), (7, 2), (59, 3), (64, 4), (300, 9)] {
                let case = format!("{modulus:?}, {outputs} outputs, {groups} groups, {pattern}");
                let mut draw = |count| -> Vec<_> {
                    (0..count).map(|_| residues(&mut rng, modulus, LENGTH, pattern)).collect()
                };
                let (factors, extra) = (draw(groups * (outputs + 1)), draw(addends));
                let start = draw(outputs);
                let sums = assert_all_agree(&sets, &case, |set| {
                    let [factors, extra, mut sums] = [&factors, &extra, &start]
                        .map(|all| all.iter().map(|one| encoded(set, one)).collect::<Vec<_>>());
                    let [products, extra] = [&factors, &extra]
                        .map(|all| all.iter().map(Vec::as_slice).collect::<Vec<_>>());
                    let addends = from_fn(|part| if part < outputs { &extra[..] } else { &[] });
                    let terms =
                        Terms { products: &products, scaled: &[], addends, accumulate: true };
                    let mut slices: Vec<_> = sums.iter_mut().map(Vec::as_mut_slice).collect();
                    set.sum(&mut slices, &terms, 0);
                    sums.into_iter().map(|sum| decoded(set, sum)).collect::<Vec<_>>()
                });
                let pairs: &[&[(usize, usize)]] = match outputs {
                    1 => &[&[(0, 1)]],
                    2 => &[&[(0, 1)], &[(0, 2)]],
                    _ => &[&[(0, 2)], &[(0, 3), (1, 2)], &[(1, 3)]],
                };
                for (part, at) in (0..outputs).flat_map(|n| (0..LENGTH).map(move |at| (n, at))) {
                    let mut sum = start[part][at] + extra.iter().map(|one| one[at]).sum::<u64>();
                    for group in factors.chunks(outputs + 1) {
                        for &(a, b) in pairs[part] {
                            sum = (sum + modulus.mul(group[a][at], group[b][at])) % modulus.0;
                        }
                    }
                    assert_eq!(sums[part][at], sum % modulus.0, "{case}");
                }
            }
        }
    }
}

#[test]
fn lifting_reduces_whole_numbers_of_either_sign() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for modulus in moduli(128) {
        let largest = (1i64 << 51) - 1;
        let mut integers: Vec<i64> =
            (0..123).map(|_| rng.random_range(-largest..largest)).collect();
        integers.extend([0, -1, largest, -largest, modulus.0 as i64]);
        let doubles: Vec<f64> = integers.iter().map(|&integer| integer as f64).collect();
        let lifted = assert_all_agree(&every_set(modulus, 128), "lift", |set| {
            let mut words = vec![0; 128];
            set.lift(&doubles, &mut words);
            decoded(set, words)
        });
        let expected = integers.iter().map(|integer| integer.rem_euclid(modulus.0 as i64) as u64);
        assert!(expected.eq(lifted), "{modulus:?}");
    }
}

#[test]
fn words_of_a_larger_prime_scale_alike() {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let source = moduli(128).last().unwrap();
    for modulus in moduli(128) {
        for (index, (name, set)) in every_set(modulus, 128).into_iter().enumerate() {
            for pattern in 0..PATTERNS {
                let from = &every_set(source, 128)[index].1;
                let (input, constant) = (residues(&mut rng, source, 128, pattern), modulus.0 / 2);
                let words = encoded(&**from, &input);
                let scaled = vec![(&words[..], encoded(&*set, &[constant])[0]); 70];
                let mut sum = vec![0; 128];
                set.sum(&mut [&mut sum], &Terms { scaled: &scaled, ..Terms::default() }, 0);
                for (sum, residue) in decoded(&*set, sum).into_iter().zip(input) {
                    // Doubles hold the representative nearest to zero.
                    let is_centred = matches!(name, "avx2" | "avx512f");
                    let value = if is_centred { source.centered(residue) } else { residue as i64 };
                    let value = value.rem_euclid(modulus.0 as i64) as u64;
                    assert_eq!(sum, modulus.product([value, constant, 70]), "{name} {modulus:?}");
                }
            }
        }
    }
}
