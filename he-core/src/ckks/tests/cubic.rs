//! The cubic under encryption against exact slots, and its noise against the estimate.

use super::{distance, random_slots};
use crate::{Chain, Context, Cubing, Error, Leveled, Parameters, Plain, SecretKey, Simd};

#[test]
fn a_cubic_takes_two_levels_and_the_noise_of_its_estimate() {
    let chain = Chain::narrow(8192, 3, 36).unwrap();
    let (values, scale) = ([1, 2, 3].map(|seed| random_slots(seed, 8192)), chain.scale());
    let scales = [scale, scale, scale * scale];
    let on = |plain: &Plain| {
        let [y, quadratic, linear] =
            [0, 1, 2].map(|at| plain.encrypt_at(&values[at], 3, scales[at], 1.0).unwrap());
        plain.cubic(&y, &quadratic, &linear).unwrap()
    };
    let noisy = Plain::noisy(chain.clone());
    let [y, a, b] = &values;
    let exact: Vec<f64> =
        (0..8192).map(|k| y[k].powi(3) + a[k] * y[k] * y[k] + b[k] * y[k]).collect();
    assert!(distance(on(&Plain::new(chain.clone())).values(), &exact) < 1e-15);
    let estimate = distance(on(&noisy).values(), &exact);

    let parameters = Parameters::new(chain, &noisy.usage()).unwrap().with_fine_top();
    assert_eq!((parameters.key_count(), parameters.fine_noise(3)), (2, 1.0));
    for simd in Simd::available() {
        let secret = SecretKey::generate(&Context::with_simd(parameters.clone(), simd).unwrap());
        let (public, evaluator) = (secret.public_key(), secret.evaluator());
        let [y, quadratic, linear] =
            [0, 1, 2].map(|at| public.encrypt_finely(&values[at], 3, scales[at]).unwrap());
        let result = evaluator.cubic(&y, &quadratic, &linear).unwrap();
        let error = distance(&secret.decrypt(&result).unwrap(), &exact);
        assert_eq!(result.level(), 1);
        assert!((error / estimate - 1.0).abs() < 0.2, "{error} against {estimate}");

        assert!(matches!(evaluator.cubic(&y, &quadratic, &y), Err(Error::ScaleMismatch(..))));
        let too_low = evaluator.cubic(&y.lowered(1), &quadratic, &linear);
        assert!(matches!(too_low, Err(Error::OutOfLevels)));
    }
}
