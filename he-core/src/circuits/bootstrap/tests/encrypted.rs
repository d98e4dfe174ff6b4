//! Real bootstraps. Their keys take seconds to make, so one test holds them all.

use super::super::SLOTS;
use super::{bits, random_slots};
use crate::{Backend, BootstrapKey, BootstrapParameters, Bootstrapper, Chain, Ciphertext, Context};
use crate::{Error, Leveled, Parameters, Plain, Scalars, SecretKey};

#[test]
fn bootstraps_give_levels_back_as_precisely_as_they_are_simulated() {
    let chain = Chain::bootstrappable(2, 33).unwrap();
    let (dry, noisy) = (Plain::dry(chain.clone()), Plain::noisy(chain.clone()));
    let top = dry.encrypt(&[]).unwrap();
    dry.multiply(&top, &top).unwrap();
    let context = Context::new(Parameters::new(chain.clone(), &dry.usage()).unwrap()).unwrap();
    let (secret, parameters) =
        (SecretKey::generate(&context), BootstrapParameters::new(&chain).unwrap());

    let (mut stored_bytes, mut first_key) = (0_usize, Vec::<u8>::new());
    let keys = secret.bootstrap_keys(&parameters).unwrap().enumerate().map(|(index, key)| {
        let bytes = key.to_bytes();
        stored_bytes += bytes.len();
        first_key.extend(bytes.iter().filter(|_| index == 0));
        BootstrapKey::from_bytes(&parameters, index, &bytes).unwrap()
    });
    let bootstrapper = Bootstrapper::new(&context, &parameters, keys).unwrap();
    assert_eq!(stored_bytes, parameters.stored_key_bytes());
    assert!(bootstrapper.keys().next().unwrap().to_bytes() == first_key);
    let too_few = Bootstrapper::new(&context, &parameters, bootstrapper.keys().take(1));
    assert!(matches!(too_few.err(), Some(Error::Operand(_))));
    let mut foreign = bootstrapper.keys().nth(1).unwrap();
    foreign.set[0] ^= 1;
    let mixed =
        Bootstrapper::new(&context, &parameters, bootstrapper.keys().take(1).chain([foreign]));
    assert!(mixed.err().unwrap().to_string().contains("not made together"));

    let (public, evaluator) = (secret.public_key(), secret.evaluator());
    let (encrypt, decrypt) =
        (|x: &[f64]| public.encrypt(x).unwrap(), |x| secret.decrypt(x).unwrap());
    // The results, and for each its precision, which must be the simulation's.
    let bootstrap = |inputs: &[&Ciphertext]| -> (Vec<Ciphertext>, Vec<f64>) {
        let values: Vec<_> = inputs.iter().map(|input| secret.decrypt(input).unwrap()).collect();
        let plain = values.iter().zip(inputs).map(|(v, x)| noisy.encrypt_at(v, 0, x.scale(), 0.0));
        let plain: Vec<_> = plain.map(Result::unwrap).collect();
        let simulated = parameters.simulate(&noisy, &plain.iter().collect::<Vec<_>>()).unwrap();
        let results = bootstrapper.bootstrap(inputs).unwrap();
        assert_eq!(results.len(), inputs.len());
        let each =
            results.iter().zip(&values).zip(&simulated).map(|((result, values), simulated)| {
                assert_eq!((result.level(), result.scale()), (2, chain.scale()));
                let found = bits(&secret.decrypt(result).unwrap(), values);
                let predicted = bits(simulated.values(), values);
                assert!((found - predicted).abs() < 0.4, "{found} bits, and {predicted} simulated");
                found
            });
        let precisions = each.collect();
        (results, precisions)
    };

    // The whole range, at the lowest level and at another scale.
    let (values, ones) = (random_slots(1, 1.0), encrypt(&[1.0; SLOTS]));
    let other = encrypt(&random_slots(2, 0.7)).with_scale(0.7 * chain.scale());
    let (fresh, precisions) = bootstrap(&[&encrypt(&values).lowered(0), &other]);
    assert!(precisions.iter().all(|&bits| bits > 14.2));

    // Again, after the new levels have been spent, and beside a constant.
    let square = evaluator.multiply(&fresh[0], &fresh[0]).unwrap();
    let raised = square.scale() * chain.divisor(1).unwrap();
    let quarter = evaluator.combine(&[(&square, 0.25)], 0.0, raised).unwrap();
    let (again, precisions) = bootstrap(&[&Scalars::rescale(&evaluator, &quarter).unwrap(), &ones]);
    assert!(precisions.iter().all(|&bits| bits > 13.5));
    let (alone, precisions) = bootstrap(&[&again[0]]);
    let expected: Vec<f64> = values.iter().map(|value| value * value / 4.0).collect();
    assert!(precisions[0] > 15.7 && bits(&decrypt(&alone[0]), &expected) > 13.5);

    // One huge value leaves garbage in both.
    let (_, precisions) = bootstrap(&[&encrypt(&[1e12]), &ones]);
    assert!(precisions[1] < -5.0);
}
