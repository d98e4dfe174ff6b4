//! What the planner refuses, and what a stored plan holds.

use super::random::Builder;
use super::{fast_plan, figure, fixture, largest_error, random_images};
use crate::{Error, Plan, Schedule, Simulator, generate_keys};

#[test]
fn the_papers_architecture_keeps_its_budgets() {
    let (mut builder, cubic) = (Builder::new(1, [1, 28, 28]), [0.1, 0.5, 0.3, -0.2]);
    builder.conv(4, 3, 1, 0).polynomial(&cubic).dense(64).polynomial(&cubic).dense(10);
    let summary = serde_json::to_value(fast_plan(&builder.build()).summary()).unwrap();
    let figure = |name: &str| summary[name].as_u64().unwrap();
    assert_eq!(["batch_size", "depth"].map(figure), [32, 7]);
    assert_eq!([0, 1].map(|stage| summary["stages"][stage]["tasks"].as_u64()), [Some(4), Some(1)]);
    for (name, most) in [
        ("log_qp", 430),
        ("worker_memory_bytes", 1_400_000_000),
        ("model_bytes", 400_000_000),
        ("batch_bytes", 3_000_000),
        ("key_bytes", 150_000_000),
    ] {
        assert!(figure(name) <= most, "{name} is {}", figure(name));
    }
}

/// At equal scales throughout, its four decimals would need the next ring.
#[test]
fn balanced_precision_keeps_the_bundled_model_in_the_smaller_ring() {
    let model = crate::Model::load("../coordinator/assets/mnist.onnx".as_ref()).unwrap();
    let plan = fast_plan(&model);
    assert_eq!(["ring_dimension", "decimals"].map(|name| figure(&plan, name)), [16384, 4]);
}

#[test]
fn a_batch_of_large_images_fits_one_record_of_a_file() {
    let mut builder = Builder::new(2, [3, 512, 512]);
    builder.conv(1, 4, 4, 0).polynomial(&[0.0, 0.5, 0.1]);
    builder.conv(1, 4, 4, 0).polynomial(&[0.0, 0.5, 0.1]).dense(2);
    let plan = fast_plan(&builder.build());
    assert!(figure(&plan, "batch_size") < 32 && figure(&plan, "batch_bytes") < 1 << 30);
}

#[test]
fn a_network_too_deep_for_any_ring_is_bootstrapped_or_refused_with_its_numbers() {
    let mut builder = Builder::new(2, [1, 4, 4]);
    builder.plain_conv([2, 2], 1, 1);
    for _ in 0..30 {
        builder.dense(4).polynomial(&[0.0, 0.5, 0.1]);
    }
    assert!(figure(&fast_plan(&builder.build()), "bootstraps_per_batch") > 0);
    let error = Plan::new(&builder.build(), Schedule::Paper, None).unwrap_err();
    assert!(
        matches!(error, Error::TooDeep { levels: 153, bits: 1748.., allowed: 1747 }),
        "{error}"
    );
}

#[test]
fn calibration_makes_room_for_other_pixels() {
    let model = fixture("tiny");
    let scaled =
        |by: f32| random_images(&model, 20).iter().map(|pixel| pixel * by).collect::<Vec<_>>();
    let (images, usual) = (scaled(255.0), fast_plan(&model));
    let simulated = |plan: &Plan, images: &[f32]| Simulator::new(plan, &model)?.scores(images);
    assert!(matches!(simulated(&usual, &images), Err(Error::OutOfRange { image: 0, .. })));

    let for_images = |images: &[f32]| Plan::for_images(&model, Schedule::Fast, images).unwrap();
    for plan in [Plan::new(&model, Schedule::Fast, Some(&images)).unwrap(), for_images(&images)] {
        assert_eq!(plan.input_range(), [0.0, 256.0]);
        assert!(largest_error(&model, &images, &simulated(&plan, &images).unwrap()) < 0.01);
    }
    assert_eq!(for_images(&scaled(1.0)).to_json(), usual.to_json());
    assert_eq!(for_images(&scaled(1e9)).to_json(), usual.to_json());
    assert!(Plan::new(&model, Schedule::Fast, Some(&scaled(1e9))).is_err());
}

#[test]
fn keys_serve_a_retrained_model_but_no_other() {
    let trained = |seed, kernels| {
        let mut builder = Builder::new(seed, [1, 5, 5]);
        builder.conv(kernels, 2, 1, 0).polynomial(&[0.0, 0.2, 1.0]).dense(3);
        builder
    };
    let (_, public, _) = generate_keys(&fast_plan(&trained(1, 2).build())).unwrap();
    assert!(public.encrypt_model(&trained(2, 2).build()).is_ok());
    let mut lopsided = trained(1, 2).model;
    lopsided
        .layers
        .insert(0, Builder::new(0, [1, 5, 5]).polynomial(&[0.0, 1e-6]).model.layers.remove(0));
    lopsided.layers.extend(Builder::new(0, [3, 1, 1]).polynomial(&[0.0, 1e6]).model.layers.clone());
    for other in [trained(1, 3).build(), lopsided.into()] {
        assert!(matches!(public.encrypt_model(&other), Err(Error::OtherModel(_))));
    }
}

#[test]
fn a_stored_plan_reads_back_unless_it_was_changed() {
    let plan = fast_plan(&fixture("tiny"));
    let document: serde_json::Value = serde_json::from_str(&plan.to_json()).unwrap();
    assert_eq!(Plan::from_json(&document.to_string()).unwrap().fingerprint(), plan.fingerprint());
    let changed = |pointer: &str, value: u64, is_sealed_again: bool| {
        let mut document = document.clone();
        *document.pointer_mut(pointer).unwrap() = value.into();
        if is_sealed_again {
            document["fingerprint"] =
                blake3::hash(document["plan"].to_string().as_bytes()).to_hex()[..32].into();
        }
        Plan::from_json(&document.to_string())
    };
    let ring = "/plan/parameters/chain/ring_dimension";
    assert!(matches!(changed("/version", 3, false), Err(Error::NewerVersion(3))));
    assert!(matches!(changed(ring, 8192, false), Err(Error::InvalidPlan(_))));
    assert!(matches!(
        changed(ring, 8192, true),
        Err(Error::Scheme(he_core::Error::Insecure { .. }))
    ));
    assert!(Plan::from_json(&serde_json::to_string(&plan.summary()).unwrap()).is_err());

    // Whoever reads a plan may meet one that was forged whole.
    let mut pointers = vec![("/plan".to_string(), &document["plan"])];
    while let Some((pointer, value)) = pointers.pop() {
        let child = |name: String, value| (format!("{pointer}/{name}"), value);
        pointers.extend(value.as_object().into_iter().flatten().map(|(k, v)| child(k.clone(), v)));
        let items = value.as_array().into_iter().flatten().take(2).enumerate();
        pointers.extend(items.map(|(index, item)| child(index.to_string(), item)));
        for forged in
            [0, 3, 1 << 40, u64::MAX >> 1, u64::MAX].into_iter().filter(|_| value.is_number())
        {
            if let Ok(plan) = changed(&pointer, forged, true) {
                assert!(plan.summary().to_string().contains("128-bit"));
                drop(Simulator::new(&plan, &fixture("tiny")));
            }
        }
    }
}
