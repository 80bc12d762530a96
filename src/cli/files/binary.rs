//! Tells the ASN.1 formats apart by their shape.

use ::der::Tag;
use cryptoki_sys::CKA_LABEL;

use super::certificate::Certificate;
use super::item::Item;
use super::password::Password;
use super::pkcs12::{self, Bag};
use super::{algorithm, ber, encrypted_key, foreign, material};
use crate::cli::failure::{Failure, Result, Status};
use crate::crypto::der::{self, OCTET_STRING, OID, Reader, SEQUENCE, explicit};
use crate::crypto::key_info::{AlgorithmId, PrivateKeyInfo, PublicKeyInfo};
use crate::object::Attributes;
use crate::object::key::{self, ec, rsa};

/// `None` if the bytes have the shape of no known format.
pub(crate) fn read(bytes: &[u8], password: &mut Password) -> Option<Result<Vec<Item>>> {
    if foreign::is_java_key_store(bytes) {
        return Some(Err(failure!(Input, "it is a Java key store")
            .advise("Convert it with `keytool -importkeystore -deststoretype pkcs12`.")));
    }
    // NSS and Windows write these two with an indefinite length, which is BER but not DER.
    if let Some(fields) = bytes.strip_prefix(b"\x30\x80") {
        return read_container(bytes, Reader::new(fields), password);
    }
    let (mut reader, mut elements) = (Reader::new(bytes), Vec::new());
    while !reader.rest().trim_ascii().is_empty() {
        let start = reader.rest();
        let fields = Reader::new(reader.element(SEQUENCE)?);
        elements.push((&start[..start.len() - reader.rest().len()], fields));
    }
    let mut items = Vec::new();
    for (der, fields) in elements {
        let found = read_container(der, fields, password)
            .or_else(|| Some(read_single(der, fields, password)?.map(|item| vec![item])));
        match found? {
            Ok(found) => items.extend(found),
            failure => return Some(failure),
        }
    }
    (!items.is_empty()).then_some(Ok(items))
}

fn read_container(
    ber: &[u8],
    mut fields: Reader,
    password: &mut Password,
) -> Option<Result<Vec<Item>>> {
    if fields.element(OID).is_some() {
        return Some(read_pkcs7(ber));
    }
    fields.unsigned().filter(|version| *version == [3])?;
    let item = |bag| match bag {
        Bag::Key(der, name) => {
            let mut key = private_material(&der)?;
            name.inspect(|name| key.set(CKA_LABEL, &name[..]));
            Ok(Item::Key(key))
        }
        Bag::Certificate(certificate) => Ok(Item::Certificate(certificate)),
        Bag::Other(what) => Ok(Item::Other(what)),
    };
    Some(open_pkcs12(ber, password).and_then(|bags| bags.into_iter().map(item).collect()))
}

fn read_pkcs7(ber: &[u8]) -> Result<Vec<Item>> {
    let mut items: Vec<_> =
        Certificate::parse_pkcs7(ber)?.into_iter().map(Item::Certificate).collect();
    let extra = ber::to_der(ber).and_then(|der| pkcs7_extras(&der));
    let extra = extra.unwrap_or_else(|| vec!["whatever follows a PKCS #7 bundle's certificates"]);
    items.extend(extra.into_iter().map(|what| Item::Other(what.into())));
    Ok(items)
}

/// What a `SignedData` (RFC 2315) holds besides certificates.
fn pkcs7_extras(der: &[u8]) -> Option<Vec<&'static str>> {
    let mut outer = Reader::sequence(der)?;
    outer.element(OID)?;
    let mut fields = Reader::sequence(outer.element(explicit(0))?)?;
    let _version_and_hashes = (fields.unsigned()?, fields.element(Tag::Set)?);
    let _content_and_certificates = (fields.element(SEQUENCE)?, fields.element(explicit(0)));
    let parts = [(explicit(1), "a revocation list"), (Tag::Set, "a PKCS #7 signature")];
    let present =
        parts.into_iter().filter(|(tag, _)| fields.element(*tag).is_some_and(|it| !it.is_empty()));
    Some(present.map(|(_, what)| what).collect())
}

/// Many such files have an empty password, which nobody should be asked for.
fn open_pkcs12(ber: &[u8], password: &mut Password) -> Result<Vec<Bag>> {
    let open = |password: &_| pkcs12::open(ber, password);
    open(c"")?.map_or_else(|| password.open(open), Ok)
}

fn read_single(der: &[u8], mut fields: Reader, password: &mut Password) -> Option<Result<Item>> {
    if PrivateKeyInfo::parse(der).is_some() {
        return Some(private_key(der));
    }
    if PublicKeyInfo::parse(der).is_some() {
        return Some(public_key(der));
    }
    if fields.element(SEQUENCE).is_none() {
        return read_traditional(der, fields);
    }
    if fields.element(OCTET_STRING).is_some() {
        let key = password.open(|password| encrypted_key::open_pkcs8(der, Some(password)));
        return Some(key.and_then(|key| private_key(&key)));
    }
    fields.element(SEQUENCE)?;
    Some(Certificate::parse(der).map(Item::Certificate).map_err(Failure::from))
}

/// PKCS #1 and SEC 1, which are PKCS #8 without the algorithm around them, and OpenSSL's DSA key.
fn read_traditional(der: &[u8], mut fields: Reader) -> Option<Result<Item>> {
    let private = |algorithm| private_key(&PrivateKeyInfo { algorithm, key: der }.encode()?);
    let numbers = Vec::from_iter(std::iter::from_fn(|| fields.unsigned()).take(10));
    Some(match numbers[..] {
        [_version] => {
            fields.element(OCTET_STRING)?;
            let parameters = der::decode(fields.element(explicit(0))?);
            private(AlgorithmId { oid: ec::OID, parameters })
        }
        [_n, _e] => {
            public_key(&PublicKeyInfo { algorithm: rsa::ALGORITHM, key: der }.encode().ok()?)
        }
        [_version, p, q, g, y, x] => material::dsa_private([p, q, g, y, x]).map(Item::Key),
        _ if numbers.len() == 9 => private(rsa::ALGORITHM),
        _ => return None,
    })
}

fn private_key(der: &[u8]) -> Result<Item> {
    private_material(der).map(Item::Key)
}

fn private_material(der: &[u8]) -> Result<Attributes> {
    let info = PrivateKeyInfo::parse(der)
        .ok_or_else(|| failure!(Input, "a PKCS #8 private key is malformed"))?;
    key::from_pkcs8(der).map_err(|error| refusal(info.algorithm, error))
}

fn public_key(der: &[u8]) -> Result<Item> {
    let info = PublicKeyInfo::parse(der)
        .ok_or_else(|| failure!(Input, "a public key in DER is malformed"))?;
    key::from_public_key_info(der).map(Item::Key).map_err(|error| refusal(info.algorithm, error))
}

/// The token's reason does not name the algorithm.
fn refusal(id: AlgorithmId, error: crate::error::Error) -> Failure {
    let oid = id.parameters_oid().ok().filter(|_| id.oid == ec::OID).unwrap_or(id.oid);
    match algorithm::known_name(oid.as_bytes()) {
        Some(name) => failure!(Input, "{name} keys are not supported"),
        None => Failure::new(Status::Input, error).about(format_args!("a key of type {oid}")),
    }
}
