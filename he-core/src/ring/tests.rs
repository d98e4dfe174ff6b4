//! The ring against schoolbook arithmetic on big integers, in every instruction set.

use super::kernels::tests::modelled_sets;
use super::kernels::{Form, Simd};
use super::modulus::primes_below;
use super::{
    Automorphism, Conversion, Limb, Prime, Ring, SLOT_GENERATOR, SpunProducts, Terms, Upcoming,
};
use crate::SpunTerms;
use num_bigint::BigInt;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const N: usize = 128;

fn for_each_case(test: impl Fn(&Ring, &mut ChaCha8Rng)) {
    let mut primes = primes_below(49, N, 2, &[]).unwrap();
    primes.extend([40, 28, 45, 33].map(|bits| primes_below(bits, N, 1, &[]).unwrap()[0]));
    let real = Simd::available().into_iter().map(|simd| Ring::new(N, &primes, simd).unwrap());
    let modelled = (0..2).map(|index| {
        let mut ring = Ring::new(N, &primes, Simd::Portable).unwrap();
        for prime in &mut ring.primes {
            prime.kernels = modelled_sets(Form::Invariant, prime.modulus, N).swap_remove(index).1;
        }
        ring
    });
    for (ring, seeds) in real.map(|ring| (ring, 8)).chain(modelled.map(|ring| (ring, 3))) {
        (0..seeds).for_each(|seed| test(&ring, &mut ChaCha8Rng::seed_from_u64(seed)));
    }
}

fn random(rng: &mut ChaCha8Rng, bits: u32) -> Vec<BigInt> {
    (0..N).map(|_| BigInt::from(rng.random::<i128>() >> (127 - bits))).collect()
}

fn residues(coefficients: &[BigInt], prime: &Prime) -> Vec<u64> {
    let p = prime.modulus.0;
    coefficients.iter().map(|value| ((value % p + p) % p).try_into().unwrap()).collect()
}

fn polynomial(coefficients: &[BigInt], prime: &Prime) -> Limb {
    prime.polynomial(&residues(coefficients, prime).iter().map(|&r| r as f64).collect::<Vec<_>>())
}

/// The element's monomials in the ring modulo `X^2N + 1`.
fn monomials(coefficients: &[BigInt]) -> impl Iterator<Item = (isize, &BigInt)> {
    (1 - N as isize..N as isize).map(|power| (power, &coefficients[power.unsigned_abs()]))
}

fn collect(monomials: impl Iterator<Item = (isize, BigInt)>) -> Vec<BigInt> {
    let mut sums = vec![BigInt::ZERO; 2 * N];
    for (power, value) in monomials {
        let power = power.rem_euclid(4 * N as isize) as usize;
        sums[power % (2 * N)] += if power < 2 * N { value } else { -value };
    }
    sums.truncate(N);
    sums
}

#[test]
fn products_match_schoolbook_multiplication() {
    for_each_case(|ring, rng| {
        let (a, b) = (random(rng, 100), random(rng, 100));
        let terms =
            monomials(&a).flat_map(|(i, x)| monomials(&b).map(move |(j, y)| (i + j, x * y)));
        let expected = collect(terms);
        for prime in &ring.primes {
            let products = &[&polynomial(&a, prime)[..], &polynomial(&b, prime)];
            let [product] = prime.sum(Terms { products, ..Terms::default() });
            assert_eq!(prime.coefficients(&product)[..], residues(&expected, prime));
        }
    });
}

#[test]
fn automorphisms_substitute_a_power() {
    for_each_case(|ring, rng| {
        let (a, steps) = (random(rng, 60), rng.random_range(-200..200i64));
        let turns = steps.rem_euclid(N as i64);
        let power = (0..turns).fold(1, |power, _| power * SLOT_GENERATOR % (4 * N as u64));
        let expected = collect(monomials(&a).map(|(j, x)| (j * power as isize, x.clone())));
        for prime in &ring.primes {
            let moved = Automorphism::new(ring, steps as isize).apply(&polynomial(&a, prime));
            assert_eq!(prime.coefficients(&moved)[..], residues(&expected, prime));
        }
    });
}

