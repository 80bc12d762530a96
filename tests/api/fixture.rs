//! Tokens that earlier releases wrote, which every later one must open and read as they did.
//!
//! `JETON_TEST_UPDATE_FIXTURE=1 cargo test --test api fixture` writes that of the current format anew.

use std::collections::BTreeMap;
use std::path::Path;
use std::{env, fs};

use jeton::object::attribute::{self, Kind, Name};
use jeton::object::nss::*;

use crate::mechanism_table::cases::{PAIR_TYPES, pair_recipe};
use crate::support::*;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
const CURRENT: &str = "format-1";
/// RFC 4231, test case 2.
const HMAC: [&str; 3] = [
    "Jefe",
    "what do ya want for nothing?",
    "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843",
];
const SIGNERS: [(CK_KEY_TYPE, CK_MECHANISM_TYPE); 5] = [
    (CKK_RSA, CKM_SHA256_RSA_PKCS),
    (CKK_EC, CKM_ECDSA_SHA256),
    (CKK_EC_EDWARDS, CKM_EDDSA),
    (CKK_ML_DSA, CKM_ML_DSA),
    (CKK_SLH_DSA, CKM_SLH_DSA),
];

/// For each label, each attribute's value in a form that is the same on every platform.
type Listing = BTreeMap<String, BTreeMap<String, String>>;

fn named(label: &str) -> Template {
    template![CKA_TOKEN => true, CKA_LABEL => label]
}

fn fill(token: Token) -> Rv {
    let issued = || template![CKA_ISSUER => "issuer", CKA_SERIAL_NUMBER => [2, 1, 5]];
    let valued = || template![CKA_SUBJECT => "subject", CKA_VALUE => "value"];
    let certificate = |kind: CK_CERTIFICATE_TYPE| valued().with(CKA_CERTIFICATE_TYPE, kind);
    let attributes = certificate(CKC_X_509_ATTR_CERT).without(CKA_SUBJECT).with(CKA_OWNER, "owner");
    let group = pair_recipe(CKK_DH).unwrap().1.with(CKA_KEY_TYPE, CKK_DH);
    let wrapper = secret_key(CKK_AES, &[7; 32]).readable().and(&template![
        CKA_WRAP_TEMPLATE => template![CKA_KEY_TYPE => CKK_AES, CKA_SENSITIVE => true],
        CKA_ALLOWED_MECHANISMS => Value::numbers(&[CKM_AES_GCM, CKM_AES_KEY_WRAP]),
        CKA_START_DATE => "20260101",
    ]);
    let hmac = secret_key(CKK_GENERIC_SECRET, HMAC[0].as_bytes());
    for (label, class, template) in [
        ("data", CKO_DATA, data_object("")),
        ("private data", CKO_DATA, template![CKA_PRIVATE => true, CKA_VALUE => vec![7; 5000]]),
        ("certificate", CKO_CERTIFICATE, certificate(CKC_X_509).and(&issued())),
        ("WTLS certificate", CKO_CERTIFICATE, certificate(CKC_WTLS)),
        ("attribute certificate", CKO_CERTIFICATE, attributes),
        ("trust", CKO_TRUST, issued()),
        ("NSS trust", CKO_NSS_TRUST, issued()),
        ("NSS CRL", CKO_NSS_CRL, valued()),
        ("NSS S/MIME", CKO_NSS_SMIME, valued().with(CKA_NSS_EMAIL, "user@example.org")),
        ("group", CKO_DOMAIN_PARAMETERS, group),
        ("AES", CKO_SECRET_KEY, wrapper),
        ("HMAC", CKO_SECRET_KEY, hmac.clone().with(CKA_SENSITIVE, true)),
        ("HMAC without a PIN", CKO_SECRET_KEY, hmac.with(CKA_PRIVATE, false)),
    ] {
        token.create(&template.with(CKA_CLASS, class).and(&named(label)))?;
    }
    for key_type in PAIR_TYPES {
        let (generator, public) = pair_recipe(key_type).unwrap();
        let half =
            |half| named(&format!("{half} key {key_type:#x}")).with(CKA_ID, [key_type as u8]);
        // A key that cannot sign shows by its value that it is intact.
        let signs = SIGNERS.iter().any(|(signer, _)| *signer == key_type);
        let private = if signs { half("private") } else { half("private").readable() };
        token.generate_pair(generator, &public.and(&half("public")), &private)?;
    }
    let pin = str::from_utf8(USER_PIN).unwrap();
    succeed(jeton(&["user", "add", "alice"]).env("JETON_NEW_PIN", pin));
    Ok(())
}

fn attribute_types() -> impl Iterator<Item = (CK_ATTRIBUTE_TYPE, Kind)> {
    let starts = [0, CKF_ARRAY_ATTRIBUTE, CKA_NSS_URL & !0xfff, CKA_NSS_TRUST_SERVER_AUTH & !0xfff];
    let types = starts.into_iter().flat_map(|start| start..start + 0x1000);
    types.filter_map(|type_| Some((type_, attribute::kind(type_)?)))
}

