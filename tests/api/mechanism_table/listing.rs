//! What the token lists, and the reference in the docs that is made from it.

use std::fmt::Write;
use std::{env, fs};

use jeton::mechanism::{Mechanism as Row, table};
use jeton::object::key::{pair_kind, secret_kind};

use super::cases::LEGACY;
use crate::support::*;

const REFERENCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/mechanisms.md");
const MARK: &str =
    "<!-- From here on the page is generated: JETON_UPDATE_DOCS=1 cargo test reference -->\n";

/// Stems, and the members that each has, with `*` in its place.
const DEFAULT_LIST: &[(&str, &str)] = &[
    ("SHA_1", "* *_HMAC *_HMAC_GENERAL *_KEY_GEN SHA1_KEY_DERIVATION"),
    (SHA2_AND_3, "* *_HMAC *_HMAC_GENERAL *_KEY_GEN *_KEY_DERIVATION"),
    ("SHA512_224 SHA512_256", "* *_HMAC *_HMAC_GENERAL *_KEY_GEN *_KEY_DERIVATION"),
    ("SHAKE_128 SHAKE_256", "*_KEY_DERIVATION"),
    ("SHA1", "*_RSA_PKCS *_RSA_PKCS_PSS ECDSA_*"),
    (SHA2_AND_3, "*_RSA_PKCS *_RSA_PKCS_PSS ECDSA_* HASH_ML_DSA_* HASH_SLH_DSA_*"),
    ("RSA", "*_PKCS_KEY_PAIR_GEN *_PKCS *_X_509 *_PKCS_OAEP *_PKCS_PSS *_AES_KEY_WRAP"),
    ("EC", "*_KEY_PAIR_GEN *_EDWARDS_KEY_PAIR_GEN *_MONTGOMERY_KEY_PAIR_GEN ECDSA EDDSA"),
    ("ECDH", "*1_DERIVE *1_COFACTOR_DERIVE *_AES_KEY_WRAP DH_PKCS_KEY_PAIR_GEN DH_PKCS_DERIVE"),
    ("ECDH", "*_X_AES_KEY_WRAP *_COF_AES_KEY_WRAP DH_PKCS_PARAMETER_GEN"),
    ("ML_KEM ML_DSA SLH_DSA", "* *_KEY_PAIR_GEN"),
    ("ML_DSA SLH_DSA", "HASH_* HASH_*_SHAKE128 HASH_*_SHAKE256"),
    ("AES", "*_KEY_GEN *_ECB *_CBC *_CBC_PAD *_CTR *_CTS *_OFB *_CFB8 *_CFB128 *_GCM *_GMAC *_CCM"),
    ("AES", "*_CMAC *_CMAC_GENERAL *_MAC *_MAC_GENERAL *_ECB_ENCRYPT_DATA *_CBC_ENCRYPT_DATA"),
    ("AES_KEY_WRAP", "* *_PAD *_KWP *_PKCS7"),
    ("AES_XTS CHACHA20 POLY1305", "* *_KEY_GEN"),
    ("CHACHA20", "*_POLY1305"),
    ("HKDF", "*_KEY_GEN *_DERIVE *_DATA GENERIC_SECRET_KEY_GEN PKCS5_PBKD2"),
    ("SP800_108", "*_COUNTER_KDF *_FEEDBACK_KDF *_DOUBLE_PIPELINE_KDF"),
    ("CONCATENATE", "*_BASE_AND_KEY *_BASE_AND_DATA *_DATA_AND_BASE"),
    ("TLS12 TLS12_EXTENDED", "*_MASTER_KEY_DERIVE *_MASTER_KEY_DERIVE_DH"),
    ("TLS12", "*_KEY_AND_MAC_DERIVE *_KEY_SAFE_DERIVE SSL3_PRE_MASTER_KEY_GEN"),
    ("TLS TLS12", "*_MAC *_KDF"),
    ("KEY", "XOR_BASE_AND_DATA EXTRACT_*_FROM_* PUB_*_FROM_PRIV_*"),
];
const SHA2_AND_3: &str = "SHA224 SHA256 SHA384 SHA512 SHA3_224 SHA3_256 SHA3_384 SHA3_512";

fn listed_names(token: Token) -> Rv<Vec<String>> {
    let name = |id| short_name(table::find(id).expect("a row")).to_string();
    let mut names: Vec<_> = token.slot.mechanisms()?.into_iter().map(name).collect();
    names.sort();
    Ok(names)
}

fn short_name(row: &Row) -> &'static str {
    &row.name["CKM_".len()..]
}

#[test]
fn the_default_list_has_exactly_the_185_mechanisms() {
    with_token(|token| {
        let mut expected = Vec::new();
        for (stems, members) in DEFAULT_LIST {
            for stem in stems.split(' ') {
                expected.extend(members.split(' ').map(|member| member.replace('*', stem)));
            }
        }
        expected.sort();
        assert_eq!(expected.len(), 185);
        assert_eq!(listed_names(token)?, expected);
        Ok(())
    });
}

