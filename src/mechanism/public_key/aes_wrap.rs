//! Wrapping under a throwaway AES key, which a header carries to the holder of a private key.

use cryptoki_sys::*;

use crate::codec::Writer;
use crate::crypto::Secret;
use crate::crypto::symmetric::block::Aes;
use crate::crypto::symmetric::key_wrap::{unwrap_padded, wrap_padded};
use crate::error::{Blame, Result};
use crate::mechanism::{Operation, Output, Purpose};

/// RFC 5649 pads to blocks of this length, and adds one.
const BLOCK: usize = 8;

/// How the AES key travels.
pub(crate) trait Transport: Send + 'static {
    fn header_len(&self) -> usize;

    /// The length of the header that `wrapped` starts with, where that can vary.
    fn header_len_in(&self, _wrapped: &[u8]) -> usize {
        self.header_len()
    }

    /// Makes an AES key, and fills the header.
    fn send(&self, aes_len: usize, header: &mut [u8]) -> Result<Secret>;

    fn receive(&self, aes_len: usize, header: &[u8]) -> Result<Secret>;
}

pub(crate) fn start(
    purpose: Purpose,
    aes_bits: CK_ULONG,
    transport: impl Transport,
) -> Result<Box<dyn Operation>> {
    ensure!(
        matches!(aes_bits, 128 | 192 | 256),
        CKR_MECHANISM_PARAM_INVALID,
        "ulAESKeyBits is {aes_bits}, not 128, 192 or 256"
    );
    Ok(Box::new(AesWrap { purpose, aes_len: aes_bits as usize / 8, transport }))
}

/// Whether these bytes have a length that AES could have wrapped a key to.
pub(crate) fn is_whole(body: &[u8]) -> bool {
    body.len() >= 2 * BLOCK && body.len().is_multiple_of(BLOCK)
}

struct AesWrap<T> {
    purpose: Purpose,
    aes_len: usize,
    transport: T,
}

impl<T: Transport> AesWrap<T> {
    fn wrap(&self, key: &[u8], output: &mut dyn Output) -> Result<()> {
        let header_len = self.transport.header_len();
        let wrapped = output.reserve(header_len + key.len().next_multiple_of(BLOCK) + BLOCK)?;
        let (header, body) = wrapped.split_at_mut(header_len);
        let aes = Aes::new(&self.transport.send(self.aes_len, header)?)?;
        body.copy_from_slice(&wrap_padded(&aes, None, key)?);
        Ok(())
    }

    fn unwrap(&self, wrapped: &[u8], output: &mut dyn Output) -> Result<()> {
        let parts = wrapped.split_at_checked(self.transport.header_len_in(wrapped));
        let Some((header, body)) = parts.filter(|(_, body)| is_whole(body)) else {
            refuse!(CKR_ENCRYPTED_DATA_LEN_RANGE, "no key wraps to {} bytes", wrapped.len());
        };
        let aes = Aes::new(&self.transport.receive(self.aes_len, header)?)?;
        output.write(&unwrap_padded(&aes, None, body).blame(CKR_ENCRYPTED_DATA_INVALID, "AES")?)
    }
}

impl<T: Transport> Operation for AesWrap<T> {
    fn finish(&mut self, input: &[u8], output: &mut dyn Output) -> Result<()> {
        if self.purpose.is_public() { self.wrap(input, output) } else { self.unwrap(input, output) }
    }

    fn save(&self, _: &mut Writer) -> Result<()> {
        refuse!(CKR_STATE_UNSAVEABLE, "wrapping takes a single call")
    }
}
