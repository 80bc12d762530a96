//! The text and files that people give to the command. Every parser gets every input.

use base64ct::{Base64, Base64UrlUnpadded, Encoding as _};
use jeton::codec::{Reader, Writer};
use jeton::crypto::Secret;
use jeton::crypto::hash::SHA256;
use jeton::object::{self, Attributes, key};

use crate::Target;
use crate::attributes::other_classes;
use crate::keys::{self, Keys};
use crate::support::*;
use jeton::cli::files::{self, Encoding, Item, openssh};
use jeton::cli::key_type;
use jeton::cli::uri::Uri;
use jeton::token::softhsm;

/// `fuzz/run` adds files with this password.
const PASSWORD: &[u8] = b"password";
const OPENSSH_MAGIC: &[u8] = b"openssh-key-v1\0";
/// Marks the two blobs of a PuTTY key, which get their MAC here: no fuzzer would find it.
const PUTTY_BLOBS: &[u8] = b"putty-blobs\0";

const TEXTS: &[&str] = &[
    "pkcs11:token=My%20token;id=%01%ff;object=key;type=private?pin-source=file:/run/pin&x=y",
    "PKCS11:library-version=3.2;slot-id=007;model=Jeton;serial=1;manufacturer=",
    #[cfg(feature = "postgres")]
    "postgresql://user:p%40ss@[::1]:5433,localhost/db?sslmode=verify-full&sslrootcert=ca.pem",
    #[cfg(feature = "postgres")]
    "postgres://u@%2Ftmp/?hostaddr=127.0.0.1&target_session_attrs=primary&connect_timeout=5",
    #[cfg(feature = "postgres")]
    r"host=a,b user = u password='p \' q' keepalives_idle=5 channel_binding=require",
];

pub struct Parsers {
    keys: Keys,
    softhsm_key: softhsm::Key,
}

impl Target for Parsers {
    fn new() -> Self {
        let keys = Keys::new();
        let header = softhsm::Header::parse(&softhsm_header(keys.session)).unwrap();
        Self { softhsm_key: header.so.open(PASSWORD).unwrap(), keys }
    }

    fn seeds(&self) -> Vec<Vec<u8>> {
        let mut seeds = Vec::from_iter(TEXTS.iter().map(|text| text.as_bytes().to_vec()));
        seeds.push(softhsm_header(self.keys.session));
        let keys = Vec::from_iter(self.keys.templates().iter().map(keys::attributes));
        seeds.extend(keys.iter().flat_map(key_files));
        let others = other_classes().map(|template| keys::attributes(&template));
        seeds.extend(keys.iter().chain(&others).map(softhsm_object));
        seeds
    }

    fn run(&mut self, input: &[u8]) -> bool {
        let softhsm_object = softhsm::translate(
            input,
            Some(&self.softhsm_key),
            keys::legacy_policy(),
            softhsm::Target::Jeton,
        );
        for encoding in [None, Some(Encoding::Hex), Some(Encoding::Base64)] {
            let _ = files::read_secret(Secret::new(input.into()), encoding);
        }
        let accepted = [
            read_uri(input),
            #[cfg(feature = "postgres")]
            read_url(input),
            softhsm_object.is_ok(),
            softhsm::Header::parse(input).is_ok(),
            read_key_file(input),
        ];
        accepted.contains(&true)
    }
}

fn read_uri(input: &[u8]) -> bool {
    let Some(Ok(uri)) = Uri::parse(input) else { return false };
    let printed = uri.to_string();
    let again = Uri::parse(printed.as_bytes()).unwrap().unwrap();
    assert!(again.fits_token(&uri) && uri.fits_token(&again));
    assert_eq!(again.to_string(), printed);
    true
}

/// It is only parsed: nothing connects.
#[cfg(feature = "postgres")]
fn read_url(input: &[u8]) -> bool {
    let url =
        str::from_utf8(input).ok().and_then(|text| jeton::store::postgres::Url::parse(text).ok());
    url.inspect(|url| assert!(!url.hosts.is_empty(), "{url}")).map(|url| url.to_string()).is_some()
}

fn read_key_file(input: &[u8]) -> bool {
    let putty = input.strip_prefix(PUTTY_BLOBS).and_then(putty_file);
    let input = putty.as_ref().map_or(input, String::as_bytes);
    // OpenSSH's format is only ever found in PEM, which would hide it from the fuzzer.
    let (file, is_slow) = match input.strip_prefix(OPENSSH_MAGIC) {
        Some(body) => (armoured("OPENSSH PRIVATE KEY", input), bcrypt_rounds(body) != Some(1)),
        None => (input.into(), contains(input, b"OPENSSH")),
    };
    // bcrypt refuses an empty password at once.
    let password = &mut || Ok(Secret::new(if is_slow { vec![] } else { PASSWORD.into() }));
    let is_usable = |item: &Item| match item {
        Item::Key(material) => key_type::complete(material).is_ok(),
        Item::Certificate(certificate) => !key_type::certified_key(certificate).is_empty(),
        Item::Other(_) => true,
    };
    files::read(&file, password).is_ok_and(|items| items.iter().all(is_usable))
}

