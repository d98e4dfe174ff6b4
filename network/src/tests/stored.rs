//! Stored files: those of every format version still open, and damage says what it is.
//!
//! The folders in `tests/fixtures` are never written again. Their secret keys guard nothing.

use super::random::Builder;
use super::{evaluated, fixture, largest_error, random_images};
use crate::envelope::{self, Kind, Reader, Writer};
use crate::{
    EncryptedModel, EncryptionKey, Engine, Error, EvaluationKeys, Identity, Model, Plan, SecretKey,
    Simulator,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn stored(name: &str) -> Vec<u8> {
    std::fs::read(format!("tests/fixtures/version-1/{name}")).unwrap()
}

#[test]
fn files_of_version_one_still_work_together() {
    let model = Builder::new(1, [1, 1, 2]).dense(1).build();
    let images = random_images(&model, 9);
    let secret = SecretKey::read_from(&stored("secret.key")[..]).unwrap();
    let public = EncryptionKey::read_from(&stored("encryption.key")[..]).unwrap();
    let keys = || EvaluationKeys::read_from(&stored("evaluation.keys")[..]).unwrap();
    let old_model = EncryptedModel::read_from(&stored("model.enc")[..], &public).unwrap();
    let old_batch = public.ciphertexts(&stored("batch.ciphertexts")).unwrap();
    let (new_model, new_batch) = (public.encrypt_model(&model), public.encrypt_batch(0, &images));
    for (encrypted, batch) in [(old_model, new_batch.unwrap()), (new_model.unwrap(), old_batch)] {
        let result = evaluated(&Engine::new(keys(), encrypted).unwrap(), batch, 1);
        assert!(largest_error(&model, &images, &secret.decrypt(&result).unwrap()) < 1e-4);
    }
}

/// A larger model would be megabytes once encrypted, so this pins what its packs hold in the clear.
#[test]
fn a_plan_of_version_one_still_packs_its_model_alike() {
    let plan = Plan::from_json(std::str::from_utf8(&stored("plan.json")).unwrap()).unwrap();
    let model = fixture("windows_script");
    let (prepared, mut rng) = (plan.prepare(&model, None).unwrap(), ChaCha8Rng::seed_from_u64(1));
    let packs = plan.stored_model().into_iter();
    let values = packs.flat_map(|(pack, _)| plan.model_slots(&prepared, pack).unwrap());
    let projection: f64 = values.map(|value| value * f64::from(rng.random::<i8>())).sum();
    assert!((projection + 6959.41517577).abs() < 1e-5, "{projection}");

    let images = random_images(&model, plan.batch_size());
    let scores = Simulator::new(&plan, &model).unwrap().scores(&images).unwrap();
    assert!(largest_error(&model, &images, &scores) < 1e-3);
}

fn second(name: &str) -> Vec<u8> {
    std::fs::read(format!("tests/fixtures/version-2/{name}")).unwrap()
}

#[test]
fn files_of_version_two_still_work_together() {
    let model = Model::from_onnx(&second("model.onnx")).unwrap();
    let images = [0.25, 0.5, 1.0, 0.75];
    let secret = SecretKey::read_from(&second("secret.key")[..]).unwrap();
    let public = EncryptionKey::read_from(&second("encryption.key")[..]).unwrap();
    let keys = || EvaluationKeys::read_from(&second("evaluation.keys")[..]).unwrap();
    let old_model = EncryptedModel::read_from(&second("model.enc")[..], &public).unwrap();
    let batches = second("images.enc");
    let mut reader = Reader::new(&batches[..], Kind::Batches).unwrap();
    let last = std::iter::from_fn(|| reader.record().unwrap()).last().unwrap();
    let old_batch = public.ciphertexts(&last).unwrap();
    let (new_model, new_batch) = (public.encrypt_model(&model), public.encrypt_batch(0, &images));
    for (encrypted, batch) in [(old_model, new_batch.unwrap()), (new_model.unwrap(), old_batch)] {
        let result = evaluated(&Engine::new(keys(), encrypted).unwrap(), batch, 1);
        assert!(largest_error(&model, &images, &secret.decrypt(&result).unwrap()) < 1e-4);
    }
}

/// A model's file holds its packs in the order of the program's constants, so neither that order
/// nor the slots that a pack fills may ever change for a stored plan.
#[test]
fn a_plan_of_version_two_still_lays_its_packs_out_alike() {
    let plan = Plan::from_json(std::str::from_utf8(&second("lenet-plan.json")).unwrap()).unwrap();
    let (model, mut hash) = (fixture("lenet"), blake3::Hasher::new());
    let prepared = plan.prepare(&model, None).unwrap();
    for (pack, constant) in plan.stored_model() {
        let slots = plan.model_slots(&prepared, pack).unwrap();
        hash.update(&[constant.level as u8]);
        hash.update(&slots.iter().map(|&value| u8::from(value != 0.0)).collect::<Vec<_>>());
    }
    assert_eq!(&hash.finalize().to_hex()[..16], "43c6ce244432a694");
}

const IDENTITY: Identity = Identity { key: [1; 16], plan: [2; 16] };

fn written(records: &[&[u8]]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new(), Kind::Results, &IDENTITY).unwrap();
    records.iter().for_each(|record| writer.record(record).unwrap());
    writer.finish().unwrap()
}

