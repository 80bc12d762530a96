//! RSA encryption, and what is built like it: wrapping, the KEMs and message recovery.

use cryptoki_sys::*;

use crate::codec::{Reader, Writer};
use crate::crypto::public_key::rsa::{Block, Encryption, Oaep};
use crate::crypto::{Secret, random};
use crate::error::{Blame, Error, Fault, Result};
use crate::mechanism::params::{Params, public_key as given, wrong_params};
use crate::mechanism::public_key::aes_wrap::{self, Transport};
use crate::mechanism::signature::HeldInput;
use crate::mechanism::{Family, Operation, Output, Padding, Purpose, hashes};
use crate::object::key::rsa::prepared;
use crate::object::key::secret::{self, Source};
use crate::object::{Attributes, KeyUse, key};

/// Of an encapsulated key whose template gives no length.
const USUAL_KEY_LEN: usize = 32;

/// A key with its padding.
pub(crate) struct Cipher {
    key: KeyUse,
    encryption: Encryption,
    /// OAEP's two hashes as the caller numbered them, for saved state.
    hash_ids: [CK_ULONG; 2],
    block_len: usize,
    /// The longest message.
    capacity: usize,
    rejects_implicitly: bool,
}

impl Cipher {
    /// With no `block`, the parameters are OAEP's.
    pub(crate) fn new(block: Option<Block>, key: &KeyUse, params: &Params) -> Result<Self> {
        match (block, params.public_key()) {
            (Some(block), _) => Self::with(key, Encryption::Block(block), [0; 2]),
            (None, Some(given::Params::Oaep(oaep))) => Self::oaep(key, *oaep),
            _ => wrong_params(),
        }
    }

    /// PKCS #1 v1.5 that decrypts bad padding to a substitute message.
    pub(super) fn rejecting_implicitly(key: &KeyUse) -> Result<Self> {
        let usual = Self::new(Some(Block::Pkcs1), key, &Params::None)?;
        Ok(Self { rejects_implicitly: true, ..usual })
    }

    fn oaep(key: &KeyUse, given::Oaep { hash, mgf, label }: given::Oaep) -> Result<Self> {
        let (mask_hash, label) = (hashes::by_mgf(mgf)?, label.to_vec());
        let oaep = Oaep { hash: hashes::by_digest(hash)?, mask_hash, label };
        Self::with(key, Encryption::Oaep(oaep), [hash, mgf])
    }

    fn with(key: &KeyUse, encryption: Encryption, hash_ids: [CK_ULONG; 2]) -> Result<Self> {
        let rsa = prepared(key)?;
        let Some(capacity) = rsa.encryption_capacity(&encryption) else {
            refuse!(CKR_KEY_SIZE_RANGE, "the key is too small for OAEP with this hash");
        };
        Ok(Self {
            key: key.clone(),
            encryption,
            hash_ids,
            block_len: rsa.byte_len(),
            capacity,
            rejects_implicitly: false,
        })
    }

    pub(crate) fn start(self, purpose: Purpose) -> Box<dyn Operation> {
        Box::new(Running { purpose, input: HeldInput::new(self.block_len), cipher: self })
    }

    pub(crate) fn resume(
        block: Option<Block>,
        purpose: Purpose,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        let cipher = if block.is_some() {
            Self::new(block, key, &Params::None)
        } else {
            let (hash, mgf) = (state.u32()?.into(), state.u32()?.into());
            Self::oaep(key, given::Oaep { hash, mgf, label: state.bytes()? })
        }?;
        cipher.resume_input(purpose, state)
    }

    pub(super) fn resume_input(
        self,
        purpose: Purpose,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        let input = HeldInput::resume(self.block_len, state)?;
        Ok(Box::new(Running { purpose, input, cipher: self }))
    }

    fn is_raw(&self) -> bool {
        matches!(self.encryption, Encryption::Block(Block::Raw))
    }

    fn check_fit(&self, len: usize, code: CK_RV) -> Result<()> {
        let most = self.capacity;
        ensure!(len <= most, code, "this key and padding take up to {most} bytes, not {len}");
        Ok(())
    }

    fn check_block(&self, block: &[u8], code: CK_RV) -> Result<()> {
        let (len, wanted) = (block.len(), self.block_len);
        ensure!(len == wanted, code, "the input has {len} bytes where the modulus has {wanted}");
        Ok(())
    }

    /// The message fits.
    fn encrypt(&self, message: &[u8], ciphertext: &mut [u8]) -> Result<()> {
        let encrypted = prepared(&self.key)?.encrypt(&self.encryption, message);
        ciphertext.copy_from_slice(&encrypted.blame(CKR_DATA_INVALID, "raw RSA")?);
        Ok(())
    }

    fn decrypt(&self, ciphertext: &[u8], code: CK_RV) -> Result<Secret> {
        let rsa = prepared(&self.key)?;
        if self.rejects_implicitly {
            return rsa.decrypt_or_substitute(ciphertext).blame(code, "RSA");
        }
        rsa.decrypt(&self.encryption, ciphertext).blame(code, "RSA")
    }

