//! The SHAKE derivations, whose output has no length of its own.

use crate::support::*;

const DERIVATIONS: [CK_MECHANISM_TYPE; 2] =
    [CKM_SHAKE_128_KEY_DERIVATION, CKM_SHAKE_256_KEY_DERIVATION];

fn base_key(value: &[u8]) -> Template {
    secret_key(CKK_GENERIC_SECRET, value).with(CKA_DERIVE, true).readable()
}

fn of_len(len: usize) -> Template {
    template![CKA_VALUE_LEN => len].readable()
}

/// The start of NIST's examples for FIPS 202 with a message of 1600 bits.
#[test]
fn shake_gives_the_published_output() {
    let examples = [
        "131ab8d2b594946b9c81333f9bb6e0ce75c3b93104fa3469d3917457385da037",
        "cd8a920ed141aa0407a22d59288652e9d9f1a7ee0c1e7c1ca699424da84a904d",
    ];
    with_token(|token| {
        let base = token.create(&base_key(&[0xa3; 200]))?;
        for (how, output) in DERIVATIONS.into_iter().zip(examples) {
            assert_eq!(token.get(token.derive(how, base, &of_len(32))?, CKA_VALUE)?, unhex(output));
        }
        Ok(())
    });
}

#[test]
fn shake_takes_its_length_from_the_template() {
    with_token(|token| {
        let base = token.create(&base_key(b"abc"))?;
        for how in DERIVATIONS {
            let derive = |template| token.get(token.derive(how, base, &template)?, CKA_VALUE);
            let of_type = |key_type| template![CKA_KEY_TYPE => key_type].readable();
            let longest = derive(of_len(65_536))?;
            assert_eq!(longest.len(), 65_536);
            assert_eq!(derive(of_type(CKK_CHACHA20))?, longest[..32]);
            derive(template![]).fails(CKR_TEMPLATE_INCOMPLETE);
            derive(of_type(CKK_AES)).fails(CKR_TEMPLATE_INCOMPLETE);
            derive(of_len(0)).fails(CKR_TEMPLATE_INCOMPLETE);
            for len in [65_537, usize::MAX] {
                derive(of_len(len)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            }
        }
        Ok(())
    });
}

#[test]
fn under_the_strict_setting_shake_is_guarded_like_a_hash() {
    Setup::new().setting("strict = true").with_token(|token| {
        let open = token.create(&base_key(&[7; 128]))?;
        let secret = token.create(&base_key(&[7; 128]).with(CKA_SENSITIVE, true))?;
        for how in DERIVATIONS {
            let derived = token.derive(how, secret, &of_len(16))?;
            token.get(derived, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
            let [des3, poly1305] = [CKK_DES3, CKK_POLY1305]
                .map(|key_type| template![CKA_KEY_TYPE => key_type].readable());
            for weak in [of_len(15), des3, poly1305] {
                token.get(token.derive(how, open, &weak)?, CKA_VALUE)?;
                token.derive(how, secret, &weak).fails(CKR_TEMPLATE_INCONSISTENT);
            }
        }
        Ok(())
    });
}
