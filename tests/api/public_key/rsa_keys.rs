//! Importing and generating RSA keys.

use super::*;

// The first key of RSA Laboratories' `oaep-vect.txt` for PKCS #1 v2.1.
pub const N: &str = "a8b3b284af8eb50b387034a860f146c4919f318763cd6c5598c8ae4811a1e0ab
    c4c7e0b082d693a5e7fced675cf4668512772c0cbc64a742c6c630f533c8cc72
    f62ae833c40bf25842e984bb78bdbf97c0107d55bdb662f5c4e0fab9845cb514
    8ef7392dd3aaff93ae1e6b667bb3d4247616d4f5ba10d4cfd226de88d39f16fb";
const E: [u8; 3] = [1, 0, 1];
const D: &str = "53339cfdb79fc8466a655c7316aca85c55fd8f6dd898fdaf119517ef4f52e8fd
    8e258df93fee180fa0e4ab29693cd83b152a553d4ac4d1812b8b9fa5af0e7f55
    fe7304df41570926f3311f15c4d65a732c483116ee3d3d2d0af3549ad9bf7cbf
    b78ad884f84d5beb04724dc7369b31def37d0cf539e9cfcdd3de653729ead5d1";
const P: &str = "d32737e7267ffe1341b2d5c0d150a81b586fb3132bed2f8d5262864a9cb9f30a
    f38be448598d413a172efb802c21acf1c11c520c2f26a471dcad212eac7ca39d";
const Q: &str = "cc8853d1d54da630fac004f471f281c7b8982d8224a490edbeb33d3e3d5cc93c
    4765703d1dd791642f1f116a0dd852be2419b2af72bfe9a030e860b0288b5d77";

pub fn public_key() -> Template {
    template![
        CKA_CLASS => CKO_PUBLIC_KEY, CKA_KEY_TYPE => CKK_RSA,
        CKA_MODULUS => unhex(N), CKA_PUBLIC_EXPONENT => E
    ]
}

pub fn private_key() -> Template {
    public_key().with(CKA_CLASS, CKO_PRIVATE_KEY).with(CKA_PRIVATE_EXPONENT, unhex(D)).readable()
}

#[test]
fn missing_numbers_are_recovered() {
    with_token(|token| {
        let bare = || private_key().without(CKA_PUBLIC_EXPONENT);
        let info = token.get(token.create(&public_key())?, CKA_PUBLIC_KEY_INFO)?;
        for template in [
            private_key(),
            bare(),
            bare().with(CKA_PRIME_1, unhex(P)).with(CKA_PRIME_2, unhex(Q)),
            private_key().with(CKA_PRIME_2, unhex(Q)),
            private_key().with(CKA_PRIME_1, "").with(CKA_COEFFICIENT, ""),
            private_key().with(CKA_MODULUS, [vec![0], unhex(N)].concat()),
        ] {
            let key = token.create(&template)?;
            assert_eq!(token.get(key, CKA_MODULUS)?, unhex(N));
            assert_eq!(token.get(key, CKA_PUBLIC_EXPONENT)?, E);
            assert_eq!(token.get(key, CKA_PRIME_1)?, unhex(P));
            assert_eq!(token.get(key, CKA_PRIME_2)?, unhex(Q));
            assert_eq!(token.get(key, CKA_PUBLIC_KEY_INFO)?, info);
            assert_eq!(token.get_ulong(key, CKA_MODULUS_BITS)?, 1024);
        }
        Ok(())
    });
}