    fn run(&self, purpose: Purpose, input: &[u8], output: &mut dyn Output) -> Result<()> {
        match (purpose, &self.encryption) {
            (Purpose::Encrypt | Purpose::Wrap, _) => {
                self.check_fit(input.len(), CKR_DATA_LEN_RANGE)?;
                self.encrypt(input, output.reserve(self.block_len)?)
            }
            (Purpose::VerifyRecover, Encryption::Block(block)) => {
                self.check_block(input, CKR_SIGNATURE_LEN_RANGE)?;
                output.estimate(self.capacity)?;
                let message = prepared(&self.key)?.recover(*block, input);
                output.write(&message.blame(CKR_SIGNATURE_INVALID, "RSA")?)
            }
            _ => {
                self.check_block(input, CKR_ENCRYPTED_DATA_LEN_RANGE)?;
                output.estimate(self.capacity)?;
                output.write(&self.decrypt(input, CKR_ENCRYPTED_DATA_INVALID)?)
            }
        }
    }

    /// Raw RSA is RSASVE, whose key is the end of a random element. The others wrap a new key.
    pub(crate) fn encapsulate(
        &self,
        template: &Attributes,
        output: &mut dyn Output,
    ) -> Result<Attributes> {
        let len = secret::requested_len(template)?.unwrap_or(USUAL_KEY_LEN);
        self.check_fit(len, CKR_KEY_SIZE_RANGE)?;
        let ciphertext = output.reserve(self.block_len)?;
        if self.is_raw() {
            let element = prepared(&self.key)?.random_element()?;
            self.encrypt(&element, ciphertext)?;
            return secret::material(template, &element, Source::Agreed);
        }
        let material = secret::material(template, &random::secret(len)?, Source::Derived)?;
        self.encrypt(material.require_bytes(CKA_VALUE)?, ciphertext)?;
        Ok(material)
    }

    pub(crate) fn decapsulate(
        &self,
        template: &Attributes,
        ciphertext: &[u8],
    ) -> Result<Attributes> {
        secret::requested_len(template)?;
        self.check_block(ciphertext, CKR_WRAPPED_KEY_LEN_RANGE)?;
        let message = self.decrypt(ciphertext, CKR_WRAPPED_KEY_INVALID);
        if self.is_raw() {
            return secret::material(template, &message?, Source::Agreed);
        }
        // Telling bad padding from a bad length would help to decrypt PKCS #1 v1.5.
        let material = message.and_then(|key| secret::material(template, &key, Source::Unwrapped));
        material.and_then(|material| key::check_material(&material).map(|()| material)).map_err(
            |error| match error.fault() {
                Fault::Refused { .. } => {
                    refusal!(
                        CKR_WRAPPED_KEY_INVALID,
                        "the ciphertext holds no key that fits the template"
                    )
                }
                _ => error,
            },
        )
    }
}

/// Holds any parts until the last call, since RSA needs its input whole.
struct Running {
    cipher: Cipher,
    purpose: Purpose,
    input: HeldInput,
}

impl Running {
    fn name_side(&self, error: Error) -> Error {
        match self.purpose {
            Purpose::Decrypt => error.recode(CKR_DATA_LEN_RANGE, CKR_ENCRYPTED_DATA_LEN_RANGE),
            _ => error,
        }
    }
}

impl Operation for Running {
    fn transform(&mut self, part: &[u8], output: &mut dyn Output) -> Result<()> {
        output.reserve(0)?;
        self.input.push(part).map_err(|error| self.name_side(error))
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        self.input
            .with_rest(rest, |input| self.cipher.run(self.purpose, input, output))
            .map_err(|error| self.name_side(error))
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        if let Encryption::Oaep(oaep) = &self.cipher.encryption {
            self.cipher.hash_ids.iter().for_each(|id| state.size(*id as usize));
            state.bytes(&oaep.label);
        }
        self.input.save(state);
        Ok(())
    }
}

pub(crate) struct RsaAesWrap;

impl Family for RsaAesWrap {
    fn unwrap_padding(&self) -> Padding {
        Padding::Zeros
    }

    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let Some(given::Params::RsaAesWrap { aes_bits, oaep }) = params.public_key() else {
            return wrong_params();
        };
        aes_wrap::start(purpose, *aes_bits, Cipher::oaep(key, *oaep)?)
    }
}

impl Transport for Cipher {
    fn header_len(&self) -> usize {
        self.block_len
    }

    fn send(&self, aes_len: usize, header: &mut [u8]) -> Result<Secret> {
        self.check_fit(aes_len, CKR_KEY_SIZE_RANGE)?;
        let key = random::secret(aes_len)?;
        self.encrypt(&key, header).map(|()| key)
    }

    fn receive(&self, aes_len: usize, header: &[u8]) -> Result<Secret> {
        let key = self.decrypt(header, CKR_ENCRYPTED_DATA_INVALID)?;
        ensure!(
            key.len() == aes_len,
            CKR_ENCRYPTED_DATA_INVALID,
            "the AES key is not ulAESKeyBits long"
        );
        Ok(key)
    }
}