/// `None` if the object has no such attribute.
fn show(session: Session, object: Handle, type_: CK_ATTRIBUTE_TYPE, kind: Kind) -> Option<String> {
    let mut query = CK_ATTRIBUTE { type_, ..Default::default() };
    match unsafe { table().C_GetAttributeValue.unwrap()(session.0, object, &mut query, 1) } {
        CKR_ATTRIBUTE_TYPE_INVALID => return None,
        CKR_OK => {}
        code => return Some(rv_name(code).to_string()),
    }
    if kind == Kind::Template {
        let count = query.ulValueLen as usize / size_of::<CK_ATTRIBUTE>();
        return Some(format!("{count} attributes"));
    }
    let value = session.get(object, type_).unwrap();
    let number = |bytes: &_| format!("{:#x}", CK_ULONG::from_ne_bytes(*bytes) as u32);
    Some(match kind {
        Kind::Ulong | Kind::Mechanisms => {
            Vec::from_iter(value.as_chunks().0.iter().map(number)).join(" ")
        }
        _ if value.len() <= 32 => hex::encode(value),
        _ => {
            format!("SHA-256 {}", hex::encode(ring::digest::digest(&ring::digest::SHA256, &value)))
        }
    })
}

fn list(session: Session) -> Rv<Listing> {
    let (mut listing, types) = (Listing::new(), Vec::from_iter(attribute_types()));
    for object in session.find(&template![])? {
        if session.get_ulong(object, CKA_CLASS)? != CKO_PROFILE {
            let label = String::from_utf8(session.get(object, CKA_LABEL)?).unwrap();
            assert_eq!(session.find_one(&named(&label)), object);
            let entry = |&(type_, kind): &_| {
                Some((Name(type_).to_string(), show(session, object, type_, kind)?))
            };
            listing.insert(label, types.iter().filter_map(entry).collect());
        }
    }
    Ok(listing)
}

fn write_fixture(folder: &Path) -> Rv {
    initialize()?;
    let token = Token::make(LABEL);
    fill(token)?;
    let listing = serde_json::to_string_pretty(&list(*token)?).unwrap();
    finalize()?;
    fs::create_dir_all(folder).unwrap();
    fs::write(folder.join("attributes.json"), listing + "\n").unwrap();
    fs::write(folder.join("slot-0.db"), fs::read(token_folder().join("slot-0.db")).unwrap())
        .unwrap();
    Ok(())
}

fn check_fixture(folder: &Path) -> Rv {
    let _ = fs::remove_dir_all(token_folder());
    fs::create_dir(token_folder()).unwrap();
    fs::write(token_folder().join("slot-0.db"), fs::read(folder.join("slot-0.db")).unwrap())
        .unwrap();
    let expected: Listing =
        serde_json::from_slice(&fs::read(folder.join("attributes.json")).unwrap()).unwrap();
    let token = Token::open();
    let found = list(*token)?;
    assert!(found.keys().eq(expected.keys()));
    // A later release may know more attributes.
    for (label, attributes) in &expected {
        for (name, value) in attributes {
            assert_eq!(found[label].get(name), Some(value), "{name} of {label}");
        }
    }
    for (key_type, how) in SIGNERS {
        let half = |class: CK_OBJECT_CLASS| {
            token.find_one(&template![CKA_CLASS => class, CKA_ID => [key_type as u8]])
        };
        let signature = token.sign(how, half(CKO_PRIVATE_KEY), b"data")?;
        token.verify(how, half(CKO_PUBLIC_KEY), b"data", &signature)?;
    }
    let check_mac = |label| {
        let key = token.find_one(&named(label));
        token.verify(CKM_SHA256_HMAC, key, HMAC[1].as_bytes(), &unhex(HMAC[2]))
    };
    token.logout()?;
    check_mac("HMAC without a PIN")?;
    token.login(CKU_SO, SO_PIN)?;
    token.logout()?;
    token.login_user(CKU_USER, USER_PIN, "alice")?;
    check_mac("HMAC")?;
    token.create(&data_object("new").allowing(&[CKA_TOKEN, CKA_PRIVATE]))?;
    succeed(&mut jeton(&["check"]));
    finalize()
}

#[test]
fn a_token_of_each_format_opens_with_all_that_it_held() {
    Setup::new().on_files().isolated(|| {
        let current = Path::new(FIXTURES).join(CURRENT);
        if env::var_os("JETON_TEST_UPDATE_FIXTURE").is_some() {
            write_fixture(&current)?;
        }
        assert!(current.join("attributes.json").exists());
        let folders = fs::read_dir(FIXTURES).unwrap().map(|entry| entry.unwrap().path());
        let is_token = |folder: &Path| folder.join("attributes.json").exists();
        folders.filter(|folder| is_token(folder)).try_for_each(|folder| check_fixture(&folder))
    });
}
