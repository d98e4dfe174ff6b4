//! How ciphertexts travel through a broker: as they are in one process, and as bytes on Redis.

use volley_network::{Ciphertexts, Result, Setup};

/// What a broker carries.
pub trait Payload: Send + Sync + Sized + 'static {
    /// Makes ciphertexts ready to travel.
    fn pack(ciphertexts: Ciphertexts) -> Result<Self>;

    /// The ciphertexts, which must be under these keys.
    fn unpack(&self, keys: &Setup) -> Result<Ciphertexts>;
}

impl Payload for Ciphertexts {
    fn pack(ciphertexts: Self) -> Result<Self> {
        Ok(ciphertexts)
    }

    /// A clone shares its memory.
    fn unpack(&self, _: &Setup) -> Result<Self> {
        Ok(self.clone())
    }
}

impl Payload for Vec<u8> {
    fn pack(ciphertexts: Ciphertexts) -> Result<Self> {
        ciphertexts.to_bytes()
    }

    fn unpack(&self, keys: &Setup) -> Result<Ciphertexts> {
        keys.ciphertexts(self)
    }
}
