//! PKCS #3 Diffie-Hellman.

use super::*;

/// The second Oakley group of RFC 2409, whose base is 2.
const PRIME: &str = "ffffffffffffffffc90fdaa22168c234c4c6628b80dc1cd129024e088a67cc74
    020bbea63b139b22514a08798e3404ddef9519b3cd3a431b302b0a6df25f1437
    4fe1356d6d51c245e485b576625e7ec6f44c42e9a637ed6b0bff5cb6f406b7ed
    ee386bfb5a899fa5ae9f24117c4b1fe649286651ece65381ffffffffffffffff";

fn group() -> Template {
    template![CKA_PRIME => unhex(PRIME), CKA_BASE => [2]]
}

fn key(class: CK_OBJECT_CLASS, value: &[u8]) -> Template {
    group().and(&template![CKA_CLASS => class, CKA_KEY_TYPE => CKK_DH, CKA_VALUE => value])
}

fn with_peer(value: &[u8]) -> Mechanism {
    Mechanism::bytes(CKM_DH_PKCS_DERIVE, value)
}

fn trivial_values() -> [Vec<u8>; 6] {
    let minus_one = [&unhex(PRIME)[..127], &[0xfe]].concat();
    [vec![], vec![0], vec![1], minus_one, unhex(PRIME), vec![1; 129]]
}

#[test]
fn the_secret_keeps_its_leading_zeros_and_is_cut_from_the_front() {
    with_token(|token| {
        let private = token.create(&key(CKO_PRIVATE_KEY, &[5]))?;
        assert_eq!(token.get_ulong(private, CKA_VALUE_BITS)?, 3);
        let derive =
            |template| token.get(token.derive(with_peer(&[3]), private, &template)?, CKA_VALUE);
        assert_eq!(derive(generic_secret())?, [&[0; 127][..], &[243]].concat());
        assert_eq!(derive(generic_secret().with(CKA_VALUE_LEN, 2))?, [0, 243]);
        let public = token.create(&key(CKO_PUBLIC_KEY, &[32]))?;
        assert_eq!(
            token.get(private, CKA_PUBLIC_KEY_INFO)?,
            token.get(public, CKA_PUBLIC_KEY_INFO)?
        );
        Ok(())
    });
}

#[test]
fn generated_keys_have_the_length_asked_for_and_encapsulate() {
    with_token(|token| {
        let generate = |bits: usize| {
            let private = template![CKA_VALUE_BITS => bits, CKA_DECAPSULATE => true].readable();
            token.generate_pair(
                CKM_DH_PKCS_KEY_PAIR_GEN,
                &group().allowing(&[CKA_ENCAPSULATE]),
                &private,
            )
        };
        for bits in [160, 257, 1024] {
            let pair = generate(bits)?;
            let value = token.get(pair.private, CKA_VALUE)?;
            assert_eq!(value.len() * 8 - value[0].leading_zeros() as usize, bits);
            let template = generic_secret();
            let (shared, sent) = exchange(*token, CKM_DH_PKCS_DERIVE, &pair, &template)?;
            assert_eq!(
                token.get(token.derive(with_peer(&sent), pair.private, &template)?, CKA_VALUE)?,
                shared
            );
            token
                .encapsulate(with_peer(&sent), pair.public, &template)
                .fails(CKR_MECHANISM_PARAM_INVALID);
            token
                .decapsulate(CKM_DH_PKCS_DERIVE, pair.private, &[0; 128], &template)
                .fails(CKR_WRAPPED_KEY_INVALID);
        }
        for bits in [0, 159, 1025] {
            generate(bits).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        Ok(())
    });
}

#[test]
fn a_group_may_come_with_leading_zeros() {
    with_token(|token| {
        let padded = template![CKA_PRIME => [vec![0], unhex(PRIME)].concat(), CKA_BASE => [0, 2]];
        for (public, private) in [(&padded, &template![]), (&group(), &padded)] {
            let pair = token.generate_pair(CKM_DH_PKCS_KEY_PAIR_GEN, public, private)?;
            for half in [pair.public, pair.private] {
                assert_eq!(token.get(half, CKA_PRIME)?, unhex(PRIME));
            }
        }
        Ok(())
    });
}

#[test]
fn trivial_values_and_bad_groups_are_refused() {
    with_token(|token| {
        let private = token.create(&key(CKO_PRIVATE_KEY, &[5]))?;
        let generate = |group| token.generate_pair(CKM_DH_PKCS_KEY_PAIR_GEN, &group, &template![]);
        for value in trivial_values() {
            token
                .derive(with_peer(&value), private, &generic_secret())
                .fails(CKR_MECHANISM_PARAM_INVALID);
            token.create(&key(CKO_PUBLIC_KEY, &value)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            generate(group().with(CKA_BASE, value)).fails(CKR_DOMAIN_PARAMS_INVALID);
        }
        for value in [vec![0], unhex(PRIME)] {
            token.create(&key(CKO_PRIVATE_KEY, &value)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        for prime in [vec![23], altered(&unhex(PRIME)), vec![0xfe; 128], vec![0xff; 1025]] {
            generate(group().with(CKA_PRIME, &prime)).fails(CKR_DOMAIN_PARAMS_INVALID);
            token
                .create(&key(CKO_PUBLIC_KEY, &[3]).with(CKA_PRIME, prime))
                .fails(CKR_DOMAIN_PARAMS_INVALID);
        }
        Ok(())
    });
}