#[test]
fn numbers_that_are_no_key_are_refused() {
    with_token(|token| {
        let even = [&unhex(N)[..127], &[0]].concat();
        for template in [
            public_key().with(CKA_MODULUS, even),
            public_key().with(CKA_MODULUS, ""),
            public_key().with(CKA_MODULUS, &unhex(N)[1..]),
            public_key().with(CKA_MODULUS, [0xff; 2049]),
            public_key().with(CKA_PUBLIC_EXPONENT, ""),
            public_key().with(CKA_PUBLIC_EXPONENT, [1]),
            public_key().with(CKA_PUBLIC_EXPONENT, [1, 0, 0]),
            public_key().with(CKA_PUBLIC_EXPONENT, unhex(N)),
            private_key().with(CKA_PUBLIC_EXPONENT, [3]),
            private_key().with(CKA_PRIVATE_EXPONENT, altered(&unhex(D))),
            private_key().with(CKA_PRIVATE_EXPONENT, [0]),
            private_key().with(CKA_PRIVATE_EXPONENT, vec![1; 1 << 20]),
            private_key().with(CKA_PRIME_1, altered(&unhex(P))),
            private_key().with(CKA_PRIME_1, [1]),
            private_key().with(CKA_PRIME_1, unhex(N)),
            private_key().with(CKA_EXPONENT_2, [7]),
            private_key().with(CKA_COEFFICIENT, [7]),
            private_key().with(CKA_PUBLIC_KEY_INFO, [0x30, 0]),
        ] {
            token.create(&template).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        let unguessable = private_key().with(CKA_PRIVATE_EXPONENT, E).without(CKA_PUBLIC_EXPONENT);
        token.create(&unguessable).fails(CKR_TEMPLATE_INCOMPLETE);
        token.create(&public_key().with(CKA_MODULUS_BITS, 2048)).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}

#[test]
fn the_largest_modulus_is_listed_and_works() {
    with_token(|token| {
        assert_eq!(token.slot.mechanism_info(CKM_RSA_X_509)?.ulMaxKeySize, 16384);
        let key = public_key().with(CKA_MODULUS, [0xff; 2048]).with(CKA_PUBLIC_EXPONENT, [3]);
        let ciphertext = token.encrypt(CKM_RSA_X_509, token.create(&key)?, &[2])?;
        assert_eq!(ciphertext, [&[0; 2047][..], &[8]].concat());
        Ok(())
    });
}

#[test]
fn a_public_exponent_may_be_as_long_as_the_modulus() {
    with_token(|token| {
        let swapped = template![CKA_PUBLIC_EXPONENT => unhex(D)];
        let public = token.create(&public_key().and(&swapped))?;
        let private = token.create(&private_key().and(&swapped).with(CKA_PRIVATE_EXPONENT, E))?;
        let signature = token.sign(CKM_SHA256_RSA_PKCS, private, b"data")?;
        token.verify(CKM_SHA256_RSA_PKCS, public, b"data", &signature)
    });
}

#[test]
fn generation_gives_the_exact_size_and_exponent() {
    with_token(|token| {
        let wide = [1, 0, 0, 0, 0, 0, 0, 0, 1];
        for (bits, exponent) in [(1024, &E[..]), (1025, &E), (1100, &[3]), (1152, &wide)] {
            let public = template![CKA_MODULUS_BITS => bits, CKA_PUBLIC_EXPONENT => exponent];
            let pair = token.generate_pair(CKM_RSA_PKCS_KEY_PAIR_GEN, &public, &template![])?;
            let modulus = token.get(pair.private, CKA_MODULUS)?;
            assert_eq!(modulus.len() * 8 - modulus[0].leading_zeros() as usize, bits);
            assert_eq!(token.get(pair.private, CKA_PUBLIC_EXPONENT)?, exponent);
            let pss = Mechanism::pss(CKM_SHA256_RSA_PKCS_PSS, CKM_SHA256, CKG_MGF1_SHA256, 94);
            token.verify(&pss, pair.public, b"data", &token.sign(&pss, pair.private, b"data")?)?;
        }
        Ok(())
    });
}

#[test]
fn generation_refuses_what_it_cannot_make() {
    with_token(|token| {
        let generate = |public: &Template, private: &Template| {
            token.generate_pair(CKM_RSA_PKCS_KEY_PAIR_GEN, public, private)
        };
        let (none, sized) = (template![], || template![CKA_MODULUS_BITS => 1024]);
        generate(&none, &none).fails(CKR_TEMPLATE_INCOMPLETE);
        for bits in [0, 1023, 16385, CK_ULONG::MAX] {
            generate(&template![CKA_MODULUS_BITS => bits], &none)
                .fails(CKR_ATTRIBUTE_VALUE_INVALID);
        }
        for exponent in [&[0][..], &[1], &[4], &[0xff; 33]] {
            generate(&sized().with(CKA_PUBLIC_EXPONENT, exponent), &none)
                .fails(CKR_TEMPLATE_INCONSISTENT);
        }
        generate(&sized(), &template![CKA_PUBLIC_EXPONENT => [3]]).fails(CKR_TEMPLATE_INCONSISTENT);
        assert!(token.find(&template![CKA_KEY_TYPE => CKK_RSA])?.is_empty());
        Ok(())
    });
}

#[test]
fn damaged_private_key_infos_never_give_a_different_key() {
    with_token(|token| {
        let aes = token.create(&secret_key(CKK_AES, &[1; 16]).allowing(&[CKA_WRAP, CKA_UNWRAP]))?;
        let cbc = Mechanism::bytes(CKM_AES_CBC_PAD, &[0; 16]);
        let ec = token.p256_pair(&template![].readable())?.private;
        for (key, key_type) in [(token.create(&private_key())?, CKK_RSA), (ec, CKK_EC)] {
            let info = token.decrypt(&cbc, aes, &token.wrap(&cbc, aes, key)?)?;
            let template =
                template![CKA_CLASS => CKO_PRIVATE_KEY, CKA_KEY_TYPE => key_type].readable();
            let unwrap = |der: &[u8]| {
                token.unwrap_key(&cbc, aes, &token.encrypt(&cbc, aes, der)?, &template)
            };
            let public = token.get(key, CKA_PUBLIC_KEY_INFO)?;
            assert_eq!(token.get(unwrap(&info)?, CKA_PUBLIC_KEY_INFO)?, public);
            for at in 0..info.len() {
                assert!(unwrap(&info[..at]).is_err(), "cut to {at} bytes");
                let mut damaged = info.clone();
                damaged[at] ^= 1 << (at % 8);
                match unwrap(&damaged) {
                    Ok(same) => assert_eq!(token.get(same, CKA_PUBLIC_KEY_INFO)?, public),
                    refused => refused.fails(CKR_WRAPPED_KEY_INVALID),
                }
            }
        }
        Ok(())
    });
}