#[test]
fn md5_des_and_dsa_exist_only_with_the_legacy_setting() {
    with_token(|token| {
        let usual = listed_names(token)?;
        token.digest_init(CKM_MD5).fails(CKR_MECHANISM_INVALID);
        token.slot.mechanism_info(CKM_DES3_CBC).fails(CKR_MECHANISM_INVALID);
        configure(LEGACY);
        let mut added = listed_names(token.reopen())?;
        added.retain(|name| !usual.contains(name));
        assert_eq!(
            added.join(" "),
            "DES2_KEY_GEN DES3_CBC DES3_CBC_ENCRYPT_DATA DES3_CBC_PAD DES3_CMAC DES3_CMAC_GENERAL \
             DES3_ECB DES3_ECB_ENCRYPT_DATA DES3_KEY_GEN DES3_MAC DES3_MAC_GENERAL DES_CBC \
             DES_CBC_ENCRYPT_DATA DES_CBC_PAD DES_ECB DES_ECB_ENCRYPT_DATA DES_KEY_GEN DSA \
             DSA_KEY_PAIR_GEN DSA_PARAMETER_GEN DSA_SHA1 DSA_SHA224 DSA_SHA256 DSA_SHA384 \
             DSA_SHA512 MD5 MD5_HMAC MD5_HMAC_GENERAL MD5_RSA_PKCS"
        );
        Ok(())
    });
}

#[test]
fn the_mechanism_reference_matches_the_table() {
    let page = fs::read_to_string(REFERENCE).unwrap();
    let (prose, _) = page.split_once(MARK).expect("the mark where the generated part starts");
    let current = [prose, MARK, &section("Default", false), &section("Legacy", true)].concat();
    if env::var_os("JETON_UPDATE_DOCS").is_some() {
        fs::write(REFERENCE, &current).unwrap();
    }
    assert!(fs::read_to_string(REFERENCE).unwrap() == current, "out of date. {MARK}");
}

fn section(title: &str, legacy: bool) -> String {
    let mut rows: Vec<_> = table::all().iter().filter(|row| row.legacy == legacy).collect();
    rows.sort_by_key(|row| row.name);
    let mut text = format!("\n## {title} list ({})\n\n", rows.len());
    text += "| `CKM_` | Functions | Keys | Key sizes | Library |\n|---|---|---|---|---|\n";
    for row in rows {
        let sizes = match row.key_sizes {
            (0, 0) => String::new(),
            (least, most) if least == most => least.to_string(),
            (least, most) => format!("{least}–{most}"),
        };
        let cells = [functions(row), keys(row), sizes, library(short_name(row)).into()];
        writeln!(text, "| `{}` | {} |", short_name(row), cells.join(" | ")).unwrap();
    }
    text
}

fn functions(row: &Row) -> String {
    let names = [
        (CKF_DIGEST, "digest"),
        (CKF_GENERATE | CKF_GENERATE_KEY_PAIR, "generate"),
        (CKF_ENCRYPT, "encrypt"),
        (CKF_SIGN, "sign"),
        (CKF_SIGN_RECOVER, "recover"),
        (CKF_MESSAGE_ENCRYPT | CKF_MESSAGE_SIGN, "message"),
        (CKF_WRAP, "wrap"),
        (CKF_DERIVE, "derive"),
        (CKF_ENCAPSULATE, "encapsulate"),
    ];
    let present = names.into_iter().filter(|(flags, _)| row.flags & flags != 0);
    present.map(|(_, name)| name).collect::<Vec<_>>().join(", ")
}

fn keys(row: &Row) -> String {
    let name = |key_type: &CK_KEY_TYPE| match secret_kind(*key_type) {
        Some(kind) => kind.name,
        None => pair_kind(*key_type).expect("a known key type").name,
    };
    match row.key_types {
        [] if row.flags & CKF_DIGEST != 0 => String::new(),
        [] if row.id == CKM_PUB_KEY_FROM_PRIV_KEY => "any private".into(),
        [] => "any secret".into(),
        types => types.iter().map(name).collect::<Vec<_>>().join(", "),
    }
}

/// The first entry with a word that is in the name applies.
fn library(name: &str) -> &'static str {
    if matches!(name, "SHA_1" | "SHA256" | "SHA384" | "SHA512" | "SHA512_256") {
        return "ring in one part, RustCrypto in several";
    }
    if name.starts_with("DSA") {
        return if name.contains("SHA") { "AWS-LC, RustCrypto" } else { "AWS-LC" };
    }
    let libraries = [
        ("_KEY_GEN", "ring (random bytes)"),
        ("HASH_SLH_DSA_", "`fips205`, RustCrypto"),
        ("SLH_DSA", "`fips205`"),
        (
            "EDDSA EDWARDS MONTGOMERY ECDH1_DERIVE ECDH_AES ECDH_X",
            "AWS-LC, `ed448-goldilocks-plus`",
        ),
        ("_RSA_PKCS ECDSA_ HASH_ML_DSA SP800 GMAC", "AWS-LC, RustCrypto"),
        ("RSA EC_ ECD DH_ ML_ AES DES CHACHA20 POLY1305 HKDF PBKD2 TLS", "AWS-LC"),
        ("SHA MD5", "RustCrypto"),
        ("CONCATENATE XOR EXTRACT PUB_KEY", ""),
    ];
    let found =
        libraries.iter().find(|(words, _)| words.split(' ').any(|word| name.contains(word)));
    found.unwrap_or_else(|| panic!("no library is named for {name}")).1
}
