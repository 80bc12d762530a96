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
    ("1.2.840.10045.3.0", "X9.62 binary-curve"),
    ("1.2.840.10045.3.1.2", "prime192v2"),
    ("1.2.840.10045.3.1.3", "prime192v3"),
    ("1.2.840.10045.3.1.4", "prime239v1"),
    ("1.2.840.10045.3.1.5", "prime239v2"),
    ("1.2.840.10045.3.1.6", "prime239v3"),
    ("1.2.840.10046.2.1", "X9.42 Diffie-Hellman"),
    ("1.2.840.113533.7.66.10", "CAST5"),
    ("1.2.840.113549.3.2", "RC2"),
    ("1.3.6.1.4.1.1722.12.2", "BLAKE2"),
    ("1.3.6.1.4.1.3029.1.2", "Blowfish"),
    // SEC 2 has supported curves under the same arc.
    ("1.3.132.0.1", "sect163k1"),
    ("1.3.132.0.2", "sect163r1"),
    ("1.3.132.0.3", "sect239k1"),
    ("1.3.132.0.4", "sect113r1"),
    ("1.3.132.0.5", "sect113r2"),
    ("1.3.132.0.6", "secp112r1"),
    ("1.3.132.0.7", "secp112r2"),
    ("1.3.132.0.8", "secp160r1"),
    ("1.3.132.0.9", "secp160k1"),
    ("1.3.132.0.15", "sect163r2"),
    ("1.3.132.0.16", "sect283k1"),
    ("1.3.132.0.17", "sect283r1"),
    ("1.3.132.0.22", "sect131r1"),
    ("1.3.132.0.23", "sect131r2"),
    ("1.3.132.0.24", "sect193r1"),
    ("1.3.132.0.25", "sect193r2"),
    ("1.3.132.0.26", "sect233k1"),
    ("1.3.132.0.27", "sect233r1"),
    ("1.3.132.0.28", "secp128r1"),
    ("1.3.132.0.29", "secp128r2"),
    ("1.3.132.0.30", "secp160r2"),
    ("1.3.132.0.31", "secp192k1"),
    ("1.3.132.0.32", "secp224k1"),
    ("1.3.132.0.36", "sect409k1"),
    ("1.3.132.0.37", "sect409r1"),
    ("1.3.132.0.38", "sect571k1"),
    ("1.3.132.0.39", "sect571r1"),
    ("2.5.8.3.101", "MDC-2"),
    ("2.16.840.1.101.3.4.1", "AES in a mode other than CBC"),
    ("2.16.840.1.101.3.4.2.11", "SHAKE128"),
    ("2.16.840.1.101.3.4.2.12", "SHAKE256"),
    ("2.23.43.1.4", "WTLS-curve"),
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
