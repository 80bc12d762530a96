//! The TLS 1.2 key schedule, and what it keeps secret.

use super::cases::tls_params::{exporter, finished, key_block, master, returned};
use crate::support::*;

const PROTECTION: [CK_ATTRIBUTE_TYPE; 4] =
    [CKA_SENSITIVE, CKA_EXTRACTABLE, CKA_ALWAYS_SENSITIVE, CKA_NEVER_EXTRACTABLE];

fn how(type_: CK_MECHANISM_TYPE, params: Params) -> Mechanism {
    Mechanism { type_, params }
}

fn open_key(value: &[u8]) -> Template {
    secret_key(CKK_GENERIC_SECRET, value).readable()
}

/// A protected secret that serves every derivation of TLS, and nothing else.
fn confined_key() -> Template {
    let allowed = [
        CKM_TLS12_MASTER_KEY_DERIVE,
        CKM_TLS12_KEY_AND_MAC_DERIVE,
        CKM_TLS12_KEY_SAFE_DERIVE,
        CKM_TLS_KDF,
    ];
    open_key(&[7; 48])
        .with(CKA_SENSITIVE, true)
        .with(CKA_ALLOWED_MECHANISMS, Value::numbers(&allowed))
}

fn protected_pre_master(token: Token) -> Rv<Handle> {
    let template = template![CKA_SENSITIVE => true, CKA_EXTRACTABLE => false];
    token.generate_key(Mechanism::bytes(CKM_SSL3_PRE_MASTER_KEY_GEN, &[3, 3]), &template)
}

fn protected_master(token: Token) -> Rv<Handle> {
    let how = how(CKM_TLS12_MASTER_KEY_DERIVE, master(false));
    token.derive(how, protected_pre_master(token)?, &template![])
}

fn four_keys(how: &Mechanism) -> [Handle; 4] {
    let out = returned(&how.params);
    [out.hClientMacSecret, out.hServerMacSecret, out.hClientKey, out.hServerKey]
}

fn client_iv(how: &Mechanism) -> Vec<u8> {
    how.params.read_buffer(returned(&how.params).pIVClient, 4)
}

/// The start of the vectors from the IETF's TLS list (message 03416), as BearSSL's tests have them.
#[test]
fn the_tls_prf_gives_the_published_output() {
    let vectors = [
        (
            CKM_SHA256,
            "9bbe436ba940f017b17652849a71db35",
            "a0ba9f936cda311827a6f796ffd5198c",
            "e3f229ba727be17b8d122620557cd453c2aab21d07c3d495329b52d4e61edb5a6b301791e90d35c9",
        ),
        (
            CKM_SHA384,
            "b80b733d6ceefcdc71566ea48e5567df",
            "cd665cf6a8447dd6ff8b27555edb7465",
            "7b0c18e9ced410ed1804f2cfa34a336a1c14dffb4900bb5fd7942107e81c83cde9ca0faa60be9fe3",
        ),
    ];
    with_token(|token| {
        for (hash, secret, seed, output) in vectors {
            let base = token.create(&open_key(&unhex(secret)))?;
            let how = how(CKM_TLS_KDF, exporter(hash, b"test label", &unhex(seed)));
            let key = token.derive(how, base, &template![CKA_VALUE_LEN => 40])?;
            assert_eq!(token.get(key, CKA_VALUE)?, unhex(output));
        }
        Ok(())
    });
}

