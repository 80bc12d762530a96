//! Key derivation: the simple mechanisms, HKDF, PBKDF2, and public keys from private ones.

use crate::support::*;

/// A readable key to derive from.
pub fn base_key(key_type: CK_KEY_TYPE, value: &[u8]) -> Template {
    template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => key_type, CKA_VALUE => value]
        .allowing(&[CKA_DERIVE])
        .readable()
}

pub fn generic(value: &[u8]) -> Template {
    base_key(CKK_GENERIC_SECRET, value)
}

/// Asks for a readable key of this many bytes.
pub fn sized(len: usize) -> Template {
    template![CKA_VALUE_LEN => len].readable()
}

pub fn derived(session: Session, how: &Mechanism, base: Handle, len: usize) -> Rv<Vec<u8>> {
    session.get(session.derive(how, base, &sized(len))?, CKA_VALUE)
}

fn with_data(id: CK_MECHANISM_TYPE, data: &[u8]) -> Mechanism {
    Mechanism::of(id, |memory| CK_KEY_DERIVATION_STRING_DATA {
        pData: memory.slice(data),
        ulLen: len(data),
    })
}

fn with_number(id: CK_MECHANISM_TYPE, number: CK_ULONG) -> Mechanism {
    Mechanism::of(id, |_| number)
}

/// The examples of the standard's own chapter.
#[test]
fn keys_are_rearranged_as_the_standard_shows() {
    with_token(|token| {
        let (base, data) = (token.create(&generic(&unhex("01234567")))?, unhex("89abcdef"));
        let other = token.create(&generic(&data))?;
        for (mechanism, expected) in [
            (with_number(CKM_CONCATENATE_BASE_AND_KEY, other), "0123456789abcdef"),
            (with_data(CKM_CONCATENATE_BASE_AND_DATA, &data), "0123456789abcdef"),
            (with_data(CKM_CONCATENATE_DATA_AND_BASE, &data), "89abcdef01234567"),
            (with_data(CKM_XOR_BASE_AND_DATA, &data), "88888888"),
            (with_data(CKM_XOR_BASE_AND_DATA, &data[..3]), "888888"),
        ] {
            let expected = unhex(expected);
            let whole = token.derive(&mechanism, base, &template![].readable())?;
            assert_eq!(token.get(whole, CKA_VALUE)?, expected);
            assert_eq!(derived(*token, &mechanism, base, 2)?, expected[..2]);
            derived(*token, &mechanism, base, expected.len() + 1).fails(CKR_TEMPLATE_INCONSISTENT);
        }

        let base = token.create(&generic(&unhex("329f84a9")))?;
        let from_bit = |bit| with_number(CKM_EXTRACT_KEY_FROM_KEY, bit);
        assert_eq!(derived(*token, &from_bit(21), base, 2)?, unhex("9526"));
        assert_eq!(derived(*token, &from_bit(8), base, 4)?, unhex("9f84a932"));
        derived(*token, &from_bit(32), base, 1).fails(CKR_MECHANISM_PARAM_INVALID);
        derived(*token, &from_bit(0), base, 5).fails(CKR_TEMPLATE_INCONSISTENT);
        token.derive(from_bit(0), base, &template![]).fails(CKR_TEMPLATE_INCOMPLETE);
        Ok(())
    });
}

/// Each way to get at the bytes of `secret`, as a mechanism and its base key.
fn slicings(session: Session, secret: Handle) -> Rv<Vec<(Mechanism, Handle)>> {
    let known = session.create(&generic(&[0; 4]))?;
    Ok(vec![
        (with_number(CKM_EXTRACT_KEY_FROM_KEY, 0), secret),
        (with_data(CKM_XOR_BASE_AND_DATA, &[0; 16]), secret),
        (with_data(CKM_CONCATENATE_BASE_AND_DATA, &[0]), secret),
        (with_data(CKM_CONCATENATE_DATA_AND_BASE, &[0]), secret),
        (with_number(CKM_CONCATENATE_BASE_AND_KEY, known), secret),
        (with_number(CKM_CONCATENATE_BASE_AND_KEY, secret), known),
    ])
}

pub fn protected_key(session: Session) -> Rv<Handle> {
    session.create(&generic(&[7; 16]).with(CKA_SENSITIVE, true).with(CKA_EXTRACTABLE, false))
}

