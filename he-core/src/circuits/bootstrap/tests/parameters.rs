//! What parameters promise and refuse, and the simulation.

use super::super::layout::Layout;
use super::super::roles::Owner;
use super::{bits, random_slots};
use crate::{BootstrapKey, BootstrapParameters, Chain, Error, Leveled, Plain};
use serde_json::{Value, json};

fn parameters(depth: usize, scale_bits: u32) -> (Chain, BootstrapParameters) {
    let chain = Chain::bootstrappable(depth, scale_bits).unwrap();
    let parameters = BootstrapParameters::new(&chain).unwrap();
    (chain, parameters)
}

#[test]
fn every_useful_chain_is_secure_precise_and_small() {
    for (depth, scale_bits) in [(1, 28), (8, 32), (16, 33), (17, 34), (12, 35), (12, 40), (8, 49)] {
        let (chain, parameters) = parameters(depth, scale_bits);
        assert!(parameters.log_qp() <= 1747 && parameters.resident_bytes() < 5_000_000_000);
        assert!(parameters.precision_bits() > if scale_bits > 28 { 14.0 } else { 13.0 });
        let layout = Layout::new(&chain).unwrap();
        for (owner, most) in [(Owner::Sparse, 98), (Owner::Chain, 868)] {
            let roles = layout.roles().into_iter().filter(|role| role.to == owner);
            assert!(roles.map(|role| role.modulus_bits(&layout)).max().unwrap() <= most);
        }
    }
}

#[test]
fn a_key_with_too_large_a_modulus_for_its_secret_is_refused() {
    let layout = Layout::new(&Chain::bootstrappable(17, 34).unwrap()).unwrap();
    for (owner, bound) in [(Owner::Sparse, 117), (Owner::Chain, 868), (Owner::Dense, 1747)] {
        let mut role = layout.roles().into_iter().rfind(|role| role.to == owner).unwrap();
        assert_eq!(role.check(&layout), Ok(()));
        role.split.special += 1;
        if owner == Owner::Dense {
            role.split.limbs = layout.high.all.len() - 1;
            role.split.special = 8;
        }
        assert!(
            matches!(role.check(&layout), Err(Error::Insecure { allowed, .. }) if allowed == bound)
        );
    }
}

#[test]
fn unsuitable_chains_are_refused() {
    let refusal =
        |chain: crate::Result<Chain>| BootstrapParameters::new(&chain.unwrap()).unwrap_err();
    assert!(matches!(refusal(Chain::bootstrappable(22, 33)), Error::Insecure { allowed: 868, .. }));
    for chain in
        [Chain::new(32768, 8, 33, 8), Chain::new(32768, 8, 33, 150), Chain::new(16384, 4, 33, 64)]
    {
        assert!(refusal(chain).to_string().contains("Chain::bootstrappable"));
    }
}

#[test]
fn parameters_that_were_read_are_checked_again() {
    let (chain, parameters) = parameters(16, 33);
    let read = |edit: &dyn Fn(&mut Value)| {
        let mut stored = serde_json::to_value(&parameters).unwrap();
        edit(&mut stored);
        serde_json::from_value::<BootstrapParameters>(stored).unwrap()
    };
    assert_eq!(read(&|_| ()), parameters);
    assert_eq!(parameters.validate(&chain), Ok(()));
    assert!(parameters.validate(&Chain::bootstrappable(15, 33).unwrap()).is_err());
    let later = read(&|stored| stored["circuit"] = json!(2));
    assert!(later.validate(&chain).unwrap_err().to_string().contains("later release"));
    let keyless = read(&|stored| stored["reduction"]["switches"] = json!([]));
    assert!(matches!(keyless.validate(&chain), Err(Error::MissingKey(_))));
    let many = crate::ring::modulus::primes_below(48, 65536, 16, &[]).unwrap();
    let weak = read(&|stored| stored["reduction"]["special_primes"] = json!(many));
    assert!(matches!(weak.validate(&chain), Err(Error::Insecure { allowed: 1747, .. })));

    assert!(matches!(BootstrapKey::from_bytes(&parameters, 0, &[0; 99]), Err(Error::Malformed(_))));
    let beyond = BootstrapKey::from_bytes(&parameters, parameters.key_count(), &[]);
    assert!(matches!(beyond, Err(Error::Malformed(_))));
}

#[test]
fn a_simulation_keeps_to_its_mode_and_refuses_what_a_bootstrap_would() {
    let ((chain, parameters), values) = (parameters(8, 33), random_slots(1, 1.0));
    let simulate = |plain: &Plain, values: &[f64], count: usize, ratio: f64| {
        let x = plain.encrypt_at(values, 0, ratio * chain.scale(), 0.0).unwrap();
        parameters.simulate(plain, &vec![&x; count]).map(|mut results| results.remove(0))
    };
    let [exact, noisy, dry] = [Plain::new, Plain::noisy, Plain::dry].map(|new| new(chain.clone()));
    assert_eq!(simulate(&exact, &values, 1, 0.7).unwrap().values(), values);
    let result = simulate(&dry, &[], 2, 1.5).unwrap();
    assert_eq!((result.level(), result.scale(), result.values().len()), (8, chain.scale(), 0));
    let found = bits(simulate(&noisy, &values, 2, 1.0).unwrap().values(), &values);
    assert!((found - parameters.precision_bits()).abs() < 0.1);
    assert!(simulate(&noisy, &[1e200], 1, 1.0).unwrap().values().iter().all(|v| v.abs() < 82.0));
    for (count, ratio) in [(0, 1.0), (3, 1.0), (1, 2.1), (1, 0.2)] {
        assert!(matches!(simulate(&dry, &[], count, ratio).err(), Some(Error::Operand(_))));
    }
}

#[test]
fn the_layout_is_the_one_that_stored_keys_were_made_for() {
    let layout = Layout::new(&Chain::bootstrappable(16, 33).unwrap()).unwrap();
    let roles = layout.roles();
    let numbers =
        roles.iter().flat_map(|role| [role.power, role.split.digit, role.stored_bytes(&layout)]);
    let primes = layout.low.all.iter().chain(&layout.high.all).copied();
    let all = numbers.map(|number| number as u64).chain(primes);
    let hash = all.fold(0u64, |hash, number| hash.wrapping_mul(1_000_003).wrapping_add(number));
    assert_eq!(
        (roles.len(), hash, layout.raising.scale.log2().floor()),
        (99, 13978800493556055785, 55.0)
    );
}
