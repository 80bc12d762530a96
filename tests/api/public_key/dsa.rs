//! DSA, which needs the setting `legacy_mechanisms`.

use super::*;
use crate::mechanism_table::cases::{DSA_BASE, DSA_PRIME, DSA_SUBPRIME, LEGACY, pair_recipe};

/// The key of RFC 6979, A.2.1, and its signatures of "sample".
const PRIVATE: &str = "411602CB19A6CCC34494D79D98EF1E7ED5AF25F7";
const PUBLIC: &str = "
    5DF5E01DED31D0297E274E1691C192FE5868FEF9E19A84776454B100CF16F653
    92195A38B90523E2542EE61871C0440CB87C322FC4B4D2EC5E1E7EC766E1BE8D
    4CE935437DC11C3C8FD426338933EBFE739CB3465F4D3668C5E473508253B1E6
    82F65CBDC4FAE93C2EA212390E54905A86E2223170B44EAA7DA5DD9FFCFB7F3B";
#[rustfmt::skip]
const SIGNATURES: [(CK_MECHANISM_TYPE, CK_MECHANISM_TYPE, &str); 5] = [
    (CKM_DSA_SHA1, CKM_SHA_1, "2E1A0C2562B2912CAAF89186FB0F42001585DA55 29EFB6B0AFF2D7A68EB70CA313022253B9A88DF5"),
    (CKM_DSA_SHA224, CKM_SHA224, "4BC3B686AEA70145856814A6F1BB53346F02101E 410697B92295D994D21EDD2F4ADA85566F6F94C1"),
    (CKM_DSA_SHA256, CKM_SHA256, "81F2F5850BE5BC123C43F71A3033E9384611C545 4CDD914B65EB6C66A8AAAD27299BEE6B035F5E89"),
    (CKM_DSA_SHA384, CKM_SHA384, "07F2108557EE0E3921BC1774F1CA9B410B4CE65A 54DF70456C86FAC10FAB47C1949AB83F2C6F7595"),
    (CKM_DSA_SHA512, CKM_SHA512, "16C3491F9B8C3FBBDD5E7A7B667057F0D8EE8E1B 02C36A127A7B89EDBB72E4FFBC71DABC7D4FC69C"),
];

fn group() -> Template {
    pair_recipe(CKK_DSA).unwrap().1
}

fn object(class: CK_OBJECT_CLASS) -> Template {
    let object = group().and(&template![CKA_CLASS => class, CKA_KEY_TYPE => CKK_DSA]);
    match class {
        CKO_PUBLIC_KEY => object.with(CKA_VALUE, unhex(PUBLIC)),
        CKO_PRIVATE_KEY => object.with(CKA_VALUE, unhex(PRIVATE)).readable(),
        _ => object,
    }
}

const CLASSES: [CK_OBJECT_CLASS; 3] = [CKO_PUBLIC_KEY, CKO_PRIVATE_KEY, CKO_DOMAIN_PARAMETERS];

fn prime_less_one() -> Vec<u8> {
    let mut number = unhex(DSA_PRIME);
    number[127] -= 1;
    number
}

#[test]
fn the_signatures_of_rfc_6979_verify() {
    Setup::new().setting(LEGACY).with_token(|token| {
        let public = token.create(&object(CKO_PUBLIC_KEY))?;
        let private = token.create(&object(CKO_PRIVATE_KEY))?;
        let info = token.get(public, CKA_PUBLIC_KEY_INFO)?;
        assert_eq!(token.get(private, CKA_PUBLIC_KEY_INFO)?, info);
        for (how, hash, signature) in SIGNATURES {
            let (signature, digest) = (unhex(signature), token.digest(hash, b"sample")?);
            token.verify(how, public, b"sample", &signature)?;
            token.verify(CKM_DSA, public, &digest, &signature)?;
            token.verify(how, public, b"test", &signature).fails(CKR_SIGNATURE_INVALID);
            token.verify(how, public, b"sample", &token.sign(CKM_DSA, private, &digest)?)?;
        }
        Ok(())
    });
}

