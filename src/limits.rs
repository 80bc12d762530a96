//! Bounds on what callers and stored data can ask for. `docs/limits.md` lists them.

use std::time::Duration;

/// Data passed to one call.
pub const INPUT_BYTES: usize = 1 << 30;
/// Input that an operation must hold until its last call, as AEAD decryption does.
pub const BUFFERED_BYTES: usize = 256 << 20;
/// A GCM nonce.
pub const NONCE_BYTES: usize = 1 << 20;
/// Fixed parts of nonces that have a counter: for each session key, and for all token keys.
pub(crate) const NONCE_COUNTERS: usize = 1 << 18;
/// One attribute's value.
pub const ATTRIBUTE_BYTES: usize = 16 << 20;
/// All of one template, or of one object.
pub const OBJECT_BYTES: usize = 32 << 20;
pub const TEMPLATE_ATTRIBUTES: usize = 1024;
/// Templates inside a template, as `CKA_WRAP_TEMPLATE` is.
pub const TEMPLATE_DEPTH: usize = 4;
/// A secret key, whether made, imported or derived.
pub(crate) const SECRET_KEY_BYTES: usize = 64 << 10;
/// Above any secret or private key in any wrapping.
pub(crate) const WRAPPED_KEY_BYTES: usize = 2 * SECRET_KEY_BYTES;
/// The data, salt, info or PRF input of a key derivation.
pub(crate) const DERIVATION_INPUT_BYTES: usize = 128 << 10;
/// The fields of an SP 800-108 PRF input, and the further keys that one call derives.
pub(crate) const DERIVATION_FIELDS: usize = 256;
pub(crate) const ADDITIONAL_KEYS: usize = 256;
/// PBKDF2 iterations, summed over the blocks of the key.
pub const PBKDF2_ITERATIONS: u32 = 1 << 25;
/// A PBKDF2 password. It must stay below the lowest address that a process maps.
pub(crate) const PASSWORD_BYTES: usize = 16 << 10;
pub const RSA_BITS: std::ops::RangeInclusive<usize> = 1024..=16384;
pub(crate) const CURVE_BITS: std::ops::RangeInclusive<usize> = 224..=521;
/// The least sizes under the setting `legacy_mechanisms`.
pub(crate) const LEGACY_RSA_BITS: usize = 512;
pub(crate) const LEGACY_CURVE_BITS: usize = 192;
/// The prime of a Diffie-Hellman group.
pub(crate) const DH_BITS: std::ops::RangeInclusive<usize> = 1024..=8192;
/// `CKA_VALUE_BITS` of a generated Diffie-Hellman key.
pub(crate) const DH_LEAST_PRIVATE_BITS: usize = 160;
/// The prime of a DSA group. The upper bound is also that of AWS-LC and of SoftHSM.
pub(crate) const DSA_BITS: std::ops::RangeInclusive<usize> = 512..=10_000;
/// An OAEP label, or the shared data or peer's key of a key agreement.
pub(crate) const PUBLIC_KEY_PARAMETER_BYTES: usize = 64 << 10;
pub(crate) const PIN_BYTES: std::ops::RangeInclusive<usize> = 4..=1024;
/// Room for the longest PIN in any encoding, and for blank lines.
pub(crate) const PIN_FILE_BYTES: usize = 8 << 10;
pub(crate) const CONFIG_BYTES: usize = 1 << 20;
pub(crate) const USER_NAME_BYTES: usize = 255;
/// Argon2id costs that a stored credential may ask for.
pub const KDF_MEMORY_KIB: u32 = 1 << 20;
pub(crate) const KDF_PASSES: u32 = 16;
/// PINs that a process stretches at a time. Further ones wait.
pub(crate) const PINS_AT_ONCE: usize = 2;
/// A signature that `C_VerifySignatureInit` must hold; SLH-DSA's longest has 49,856 bytes.
pub(crate) const SIGNATURE_BYTES: usize = 64 << 10;
/// The string in `C_Initialize`'s `pReserved`.
pub(crate) const RESERVED_STRING_BYTES: usize = 16 << 10;
/// A key or certificate file that the command reads.
pub(crate) const FILE_BYTES: usize = 16 << 20;
/// Costs that such a file may ask for its password hash. For scrypt it is 128 N r p.
pub(crate) const FILE_HASH_ROUNDS: u32 = 10_000_000;
pub(crate) const FILE_SCRYPT_BYTES: u64 = 1 << 30;
pub(crate) const FILE_BCRYPT_ROUNDS: u32 = 4096;
/// The input, or the output, of one call to the service.
pub(crate) const SERVED_BYTES: usize = 64 << 20;
/// One message to or from the service, with room for a call's other arguments.
pub(crate) const FRAME_BYTES: usize = SERVED_BYTES + (1 << 20);
/// A client sends longer input in such pieces, where the call allows it.
pub(crate) const SERVED_PIECE_BYTES: usize = 16 << 20;
/// The handles in one reply.
pub(crate) const SERVED_HANDLES: usize = 64 << 10;
/// The connections of a client process, and so its calls at a time. Further calls wait.
pub(crate) const CONNECTIONS_EACH: usize = 16;
/// What a server allows a client process: each call that takes long is joined by a connection that
/// asks whether the server is alive, and one that has been closed can still be counted.
pub(crate) const APPLICATION_CONNECTIONS: usize = 3 * CONNECTIONS_EACH;
/// The sessions, and the session objects, of a client process on one token.
pub(crate) const SERVED_SESSIONS: u64 = 16 << 10;
pub(crate) const SERVED_OBJECT_BYTES: usize = 256 << 20;
/// What a session object counts for, besides its attributes.
pub(crate) const OBJECT_OVERHEAD_BYTES: usize = 2 << 10;
/// A peer is one user, or one certificate name.
pub(crate) const PEER_APPLICATIONS: usize = 4096;
pub(crate) const PEER_CONNECTIONS: usize = 8192;
/// A peer's requests that are under way, and likewise its replies. Small ones are not counted.
pub(crate) const PEER_FRAME_BYTES: usize = 1 << 30;
pub(crate) const SMALL_FRAME_BYTES: usize = 64 << 10;
/// The input that all of a peer's operations hold until their last calls.
pub(crate) const PEER_BUFFERED_BYTES: usize = 1 << 30;
/// The PINs for which a peer's wrong tries are counted apart.
pub(crate) const PEER_PINS: usize = 256;
/// A peer's wait after too many wrong PINs. It doubles with each further one.
pub(crate) const PIN_PAUSE: std::ops::RangeInclusive<Duration> =
    Duration::from_secs(60)..=Duration::from_secs(3600);
/// Connections that have yet to be admitted: from one user or address, and on Unix sockets or TCP.
pub(crate) const PENDING_FROM_ONE: usize = 1024;
pub(crate) const PENDING_CONNECTIONS: usize = 2048;
/// A message gets `server_timeout`, and a second more for each so many bytes.
pub(crate) const LEAST_BYTES_A_SECOND: u32 = 256 << 10;
/// How long a server that stops waits for calls that are under way.
pub(crate) const STOP_TIME: Duration = Duration::from_secs(10);
/// Later peers share one label.
pub(crate) const PEERS_IN_METRICS: usize = 100;
pub(crate) const HTTP_REQUEST_BYTES: u64 = 16 << 10;