/// Tiles of every shape, chunks of every size, and sums longer than any that needs no reduction.
#[test]
fn spun_sums_match_products_with_rotated_packs() {
    for_each_case(|ring, rng| {
        let (operands, row) =
            (rng.random_range(1..150), [1, 2, 4, 16, 128][rng.random_range(0..5)]);
        let (group, pack_parts) = (rng.random_range(1..=operands), rng.random_range(1..=2));
        let sums = (0..rng.random_range(1..12)).map(|_| {
            let terms = (0..rng.random_range(1..200)).map(|_| {
                let input = rng.random_range(0..operands);
                (input, (input / group * group + rng.random_range(0..group)).min(operands - 1))
            });
            let terms = terms.collect();
            SpunTerms { spin: row * rng.random_range(-3..4i32).pow(3) as isize, terms }
        });
        let sums: Vec<_> = sums.collect();
        let (sums, operands): (Vec<_>, _) = (sums.iter().collect(), operands as usize);
        let products = SpunProducts::new(ring, &sums, [operands; 2], pack_parts);
        for prime in &ring.primes {
            // The residues near a half and near the prime are the largest words.
            let (p, spread) = (prime.modulus.0, [2, prime.modulus.0 / 2][rng.random_range(0..2)]);
            let largest = [p / 2, p - 1][rng.random_range(0..2)];
            let limbs = (0..(2 + pack_parts) * operands)
                .map(|_| prime.evaluations(|| largest - rng.random_range(0..spread)));
            let limbs: Vec<Limb> = limbs.collect();
            let limbs: Vec<&[u64]> = limbs.iter().map(|limb| &limb[..]).collect();
            let (inputs, packs) = limbs.split_at(2 * operands);
            let mut totals: Vec<_> = sums.iter().map(|_| Vec::new()).collect();
            (0..2).for_each(|_| products.add_to(&mut totals, prime, inputs, packs));
            for (total, sum) in totals.iter().zip(&sums) {
                let (rotation, mut factors) = (ring.automorphism(sum.spin), vec![Vec::new(); 4]);
                let spun: Vec<_> = packs.iter().map(|pack| rotation.apply(pack)).collect();
                let t = if sum.spin % N as isize == 0 { 1 } else { 2 };
                for (&(input, pack), k) in
                    sum.terms.iter().flat_map(|term| (0..2 * pack_parts).map(move |k| (term, k)))
                {
                    let pack = &spun[pack_parts * pack as usize + k / 2][..];
                    factors[k % 2 + k / 2 * t]
                        .extend([inputs[2 * input as usize + k % 2], pack].repeat(2));
                }
                factors.retain(|products| !products.is_empty());
                assert_eq!(total.len(), factors.len());
                for (part, products) in total.iter().zip(&factors) {
                    let [expected] = prime.sum(Terms { products, ..Terms::default() });
                    assert_eq!(prime.coefficients(part)[..], prime.coefficients(&expected)[..]);
                }
            }
        }
    });
}

#[test]
fn base_conversion_is_exact() {
    for_each_case(|ring, rng| {
        for (sources, bits) in [(0..1, 47), (0..2, 96), (2..4, 66), (1..4, 115)] {
            let a = random(rng, bits);
            let limbs: Vec<_> =
                sources.clone().map(|index| (index, polynomial(&a, &ring.primes[index]))).collect();
            let limbs: Vec<_> = limbs.iter().map(|(index, limb)| (*index, &limb[..], 1)).collect();
            assert_converts(ring, &limbs, &a);
        }
    });
}

/// To every prime, as it is and tripled.
fn assert_converts(ring: &Ring, limbs: &[(usize, &[u64], u64)], coefficients: &[BigInt]) {
    let targets: Vec<_> =
        (0..ring.primes.len()).flat_map(|index| [(index, 1), (index, 3)]).collect();
    let conversion = Conversion::new(ring, ring.decompose(limbs), targets.clone());
    for (target, (index, factor)) in targets.into_iter().enumerate().rev() {
        let (prime, converted) =
            (&ring.primes[index], conversion.take(target, &mut Upcoming::default()));
        let expected: Vec<_> = coefficients.iter().map(|value| value * factor).collect();
        assert_eq!(prime.coefficients(&converted)[..], residues(&expected, prime));
    }
}

