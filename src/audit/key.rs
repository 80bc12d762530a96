//! The Ed25519 key that signs checkpoints, and its file.

use std::fmt;
use std::io::{self, ErrorKind, Read};
use std::path::Path;
use std::str::FromStr;

use base64ct::{Base64, Encoding};
use zeroize::Zeroizing;

use super::chain::{self, Link, Signature};
use crate::config::AuditSettings;
use crate::crypto::aws_lc::ed25519::{self, KeyPair, Message};
use crate::crypto::random;
use crate::os::listener::own_user;
use crate::os::{self, FileStatus, Wipe, append_file};

/// PKCS #8 as OpenSSL writes it for Ed25519: these bytes, and the seed. The `pem` crate would leave
/// copies of that behind.
const PKCS8_PREFIX: &[u8; 16] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const PKCS8_BYTES: usize = 48;
const BEGIN: &[u8] = b"-----BEGIN PRIVATE KEY-----";
const END: &[u8] = b"-----END PRIVATE KEY-----";
const FILE_BYTES: usize = 256;

pub(crate) struct SigningKey(KeyPair);

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct PublicKey([u8; 32]);

impl SigningKey {
    /// Makes the key if its file is missing. `folder` is the trail's.
    pub(crate) fn load(settings: &AuditSettings, folder: &Path) -> io::Result<Self> {
        let own = || folder.join(format!("user-{}.key", own_user()));
        let path = settings.key_file.clone().unwrap_or_else(own);
        let read = || read(&path, settings.key_file.is_none());
        let loaded = Wipe::Deep.after(|| match read() {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                create(&path).and_then(|()| read())
            }
            loaded => loaded,
        });
        loaded.map_err(|error| io::Error::other(format!("the key {}: {error}", path.display())))
    }

    pub(crate) fn public(&self) -> PublicKey {
        PublicKey(self.0.point().try_into().expect("a point has 32 bytes"))
    }

    pub(super) fn sign(&self, link: &Link) -> io::Result<Signature> {
        let (message, mut signature) = (chain::signed_message(link), [0; 64]);
        let sign = || self.0.sign(Message::Whole(&message), &[], &mut signature);
        let is_signed = Wipe::Shallow.after(sign);
        is_signed.then_some(signature).ok_or_else(|| io::Error::other("the key cannot sign"))
    }
}

fn read(path: &Path, must_be_own: bool) -> io::Result<SigningKey> {
    let file = append_file::open_to_read(path)?;
    // In a shared folder, another user could have put a key of theirs under this name.
    if must_be_own && FileStatus::from(file.metadata()?).owner() != own_user() {
        return Err(io::Error::other("it belongs to another user"));
    }
    let mut text = Zeroizing::new(Vec::with_capacity(2 * FILE_BYTES));
    file.take(FILE_BYTES as u64).read_to_end(&mut text)?;
    let mut der = Zeroizing::new([0; PKCS8_BYTES]);
    let digits = text.trim_ascii().strip_prefix(BEGIN).and_then(|rest| rest.strip_suffix(END));
    let der = digits.and_then(|digits| Base64::decode(digits.trim_ascii(), &mut *der).ok());
    let seed = der.and_then(|der| der.strip_prefix(PKCS8_PREFIX)?.try_into().ok());
    let seed = seed.ok_or_else(|| io::Error::other("it is not a plain Ed25519 key in PEM"))?;
    Ok(SigningKey(KeyPair::from_seed(seed)))
}

/// The file appears whole. If another process is quicker, its key stays.
fn create(path: &Path) -> io::Result<()> {
    let (mut der, mut digits) = (Zeroizing::new([0; PKCS8_BYTES]), Zeroizing::new([0; 64]));
    let (prefix, seed) = der.split_at_mut(PKCS8_PREFIX.len());
    prefix.copy_from_slice(PKCS8_PREFIX);
    random::fill(seed).map_err(io::Error::other)?;
    let digits = Base64::encode(&*der, &mut *digits).expect("48 bytes take 64 digits");
    let text = Zeroizing::new([BEGIN, digits.as_bytes(), END, b""].join(&b'\n'));

    os::new_files::create_folder(path.parent().unwrap_or(path), 0o700)?;
    let draft =
        path.with_added_extension(hex::encode(random::array::<8>().map_err(io::Error::other)?));
    let made =
        append_file::create_private(&draft, &text).and_then(|()| append_file::link(&draft, path));
    os::files::remove_if_present(&draft)?;
    made.or_else(|error| if error.kind() == ErrorKind::AlreadyExists { Ok(()) } else { Err(error) })
}

impl PublicKey {
    pub(super) fn has_signed(&self, link: &Link, signature: &Signature) -> bool {
        ed25519::verify(&self.0, Message::Whole(&chain::signed_message(link)), &[], signature)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for PublicKey {
    type Err = &'static str;

    fn from_str(digits: &str) -> Result<Self, Self::Err> {
        hex::FromHex::from_hex(digits).map(Self).map_err(|_| "expected 64 hexadecimal digits")
    }
}