fn read(bytes: &[u8]) -> crate::Result<Vec<Vec<u8>>> {
    let mut reader = Reader::new(bytes, Kind::Results)?;
    std::iter::from_fn(|| reader.record().transpose()).collect()
}

#[test]
fn every_flipped_bit_is_damage_and_every_cut_is_truncation() {
    let bytes = written(&[b"first", b"", b"third"]);
    assert_eq!(read(&bytes).unwrap(), [&b"first"[..], b"", b"third"]);
    for bit in 0..8 * bytes.len() {
        let mut flipped = bytes.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        assert!(matches!(read(&flipped), Err(Error::Damaged(_))), "bit {bit}");
        assert!(matches!(read(&bytes[..bit / 8]), Err(Error::Truncated)), "{} bytes", bit / 8);
    }
    assert!(matches!(read(&[&bytes[..], b"\n"].concat()), Err(Error::Damaged(_))));
    let without_first = [&bytes[..64], &bytes[64 + 29..]].concat();
    assert!(matches!(read(&without_first), Err(Error::Damaged(_))));
}

#[test]
fn a_stranger_another_kind_and_a_newer_version_are_told_apart() {
    assert!(matches!(read(&[b'x'; 100]), Err(Error::NotVolley(Kind::Results))));
    assert!(matches!(
        read(&stored("secret.key")),
        Err(Error::WrongKind { found: Kind::SecretKey, .. })
    ));
    let mut newer = written(&[]);
    newer[12] = 3;
    let checksum = envelope::checksum(&[], &newer[..48]);
    newer[48..64].copy_from_slice(&checksum);
    assert!(matches!(read(&newer), Err(Error::NewerVersion(3))));
}

#[test]
fn a_length_beyond_the_limit_or_the_file_is_not_believed() {
    let claiming = |length: u32| {
        read(
            &[&written(&[])[..64], &length.to_le_bytes(), &(!length).to_le_bytes(), &[0; 99]]
                .concat(),
        )
    };
    assert!(matches!(claiming(u32::MAX - 1), Err(Error::Damaged(_))));
    assert!(matches!(claiming(1 << 30), Err(Error::Truncated)));
}

/// Checksums hide the parsers behind them from a fuzzer, so each mutant is sealed again.
#[test]
fn mutated_records_under_valid_checksums_never_panic() {
    let public = EncryptionKey::read_from(&stored("encryption.key")[..]).unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut mutate = |bytes: &mut Vec<u8>| {
        let reach = [40, 120, bytes.len()][rng.random_range(0..3)];
        let at = rng.random_range(0..reach);
        match rng.random_range(0..3) {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, rng.random()),
            _ => bytes[at..].iter_mut().take(8).for_each(|byte| *byte = rng.random()),
        }
    };
    let mut refused = 0;
    for round in 0..400 {
        let name = ["secret.key", "encryption.key", "evaluation.keys", "model.enc"][round % 4];
        let bytes = stored(name);
        let kind = Kind::of(&bytes).unwrap();
        let mut reader = Reader::new(&bytes[..], kind).unwrap();
        let mut records: Vec<_> = std::iter::from_fn(|| reader.record().unwrap()).collect();
        let chosen = round / 4 % records.len();
        mutate(&mut records[chosen]);
        let mut writer = Writer::new(Vec::new(), kind, &public.identity()).unwrap();
        records.iter().for_each(|record| writer.record(record).unwrap());
        let (mutant, mut batch) = (&writer.finish().unwrap()[..], stored("batch.ciphertexts"));
        mutate(&mut batch);
        refused += usize::from(public.ciphertexts(&batch).is_err());
        refused += usize::from(match kind {
            Kind::SecretKey => SecretKey::read_from(mutant).is_err(),
            Kind::EncryptionKey => EncryptionKey::read_from(mutant).is_err(),
            Kind::EvaluationKeys => EvaluationKeys::read_from(mutant).is_err(),
            _ => EncryptedModel::read_from(mutant, &public).is_err(),
        });
    }
    assert!(refused > 600, "{refused}");
}
