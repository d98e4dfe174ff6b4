//! The roles under real encryption.

use super::{Parties, evaluated, fast_plan, fixture, largest_error, random_images};
use crate::plan::Code;
use crate::{
    BatchSize, EncryptedModel, Engine, Error, EvaluationKeys, Plan, PlanOptions, generate_keys,
};
use volley_model::sequential::{Dense, Layer};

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
fn a_large_batch_spins_its_rows_abreast() {
    let (mut builder, cubic) = (super::random::Builder::new(3, [1, 6, 6]), [0.1, 0.5, 0.3, -0.2]);
    let model = builder.dense(16).polynomial(&cubic).dense(8).build();
    let options = PlanOptions { batch_size: BatchSize::Exactly(4096), ..PlanOptions::default() };
    let (plan, prepared) = Plan::with_options(&model, &options).unwrap();
    let Code::Compiled(compiled) = plan.code() else { panic!("the fast schedule has a design") };
    assert_eq!(compiled.design.batch.abreast, 64);
    assert!(compiled.design.output().skew > 1);
    let images = random_images(&model, 4000);
    let scores = Parties::prepared(&plan, &prepared).scores(0, &images).unwrap();
    assert!(largest_error(&model, &images, &scores) < 1e-4);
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

#[test]
fn a_model_that_streams_gives_the_same_ciphertexts() {
    let (model, folder) = (fixture("tiny"), tempfile::tempdir().unwrap());
    let (path, images) = (folder.path().join("model.enc"), random_images(&model, 3));
    let (secret, public, keys) = generate_keys(&fast_plan(&model).streaming()).unwrap();
    let (mut stored_keys, mut stored_model) = (Vec::new(), Vec::new());
    keys.write_to(&mut stored_keys).unwrap();
    let fresh = public.encrypt_model(&model).unwrap();
    fresh.write_to(&mut stored_model).unwrap();
    std::fs::write(&path, &stored_model).unwrap();

    let batch = public.encrypt_batch(0, &images).unwrap();
    let keys = || EvaluationKeys::read_from(&stored_keys[..]).unwrap();
    let resident = EncryptedModel::open(&path, &keys()).unwrap();
    let copied = EncryptedModel::read_from(&stored_model[..], &public).unwrap();
    let opened = || EncryptedModel::open(&path, &public).unwrap();
    let results = [resident, fresh, copied, opened()]
        .map(|model| Engine::new(keys(), model).unwrap().evaluate_batch(&batch).unwrap());
    assert!(results.iter().all(|it| it.to_bytes().unwrap() == results[0].to_bytes().unwrap()));
    assert!(largest_error(&model, &images, &secret.decrypt(&results[0]).unwrap()) < 1e-3);

    let engine = Engine::new(keys(), opened()).unwrap();
    std::fs::write(&path, &stored_model[..stored_model.len() / 2]).unwrap();
    assert!(matches!(engine.evaluate_batch(&batch), Err(Error::Truncated)));
}

#[test]
fn a_model_shows_its_weights_only_if_the_plan_declares_them_public() {
    let model = fixture("tiny");
    let shown = [false, true].map(|has_public_weights| {
        let options = PlanOptions { has_public_weights, ..PlanOptions::default() };
        let (plan, prepared) = Plan::with_options(&model, &options).unwrap();
        let crate::plan::Secrets::Fitted(fitted) = plan.secrets(&prepared).unwrap() else {
            panic!("the fast schedule has a blueprint");
        };
        let weight = fitted.weights.0[0].weights[0].to_le_bytes();
        let (mut stored, public) = (Vec::new(), generate_keys(&plan).unwrap().1);
        public.encrypt_prepared(&prepared).unwrap().write_to(&mut stored).unwrap();
        stored.windows(weight.len()).any(|bytes| bytes == weight)
    });
    assert_eq!(shown, [false, true]);
}

#[test]
fn a_hot_pixel_is_named_though_its_weights_are_zero() {
    let mut builder = super::random::Builder::new(1, [1, 1, 4]);
    let weights = vec![1.0, 0.0, -1.0, 0.5, 0.3, 0.0, 0.2, -0.4];
    let model = builder.push(Layer::Dense(Dense { weights, bias: vec![0.0; 2] })).build();
    let public = generate_keys(&fast_plan(&model)).unwrap().1;
    let error = public.encrypt_batch(0, &[0.5, 0.5, 0.5, 0.5, 0.5, 1e9, 0.5, 0.5]).unwrap_err();
    assert!(matches!(error, Error::OutOfRange { image: 1, value: 1e9, .. }), "{error}");
}
