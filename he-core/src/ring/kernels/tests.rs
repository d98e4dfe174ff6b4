//! Every instruction set against the portable one, on random and on extreme residues.

use super::simd::{Trial, quickest};
use super::vector::modelled::{Modelled, ModelledIfma};
use super::{Combination, Form, Kernels, Simd, Terms, Upcoming, doubles, ifma, kernels};
use crate::ring::modulus::{Modulus, primes_below};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::array::from_fn;
use std::time::Duration;

type Sets = Vec<(&'static str, Box<dyn Kernels>)>;

/// The portable set first.
fn real_sets(form: Form, modulus: Modulus, dimension: usize) -> Sets {
    let real = Simd::available().into_iter().rev();
    real.map(|simd| (simd.name(), kernels(simd, form, modulus, dimension).unwrap())).collect()
}

pub(in crate::ring) fn modelled_sets(form: Form, modulus: Modulus, dimension: usize) -> Sets {
    vec![
        ("modelled avx512", ifma::kernels(ModelledIfma, form, modulus, dimension)),
        ("modelled avx512f", doubles::kernels::<Modelled>(form, modulus, dimension).unwrap()),
    ]
}

fn every_set(modulus: Modulus, dimension: usize) -> Sets {
    [real_sets, modelled_sets]
        .iter()
        .flat_map(|sets| sets(Form::Invariant, modulus, dimension))
        .collect()
}

fn moduli(dimension: usize) -> impl Iterator<Item = Modulus> {
    let sizes = [28, 33, 40, 45, 46, 47, 48, 49];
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
    let invariant = [128, 256, 8192, 32768, 65536].map(|size| (Form::Invariant, size));
    let standard = [2048, 65536].map(|size| (Form::Standard, size));
    for (form, dimension) in invariant.into_iter().chain(standard) {
        for modulus in moduli(dimension) {
            let mut sets = real_sets(form, modulus, dimension);
            let real = sets.len();
            // The models are slow, so in large rings they take only the tightest cases.
            if dimension <= 2048 || (dimension >= 32768 && modulus.bits() == 49) {
                sets.extend(modelled_sets(form, modulus, dimension));
            }
            for pattern in (0..PATTERNS).step_by(if dimension > 8192 { 3 } else { 1 }) {
                let sets = if dimension > 2048 && pattern > 0 { &sets[..real] } else { &sets };
                let case = format!("{form:?} {dimension}, {modulus:?}, pattern {pattern}");
                let input = residues(&mut rng, modulus, dimension, pattern);
                let factor = rng.random_range(1..modulus.0);
                let inverse = |set: &dyn Kernels, evaluations: &[u64]| {
                    let mut words = vec![0; dimension];
                    set.inverse(
                        &reordered(set, &encoded(set, evaluations)),
                        factor,
                        &mut words,
                        &mut Upcoming::default(),
                    );
                    decoded(set, words)
                };
                let evaluations = assert_all_agree(sets, &case, |set| {
                    let mut words = encoded(set, &input);
                    set.forward(None, &mut words, &mut Upcoming::new(vec![&input, &input]));
                    reordered(set, &decoded(set, words))
                });
                assert_all_agree(sets, &case, |set| inverse(set, &input));
                let back = assert_all_agree(sets, &case, |set| inverse(set, &evaluations));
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
                let (mut combined, mut expected) = (vec![0; 128], sum.clone());
                set.combine(&mut combined, &Combination { sources: &scaled, small: None }, 0);
                for words in [&mut combined, &mut expected] {
                    set.forward(None, words, &mut Upcoming::default());
                }
                assert_eq!(
                    decoded(&*set, combined),
                    decoded(&*set, expected),
                    "{name} {modulus:?}"
                );
                for (sum, residue) in decoded(&*set, sum).into_iter().zip(input) {
                    // Doubles hold the representative nearest to zero.
                    let value =
                        if set.is_centered() { source.centered(residue) } else { residue as i64 };
                    let value = value.rem_euclid(modulus.0 as i64) as u64;
                    assert_eq!(sum, modulus.product([value, constant, 70]), "{name} {modulus:?}");
                }
            }
        }
    }
}

/// Those are far beyond a small prime, and leave the least room for growth.
#[test]
fn centred_words_of_a_larger_prime_transform_as_they_are() {
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    for dimension in [256, 32768, 65536] {
        let source = moduli(dimension).last().unwrap();
        for modulus in moduli(dimension) {
            for (name, set) in real_sets(Form::Invariant, modulus, dimension)
                .iter()
                .filter(|set| set.1.is_centered())
            {
                let input = residues(&mut rng, source, dimension, 3);
                let numbers: Vec<f64> =
                    input.iter().map(|&residue| source.centered(residue) as f64).collect();
                let (mut direct, mut lifted) = (vec![0; dimension], vec![0; dimension]);
                set.forward(
                    Some(bytemuck::cast_slice(&numbers)),
                    &mut direct,
                    &mut Upcoming::default(),
                );
                set.lift(&numbers, &mut lifted);
                set.forward(None, &mut lifted, &mut Upcoming::default());
                assert!(decoded(&**set, direct) == decoded(&**set, lifted), "{name} {modulus:?}");
            }
        }
    }
}

#[test]
fn residues_are_packed_lowest_bit_first_and_checked_in_every_place() {
    let mut rng = ChaCha8Rng::seed_from_u64(6);
    for modulus in (25..=49).map(|bits| Modulus(primes_below(bits, 128, 1, &[]).unwrap()[0])) {
        let bits = modulus.bits() as usize;
        let bytes_of = |residues: &[u64]| -> Vec<u8> {
            let bit = |at: usize| (residues[at / bits] >> (at % bits)) as u8 & 1;
            (0..16 * bits).map(|byte| (0..8).map(|k| bit(8 * byte + k) << k).sum()).collect()
        };
        for (name, set) in every_set(modulus, 128) {
            let mut input = residues(&mut rng, modulus, 128, 0);
            input[..2].copy_from_slice(&[modulus.0 - 1, 0]);
            let (mut bytes, mut words) = (Vec::new(), vec![0; 128]);
            set.pack(&reordered(&*set, &encoded(&*set, &input)), &mut bytes);
            assert_eq!(bytes, bytes_of(&input), "{name} {modulus:?}");
            assert!(set.unpack(&bytes, &mut words));
            assert_eq!(reordered(&*set, &decoded(&*set, words.clone())), input, "{name}");
            input[rng.random_range(0..128)] = modulus.0;
            assert!(!set.unpack(&bytes_of(&input), &mut words), "{name} {modulus:?}");
        }
    }
}

#[test]
fn the_best_time_of_each_set_decides_and_every_set_can_be_tried() {
    let mut runs = 0;
    let chosen = quickest(3, |rival| {
        runs += 1;
        let is_disturbed = rival == 1 && runs < 25;
        Duration::from_micros([120, 100, 130][rival] + if is_disturbed { 900 } else { 0 })
    });
    assert_eq!(chosen, 1);
    for index in 0..every_set(moduli(128).next().unwrap(), 128).len() {
        let set = |modulus| Ok(every_set(modulus, Trial::WORDS).swap_remove(index).1);
        assert!(Trial::new(set).unwrap().run() > Duration::ZERO);
    }
}