fn bcrypt_rounds(body: &[u8]) -> Option<u32> {
    let mut reader = Reader::new(body);
    let (_cipher, _kdf) = (reader.bytes().ok()?, reader.bytes().ok()?);
    let mut options = Reader::new(reader.bytes().ok()?);
    options.bytes().and_then(|_salt| options.u32()).ok()
}

/// Version 3 without a password, whose MAC has an empty key.
fn putty_file(blobs: &[u8]) -> Option<String> {
    let mut reader = Reader::new(blobs);
    let public = reader.bytes().ok()?;
    let private = &blobs[4 + public.len()..];
    let algorithm = str::from_utf8(Reader::new(public).bytes().ok()?).ok()?;
    let mut signed = Writer::default();
    for part in [algorithm.as_bytes(), b"none", b"seed", public, private] {
        signed.bytes(part);
    }
    let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, b"");
    let mac = hex::encode(ring::hmac::sign(&key, signed.written()));
    let [public, private] = [public, private].map(Base64::encode_string);
    Some(format!(
        "PuTTY-User-Key-File-3: {algorithm}\nEncryption: none\nComment: seed\n\
         Public-Lines: 1\n{public}\nPrivate-Lines: 1\n{private}\nPrivate-MAC: {mac}\n"
    ))
}

fn putty_blobs(public: &[u8], key: &Attributes) -> Vec<u8> {
    let mut blobs = Writer::default();
    blobs.raw(PUTTY_BLOBS);
    blobs.bytes(public);
    let parts = [CKA_VALUE, CKA_PRIVATE_EXPONENT, CKA_PRIME_1, CKA_PRIME_2, CKA_COEFFICIENT];
    parts.into_iter().filter_map(|part| key.bytes(part)).for_each(|part| blobs.bytes(part));
    blobs.finish().to_vec()
}

/// `info` ends with the public point.
fn private_jwk(key: &Attributes, info: &[u8]) -> Option<Vec<u8>> {
    let encode = Base64UrlUnpadded::encode_string;
    let member = |attribute| key.bytes(attribute).map(encode);
    let last = |len: usize| &info[info.len() - len..];
    let jwk = match (key.ulong(CKA_KEY_TYPE)?, key.bytes(CKA_VALUE).map(<[u8]>::len)) {
        (CKK_RSA, _) => serde_json::json!({
            "kty": "RSA", "n": member(CKA_MODULUS)?, "e": member(CKA_PUBLIC_EXPONENT)?,
            "d": member(CKA_PRIVATE_EXPONENT)?, "p": member(CKA_PRIME_1)?,
            "q": member(CKA_PRIME_2)?, "dp": member(CKA_EXPONENT_1)?,
            "dq": member(CKA_EXPONENT_2)?, "qi": member(CKA_COEFFICIENT)?,
        }),
        (CKK_EC, Some(32)) if key.bytes(CKA_EC_PARAMS) == Some(P256) => serde_json::json!({
            "kty": "EC", "crv": "P-256", "kid": "seed", "d": member(CKA_VALUE)?,
            "x": encode(&last(64)[..32]), "y": encode(last(32)),
        }),
        (CKK_EC_EDWARDS, Some(32)) => serde_json::json!({
            "kty": "OKP", "crv": "Ed25519", "d": member(CKA_VALUE)?, "x": encode(last(32)),
        }),
        _ => return None,
    };
    Some(jwk.to_string().into())
}

fn armoured(tag: &str, content: &[u8]) -> Vec<u8> {
    pem::encode(&pem::Pem::new(tag, content)).into()
}