/// With every part near half its prime, the sums and the multiple to take off are the largest.
#[test]
fn base_conversion_from_many_primes_is_exact() {
    let mut primes = primes_below(49, N, 41, &[]).unwrap();
    primes.extend([28, 45].map(|bits| primes_below(bits, N, 1, &[]).unwrap()[0]));
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for (simd, count) in
        Simd::available().into_iter().flat_map(|simd| [14, 15, 30, 40].map(|n| (simd, n)))
    {
        let ring = Ring::new(N, &primes, simd).unwrap();
        let whole: BigInt = primes[..count].iter().product();
        let each = (0..N).map(|_| {
            let parts = primes[..count]
                .iter()
                .map(|p| &whole / p * (p / 2 - rng.random_range(1 << 30..1 << 31)));
            (parts.sum::<BigInt>() + &whole / 2) % &whole - &whole / 2
        });
        let a: Vec<BigInt> = each.collect();
        let limbs: Vec<_> =
            ring.primes[..count].iter().map(|prime| polynomial(&a, prime)).collect();
        let limbs: Vec<_> =
            limbs.iter().enumerate().map(|(index, limb)| (index, &limb[..], 1)).collect();
        assert_converts(&ring, &limbs, &a);
    }
}

#[test]
fn residues_recombine_around_zero() {
    for_each_case(|ring, rng| {
        for bits in [3, 48, 120] {
            let a = random(rng, bits);
            let limbs: Vec<_> = ring.primes[..4].iter().map(|p| polynomial(&a, p)).collect();
            for (found, expected) in ring.centered_coefficients(&limbs).into_iter().zip(&a) {
                let expected = i128::try_from(expected).unwrap() as f64;
                assert!((found - expected).abs() <= expected.abs() * 1e-15);
            }
        }
    });
}

/// No other test has limbs of this length, so the free ones are these.
#[test]
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn released_memory_is_that_of_dropped_limbs_alone() {
    const LENGTH: usize = 512;
    let filled = || {
        let mut limb = Limb::stale(LENGTH);
        limb.fill(7);
        limb
    };
    let mut limbs: Vec<_> = (0..30).map(|_| filled()).collect();
    limbs.drain(10..20);
    crate::release_memory();
    assert!(limbs.iter().all(|limb| limb.iter().all(|&word| word == 7)));
    let reused: Vec<_> = (0..10).map(|_| Limb::stale(LENGTH)).collect();
    let zeros = reused.iter().flat_map(|limb| limb.iter()).filter(|&&word| word == 0);
    assert!(zeros.count() > 5 * LENGTH);
}

#[test]
fn packing_returns_the_limb_and_refuses_bad_bytes() {
    for_each_case(|ring, rng| {
        for prime in &ring.primes {
            let (limb, mut bytes) = (polynomial(&random(rng, 60), prime), Vec::new());
            prime.pack(&limb, &mut bytes);
            assert_eq!(bytes.len() * 8, N * prime.modulus.bits() as usize);
            let unpacked = prime.unpack(&mut &bytes[..]).unwrap();
            assert_eq!(prime.coefficients(&unpacked)[..], prime.coefficients(&limb)[..]);
            assert!(prime.unpack(&mut &bytes[1..]).is_err());
            bytes[..8].fill(0xff);
            assert!(prime.unpack(&mut &bytes[..]).is_err());
        }
    });
}

#[test]
fn the_standard_ring_multiplies_modulo_its_polynomial_and_packs_alike_on_every_processor() {
    for (dimension, bits) in [(2048, 49), (4096, 49), (4096, 33)] {
        let primes = primes_below(bits, dimension, 1, &[]).unwrap();
        let values: Vec<f64> = (0..dimension).map(|j| (j * j * j % 10007) as f64).collect();
        let mut shift = vec![0.0; dimension];
        shift[1] = 1.0;
        let wrapped = primes[0] - values[dimension - 1] as u64;
        let shifted = values[..dimension - 1].iter().map(|&value| value as u64);
        let expected: Vec<u64> = std::iter::once(wrapped).chain(shifted).collect();
        let packed = Simd::available().into_iter().map(|simd| {
            let ring = Ring::of_form(Form::Standard, dimension, &primes, simd).unwrap();
            let prime = &ring.primes[0];
            let (left, right) = (prime.polynomial(&values), prime.polynomial(&shift));
            let [product] = prime.sum(Terms { products: &[&left, &right], ..Terms::default() });
            assert_eq!(prime.coefficients(&product)[..], expected, "{simd:?}");
            let mut bytes = Vec::new();
            prime.pack(&product, &mut bytes);
            bytes
        });
        assert_eq!(packed.collect::<std::collections::HashSet<_>>().len(), 1);
    }
}
