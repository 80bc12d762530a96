//! What ML-KEM and ML-DSA share of the `EVP_PKEY` interface.

use std::ffi::c_int;
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::owned::Owned;
use super::status::check;
use crate::crypto::{Result, Secret};

const EXPORT: &str = "export a key";

pub(super) struct Pkey(pub(crate) Owned<sys::EVP_PKEY>);

impl Pkey {
    /// For one operation. It holds its own reference to the key.
    pub(crate) fn context(&self) -> Result<Owned<sys::EVP_PKEY_CTX>> {
        // SAFETY: the key is live, and the context is new.
        unsafe { Owned::new(sys::EVP_PKEY_CTX_new(self.0.as_ptr(), null_mut()), "use a key") }
    }

    pub(crate) fn public_bytes(&self, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.export(sys::EVP_PKEY_get_raw_public_key, &mut bytes).map(|()| bytes)
    }

    /// The expanded key, not the seed.
    pub(crate) fn private_bytes(&self, len: usize) -> Result<Secret> {
        let mut bytes = Secret::new(vec![0; len]);
        self.export(sys::EVP_PKEY_get_raw_private_key, &mut bytes).map(|()| bytes)
    }

    fn export(
        &self,
        get: unsafe extern "C" fn(*const sys::EVP_PKEY, *mut u8, *mut usize) -> c_int,
        bytes: &mut [u8],
    ) -> Result<()> {
        let mut len = bytes.len();
        // SAFETY: the key is live, and both getters keep within the length given.
        check(unsafe { get(self.0.as_ptr(), bytes.as_mut_ptr(), &mut len) }, EXPORT)?;
        check((len == bytes.len()).into(), EXPORT)
    }
}
