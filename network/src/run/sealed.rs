//! Bytes that only the key holder can read, such as the names of image files.
//!
//! A fresh 256-bit key travels in one CKKS ciphertext, a bit to a slot, and encrypts the bytes with
//! ChaCha20-Poly1305. Stored: the ciphertext's length (u32, little-endian), it, and then the rest.

use crate::{EncryptionKey, Error, Result, SecretKey};
use chacha20poly1305::aead::{Aead, Payload};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, Nonce};
use he_core::Ciphertext;
use zeroize::Zeroizing;

const KEY_BYTES: usize = 32;
/// A bit is plus or minus this: far above the noise, and within any plan's headroom.
const BIT: f64 = 0.25;

/// Each key encrypts one message, so one nonce serves.
fn cipher(key: &[u8; KEY_BYTES]) -> (ChaCha20Poly1305, Nonce) {
    (ChaCha20Poly1305::new(key.into()), Nonce::default())
}

impl EncryptionKey {
    /// Encrypts any bytes for the key holder. Only their length shows.
    pub fn seal(&self, bytes: &[u8]) -> Result<Vec<u8>> {
        let key = Zeroizing::new(rand::random::<[u8; KEY_BYTES]>());
        let slot = |bit: usize| (f64::from((key[bit / 8] >> (bit % 8)) & 1) * 2.0 - 1.0) * BIT;
        let slots = Zeroizing::new((0..8 * KEY_BYTES).map(slot).collect::<Vec<_>>());
        let carrier = self.key.encrypt_at(&slots, 0, self.plan().chain().scale())?;
        let carrier = carrier.to_bytes(&self.context)?;
        let (cipher, nonce) = cipher(&key);
        let body = cipher.encrypt(&nonce, Payload { msg: bytes, aad: &carrier });
        let body = body.map_err(|_| Error::Input("there is too much to seal".into()))?;
        Ok([&(carrier.len() as u32).to_le_bytes()[..], &carrier, &body].concat())
    }
}

impl SecretKey {
    /// Reads what [`EncryptionKey::seal`] made.
    pub fn unseal(&self, sealed: &[u8]) -> Result<Vec<u8>> {
        let damaged = || Error::Damaged("its sealed part does not open with this key".into());
        let (length, rest) = sealed.split_first_chunk().ok_or_else(damaged)?;
        let length = u32::from_le_bytes(*length) as usize;
        let (carrier, body) = rest.split_at_checked(length).ok_or_else(damaged)?;
        let slots = self.key.decrypt(&Ciphertext::from_bytes(&self.context, carrier)?)?;
        let mut key = Zeroizing::new([0; KEY_BYTES]);
        for (bit, &slot) in Zeroizing::new(slots).iter().take(8 * KEY_BYTES).enumerate() {
            key[bit / 8] |= u8::from(slot > 0.0) << (bit % 8);
        }
        let (cipher, nonce) = cipher(&key);
        cipher.decrypt(&nonce, Payload { msg: body, aad: carrier }).map_err(|_| damaged())
    }
}

#[cfg(test)]
#[test]
fn only_the_right_key_opens_it_and_only_unchanged() {
    let model =
        crate::Model::from_onnx(include_bytes!("../../../model/tests/fixtures/tiny.onnx")).unwrap();
    let plan = crate::Plan::new(&model, crate::Schedule::Fast, None).unwrap();
    let (secret, public, _) = crate::generate_keys(&plan).unwrap();
    let mut sealed = public.seal(b"7/patient.png").unwrap();
    assert_eq!(secret.unseal(&sealed).unwrap(), b"7/patient.png");
    assert!(sealed != public.seal(b"7/patient.png").unwrap());
    assert!(crate::generate_keys(&plan).unwrap().0.unseal(&sealed).is_err());
    assert!(secret.unseal(&sealed[..100]).is_err());
    *sealed.last_mut().unwrap() ^= 1;
    assert!(secret.unseal(&sealed).is_err());
}