#[test]
fn a_slice_is_as_protected_as_its_source() {
    with_token(|token| {
        for (mechanism, base) in slicings(*token, protected_key(*token)?)? {
            let slice = token.derive(&mechanism, base, &template![CKA_VALUE_LEN => 8_usize])?;
            assert!(token.get_bool(slice, CKA_SENSITIVE)?);
            assert!(!token.get_bool(slice, CKA_EXTRACTABLE)?);
            derived(*token, &mechanism, base, 8).fails(CKR_ATTRIBUTE_SENSITIVE);
        }
        Ok(())
    });
}

#[test]
fn the_strict_setting_refuses_to_slice_a_protected_key() {
    Setup::new().setting("strict = true").with_token(|token| {
        let (secret, template) = (protected_key(*token)?, template![CKA_VALUE_LEN => 8_usize]);
        for (mechanism, base) in slicings(*token, secret)? {
            token.derive(mechanism, base, &template).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);
        }
        token.derive(CKM_SHA256_KEY_DERIVATION, secret, &template).map(drop)
    });
}

#[test]
fn a_key_of_fixed_length_needs_no_length_and_des_gets_its_parity() {
    with_token(|token| {
        let base = token.create(&generic(b"abc"))?;
        let template = template![CKA_KEY_TYPE => CKK_DES2].readable();
        let key = token.derive(CKM_SHA256_KEY_DERIVATION, base, &template)?;
        // SHA-256 of "abc" begins ba7816bf 8f01cfea 414140de 5dae2223 (FIPS 180-4).
        assert_eq!(token.get(key, CKA_VALUE)?, unhex("ba7916bf 8f01ceea 404040df 5dae2323"));
        let template = template![CKA_KEY_TYPE => CKK_CHACHA20];
        token.derive(CKM_SHA1_KEY_DERIVATION, base, &template).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}

/// NIST SP 800-38A, F.1.1 and F.2.1.
#[test]
fn encrypted_data_becomes_the_key() {
    with_token(|token| {
        let base = token.create(&base_key(CKK_AES, &unhex("2b7e151628aed2a6abf7158809cf4f3c")))?;
        let data = unhex("6bc1bee22e409f96e93d7e117393172a ae2d8a571e03ac9c9eb76fac45af8e51");
        let ecb = |data: &[u8]| with_data(CKM_AES_ECB_ENCRYPT_DATA, data);
        let cbc =
            Mechanism::of(CKM_AES_CBC_ENCRYPT_DATA, |memory| CK_AES_CBC_ENCRYPT_DATA_PARAMS {
                iv: std::array::from_fn(|at| at as u8),
                pData: memory.slice(&data),
                length: len(&data),
            });
        let expected = unhex("3ad77bb40d7a3660a89ecaf32466ef97 f5d3d585");
        assert_eq!(derived(*token, &ecb(&data), base, 20)?, expected);
        let expected = unhex("7649abac8119b246cee98e9b12e9197d 5086cb9b507219ee95db113a917678b2");
        assert_eq!(derived(*token, &cbc, base, 32)?, expected);
        derived(*token, &cbc, base, 33).fails(CKR_DATA_LEN_RANGE);
        for bad in [&data[..17], &[], &[0; 129 << 10]] {
            derived(*token, &ecb(bad), base, 16).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}

/// RFC 5869, A.1 and A.3.
const HKDF_INPUT: &[u8] = &[0x0b; 22];
const HKDF_SALT: &str = "000102030405060708090a0b0c";
const HKDF_EXTRACTED: &str = "077709362c2e32df0ddc3f0dc47bba6390b6c73bb50f9c3122ec844ad7c2b3e5";
const HKDF_OUTPUT: &str =
    "3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf34007208d5b887185865";
const HKDF_UNSALTED: &str =
    "8da4e775a563c18f715f802a063c5a31b8a11f5c5ee1879ec3454e5f3c738d2d9d201395faa4b61a96c8";

fn hkdf(id: CK_MECHANISM_TYPE, change: impl FnOnce(&mut CK_HKDF_PARAMS)) -> Mechanism {
    Mechanism::of(id, |memory| {
        let mut params = CK_HKDF_PARAMS {
            bExtract: CK_TRUE,
            bExpand: CK_TRUE,
            prfHashMechanism: CKM_SHA256,
            ulSaltType: CKF_HKDF_SALT_DATA,
            pSalt: memory.slice(&unhex(HKDF_SALT)),
            ulSaltLen: 13,
            hSaltKey: 0,
            pInfo: memory.slice(&unhex("f0f1f2f3f4f5f6f7f8f9")),
            ulInfoLen: 10,
        };
        change(&mut params);
        params
    })
}

#[test]
fn hkdf_gives_the_published_keys_by_every_route() {
    with_token(|token| {
        let base = token.create(&base_key(CKK_HKDF, HKDF_INPUT))?;
        let whole = hkdf(CKM_HKDF_DERIVE, |_| ());
        assert_eq!(derived(*token, &whole, base, 42)?, unhex(HKDF_OUTPUT));

        let one_digest = token.derive(&whole, base, &template![].readable())?;
        assert_eq!(token.get(one_digest, CKA_VALUE)?, unhex(HKDF_OUTPUT)[..32]);

        let extract = hkdf(CKM_HKDF_DERIVE, |p| (p.bExpand, p.pInfo) = (CK_FALSE, null_mut()));
        let extracted = token.derive(extract, base, &template![CKA_DERIVE => true].readable())?;
        assert_eq!(token.get(extracted, CKA_VALUE)?, unhex(HKDF_EXTRACTED));
        let expand = hkdf(CKM_HKDF_DERIVE, |p| (p.bExtract, p.ulSaltType) = (CK_FALSE, 0));
        assert_eq!(derived(*token, &expand, extracted, 42)?, unhex(HKDF_OUTPUT));

        let salt = token.create(&generic(&unhex(HKDF_SALT)))?;
        let keyed =
            hkdf(CKM_HKDF_DERIVE, |p| (p.ulSaltType, p.hSaltKey) = (CKF_HKDF_SALT_KEY, salt));
        assert_eq!(derived(*token, &keyed, base, 42)?, unhex(HKDF_OUTPUT));
        let plain =
            hkdf(CKM_HKDF_DERIVE, |p| (p.ulSaltType, p.ulInfoLen) = (CKF_HKDF_SALT_NULL, 0));
        assert_eq!(derived(*token, &plain, base, 42)?, unhex(HKDF_UNSALTED));

        let data = token.create(&data_object("input").with(CKA_VALUE, HKDF_INPUT))?;
        assert_eq!(derived(*token, &whole, data, 42)?, unhex(HKDF_OUTPUT));
        let template = template![CKA_VALUE_LEN => 42_usize];
        let output = token.derive(hkdf(CKM_HKDF_DATA, |_| ()), base, &template)?;
        assert_eq!(token.get_ulong(output, CKA_CLASS)?, CKO_DATA);
        assert_eq!(token.get(output, CKA_VALUE)?, unhex(HKDF_OUTPUT));
        Ok(())
    });
}

#[test]
fn deriving_data_does_not_get_around_a_derive_template() {
    with_token(|token| {
        let bound = |demands| token.create(&generic(HKDF_INPUT).with(CKA_DERIVE_TEMPLATE, demands));
        let derive = |base| token.derive(hkdf(CKM_HKDF_DATA, |_| ()), base, &template![]);
        derive(bound(template![CKA_SENSITIVE => true])?).fails(CKR_TEMPLATE_INCONSISTENT);
        let data = derive(bound(template![CKA_LABEL => "imposed"])?)?;
        assert_eq!(token.get(data, CKA_LABEL)?, b"imposed");
        Ok(())
    });
}

#[test]
fn hkdf_takes_what_java_sends() {
    with_token(|token| {
        let base = token.create(&generic(HKDF_INPUT))?;
        let by_hmac = |id| hkdf(id, |p| p.prfHashMechanism = CKM_SHA256_HMAC);
        assert_eq!(derived(*token, &by_hmac(CKM_HKDF_DERIVE), base, 42)?, unhex(HKDF_OUTPUT));
        let typed_data = template![
            CKA_CLASS => CKO_DATA,
            CKA_KEY_TYPE => CKK_GENERIC_SECRET,
            CKA_VALUE_LEN => 42,
        ];
        let data = token.derive(by_hmac(CKM_HKDF_DATA), base, &typed_data)?;
        assert_eq!(token.get(data, CKA_VALUE)?, unhex(HKDF_OUTPUT));
        token.get(data, CKA_KEY_TYPE).fails(CKR_ATTRIBUTE_TYPE_INVALID);

        let only_keys = template![CKA_KEY_TYPE => CKK_GENERIC_SECRET];
        let limited = token.create(&generic(HKDF_INPUT).with(CKA_DERIVE_TEMPLATE, only_keys))?;
        token.derive(by_hmac(CKM_HKDF_DATA), limited, &typed_data).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}

#[test]
fn a_length_of_zero_is_no_length() {
    with_token(|token| {
        let demands = template![CKA_DERIVE_TEMPLATE => template![CKA_VALUE_LEN => 16]];
        let (pair, limited) = (token.p256_pair(&template![])?, token.p256_pair(&demands)?);
        let ecdh = Mechanism::ecdh(CKD_NULL, &[], &token.get(pair.public, CKA_EC_POINT)?);
        let secret = token.create(&generic(HKDF_INPUT))?;
        for (how, base, len) in [
            (&ecdh, pair.private, 32),
            (&ecdh, limited.private, 16),
            (&hkdf(CKM_HKDF_DERIVE, |_| ()), secret, 32),
        ] {
            let with_none = token.derive(how, base, &template![].readable())?;
            let with_zero = derived(*token, how, base, 0)?;
            assert_eq!((with_zero.len(), with_zero), (len, token.get(with_none, CKA_VALUE)?));
        }
        let from_start = with_number(CKM_EXTRACT_KEY_FROM_KEY, 0);
        derived(*token, &from_start, secret, 0).fails(CKR_TEMPLATE_INCOMPLETE);

        let kem = token.generate_pair(
            CKM_ML_KEM_KEY_PAIR_GEN,
            &template![CKA_PARAMETER_SET => CKP_ML_KEM_768],
            &template![],
        )?;
        let (ciphertext, sent) = token.encapsulate(CKM_ML_KEM, kem.public, &sized(0))?;
        let received = token.decapsulate(CKM_ML_KEM, kem.private, &ciphertext, &sized(0))?;
        assert_eq!(token.get_ulong(sent, CKA_VALUE_LEN)?, 32);
        assert_eq!(token.get(sent, CKA_VALUE)?, token.get(received, CKA_VALUE)?);
        Ok(())
    });
}

#[test]
fn hkdf_refuses_what_it_cannot_do() {
    with_token(|token| {
        let base = token.create(&generic(HKDF_INPUT))?;
        let faults: [fn(&mut CK_HKDF_PARAMS); 6] = [
            |p| (p.bExtract, p.bExpand) = (CK_FALSE, CK_FALSE),
            |p| p.prfHashMechanism = CKM_AES_CMAC,
            |p| p.ulSaltType = 3,
            |p| p.pSalt = null_mut(),
            |p| p.ulSaltLen = CK_ULONG::MAX,
            |p| p.ulInfoLen = 1 << 30,
        ];
        for fault in faults {
            let mechanism = hkdf(CKM_HKDF_DERIVE, fault);
            derived(*token, &mechanism, base, 32).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        let good = hkdf(CKM_HKDF_DERIVE, |_| ());
        derived(*token, &good, base, 255 * 32)?;
        derived(*token, &good, base, 255 * 32 + 1).fails(CKR_KEY_SIZE_RANGE);
        let aes = token.create(&base_key(CKK_AES, &[1; 16]))?;
        derived(*token, &good, aes, 32).fails(CKR_KEY_TYPE_INCONSISTENT);
        Ok(())
    });
}

fn pbkdf2(change: impl FnOnce(&mut CK_PKCS5_PBKD2_PARAMS2, &mut Memory)) -> Mechanism {
    Mechanism::of(CKM_PKCS5_PBKD2, |memory| {
        let mut params = CK_PKCS5_PBKD2_PARAMS2 {
            saltSource: CKZ_SALT_SPECIFIED,
            pSaltSourceData: memory.slice(b"salt").cast(),
            ulSaltSourceDataLen: 4,
            iterations: 4096,
            prf: CKP_PKCS5_PBKD2_HMAC_SHA1,
            pPassword: memory.slice(b"password"),
            ulPasswordLen: 8,
            ..Default::default()
        };
        change(&mut params, memory);
        params
    })
}

/// RFC 6070.
#[test]
fn pbkdf2_takes_the_password_length_or_a_pointer_to_it() {
    with_token(|token| {
        let old = pbkdf2(|p, memory| p.ulPasswordLen = memory.value(p.ulPasswordLen) as CK_ULONG);
        for mechanism in [pbkdf2(|_, _| ()), old] {
            let template = sized(20).with(CKA_KEY_TYPE, CKK_GENERIC_SECRET);
            let key = token.generate_key(mechanism, &template)?;
            assert_eq!(
                token.get(key, CKA_VALUE)?,
                unhex("4b007901b765489abead49d926f721d065a429c1")
            );
        }
        Ok(())
    });
}

#[test]
fn pbkdf2_refuses_absurd_parameters() {
    with_token(|token| {
        let faults: [fn(&mut CK_PKCS5_PBKD2_PARAMS2, &mut Memory); 10] = [
            |p, _| p.iterations = 0,
            |p, _| p.iterations = (1 << 25) + 1,
            |p, _| p.iterations = CK_ULONG::MAX,
            |p, _| p.prf = CKP_PKCS5_PBKD2_HMAC_GOSTR3411,
            |p, _| p.saltSource = 0,
            |p, _| p.ulPrfDataLen = 1,
            |p, _| p.pPassword = null_mut(),
            |p, _| p.ulPasswordLen = 20_000,
            |p, _| p.ulPasswordLen = CK_ULONG::MAX,
            |p, memory| p.ulPasswordLen = memory.value(CK_ULONG::MAX) as CK_ULONG,
        ];
        for fault in faults {
            token.generate_key(pbkdf2(fault), &sized(20)).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        // Each block of a long key costs all the iterations again.
        let costly = pbkdf2(|p, _| p.iterations = 1 << 20);
        token.generate_key(costly, &sized(64 << 10)).fails(CKR_MECHANISM_PARAM_INVALID);
        token.generate_key(pbkdf2(|_, _| ()), &template![]).fails(CKR_TEMPLATE_INCOMPLETE);
        Ok(())
    });
}

#[test]
fn any_private_key_gives_its_public_key() {
    let by_set = |set: CK_ULONG| template![CKA_PARAMETER_SET => set];
    let by_curve = |curve: &[u8]| template![CKA_EC_PARAMS => curve];
    with_token(|token| {
        for (generator, template, material) in [
            (CKM_RSA_PKCS_KEY_PAIR_GEN, template![CKA_MODULUS_BITS => 1024_usize], CKA_MODULUS),
            (CKM_EC_KEY_PAIR_GEN, by_curve(P256), CKA_EC_POINT),
            (CKM_EC_EDWARDS_KEY_PAIR_GEN, by_curve(b"\x13\x0aedwards448"), CKA_EC_POINT),
            (CKM_EC_MONTGOMERY_KEY_PAIR_GEN, by_curve(b"\x13\x0acurve25519"), CKA_EC_POINT),
            (CKM_ML_KEM_KEY_PAIR_GEN, by_set(CKP_ML_KEM_512), CKA_VALUE),
            (CKM_ML_DSA_KEY_PAIR_GEN, by_set(CKP_ML_DSA_44), CKA_VALUE),
            (CKM_SLH_DSA_KEY_PAIR_GEN, by_set(CKP_SLH_DSA_SHA2_128F), CKA_VALUE),
        ] {
            let private = template![CKA_ID => "id", CKA_LABEL => "label", CKA_DERIVE => false];
            let pair = token.generate_pair(generator, &template, &private)?;
            let public = token.derive(CKM_PUB_KEY_FROM_PRIV_KEY, pair.private, &template![])?;
            for same in [CKA_CLASS, CKA_KEY_TYPE, CKA_PUBLIC_KEY_INFO, CKA_LABEL, material] {
                assert_eq!(token.get(public, same)?, token.get(pair.public, same)?);
            }
            assert_eq!(token.get(public, CKA_VERIFY)?, token.get(pair.private, CKA_SIGN)?);
            assert_eq!(token.get(public, CKA_ID)?, b"id");
            assert!(!token.get_bool(public, CKA_PRIVATE)? && !token.get_bool(public, CKA_LOCAL)?);

            let renamed = template![CKA_ID => "other"];
            let public = token.derive(CKM_PUB_KEY_FROM_PRIV_KEY, pair.private, &renamed)?;
            assert_eq!(token.get(public, CKA_ID)?, b"other");
        }
        let secret = token.create(&generic(b"key"))?;
        token
            .derive(CKM_PUB_KEY_FROM_PRIV_KEY, secret, &template![])
            .fails(CKR_KEY_TYPE_INCONSISTENT);
        let private = token.p256_pair(&template![CKA_DERIVE => true])?.private;
        token
            .derive(CKM_SHA256_KEY_DERIVATION, private, &template![])
            .fails(CKR_KEY_TYPE_INCONSISTENT);
        Ok(())
    });
}