/// One half of a key pair, in each form that can be written without another program.
fn key_files(key: &Attributes) -> Vec<Vec<u8>> {
    let Some(kind) = key.ulong(CKA_KEY_TYPE).and_then(key::pair_kind) else { return Vec::new() };
    let info = key.bytes(CKA_PUBLIC_KEY_INFO).unwrap();
    let (tag, der) = match key.ulong(CKA_CLASS).unwrap() {
        CKO_PRIVATE_KEY => ("PRIVATE KEY", (kind.to_pkcs8)(key).unwrap().to_vec()),
        _ => ("PUBLIC KEY", info.to_vec()),
    };
    let pem = armoured(tag, &der);
    let utf_16 = [0xff, 0xfe].into_iter().chain(pem.iter().flat_map(|byte| [*byte, 0])).collect();
    let mut files = vec![Base64::encode_string(&der).into(), utf_16, pem, der];
    files.extend(private_jwk(key, info));
    if kind.key_type == CKK_DSA && key.ulong(CKA_CLASS) == Some(CKO_PRIVATE_KEY) {
        files.push(bind_dsa(key, info));
    }
    if let Some(line) = openssh::public_line(key, info) {
        let public = Base64::decode_vec(line.split_once(' ').unwrap().1).unwrap();
        if key.ulong(CKA_CLASS) == Some(CKO_PRIVATE_KEY) {
            files.push(putty_blobs(&public, key));
        }
        if kind.key_type == CKK_EC && key.contains(CKA_VALUE) {
            files.push(openssh_private(&public, key.bytes(CKA_VALUE).unwrap()));
        }
        files.push(line.into());
    }
    files
}

fn bind_dsa(key: &Attributes, public_key_info: &[u8]) -> Vec<u8> {
    let number = |attribute| Base64::encode_string(key.bytes(attribute).unwrap());
    let [p, q, g, x] = [CKA_PRIME, CKA_SUBPRIME, CKA_BASE, CKA_VALUE].map(number);
    let Ok(items) = files::read(public_key_info, &mut || unreachable!()) else { unreachable!() };
    let [Item::Key(public)] = &items[..] else { unreachable!() };
    let y = Base64::encode_string(public.bytes(CKA_VALUE).unwrap());
    format!(
        "Private-key-format: v1.2\nAlgorithm: 3 (DSA)\nPrime(p): {p}\nSubprime(q): {q}\n\
         Base(g): {g}\nPrivate_value(x): {x}\nPublic_value(y): {y}\n"
    )
    .into()
}

fn openssh_private(public: &[u8], scalar: &[u8]) -> Vec<u8> {
    let (mut file, mut section) = (Writer::default(), Writer::default());
    section.u64(0);
    section.raw(public);
    section.bytes(scalar);
    file.raw(OPENSSH_MAGIC);
    [&b"none"[..], b"none", b""].into_iter().for_each(|field| file.bytes(field));
    file.u32(1);
    file.bytes(public);
    file.bytes(section.written());
    file.finish().to_vec()
}

fn softhsm_header(session: Session) -> Vec<u8> {
    let (salt, iv) = ([0; 8], [0; 16]);
    let hash = (0..1500).fold([&salt, PASSWORD].concat(), |hash, _| SHA256.digest(&hash).to_vec());
    let key = session.create(&secret_key(CKK_AES, &hash).with(CKA_PRIVATE, false)).unwrap();
    let master = [&b"RJR"[..], &[7; 32]].concat();
    let sealed = session.encrypt(Mechanism::bytes(CKM_AES_CBC_PAD, &iv), key, &master).unwrap();
    let blob = [&salt[..], &iv, &sealed].concat();
    let fields = [(0x49, &b"label"[..]), (0x4a, b"0123456789abcdef"), (0x4c, &blob), (0x4d, &blob)];
    let records = fields.map(|(type_, bytes)| softhsm_record(0x8000_5300 + type_, &bytes.into()));
    [vec![0; 8], records.concat()].concat()
}

fn softhsm_object(object: &Attributes) -> Vec<u8> {
    let known = object.iter().filter(|(type_, _)| *type_ != CKA_UNIQUE_ID);
    [0; 8]
        .into_iter()
        .chain(known.flat_map(|(type_, value)| softhsm_record(type_, value)))
        .collect()
}

fn softhsm_record(type_: CK_ATTRIBUTE_TYPE, value: &object::Value) -> Vec<u8> {
    let number = |number: CK_ULONG| number.to_be_bytes().to_vec();
    let counted = |count, items: Vec<u8>| [number(count), items].concat();
    let (kind, content) = match value {
        object::Value::Bool(flag) => (1, vec![u8::from(*flag)]),
        object::Value::Ulong(value) => (2, number(*value)),
        object::Value::Bytes(bytes) => (3, counted(len(bytes), bytes.to_vec())),
        object::Value::Template(inner) => {
            let records = Vec::from_iter(inner.iter().flat_map(|(t, v)| softhsm_record(t, v)));
            (4, counted(len(&records), records))
        }
        object::Value::Mechanisms(list) => {
            (5, counted(len(list), list.iter().copied().flat_map(number).collect()))
        }
    };
    [number(type_), number(kind), content].concat()
}
