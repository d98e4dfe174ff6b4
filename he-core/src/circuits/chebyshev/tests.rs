use super::*;
use crate::{Backend, Chain, Context, Parameters, Plain, SecretKey};
use std::cell::RefCell;

const POINTS: [f64; 6] = [-1.0, -0.73, 0.0, 0.2, 0.91, 1.0];

fn coefficients(degree: usize) -> Vec<f64> {
    (0..=degree).map(|k| (1.0 + 7.0 * k as f64).sin() / (1 + k) as f64).collect()
}

/// A line plus an even series, as ReLU is.
fn like_relu(degree: usize) -> Vec<f64> {
    let mut series = coefficients(degree);
    series.iter_mut().skip(3).step_by(2).for_each(|odd| *odd = 0.0);
    series
}

fn assert_series(found: &[f64], series: &[f64], tolerance: f64) {
    for (x, found) in POINTS.iter().zip(found) {
        let terms = series.iter().enumerate().map(|(k, c)| c * (k as f64 * x.acos()).cos());
        let expected: f64 = terms.sum();
        assert!((found - expected).abs() < tolerance, "{found} for {expected}, {}", series.len());
    }
}

fn plain() -> Plain {
    Plain::new(Chain::new(8192, 8, 40, 8).unwrap())
}

#[test]
fn every_degree_gives_its_value_at_the_promised_level_and_scale() {
    let plain = plain();
    for degree in (1..=34).chain([62, 63, 64, 126, 127]) {
        let shift = [1.0, 0.3, 1.9][degree % 3];
        let x = plain.encrypt_at(&POINTS, 8, shift * plain.chain().scale(), 0.0).unwrap();
        for series in [coefficients(degree), like_relu(degree), vec![0.0; degree + 1]] {
            let (values, asked) = (fetched_values(&series), RefCell::new(Vec::new()));
            let fetch = |index: usize, level, scale| {
                asked.borrow_mut().push(index);
                plain.encrypt_at(&[values[index]; POINTS.len()], level, scale, 0.0)
            };
            let hidden = Coefficients::Encrypted { degree, fetch: &fetch };
            for coefficients in [Coefficients::Public(&series), hidden] {
                let (y, eighth) =
                    evaluate_with_eighth_power(&plain, &x, coefficients, 3e11).unwrap();
                assert_eq!((y.level(), y.scale()), (8 - levels(degree), 3e11));
                assert_series(y.values(), &series, 1e-7);
                assert_eq!(eighth.level(), 8 - levels(degree).max(3));
                let mut pairs = POINTS.iter().zip(eighth.values());
                assert!(pairs.all(|(x, eighth)| (x.powi(8) - eighth).abs() < 1e-7));
            }
            asked.borrow_mut().sort_unstable();
            assert!(asked.take().into_iter().eq(0..=degree));
        }
    }
}

#[test]
fn key_switches_grow_slower_than_the_degree_and_the_eighth_power_adds_none() {
    let count = |series: Vec<f64>| {
        let dry = Plain::dry(plain().chain().clone());
        let x = dry.encrypt(&[]).unwrap();
        evaluate_with_eighth_power(&dry, &x, Coefficients::Public(&series), x.scale()).unwrap();
        dry.usage().key_switches()
    };
    assert_eq!([14, 30, 62, 126].map(|degree| count(like_relu(degree))), [6, 8, 11, 16]);
    assert_eq!([63, 127].map(|degree| count(coefficients(degree))), [15, 20]);
}

#[test]
fn a_series_is_right_under_encryption() {
    fn circuit<B: Scalars>(backend: &B, x: &B::Ciphertext) -> B::Ciphertext {
        evaluate(backend, x, Coefficients::Public(&coefficients(15)), x.scale()).unwrap()
    }
    let dry = Plain::dry(Chain::new(16384, 4, 40, 8).unwrap());
    circuit(&dry, &dry.encrypt(&[]).unwrap());
    let parameters = Parameters::new(dry.chain().clone(), &dry.usage()).unwrap();
    let secret = SecretKey::generate(&Context::new(parameters).unwrap());
    let y = circuit(&secret.evaluator(), &secret.public_key().encrypt(&POINTS).unwrap());
    assert_series(&secret.decrypt(&y).unwrap(), &coefficients(15), 1e-4);
}

#[test]
fn what_cannot_be_evaluated_is_refused() {
    let plain = plain();
    let x = plain.encrypt(&POINTS).unwrap().lowered(2);
    let refusal = |series: &[f64]| evaluate(&plain, &x, Coefficients::Public(series), 1e12).err();
    assert_eq!(refusal(&coefficients(4)), Some(Error::OutOfLevels));
    for series in [&[][..], &[1.0], &[0.0, f64::NAN]] {
        assert!(matches!(refusal(series), Some(Error::Operand(_))));
    }
}
