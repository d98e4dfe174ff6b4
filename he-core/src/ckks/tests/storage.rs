//! Stored keys and ciphertexts mean the same on every processor.

use super::{distance, neighbours, random_slots, small_context};
use crate::{Ciphertext, Error, EvaluationKey, Evaluator, PublicKey, SecretKey, Simd};

#[test]
fn every_instruction_set_reads_what_another_wrote() {
    let values = random_slots(1, 8192);
    let expected: Vec<_> = (0..8192).map(|k| values[k] * values[(k + 1) % 8192]).collect();
    for writer in Simd::available().into_iter().map(small_context) {
        let secret = SecretKey::generate(&writer);
        let public = secret.public_key().to_bytes();
        let keys = secret.evaluation_keys();
        let keys: Vec<_> = keys.iter().map(|key| key.to_bytes(&writer).unwrap()).collect();
        for reader in Simd::available().into_iter().map(small_context) {
            let keys = keys.iter().enumerate();
            let keys = keys.map(|(at, key)| EvaluationKey::from_bytes(&reader, at, key).unwrap());
            let evaluator = Evaluator::new(&reader, keys.collect()).unwrap();
            let x = PublicKey::from_bytes(&reader, &public).unwrap().encrypt(&values).unwrap();
            let y = neighbours(&evaluator, &x).unwrap();
            let stored = y.to_bytes(&reader).unwrap();
            let decrypted = secret.decrypt(&Ciphertext::from_bytes(&writer, &stored).unwrap());
            assert!(distance(&decrypted.unwrap(), &expected) < 1e-6);
            let moved = SecretKey::from_bytes(&reader, &secret.to_bytes()).unwrap();
            assert!(distance(&moved.decrypt(&y).unwrap(), &expected) < 1e-6);
        }
    }
}

#[test]
fn bytes_of_another_length_or_level_are_refused() {
    let context = small_context(Simd::chosen().unwrap());
    let public = SecretKey::generate(&context).public_key();
    let bytes = public.encrypt(&[]).unwrap().to_bytes(&context).unwrap();
    let (longer, higher) = ([&bytes[..], &[0]].concat(), [&[9], &bytes[1..]].concat());
    for bad in [&bytes[..3], &bytes[..bytes.len() - 1], &longer, &higher] {
        assert!(matches!(Ciphertext::from_bytes(&context, bad), Err(Error::Malformed(_))));
    }
    assert!(PublicKey::from_bytes(&context, &bytes).is_err());
    assert!(EvaluationKey::from_bytes(&context, 0, &bytes).is_err());
    assert!(SecretKey::from_bytes(&context, &[3; 8192]).is_err());
    assert!(Evaluator::new(&context, Vec::new()).is_err());
}
