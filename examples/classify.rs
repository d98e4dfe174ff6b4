//! Classifies one made-up image with an ONNX network, both encrypted, playing every party in turn.
//!
//!     cargo run --release --example classify -- model/tests/fixtures/lenet.onnx

use volley_network::{Engine, Model, Plan, Schedule, generate_keys};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("name an ONNX file")?;
    let model = Model::load(path.as_ref())?;
    let plan = Plan::new(&model, Schedule::Fast, None)?;
    println!("{}\n", plan.summary());

    // The key holder keeps `secret`. The workers get only `evaluation` and ciphertexts.
    let (secret, public, evaluation) = generate_keys(&plan)?;
    let engine = Engine::new(evaluation, public.encrypt_model(&model)?)?;
    let image = vec![0.1; plan.input().size()];
    let result = engine.evaluate_batch(&public.encrypt_batch(0, &image)?)?;

    println!("encrypted    {:.3?}", secret.decrypt(&result)?[0]);
    println!("in the clear {:.3?}", model.scores(&image));
    Ok(())
}
