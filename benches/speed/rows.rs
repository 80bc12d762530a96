//! What is measured.

use cryptoki_sys::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Key {
    Rsa2048,
    Rsa4096,
    P256,
    P384,
    Ed25519,
    MlDsa65,
    Hmac,
    Aes,
}

impl Key {
    pub const ALL: [Self; 8] = {
        use Key::*;
        [Rsa2048, Rsa4096, P256, P384, Ed25519, MlDsa65, Hmac, Aes]
    };

    pub fn label(self) -> String {
        format!("{self:?}")
    }

    /// ECDSA is given a digest, and the others a short message.
    pub fn input_len(self) -> usize {
        match self {
            Self::P256 => 32,
            Self::P384 => 48,
            _ => SHORT,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Sign(Key),
    VerifyP256,
    Gcm(usize),
    Cbc(usize),
    Sha256(usize),
    SaveAndRestore,
    OpenAndClose,
    ReadLabel,
    SessionPair,
    StoreKey,
    /// Among the [`NUMBERED`] keys, by this attribute.
    Find(CK_ATTRIBUTE_TYPE),
}

pub struct Row {
    pub name: &'static str,
    pub title: &'static str,
    pub work: Work,
    pub threads: usize,
    /// The API calls that one operation takes.
    pub calls: u32,
}

pub const SHORT: usize = 64;
pub const LONG: usize = 16 << 10;
/// How many keys a search picks from.
pub const NUMBERED: u64 = 2000;

/// The label and ID of a key that fills a token.
pub fn numbered(number: u64) -> String {
    format!("key {number}")
}

/// Visits each number below `count` once before any comes again, in no order that a cache likes.
pub fn scattered(step: u64, count: u64) -> u64 {
    const PRIME: u64 = 2_654_435_761;
    step % count * PRIME % count
}

const fn row(name: &'static str, title: &'static str, work: Work, calls: u32) -> Row {
    Row { name, title, work, threads: 1, calls }
}

const fn twice(row: Row) -> Row {
    Row { threads: 2, ..row }
}

/// Those that add to the token come last.
pub static ROWS: &[Row] = &[
    row("rsa2048", "RSA-2048 signature", Work::Sign(Key::Rsa2048), 2),
    row("rsa4096", "RSA-4096 signature", Work::Sign(Key::Rsa4096), 2),
    row("p256", "P-256 signature", Work::Sign(Key::P256), 2),
    twice(row("p256-x2", "P-256 signature, 2 threads", Work::Sign(Key::P256), 2)),
    row("p256-verify", "P-256 verification", Work::VerifyP256, 2),
    row("p384", "P-384 signature", Work::Sign(Key::P384), 2),
    row("ed25519", "Ed25519 signature", Work::Sign(Key::Ed25519), 2),
    row("mldsa65", "ML-DSA-65 signature", Work::Sign(Key::MlDsa65), 2),
    row("hmac", "HMAC-SHA-256, 64 B", Work::Sign(Key::Hmac), 2),
    twice(row("hmac-x2", "HMAC-SHA-256, 64 B, 2 threads", Work::Sign(Key::Hmac), 2)),
    row("gcm", "AES-256-GCM, 64 B", Work::Gcm(SHORT), 2),
    row("gcm-16k", "AES-256-GCM, 16 KiB", Work::Gcm(LONG), 2),
    row("cbc-16k", "AES-256-CBC, 16 KiB", Work::Cbc(LONG), 2),
    row("sha256", "SHA-256, 64 B", Work::Sha256(SHORT), 2),
    row("sha256-16k", "SHA-256, 16 KiB", Work::Sha256(LONG), 2),
    row("save", "Update, save and restore a digest", Work::SaveAndRestore, 3),
    row("session", "Open and close a session", Work::OpenAndClose, 2),
    row("attribute", "Read a label", Work::ReadLabel, 1),
    row("keygen", "Make and destroy a P-256 session pair", Work::SessionPair, 3),
    row("find", "Find by label among 2,000", Work::Find(CKA_LABEL), 3),
    row("store", "Store a new AES key", Work::StoreKey, 1),
];

pub fn by_name(name: &str) -> Result<&'static Row, String> {
    ROWS.iter().find(|row| row.name == name).ok_or_else(|| {
        format!("the rows are {}", Vec::from_iter(ROWS.iter().map(|row| row.name)).join(", "))
    })
}

/// One operation. It is given a number that it has not had before, and puts that in its input.
pub type Step = Box<dyn FnMut(u64) -> crate::Result<()>>;

/// Aligned alike for every contender, since wide loads and stores feel the difference.
#[repr(C, align(4096))]
pub struct Buffers {
    pub input: [u8; LONG],
    pub output: [u8; LONG + 64],
}

impl Buffers {
    pub fn new() -> Box<Self> {
        Box::new(Self { input: [0; _], output: [0; _] })
    }

    /// Returns the input and the output, as C wants them.
    #[inline]
    pub fn numbered(&mut self, number: u64) -> (*mut u8, *mut u8) {
        self.input[..8].copy_from_slice(&number.to_ne_bytes());
        (self.input.as_mut_ptr(), self.output.as_mut_ptr())
    }
}

/// An IV, whose first 12 bytes are also a nonce.
pub fn iv(number: u64) -> [u8; 16] {
    u128::from(number).to_le_bytes()
}
