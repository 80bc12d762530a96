//! Weierstrass keys, ECDSA and ECDH.

use super::*;

// RFC 6979, appendix A.2.5: P-256, and SHA-256 of "sample".
const SCALAR: &str = "c9afa9d845ba75166b5c215767b1d6934e50c3db36e89b127b8a622b120f6721";
const POINT: &str = "04 60fed4ba255a9d31c961eb74c6356d68c049b8923b61fa6ce669622e60f29fb6
    7903fe1008b8bc99a41ae9e95628bc64f2f1b20c2d7e9f5177a3c294d4462299";
const SIGNATURE: &str = "efd48b2aacb6a8fd1140dd9cd45e81d69d2c877b56aaf991c34d0ea84eaf3716
    f7cb1c942d657c41d436c7a1b6e29f65f3e900dbb9aff4064dc4ab2f843acda8";
const ORDER: &str = "ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551";

fn key(class: CK_OBJECT_CLASS) -> Template {
    template![CKA_CLASS => class, CKA_KEY_TYPE => CKK_EC, CKA_EC_PARAMS => P256]
}

fn public_key(point: &[u8]) -> Template {
    key(CKO_PUBLIC_KEY).with(CKA_EC_POINT, point)
}

fn private_key(scalar: &[u8]) -> Template {
    key(CKO_PRIVATE_KEY).with(CKA_VALUE, scalar).readable()
}

fn element(tag: u8, contents: &[u8]) -> Vec<u8> {
    [&[tag, contents.len() as u8], contents].concat()
}

/// Bare and wrapped, uncompressed and compressed.
fn forms(point: &[u8]) -> [Vec<u8>; 4] {
    let compressed = [&[2 | point[64] & 1], &point[1..33]].concat();
    [point.to_vec(), element(4, point), element(4, &compressed), compressed]
}

fn bad_points() -> [Vec<u8>; 8] {
    let point = unhex(POINT);
    let hybrid = [&[7], &point[1..]].concat();
    let trailing = [element(4, &point), vec![0]].concat();
    let beyond_field = [vec![2], vec![0xff; 32]].concat();
    [
        vec![],
        vec![0],
        element(4, &[0]),
        altered(&point),
        point[..64].to_vec(),
        hybrid,
        trailing,
        beyond_field,
    ]
}

fn generate(token: &Token, generator: CK_MECHANISM_TYPE, parameters: &[u8]) -> Rv<KeyPair> {
    let public = template![CKA_EC_PARAMS => parameters].allowing(&[CKA_WRAP, CKA_ENCAPSULATE]);
    token.generate_pair(generator, &public, &template![].allowing(&[CKA_UNWRAP, CKA_DECAPSULATE]))
}

#[test]
fn ecdsa_known_answer_with_every_form_of_point() {
    with_token(|token| {
        let (point, signature) = (unhex(POINT), unhex(SIGNATURE));
        let digest = token.digest(CKM_SHA256, b"sample")?;
        let private = token.create(&private_key(&unhex(SCALAR)))?;
        for form in forms(&point) {
            let public = token.create(&public_key(&form))?;
            token.verify(CKM_ECDSA_SHA256, public, b"sample", &signature)?;
            token.verify(CKM_ECDSA, public, &[&digest[..], &[1; 2000]].concat(), &signature)?;
            assert_eq!(token.get(public, CKA_EC_POINT)?, element(4, &point));
            assert_eq!(
                token.get(public, CKA_PUBLIC_KEY_INFO)?,
                token.get(private, CKA_PUBLIC_KEY_INFO)?
            );
            token.create(&private_key(&unhex(SCALAR)).with(CKA_EC_POINT, form))?;
        }
        Ok(())
    });
}