#[test]
fn a_master_secret_serves_only_tls() {
    with_token(|token| {
        let (pre_master, derive) =
            (protected_pre_master(token)?, how(CKM_TLS12_MASTER_KEY_DERIVE, master(true)));
        let key = token.derive(&derive, pre_master, &template![])?;
        let version = derive.params.read::<CK_TLS12_MASTER_KEY_DERIVE_PARAMS>().pVersion;
        assert_eq!(derive.params.read_buffer(version.cast(), 2), [3, 3]);
        token.get(key, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
        token.sign_init(CKM_SHA256_HMAC, key).fails(CKR_MECHANISM_INVALID);

        let only = |id| template![CKA_ALLOWED_MECHANISMS => Value::numbers(&[id])];
        token.set(key, &only(CKM_SHA256_HMAC)).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.copy(key, &only(CKM_SHA256_HMAC)).fails(CKR_ATTRIBUTE_READ_ONLY);
        for template in [only(CKM_SHA256_HMAC), template![CKA_VALUE_LEN => 47]] {
            token.derive(&derive, pre_master, &template).fails(CKR_TEMPLATE_INCONSISTENT);
        }
        let safe = token.derive(&derive, pre_master, &only(CKM_TLS12_KEY_SAFE_DERIVE))?;
        let with = |id| token.derive(how(id, key_block(0, 16, 4)), safe, &template![]);
        with(CKM_TLS12_KEY_AND_MAC_DERIVE).fails(CKR_MECHANISM_INVALID);
        with(CKM_TLS12_KEY_SAFE_DERIVE).map(drop)
    });
}

#[test]
fn the_keys_of_a_tls_connection_are_protected_like_their_master_secret() {
    with_token(|token| {
        let base = protected_master(token)?;
        let derive = how(CKM_TLS12_KEY_SAFE_DERIVE, key_block(32, 16, 4));
        let aes = template![CKA_KEY_TYPE => CKK_AES, CKA_ALWAYS_SENSITIVE => true];
        assert_eq!(token.derive(&derive, base, &aes)?, CK_INVALID_HANDLE);
        assert_eq!(client_iv(&derive), [0; 4]);
        let types = [CKK_GENERIC_SECRET, CKK_GENERIC_SECRET, CKK_AES, CKK_AES];
        for (key, key_type) in four_keys(&derive).into_iter().zip(types) {
            assert_eq!(token.get_ulong(key, CKA_KEY_TYPE)?, key_type);
            assert_eq!(
                PROTECTION.map(|it| token.get_bool(key, it)),
                [true, false, true, true].map(Ok)
            );
        }
        for attribute in PROTECTION {
            let other = template![attribute => !token.get_bool(base, attribute)?];
            token.derive(&derive, base, &other).fails(CKR_TEMPLATE_INCONSISTENT);
        }
        let export = how(CKM_TLS_KDF, exporter(CKM_SHA256, b"key expansion", &[1; 64]));
        let exported = token.derive(export, base, &template![CKA_VALUE_LEN => 32].readable())?;
        token.get(exported, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
        Ok(())
    });
}

#[test]
fn a_failed_tls_derivation_leaves_no_key_and_no_iv() {
    with_token(|token| {
        let base = token.create(&open_key(&[7; 48]))?;
        let derive = how(CKM_TLS12_KEY_AND_MAC_DERIVE, key_block(32, 16, 4));
        // This suits the MAC keys, which are made first, but not the AES keys.
        let demands = template![CKA_KEY_TYPE => CKK_GENERIC_SECRET];
        let bound = token.create(&open_key(&[7; 48]).with(CKA_DERIVE_TEMPLATE, demands))?;
        for (base, template) in
            [(bound, template![CKA_KEY_TYPE => CKK_AES]), (base, template![CKA_VALUE_LEN => 32])]
        {
            token.derive(&derive, base, &template).fails(CKR_TEMPLATE_INCONSISTENT);
            assert_eq!((four_keys(&derive), client_iv(&derive)), ([0; 4], vec![0; 4]));
        }
        assert_eq!(token.find(&template![CKA_CLASS => CKO_SECRET_KEY])?.len(), 2);
        Ok(())
    });
}

#[test]
fn tls_mechanisms_refuse_bad_parameters() {
    with_token(|token| {
        let short = token.create(&open_key(&[7; 47]))?;
        let derive = |id, params| token.derive(how(id, params), short, &template![]);
        derive(CKM_TLS12_MASTER_KEY_DERIVE, master(false)).fails(CKR_KEY_SIZE_RANGE);
        derive(CKM_TLS12_MASTER_KEY_DERIVE_DH, master(true)).fails(CKR_MECHANISM_PARAM_INVALID);
        derive(CKM_TLS_KDF, exporter(CKM_SHA256, b"a", b"")).fails(CKR_TEMPLATE_INCOMPLETE);
        let params = key_block(32, 16, 0);
        let good: CK_TLS12_KEY_MAT_PARAMS = params.read();
        for bad in [
            CK_TLS12_KEY_MAT_PARAMS { bIsExport: CK_TRUE, ..good },
            CK_TLS12_KEY_MAT_PARAMS { ulKeySizeInBits: 127, ..good },
            CK_TLS12_KEY_MAT_PARAMS { ulMacSizeInBits: 1 << 30, ..good },
            CK_TLS12_KEY_MAT_PARAMS { ulIVSizeInBits: 32, ..good },
            CK_TLS12_KEY_MAT_PARAMS { pReturnedKeyMaterial: null_mut(), ..good },
        ] {
            derive(CKM_TLS12_KEY_AND_MAC_DERIVE, Params::of(|_| bad))
                .fails(CKR_MECHANISM_PARAM_INVALID);
        }
        for (hash, len, side) in [(CKM_SHA256, 11, 1), (CKM_SHA256, 12, 3), (CKM_TLS_PRF, 12, 1)] {
            let how = how(CKM_TLS_MAC, finished(hash, len, side));
            token.sign_init(how, short).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}

#[test]
fn under_the_strict_setting_tls_reveals_nothing_of_a_protected_secret() {
    Setup::new().setting("strict = true").with_token(|token| {
        let open = token.create(&open_key(&[7; 48]))?;
        let secret = token.create(&confined_key())?;
        let of_len = |len: usize| template![CKA_VALUE_LEN => len];
        let export = |label, seed| how(CKM_TLS_KDF, exporter(CKM_SHA256, label, seed));
        let with_version = how(CKM_TLS12_MASTER_KEY_DERIVE, master(true));
        let safe =
            |mac_len, key_len| how(CKM_TLS12_KEY_SAFE_DERIVE, key_block(mac_len, key_len, 0));
        let (forbidden, weak) = (CKR_KEY_FUNCTION_NOT_PERMITTED, CKR_TEMPLATE_INCONSISTENT);
        for (how, template, code) in [
            (with_version.clone(), template![], forbidden),
            (how(CKM_TLS12_KEY_AND_MAC_DERIVE, key_block(0, 0, 64)), template![], forbidden),
            (export(b"key expansion", &[1; 64]), of_len(32), forbidden),
            (export(b"master", b" secret and more"), of_len(48), forbidden),
            (export(b"EXPORTER-test", &[1; 64]), of_len(15), weak),
            (safe(15, 16), template![], weak),
            (safe(32, 15), template![], weak),
            (safe(32, 32), template![CKA_KEY_TYPE => CKK_POLY1305], weak),
        ] {
            token.derive(&how, open, &template)?;
            token.derive(&how, secret, &template).fails(code);
        }
        let base =
            token.derive(with_version, protected_pre_master(token)?, &template![].readable())?;
        token.get(base, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
        token.derive(safe(32, 16), base, &template![CKA_KEY_TYPE => CKK_AES])?;
        token.derive(export(b"EXPORTER-test", &[1; 64]), base, &of_len(16)).map(drop)
    });
}

#[test]
fn under_the_strict_setting_no_secret_serves_both_tls_and_an_hmac() {
    Setup::new().setting("strict = true").with_token(|token| {
        token.sign_init(CKM_SHA256_HMAC, protected_pre_master(token)?).fails(CKR_MECHANISM_INVALID);
        let unlimited = open_key(&[7; 48]).with(CKA_SENSITIVE, true);
        for how in [
            how(CKM_TLS12_MASTER_KEY_DERIVE, master(false)),
            how(CKM_TLS12_KEY_SAFE_DERIVE, key_block(32, 32, 0)),
            how(CKM_TLS_KDF, exporter(CKM_SHA256, b"EXPORTER-test", &[1; 64])),
        ] {
            let mixed = [how.type_, CKM_HKDF_DATA];
            let mixed = unlimited.clone().with(CKA_ALLOWED_MECHANISMS, Value::numbers(&mixed));
            let len = if how.type_ == CKM_TLS12_MASTER_KEY_DERIVE { 48 } else { 32 };
            let derive = |base| token.derive(&how, base, &template![CKA_VALUE_LEN => len]);
            derive(token.create(&unlimited)?).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);
            derive(token.create(&mixed)?).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);
            derive(token.create(&confined_key())?)?;
        }
        Ok(())
    });
}

#[test]
fn no_output_gets_round_a_derive_template() {
    with_token(|token| {
        let demands = template![CKA_DERIVE_TEMPLATE => template![CKA_SENSITIVE => true]];
        let base = token.create(&confined_key().and(&demands))?;
        token.digest_init(CKM_SHA256)?;
        token.digest_key(base).fails(CKR_KEY_INDIGESTIBLE);
        for revealing in [
            how(CKM_TLS12_MASTER_KEY_DERIVE, master(true)),
            how(CKM_TLS12_KEY_AND_MAC_DERIVE, key_block(0, 0, 32)),
        ] {
            token.derive(revealing, base, &template![]).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);
        }
        token.derive(how(CKM_TLS12_MASTER_KEY_DERIVE, master(false)), base, &template![]).map(drop)
    });
}

#[test]
fn a_key_block_is_not_stored_readable_unasked() {
    with_token(|token| {
        let base = token.create(&open_key(&[7; 48]))?;
        let derive = how(CKM_TLS12_KEY_SAFE_DERIVE, key_block(32, 16, 0));
        let stored = template![CKA_TOKEN => true];
        token.derive(&derive, base, &stored).fails(CKR_TEMPLATE_INCOMPLETE);
        token.derive(&derive, base, &stored.readable())?;
        assert_eq!(token.get(four_keys(&derive)[2], CKA_VALUE)?.len(), 16);
        Ok(())
    });
}
