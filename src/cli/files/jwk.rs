//! JSON Web Keys: RFC 7517, with the types of RFC 7518, 8037 and 8812.

use base64ct::{Base64UrlUnpadded, Encoding};
use cryptoki_sys::*;
use serde_json::{Map, Value};

use super::certificate::Certificate;
use super::item::Item;
use super::material;
use super::text::from_base64;
use crate::cli::failure::{Failure, Result, quoted};
use crate::cli::key_type;
use crate::crypto::Secret;
use crate::crypto::der::trim_zeros;
use crate::object::Attributes;

/// The name of the member that every key has. Within a JSON string, a `\` ends it.
pub(super) const MARK: &str = "\"kty";

type Members = Map<String, Value>;

const RSA_FACTORS: [(&str, CK_ATTRIBUTE_TYPE); 5] = [
    ("p", CKA_PRIME_1),
    ("q", CKA_PRIME_2),
    ("dp", CKA_EXPONENT_1),
    ("dq", CKA_EXPONENT_2),
    ("qi", CKA_COEFFICIENT),
];

/// Whether a line has that member as JSON, YAML or Python writes it.
pub(super) fn is_mentioned(line: &str) -> bool {
    [MARK, "'kty'", "kty:"].iter().any(|mark| line.contains(mark))
}

/// Of two members with one name, a JSON reader keeps only the last.
pub(super) fn check_none_is_shadowed(source: &str, value: &Value) -> Result<()> {
    fn count(value: &Value) -> usize {
        match value {
            Value::Object(members) => {
                usize::from(members.contains_key("kty"))
                    + members.values().map(count).sum::<usize>()
            }
            Value::Array(values) => values.iter().map(count).sum(),
            _ => 0,
        }
    }
    let is_name = |after: &&str| after.trim_start().starts_with(':');
    if source.split("\"kty\"").skip(1).filter(is_name).count() > count(value) {
        return Err(failure!(Input, "a repeated name in the JSON hides a JWK"));
    }
    Ok(())
}

/// The key, named by its `kid`, and its certificates.
pub(super) fn read(members: &Members) -> Result<Vec<Item>> {
    let mut key = match string(members, "kty")? {
        "RSA" => rsa(members)?,
        kind @ ("EC" | "OKP") => on_curve(kind, members)?,
        "oct" => return Ok(vec![Item::Other("a secret key (a JWK of type 'oct')".into())]),
        kind => {
            let kind = quoted(kind.as_bytes());
            return Err(failure!(Input, "JWKs of type {kind} are not supported"));
        }
    };
    let certificates = certificates(members)?;
    if let Some(first) = certificates.first()
        && !key_type::is_same_key(
            &key_type::certified_key(first),
            &key_type::public_key_info(&key)?,
        )
    {
        return Err(failure!(Input, "the first certificate of a JWK is for another key"));
    }
    if let Some(name) = members.get("kid").and_then(Value::as_str).filter(|it| !it.is_empty()) {
        key.set(CKA_LABEL, name.as_bytes());
    }
    let limits = ["use", "key_ops", "alg"].into_iter().filter(|name| members.contains_key(*name));
    Ok([Item::Key(key)]
        .into_iter()
        .chain(certificates.into_iter().map(Item::Certificate))
        .chain(limits.map(|name| Item::Other(format!("the limit that a JWK sets with '{name}'"))))
        .collect())
}

fn rsa(members: &Members) -> Result<Attributes> {
    let is_private = members.contains_key("d");
    let mut key = material::rsa(if is_private { CKO_PRIVATE_KEY } else { CKO_PUBLIC_KEY });
    let mut numbers = vec![("n", CKA_MODULUS), ("e", CKA_PUBLIC_EXPONENT)];
    let factors = RSA_FACTORS.into_iter().filter(|(name, _)| members.contains_key(*name));
    if is_private || factors.clone().next().is_some() {
        numbers.push(("d", CKA_PRIVATE_EXPONENT));
    }
    // No attribute holds further primes, so such a key does without any.
    if !members.contains_key("oth") {
        numbers.extend(factors);
    }
    for (name, attribute) in numbers {
        key.set(attribute, trim_zeros(&bytes(members, name)?));
    }
    Ok(key)
}

fn on_curve(kind: &str, members: &Members) -> Result<Attributes> {
    let curve = string(members, "crv")?;
    let point = match (kind, curve) {
        ("EC", "P-256" | "secp256k1") => uncompressed_point(members, 32)?,
        ("EC", "P-384") => uncompressed_point(members, 48)?,
        ("EC", "P-521") => uncompressed_point(members, 66)?,
        ("OKP", "Ed25519" | "Ed448" | "X25519" | "X448") => bytes(members, "x")?.to_vec(),
        _ => {
            let curve = quoted(curve.as_bytes());
            return Err(failure!(Input, "{kind} JWKs on the curve {curve} are not supported"));
        }
    };
    let public = material::on_curve(curve, CKO_PUBLIC_KEY)?.with(CKA_EC_POINT, point);
    if !members.contains_key("d") {
        return Ok(public);
    }
    let private = material::on_curve(curve, CKO_PRIVATE_KEY)?.with(CKA_VALUE, bytes(members, "d")?);
    material::matched(private, &public)
}

/// Some writers drop a coordinate's leading zeros, or add one.
fn uncompressed_point(members: &Members, len: usize) -> Result<Vec<u8>> {
    let mut point = vec![4];
    for name in ["x", "y"] {
        let coordinate = bytes(members, name)?;
        let coordinate = trim_zeros(&coordinate);
        let zeros = len.checked_sub(coordinate.len()).ok_or_else(|| bad(name, "is too long"))?;
        point.resize(point.len() + zeros, 0);
        point.extend(coordinate);
    }
    Ok(point)
}

fn certificates(members: &Members) -> Result<Vec<Certificate>> {
    let Some(chain) = members.get("x5c") else { return Ok(Vec::new()) };
    let malformed = || bad("x5c", "is no list of certificates in Base64");
    let parse = |value: &Value| Certificate::parse(&from_base64(value.as_str()?)?).ok();
    chain.as_array().and_then(|chain| chain.iter().map(parse).collect()).ok_or_else(malformed)
}

fn string<'a>(members: &'a Members, name: &str) -> Result<&'a str> {
    let value = members.get(name).ok_or_else(|| bad(name, "is missing"))?;
    value.as_str().ok_or_else(|| bad(name, "is no string"))
}

/// Padding and the other alphabet are forbidden, but occur.
fn bytes(members: &Members, name: &str) -> Result<Secret> {
    let text = string(members, name)?;
    let bytes = Base64UrlUnpadded::decode_vec(text.trim_end_matches('=')).ok().map(Secret::new);
    bytes.or_else(|| from_base64(text)).ok_or_else(|| bad(name, "is not valid Base64url"))
}

fn bad(name: &str, fault: &str) -> Failure {
    failure!(Input, "the '{name}' of a JWK {fault}")
}