#[test]
fn bad_signatures_are_refused() {
    with_token(|token| {
        let (public, good) = (token.create(&public_key(&unhex(POINT)))?, unhex(SIGNATURE));
        let verify =
            |signature: &[u8]| token.verify(CKM_ECDSA_SHA256, public, b"sample", signature);
        for wrong in [altered(&good), vec![0; 64], unhex(ORDER).repeat(2)] {
            verify(&wrong).fails(CKR_SIGNATURE_INVALID);
        }
        for wrong in
            [&[][..], &good[1..], &good[2..], &[&[0], &good[..32], &[0], &good[32..]].concat()]
        {
            verify(wrong).fails(CKR_SIGNATURE_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn keys_are_checked_on_the_way_in() {
    with_token(|token| {
        for point in bad_points() {
            token.create(&public_key(&point)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        for scalar in [vec![], vec![0; 32], unhex(ORDER), vec![1; 33]] {
            token.create(&private_key(&scalar)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        token
            .create(&private_key(&[1]).with(CKA_EC_POINT, unhex(POINT)))
            .fails(CKR_ATTRIBUTE_VALUE_INVALID);
        let padded = [&[0; 31][..], &[5]].concat();
        for scalar in [&[5][..], &[&[0], &padded[..]].concat()] {
            assert_eq!(token.get(token.create(&private_key(scalar))?, CKA_VALUE)?, padded);
        }
        Ok(())
    });
}

#[test]
fn curves_go_by_name_too() {
    with_token(|token| {
        for (name, bytes) in [
            ("secp224r1", 28),
            ("P-256", 32),
            ("prime256v1", 32),
            ("P-384", 48),
            ("secp521r1", 66),
            ("secp256k1", 32),
            ("brainpoolP320r1", 40),
        ] {
            let parameters = element(0x13, name.as_bytes());
            let pair = generate(&token, CKM_EC_KEY_PAIR_GEN, &parameters)?;
            assert_eq!(token.get(pair.private, CKA_EC_PARAMS)?, parameters);
            for digest_len in [0, 1, 20, 64, 129] {
                let digest = vec![0xff; digest_len];
                let signature = token.sign(CKM_ECDSA, pair.private, &digest)?;
                assert_eq!(signature.len(), 2 * bytes);
                token.verify(CKM_ECDSA, pair.public, &digest, &signature)?;
            }
        }
        Ok(())
    });
}

#[test]
fn other_curves_are_refused() {
    with_token(|token| {
        for (parameters, code) in [
            (element(0x13, b"edwards25519"), CKR_CURVE_NOT_SUPPORTED),
            (element(6, &[0x2b, 0x65, 0x70]), CKR_CURVE_NOT_SUPPORTED),
            (element(5, &[]), CKR_DOMAIN_PARAMS_INVALID),
            (element(0x30, &[2, 1, 1]), CKR_DOMAIN_PARAMS_INVALID),
            ([P256, &[0]].concat(), CKR_DOMAIN_PARAMS_INVALID),
            (vec![], CKR_DOMAIN_PARAMS_INVALID),
        ] {
            generate(&token, CKM_EC_KEY_PAIR_GEN, &parameters).fails(code);
            token.create(&private_key(&[5]).with(CKA_EC_PARAMS, parameters)).fails(code);
        }
        token.p256_pair(&template![CKA_EC_PARAMS => P256])?;
        token
            .p256_pair(&template![CKA_EC_PARAMS => element(0x13, b"P-384")])
            .fails(CKR_TEMPLATE_INCONSISTENT);
        token
            .p256_pair(&template![CKA_EC_PARAMS => [&[0], P256].concat()])
            .fails(CKR_DOMAIN_PARAMS_INVALID);
        Ok(())
    });
}

/// RFC 5903, section 8.1.
#[test]
fn ecdh_known_answer_with_every_form_of_point() {
    with_token(|token| {
        let scalar = unhex("c88f01f510d9ac3f70a292daa2316de544e9aab8afe84049c62a9c57862d1433");
        let peer = unhex(
            "04 d12dfb5289c8d4f81208b70270398c342296970a0bccb74c736fc7554494bf63
             56fbf3ca366cc23e8157854c13c58d6aac23f046ada30f8353e74f33039872ab",
        );
        let shared = unhex("d6840f6b42f6edafd13116e0e12565202fef8e9ece7dce03812464d04b9442de");
        let key = token.create(&private_key(&scalar))?;
        let derive = |peer: &[u8], template: Template| {
            token
                .get(token.derive(Mechanism::ecdh(CKD_NULL, b"", peer), key, &template)?, CKA_VALUE)
        };
        for form in forms(&peer) {
            assert_eq!(derive(&form, generic_secret())?, shared);
        }
        assert_eq!(derive(&peer, generic_secret().with(CKA_VALUE_LEN, 10))?, shared[22..]);
        derive(&peer, generic_secret().with(CKA_VALUE_LEN, 33)).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}

#[test]
fn ecdh_refuses_bad_peers_and_parameters() {
    with_token(|token| {
        let (key, peer) = (token.create(&private_key(&[5]))?, unhex(POINT));
        let mut wrong = bad_points().map(|point| Mechanism::ecdh(CKD_NULL, b"", &point)).to_vec();
        wrong.push(Mechanism::ecdh(CKD_NULL, b"shared", &peer));
        wrong.push(Mechanism::ecdh(CKD_BLAKE2B_256_KDF, b"", &peer));
        wrong.push(CKM_ECDH1_DERIVE.into());
        for mechanism in wrong {
            token.derive(mechanism, key, &generic_secret()).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}

#[test]
fn ecdh_encapsulates_and_wraps_on_both_forms_of_curve() {
    with_token(|token| {
        let target = token.create(&secret_key(CKK_GENERIC_SECRET, &[3; 21]).readable())?;
        let wrap = |bits| {
            Mechanism::of(CKM_ECDH_AES_KEY_WRAP, |memory| CK_ECDH_AES_KEY_WRAP_PARAMS {
                ulAESKeyBits: bits,
                kdf: CKD_SHA256_KDF,
                ulSharedDataLen: 6,
                pSharedData: memory.slice(b"shared"),
            })
        };
        for (generator, name, point_len) in [
            (CKM_EC_KEY_PAIR_GEN, "P-521", 133),
            (CKM_EC_MONTGOMERY_KEY_PAIR_GEN, "curve25519", 32),
            (CKM_EC_MONTGOMERY_KEY_PAIR_GEN, "curve448", 56),
        ] {
            let pair = generate(&token, generator, &element(0x13, name.as_bytes()))?;
            let ecdh = |peer: &[u8]| Mechanism::ecdh(CKD_SHA384_KDF, b"shared", peer);
            let (template, zeros) = (generic_secret(), vec![0; point_len]);
            let (shared, point) = exchange(*token, ecdh(&[]), &pair, &template)?;
            assert_eq!((shared.len(), point.len()), (48, point_len));
            assert_eq!(
                token.get(token.derive(ecdh(&point), pair.private, &template)?, CKA_VALUE)?,
                shared
            );
            token
                .encapsulate(ecdh(&point), pair.public, &template)
                .fails(CKR_MECHANISM_PARAM_INVALID);
            let decapsulate = |point| token.decapsulate(ecdh(&[]), pair.private, point, &template);
            decapsulate(&zeros).fails(CKR_WRAPPED_KEY_INVALID);
            decapsulate(&point[1..]).fails(CKR_WRAPPED_KEY_LEN_RANGE);

            let wrapped = token.wrap(wrap(256), pair.public, target)?;
            let unwrap =
                |wrapped: &[u8]| token.unwrap_key(wrap(256), pair.private, wrapped, &template);
            assert_eq!(token.get(unwrap(&wrapped)?, CKA_VALUE)?, [3; 21]);
            unwrap(&altered(&wrapped)).fails(CKR_WRAPPED_KEY_INVALID);
            unwrap(&[&zeros, &wrapped[point_len..]].concat()).fails(CKR_WRAPPED_KEY_INVALID);
            unwrap(&wrapped[..point_len]).fails(CKR_WRAPPED_KEY_LEN_RANGE);
            token.wrap(wrap(64), pair.public, target).fails(CKR_MECHANISM_PARAM_INVALID);
        }
        Ok(())
    });
}
