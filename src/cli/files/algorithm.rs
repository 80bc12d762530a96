//! Names the algorithms that are refused.

use crate::cli::failure::Failure;
use crate::crypto::key_info::Oid;

/// An object identifier, or the arc above a family of them.
const NAMES: &[(&str, &str)] = &[
    ("1.2.156.10197.1.104", "SM4"),
    ("1.2.156.10197.1.301", "SM2"),
    ("1.2.156.10197.1.401", "SM3"),
    ("1.2.392.200011.61.1.1.1", "Camellia"),
    ("1.2.410.200004.1.4", "SEED"),
    ("1.2.410.200046.1.1", "ARIA"),
    ("1.2.643", "GOST"),
    ("1.2.840.10046.2.1", "X9.42 Diffie-Hellman"),
    ("1.2.840.113533.7.66.10", "CAST5"),
    ("1.2.840.113549.3.2", "RC2"),
    ("1.3.6.1.4.1.1722.12.2", "BLAKE2"),
    ("1.3.6.1.4.1.3029.1.2", "Blowfish"),
    ("2.5.8.3.101", "MDC-2"),
    ("2.16.840.1.101.3.4.1", "AES in a mode other than CBC"),
    ("2.16.840.1.101.3.4.2.11", "SHAKE128"),
    ("2.16.840.1.101.3.4.2.12", "SHAKE256"),
];

/// `oid` is the contents of an object identifier. `None` if it has no name here.
pub(super) fn known_name(oid: &[u8]) -> Option<&'static str> {
    let dotted = format!("{}.", Oid::from_bytes(oid).ok()?);
    let is_under = |arc| dotted.strip_prefix(arc).is_some_and(|rest| rest.starts_with('.'));
    NAMES.iter().find(|(arc, _)| is_under(*arc)).map(|(_, name)| *name)
}

pub(super) fn name(oid: &[u8]) -> String {
    match (Oid::from_bytes(oid), known_name(oid)) {
        (Ok(oid), Some(name)) => format!("{name} ({oid})"),
        (Ok(oid), None) => oid.to_string(),
        (Err(_), _) => "a malformed identifier".into(),
    }
}

/// `role` is what the algorithm does in the file.
pub(super) fn unsupported(role: &str, oid: &[u8]) -> Failure {
    failure!(Input, "its {role}, {}, is not supported", name(oid))
}
