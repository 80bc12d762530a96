//! AWS-LC's running SHA-256. It cannot be saved, but is quicker than RustCrypto's on short input.

use aws_lc_sys as sys;

/// It wipes itself.
#[derive(Clone)]
pub struct Sha256(sys::SHA256_CTX);

impl Sha256 {
    pub fn with_prefix(prefix: &[u8]) -> Self {
        let mut hash = Self(Default::default());
        // SAFETY: the state is ours, and the prefix holds the length given. Neither call can fail.
        unsafe {
            sys::SHA256_Init(&mut hash.0);
            sys::SHA256_Update(&mut hash.0, prefix.as_ptr().cast(), prefix.len());
        }
        hash
    }

    /// Writes the digest of the prefix and `rest`.
    #[inline]
    pub fn finish_into(&self, rest: &[u8], output: &mut [u8; 32]) {
        let mut hash = self.clone();
        // SAFETY: as above, and the output has the digest's length.
        unsafe {
            sys::SHA256_Update(&mut hash.0, rest.as_ptr().cast(), rest.len());
            sys::SHA256_Final(output.as_mut_ptr(), &mut hash.0);
        }
    }
}

impl Drop for Sha256 {
    #[inline]
    fn drop(&mut self) {
        self.0 = Default::default();
        zeroize::optimization_barrier(&self.0);
    }
}