#[test]
fn a_signature_has_two_numbers_below_the_subprime() {
    Setup::new().setting(LEGACY).with_token(|token| {
        let public = token.create(&object(CKO_PUBLIC_KEY))?;
        let verify = |signature: &[u8]| token.verify(CKM_DSA_SHA1, public, b"sample", signature);
        let good = unhex(SIGNATURES[0].2);
        for bad in [vec![0; 20], unhex(DSA_SUBPRIME), vec![0xff; 20]] {
            verify(&[&bad, &good[20..]].concat()).fails(CKR_SIGNATURE_INVALID);
            verify(&[&good[..20], &bad].concat()).fails(CKR_SIGNATURE_INVALID);
        }
        for len in [0, 38, 39, 41, 42] {
            verify(&vec![1; len]).fails(CKR_SIGNATURE_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn a_bad_group_is_refused_wherever_it_comes_in() {
    Setup::new().setting(LEGACY).with_token(|token| {
        // The prime 2^160 - 47, which does not divide p - 1.
        let stranger = [&[0xff; 19][..], &[0xd1]].concat();
        let mut even = unhex(DSA_PRIME);
        even[127] += 1;
        let primes = [vec![], vec![23], even, altered(&unhex(DSA_PRIME)), vec![0xff; 1 << 20]];
        let subprimes = [vec![], vec![2], vec![0xff; 20], vec![0xfe; 20], stranger, vec![0xff; 33]];
        let bases =
            [vec![], vec![1], vec![2], prime_less_one(), unhex(DSA_PRIME), vec![1; 1 << 20]];
        for (attribute, values) in
            [(CKA_PRIME, &primes[..]), (CKA_SUBPRIME, &subprimes), (CKA_BASE, &bases)]
        {
            for value in values {
                token
                    .generate_pair(
                        CKM_DSA_KEY_PAIR_GEN,
                        &group().with(attribute, value),
                        &template![],
                    )
                    .fails(CKR_DOMAIN_PARAMS_INVALID);
                for template in CLASSES.map(object) {
                    token.create(&template.with(attribute, value)).fails(CKR_DOMAIN_PARAMS_INVALID);
                }
            }
        }
        token
            .generate_pair(CKM_DSA_KEY_PAIR_GEN, &group().without(CKA_SUBPRIME), &template![])
            .fails(CKR_TEMPLATE_INCOMPLETE);
        Ok(())
    });
}

#[test]
fn a_value_outside_the_subgroup_is_refused() {
    Setup::new().setting(LEGACY).with_token(|token| {
        let create = |class, value| token.create(&object(class).with(CKA_VALUE, value));
        for value in [vec![], vec![1], vec![2], prime_less_one(), unhex(DSA_PRIME), vec![1; 129]] {
            create(CKO_PUBLIC_KEY, value).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        for value in [vec![], vec![0], unhex(DSA_SUBPRIME), vec![1; 21]] {
            create(CKO_PRIVATE_KEY, value).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        // The least private value is far shorter than the subprime.
        let (private, public) =
            (create(CKO_PRIVATE_KEY, vec![1])?, create(CKO_PUBLIC_KEY, unhex(DSA_BASE))?);
        token.verify(CKM_DSA_SHA1, public, b"data", &token.sign(CKM_DSA_SHA1, private, b"data")?)
    });
}

#[test]
fn leading_zeros_are_dropped_and_still_find_the_object() {
    Setup::new().setting(LEGACY).with_token(|token| {
        let pad = |template: &Template| {
            let padded = template.0.iter().map(|(type_, value)| match value {
                Value::Bytes(bytes)
                    if [CKA_PRIME, CKA_SUBPRIME, CKA_BASE, CKA_VALUE].contains(type_) =>
                {
                    (*type_, [&[0, 0], &bytes[..]].concat().into())
                }
                _ => (*type_, value.clone()),
            });
            Template(padded.collect())
        };
        for plain in CLASSES.map(|class| object(class).with(CKA_TOKEN, true)) {
            let made = token.create(&pad(&plain))?;
            assert_eq!(token.get(made, CKA_SUBPRIME)?, unhex(DSA_SUBPRIME));
            assert_eq!([token.find(&pad(&plain))?, token.find(&plain)?], [[made], [made]]);
            assert!(token.find(&plain.with(CKA_SUBPRIME, [0, 7]))?.is_empty());
        }
        let pair = token.generate_pair(CKM_DSA_KEY_PAIR_GEN, &pad(&group()), &pad(&group()))?;
        assert_eq!(token.get(pair.private, CKA_PRIME)?, unhex(DSA_PRIME));
        Ok(())
    });
}

#[test]
fn without_the_setting_nothing_comes_in_and_stored_keys_do_not_sign() {
    Setup::new().setting(LEGACY).with_token(|token| {
        let stored = object(CKO_PRIVATE_KEY).with(CKA_TOKEN, true);
        let wrapper = &secret_key(CKK_AES, &[7; 16]).allowing(&[CKA_WRAP, CKA_UNWRAP]);
        let how = CKM_AES_KEY_WRAP_KWP;
        let wrapped = token.wrap(how, token.create(wrapper)?, token.create(&stored)?)?;

        configure("legacy_mechanisms = false");
        let token = token.reopen();
        let names_the_setting =
            || module_log().lines().last().unwrap().contains("legacy_mechanisms");
        for class in CLASSES {
            token.create(&object(class)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            assert!(names_the_setting());
        }
        let template = template![CKA_CLASS => CKO_PRIVATE_KEY, CKA_KEY_TYPE => CKK_DSA];
        token
            .unwrap_key(how, token.create(wrapper)?, &wrapped, &template)
            .fails(CKR_WRAPPED_KEY_INVALID);
        assert!(names_the_setting());
        let key = token.find_one(&template);
        token.sign_init(CKM_DSA, key).fails(CKR_MECHANISM_INVALID);
        token.destroy(key)
    });
}
