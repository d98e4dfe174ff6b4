//! Whole networks, from the plan to the scores.

mod approximated;
mod architectures;
mod encrypted;
mod graphs;
mod paper_schedule;
mod planning;
mod random;
mod recorded;
mod references;
mod stored;

use crate::{
    Ciphertexts, EncryptionKey, Engine, Model, Plan, PreparedModel, Schedule, SecretKey,
    generate_keys,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn fixture(name: &str) -> Model {
    Model::load(format!("../model/tests/fixtures/{name}.onnx").as_ref()).unwrap()
}

fn fast_plan(model: &Model) -> Plan {
    Plan::new(model, Schedule::Fast, None).unwrap()
}

/// A field of `volley plan --json`.
fn figure(plan: &Plan, name: &str) -> u64 {
    serde_json::to_value(plan.summary()).unwrap()[name].as_u64().unwrap()
}

fn random_images(model: &Model, count: usize) -> Vec<f32> {
    let mut rng = ChaCha8Rng::seed_from_u64(count as u64);
    (0..count * model.input().size()).map(|_| rng.random()).collect()
}

fn largest_error(model: &Model, images: &[f32], scores: &[Vec<f64>]) -> f64 {
    let exact: Vec<f64> =
        images.chunks(model.input().size()).flat_map(|it| model.scores(it)).collect();
    assert_eq!(exact.len(), scores.concat().len());
    let errors: Vec<f64> = exact.iter().zip(scores.concat()).map(|(a, b)| a - b).collect();
    crate::answer::largest(&errors)
}

/// Every role at once.
struct Parties {
    secret: SecretKey,
    public: EncryptionKey,
    engine: Engine,
}

impl Parties {
    fn new(plan: &Plan, model: &Model) -> Self {
        Self::prepared(plan, &plan.prepare(model, None).unwrap())
    }

    fn prepared(plan: &Plan, model: &PreparedModel) -> Self {
        let (secret, public, keys) = generate_keys(plan).unwrap();
        let engine = Engine::new(keys, public.encrypt_prepared(model).unwrap()).unwrap();
        Self { secret, public, engine }
    }

    fn scores(&self, index: usize, images: &[f32]) -> crate::Result<Vec<Vec<f64>>> {
        self.secret.decrypt(&evaluated(&self.engine, self.public.encrypt_batch(index, images)?, 2))
    }
}

/// Hands out each stage's tasks `together` at a time.
fn evaluated(engine: &Engine, batch: Ciphertexts, together: usize) -> Ciphertexts {
    let mut values = vec![batch];
    for (index, stage) in engine.plan().stages().iter().enumerate() {
        let (kernels, inputs): (Vec<_>, Vec<_>) =
            ((0..stage.tasks).collect(), values.iter().collect());
        let claims = kernels.chunks(together);
        let outputs = claims.flat_map(|claim| engine.evaluate(index, claim, &inputs).unwrap());
        // As they would pass through a queue.
        values = outputs.map(|it| engine.ciphertexts(&it.to_bytes().unwrap()).unwrap()).collect();
    }
    values.remove(0)
}
