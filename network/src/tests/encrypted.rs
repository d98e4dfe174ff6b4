//! The roles under real encryption.

use super::{Parties, evaluated, fast_plan, fixture, largest_error, random_images};
use crate::{Error, generate_keys};

#[test]
fn kernels_give_the_same_alone_or_together() {
    let model = fixture("keras_grey");
    let (parties, images) = (Parties::new(&fast_plan(&model), &model), random_images(&model, 7));
    let batch = parties.public.encrypt_batch(3, &images).unwrap();
    let [alone, together] = [1, 5].map(|count| evaluated(&parties.engine, batch.clone(), count));
    assert!(alone.to_bytes().unwrap() == together.to_bytes().unwrap());
    assert_eq!((alone.batch(), alone.images()), (3, 7));
    assert!(largest_error(&model, &images, &parties.secret.decrypt(&alone).unwrap()) < 1e-4);
}

#[test]
fn inputs_out_of_range_give_the_right_scores_or_are_named() {
    let model = fixture("tiny");
    let parties = Parties::new(&fast_plan(&model), &model);
    let outcomes = [1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e6, 1e30].map(|factor| {
        let mut images = random_images(&model, 5);
        images[64..128].iter_mut().for_each(|pixel| *pixel *= factor);
        match parties.scores(9, &images) {
            Ok(scores) => largest_error(&model, &images, &scores) < 1e-3 || panic!("{factor}"),
            Err(Error::Overflow { batch: 9 } | Error::OutOfRange { image: 1, .. }) => false,
            Err(error) => panic!("{error}"),
        }
    });
    assert!(outcomes[0] && outcomes[1] && outcomes[5..] == [false; 3], "{outcomes:?}");
}

#[test]
fn scores_are_rounded_so_that_no_noise_shows() {
    let model = fixture("tiny");
    let plan = fast_plan(&model);
    let scores = Parties::new(&plan, &model).scores(0, &random_images(&model, 50)).unwrap();
    for score in scores.concat() {
        assert_eq!(format!("{score:.*}", plan.decimals()).parse(), Ok(score));
    }
}

#[test]
fn what_does_not_belong_is_refused() {
    let model = fixture("tiny");
    let plan = fast_plan(&model);
    let Parties { secret, public, engine } = Parties::new(&plan, &model);
    let (other_secret, other_public, other_keys) = generate_keys(&plan).unwrap();
    let image = random_images(&model, 1);
    let [batch, next] = [0, 1].map(|index| public.encrypt_batch(index, &image).unwrap());
    let foreign = other_public.encrypt_batch(0, &image).unwrap();
    let maps = engine.evaluate(0, &[0, 1], &[&batch]).unwrap();
    let next_maps = engine.evaluate(0, &[1], &[&next]).unwrap();
    let result = engine.evaluate(1, &[0], &[&maps[0], &maps[1]]).unwrap().remove(0);

    for error in [
        engine.evaluate(0, &[0], &[&foreign]).unwrap_err(),
        engine.ciphertexts(&foreign.to_bytes().unwrap()).unwrap_err(),
        other_secret.decrypt(&result).unwrap_err(),
        crate::Engine::new(other_keys, public.encrypt_model(&model).unwrap()).err().unwrap(),
    ] {
        assert!(matches!(error, Error::WrongKey { .. }), "{error}");
    }
    for error in [
        engine.evaluate(0, &[2], &[&batch]).unwrap_err(),
        engine.evaluate(2, &[0], &[&result]).unwrap_err(),
        engine.evaluate(1, &[0], &[]).unwrap_err(),
        engine.evaluate(1, &[0], &[&maps[1], &maps[0]]).unwrap_err(),
        engine.evaluate(1, &[0], &[&maps[0], &next_maps[0]]).unwrap_err(),
        secret.decrypt(&batch).unwrap_err(),
        public.encrypt_batch(0, &image[1..]).unwrap_err(),
        public.encrypt_batch(0, &[f32::NAN; 64]).unwrap_err(),
        public.encrypt_batch(0, &image.repeat(plan.batch_size() + 1)).unwrap_err(),
    ] {
        assert!(matches!(error, Error::Input(_)), "{error}");
    }
}
