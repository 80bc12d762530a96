//! Tells the ASN.1 formats apart by their shape.

use super::certificate::Certificate;
use super::encrypted_key;
use super::item::Item;
use super::password::Password;
use super::pkcs12::{self, Bag};
use crate::cli::failure::{Failure, Result, Status};
use crate::crypto::der::{self, OCTET_STRING, OID, Reader, SEQUENCE, explicit};
use crate::crypto::key_info::{AlgorithmId, PrivateKeyInfo, PublicKeyInfo};
use crate::object::key::{self, ec, rsa};

/// `None` if the bytes have the shape of no known format.
pub(crate) fn read(bytes: &[u8], password: &mut Password) -> Option<Result<Vec<Item>>> {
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
    let bags = if fields.element(OID).is_some() {
        let certificates = Certificate::parse_pkcs7(ber).map_err(Failure::from);
        certificates.map(|certificates| certificates.into_iter().map(Bag::Certificate).collect())
    } else {
        fields.unsigned().filter(|version| *version == [3])?;
        open_pkcs12(ber, password)
    };
    let item = |bag| match bag {
        Bag::Key(der) => private_key(&der),
        Bag::Certificate(certificate) => Ok(Item::Certificate(certificate)),
        Bag::Other => Ok(Item::Other("a secret key or revocation list".into())),
    };
    Some(bags.and_then(|bags| bags.into_iter().map(item).collect()))
}

/// Many such files have an empty password, which nobody should be asked for.
fn open_pkcs12(ber: &[u8], password: &mut Password) -> Result<Vec<Bag>> {
    let open = |password: &_| Ok(pkcs12::open(ber, password)?);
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
        let key = password.open(|password| Ok(encrypted_key::open_pkcs8(der, Some(password))?));
        return Some(key.and_then(|key| private_key(&key)));
    }
    fields.element(SEQUENCE)?;
    Some(Certificate::parse(der).map(Item::Certificate).map_err(Failure::from))
}

/// PKCS #1 and SEC 1, which are PKCS #8 without the algorithm around them.
fn read_traditional(der: &[u8], mut fields: Reader) -> Option<Result<Item>> {
    let private = |algorithm| private_key(&PrivateKeyInfo { algorithm, key: der }.encode()?);
    let numbers = std::iter::from_fn(|| fields.unsigned()).count();
    Some(match numbers {
        1 => {
            fields.element(OCTET_STRING)?;
            let parameters = der::decode(fields.element(explicit(0))?);
            private(AlgorithmId { oid: ec::OID, parameters })
        }
        2 => public_key(&PublicKeyInfo { algorithm: rsa::ALGORITHM, key: der }.encode().ok()?),
        6 => Err(failure!(Input, "DSA keys are not supported")),
        9 => private(rsa::ALGORITHM),
        _ => return None,
    })
}

fn private_key(der: &[u8]) -> Result<Item> {
    key::from_pkcs8(der).map(Item::Key).map_err(|error| Failure::new(Status::Input, error))
}

fn public_key(der: &[u8]) -> Result<Item> {
    key::from_public_key_info(der)
        .map(Item::Key)
        .map_err(|error| Failure::new(Status::Input, error))
}
