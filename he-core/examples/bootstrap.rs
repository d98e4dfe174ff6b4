//! Multiplies more often than the chain has levels, with a bootstrap whenever they run out.

use he_core::{Backend, BootstrapParameters, Bootstrapper, Chain, Context, Leveled};
use he_core::{Parameters, Plain, Result, SecretKey};

fn main() -> Result<()> {
    let chain = Chain::bootstrappable(4, 33)?;
    let factor = [0.9, -0.95, 1.0];

    // A dry run of one descent finds the keys for the products.
    let dry = Plain::dry(chain.clone());
    let top = dry.encrypt(&[])?;
    (0..chain.depth()).try_fold(top.clone(), |x, _| dry.multiply(&x, &top))?;

    let parameters = BootstrapParameters::new(&chain)?;
    let context = Context::new(Parameters::new(chain, &dry.usage())?)?;
    let secret = SecretKey::generate(&context);
    let bootstrapper =
        Bootstrapper::new(&context, &parameters, secret.bootstrap_keys(&parameters)?)?;
    let (evaluator, x) = (secret.evaluator(), secret.public_key().encrypt(&factor)?);

    let mut power = x.clone();
    for _ in 1..12 {
        if power.level() == 0 {
            power = bootstrapper.bootstrap(&[&power])?.remove(0);
        }
        power = evaluator.multiply(&power, &x)?;
    }
    for (value, found) in factor.iter().zip(secret.decrypt(&power)?) {
        println!("{value}^12 = {:.3}, and under encryption {found:.3}", value.powi(12));
    }
    Ok(())
}
