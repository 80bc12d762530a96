//! The `K*.private` files in which BIND keeps DNSSEC keys.

use cryptoki_sys::*;

use super::item::Item;
use super::material;
use super::text::{from_base64, split_line};
use crate::cli::failure::{Result, quoted};

pub(super) const MARK: &str = "Private-key-format:";

const RSA_FIELDS: [(&str, CK_ATTRIBUTE_TYPE); 8] = [
    ("Modulus", CKA_MODULUS),
    ("PublicExponent", CKA_PUBLIC_EXPONENT),
    ("PrivateExponent", CKA_PRIVATE_EXPONENT),
    ("Prime1", CKA_PRIME_1),
    ("Prime2", CKA_PRIME_2),
    ("Exponent1", CKA_EXPONENT_1),
    ("Exponent2", CKA_EXPONENT_2),
    ("Coefficient", CKA_COEFFICIENT),
];

const DSA_FIELDS: [&str; 5] =
    ["Prime(p)", "Subprime(q)", "Base(g)", "Public_value(y)", "Private_value(x)"];

/// The other fields of a key. The file ends at a line with none of them.
const OTHER_FIELDS: [&str; 18] = [
    "Algorithm",
    "PrivateKey",
    "Engine",
    "Label",
    "External",
    "Created",
    "Publish",
    "Activate",
    "Revoke",
    "Inactive",
    "Delete",
    "DSPublish",
    "SyncPublish",
    "SyncDelete",
    "Predecessor",
    "Successor",
    "MaxTTL",
    "RollPeriod",
];

/// Takes the key at the start of `text`.
pub(super) fn read(text: &mut &str) -> Result<Vec<Item>> {
    if !split_line(text)[MARK.len()..].trim().starts_with("v1.") {
        return Err(failure!(Input, "only version 1 of BIND's key format is supported"));
    }
    let fields = take_fields(text);
    let field = |name: &str| {
        fields.iter().find(|(given, _)| given.eq_ignore_ascii_case(name)).map(|(_, value)| *value)
    };
    let required = |name| field(name).ok_or_else(|| failure!(Input, "a BIND key lacks its {name}"));
    let number = |name| {
        from_base64(required(name)?)
            .ok_or_else(|| failure!(Input, "the {name} of a BIND key is not valid Base64"))
    };
    if ["Label", "External"].into_iter().any(|name| field(name).is_some()) {
        return Err(failure!(Input, "a BIND file only refers to a key that is kept elsewhere"));
    }
    let on_curve = |curve| -> Result<_> {
        Ok(material::on_curve(curve, CKO_PRIVATE_KEY)?.with(CKA_VALUE, number("PrivateKey")?))
    };
    let algorithm = required("Algorithm")?;
    // IANA's DNS Security Algorithm Numbers.
    let key = match algorithm.split_whitespace().next().unwrap_or_default() {
        "1" | "5" | "7" | "8" | "10" => {
            let mut key = material::rsa(CKO_PRIVATE_KEY);
            for (name, attribute) in RSA_FIELDS {
                key.set(attribute, number(name)?);
            }
            key
        }
        "3" | "6" => {
            let [p, q, g, y, x] = DSA_FIELDS.map(number);
            material::dsa_private([&p?, &q?, &g?, &y?, &x?])?
        }
        "13" => on_curve("p256")?,
        "14" => on_curve("p384")?,
        "15" => on_curve("ed25519")?,
        "16" => on_curve("ed448")?,
        _ => {
            let name = algorithm.split_inclusive(')').next().unwrap_or_default();
            let name = quoted(name.as_bytes());
            return Err(failure!(Input, "BIND keys of algorithm {name} are not supported"));
        }
    };
    let revocation = field("Revoke").map(|_| Item::Other("the date of a key's revocation".into()));
    Ok([Item::Key(key)].into_iter().chain(revocation).collect())
}

fn take_fields<'a>(text: &mut &'a str) -> Vec<(&'a str, &'a str)> {
    let mut fields: Vec<(&str, &str)> = Vec::new();
    loop {
        let mut rest = text.trim_start();
        let Some((name, value)) = split_line(&mut rest).split_once(':') else { return fields };
        let mut known =
            RSA_FIELDS.iter().map(|(name, _)| name).chain(&DSA_FIELDS).chain(&OTHER_FIELDS);
        let is_it = |other: &str| other.eq_ignore_ascii_case(name);
        if !known.any(|it| is_it(it)) || fields.iter().any(|(it, _)| is_it(it)) {
            return fields;
        }
        fields.push((name, value.trim()));
        *text = rest;
    }
}

/// Whether it is the line of a `K*.key` file, with its flags, protocol and algorithm.
pub(super) fn is_record(line: &str) -> bool {
    let mut fields = line.split_whitespace().skip_while(|word| *word != "DNSKEY").skip(1);
    (0..3).all(|_| fields.next().is_some_and(|word| word.parse::<u16>().is_ok()))
}
