//! The construction of RFC 8439 over each variant of ChaCha20.

use zeroize::Zeroizing;

use super::{Aead, Context, Sealer};
use crate::crypto::aws_lc::aead::AeadKey;
use crate::crypto::symmetric::chacha20::ChaCha20;
use crate::crypto::symmetric::poly1305::{self, Poly1305, TAG_LEN};
use crate::crypto::{Result, Secret};

pub(crate) struct ChaCha20Poly1305 {
    ietf: AeadKey,
    extended: AeadKey,
    key: Secret,
}

impl ChaCha20Poly1305 {
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        Ok(Self {
            ietf: AeadKey::chacha20_poly1305(key, TAG_LEN)?,
            extended: AeadKey::xchacha20_poly1305(key, TAG_LEN)?,
            key: key.to_vec().into(),
        })
    }

    /// Within a message's length, an 8-byte nonce is a 12-byte one that starts with zeros.
    fn with_variant<T>(&self, context: Context, run: impl FnOnce(&AeadKey, Context) -> T) -> T {
        match context.nonce.len() {
            8 => {
                let mut nonce = [0; 12];
                nonce[4..].copy_from_slice(context.nonce);
                run(&self.ietf, Context { nonce: &nonce, ..context })
            }
            12 => run(&self.ietf, context),
            _ => run(&self.extended, context),
        }
    }
}

impl Aead for ChaCha20Poly1305 {
    fn seal(
        &self,
        context: Context,
        input: &[u8],
        output: &mut [u8],
        tag: &mut [u8],
    ) -> Result<()> {
        self.with_variant(context, |key, context| key.seal(context, input, output, tag))
    }

    fn open(&self, context: Context, input: &[u8], output: &mut [u8], tag: &[u8]) -> Result<bool> {
        Ok(self.with_variant(context, |key, context| key.open(context, input, output, tag)))
    }

    fn sealer(&self, context: Context) -> Result<Box<dyn Sealer>> {
        let stream = ChaCha20::new(&self.key, context.nonce)?;
        let mut mac_key = Zeroizing::new([0; poly1305::KEY_LEN]);
        stream.apply(0, 0, &mut *mac_key);
        let mut mac = Poly1305::new(&*mac_key)?;
        let associated_len = context.associated_data.len() as u64;
        mac.update(context.associated_data);
        mac.update(padding(associated_len));
        Ok(Box::new(PartSealer { stream, mac, associated_len, len: 0 }))
    }
}

/// AWS-LC takes a message in parts only with a 12-byte nonce.
struct PartSealer {
    stream: ChaCha20,
    mac: Poly1305,
    associated_len: u64,
    len: u64,
}

impl Sealer for PartSealer {
    fn update(&mut self, input: &[u8], output: &mut [u8]) -> Result<()> {
        output.copy_from_slice(input);
        self.stream.apply(1, self.len, output);
        self.mac.update(output);
        self.len += output.len() as u64;
        Ok(())
    }

    fn finish(mut self: Box<Self>, tag: &mut [u8]) -> Result<()> {
        self.mac.update(padding(self.len));
        self.mac.update(&self.associated_len.to_le_bytes());
        self.mac.update(&self.len.to_le_bytes());
        tag.copy_from_slice(&self.mac.finish());
        Ok(())
    }
}

fn padding(len: u64) -> &'static [u8] {
    &[0; 16][..len.wrapping_neg() as usize % 16]
}
