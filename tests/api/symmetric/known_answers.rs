//! Published known answers.

use super::*;

/// The key, IV and first two blocks of plaintext of SP 800-38A's examples.
const NIST_KEY: &str = "2b7e151628aed2a6abf7158809cf4f3c";
const NIST_IV: &str = "000102030405060708090a0b0c0d0e0f";
const NIST_TEXT: &str = "6bc1bee22e409f96e93d7e117393172a ae2d8a571e03ac9c9eb76fac45af8e51";

#[track_caller]
fn check_cipher(
    token: Token,
    how: impl Into<Mechanism>,
    key: Handle,
    plain: &[u8],
    expected: &str,
) -> Rv {
    let how = how.into();
    assert_eq!(token.encrypt(&how, key, plain)?, unhex(expected), "{:#x}", how.type_);
    assert_eq!(token.decrypt(&how, key, &unhex(expected))?, plain, "{:#x}", how.type_);
    Ok(())
}

#[track_caller]
fn check_mac(
    token: Token,
    how: impl Into<Mechanism>,
    key: Handle,
    data: &[u8],
    expected: &str,
) -> Rv {
    let how = how.into();
    assert_eq!(token.sign(&how, key, data)?, unhex(expected), "{:#x}", how.type_);
    token.verify(&how, key, data, &unhex(expected))
}

/// The first 16 bytes of the digests of "abc" in RFC 1321 and in NIST's examples for FIPS 180-4
/// and FIPS 202.
#[test]
fn digests() {
    Setup::new().setting("legacy_mechanisms = true").with_token(|token| {
        for (how, count, start) in [
            (CKM_MD5, 16, "900150983cd24fb0d6963f7d28e17f72"),
            (CKM_SHA_1, 20, "a9993e364706816aba3e25717850c26c"),
            (CKM_SHA224, 28, "23097d223405d8228642a477bda255b3"),
            (CKM_SHA256, 32, "ba7816bf8f01cfea414140de5dae2223"),
            (CKM_SHA384, 48, "cb00753f45a35e8bb5a03d699ac65007"),
            (CKM_SHA512, 64, "ddaf35a193617abacc417349ae204131"),
            (CKM_SHA512_224, 28, "4634270f707b6a54daae7530460842e2"),
            (CKM_SHA512_256, 32, "53048e2681941ef99b2e29b76b4c7dab"),
            (CKM_SHA3_224, 28, "e642824c3f8cf24ad09234ee7d3c766f"),
            (CKM_SHA3_256, 32, "3a985da74fe225b2045c172d6bd390bd"),
            (CKM_SHA3_384, 48, "ec01498288516fc926459f58e2c6ad8d"),
            (CKM_SHA3_512, 64, "b751850b1a57168a5693cd924b6b096e"),
        ] {
            let digest = token.digest(how, b"abc")?;
            assert_eq!((digest.len(), &digest[..16]), (count, &*unhex(start)), "{how:#x}");
        }
        Ok(())
    });
}

/// RFC 4231, cases 2, 5 and 6.
#[test]
fn hmac() {
    with_token(|token| {
        let key = |value: &[u8]| wrapping_key(token, CKK_GENERIC_SECRET, value);
        let mac = "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
        check_mac(token, CKM_SHA256_HMAC, key(b"Jefe"), b"what do ya want for nothing?", mac)?;
        let (how, mac) = (general(CKM_SHA512_HMAC_GENERAL, 16), "415fad6271580a531d4179bc891d87a6");
        check_mac(token, how, key(&[0x0c; 20]), b"Test With Truncation", mac)?;
        let data = b"Test Using Larger Than Block-Size Key - Hash Key First";
        let mac = "60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54";
        check_mac(token, CKM_SHA256_HMAC, key(&[0xaa; 131]), data, mac)
    });
}

/// SP 800-38A, appendix F, and RFC 4493.
#[test]
fn aes_modes_and_cmac() {
    with_token(|token| {
        let (key, text) = (wrapping_key(token, CKK_AES, &unhex(NIST_KEY)), unhex(NIST_TEXT));
        let with_iv = |type_| Mechanism::bytes(type_, &unhex(NIST_IV));
        for (how, expected) in [
            (
                CKM_AES_ECB.into(),
                "3ad77bb40d7a3660a89ecaf32466ef97 f5d3d58503b9699de785895a96fdbaaf",
            ),
            (
                with_iv(CKM_AES_CBC),
                "7649abac8119b246cee98e9b12e9197d 5086cb9b507219ee95db113a917678b2",
            ),
            (
                with_iv(CKM_AES_OFB),
                "3b3fd92eb72dad20333449f8e83cfb4a 7789508d16918f03f53c52dac54ed825",
            ),
            (
                with_iv(CKM_AES_CFB128),
                "3b3fd92eb72dad20333449f8e83cfb4a c8a64537a0b3a93fcde3cdad9f1ce58b",
            ),
            (with_iv(CKM_AES_CFB8), "3b79424c9c0dd436bace9e0ed4586a4f 32b9"),
            (
                ctr(128, 0xf0f1f2f3f4f5f6f7f8f9fafbfcfdfeff),
                "874d6191b620e3261bef6864990db6ce 9806f66b7970fdff8617187bb9fffdff",
            ),
        ] {
            check_cipher(token, how, key, &text[..unhex(expected).len()], expected)?;
        }
        check_mac(token, CKM_AES_CMAC, key, &[], "bb1d6929e95937287fa37d129b756746")?;
        check_mac(token, CKM_AES_CMAC, key, &text[..16], "070a16b46b4d4144f79bdd9dd04a287c")
    });
}

/// RFC 3962's first example, whose last two blocks CBC-CS1 has the other way round, and IEEE 1619's
/// vector 2.
#[test]
fn ciphertext_stealing() {
    with_token(|token| {
        let key = wrapping_key(token, CKK_AES, b"chicken teriyaki");
        let (cts, expected) =
            (Mechanism::bytes(CKM_AES_CTS, &[0; 16]), "97 c6353568f2bf8cb4d8a580362da7ff7f");
        check_cipher(token, cts, key, b"I would like the ", expected)?;

        let key = wrapping_key(token, CKK_AES_XTS, &[[0x11; 16], [0x22; 16]].concat());
        let xts = Mechanism::bytes(CKM_AES_XTS, &0x33_3333_3333_u128.to_le_bytes());
        let expected = "c454185e6a16936e39334038acef838bfb186fff7480adc4289382ecd6d394f0";
        check_cipher(token, xts, key, &[0x44; 32], expected)
    });
}

/// Test cases 1 and 2 of McGrew and Viega's GCM specification, in each form of the parameters.
#[test]
fn gcm_and_gmac() {
    with_token(|token| {
        let (key, iv) = (wrapping_key(token, CKK_AES, &[0; 16]), [0u8; 12]);
        let expected = "0388dace60b6a392f328c2b971b2fe78 ab6e47d42cec13bdf53a67b21257bddf";
        let mut memory = Memory::default();
        let iv_address = memory.slice(&iv) as CK_ULONG;
        for how in [
            Mechanism::gcm(&iv, &[], 128),
            Mechanism::of(CKM_AES_GCM, |_| [iv_address, 12, 0, 0, 0, 128]),
            Mechanism::of(CKM_AES_GCM, |_| [iv_address, 12, 0, 0, 128]),
        ] {
            check_cipher(token, how, key, &[0; 16], expected)?;
        }
        let tag = "58e2fccefa7e3061367f1d57a4e7455a";
        let gmac = Mechanism { type_: CKM_AES_GMAC, ..Mechanism::gcm(&iv, &[], 128) };
        check_mac(token, gmac, key, &[], tag)?;
        check_mac(token, Mechanism::bytes(CKM_AES_GMAC, &iv), key, &[], tag)
    });
}

/// SP 800-38C, example 1.
#[test]
fn aes_ccm() {
    with_token(|token| {
        let key = wrapping_key(token, CKK_AES, &unhex("404142434445464748494a4b4c4d4e4f"));
        let how = ccm(4, &unhex("10111213141516"), &unhex("0001020304050607"), 4);
        check_cipher(token, how, key, &unhex("20212223"), "7162015b 4dac255d")
    });
}

/// RFC 3394, section 4.1, and RFC 5649, section 6.
#[test]
fn key_wrap() {
    with_token(|token| {
        let key = wrapping_key(token, CKK_AES, &unhex(NIST_IV));
        let wrapped = "1fa68b0a8112b447 aef34bd8fb5a7b82 9d3e862371d2cfe5";
        check_cipher(
            token,
            CKM_AES_KEY_WRAP,
            key,
            &unhex("00112233445566778899aabbccddeeff"),
            wrapped,
        )?;

        let key = wrapping_key(
            token,
            CKK_AES,
            &unhex("5840df6e29b02af1ab493b705bf16ea1ae8338f4dcc176a8"),
        );
        for (plain, wrapped) in [
            (
                "c37b7e6492584340 bed1220780894115 5068f738",
                "138bdeaa9b8fa7fc 61f97742e72248ee 5ae6ae5360d1ae6a 5f54f373fa543b6a",
            ),
            ("466f7250617369", "afbeb0f07dfbf541 9200f2ccb50bb24f"),
        ] {
            check_cipher(token, CKM_AES_KEY_WRAP_KWP, key, &unhex(plain), wrapped)?;
            let same_iv = Mechanism::bytes(CKM_AES_KEY_WRAP_KWP, &unhex("a65959a6"));
            check_cipher(token, same_iv, key, &unhex(plain), wrapped)?;
        }
        Ok(())
    });
}

/// RFC 5649, section 6, which is what SoftHSM makes under the other name.
#[test]
fn a_setting_makes_key_wrap_pad_mean_kwp() {
    Setup::new().setting("key_wrap_pad_is_kwp = true").with_token(|token| {
        let key = unhex("5840df6e29b02af1ab493b705bf16ea1ae8338f4dcc176a8");
        let (key, wrapped) =
            (wrapping_key(token, CKK_AES, &key), "afbeb0f07dfbf5419200f2ccb50bb24f");
        let template = secret_key(CKK_GENERIC_SECRET, &[]).without(CKA_VALUE).readable();
        let unwrapped = token.unwrap_key(CKM_AES_KEY_WRAP_PAD, key, &unhex(wrapped), &template)?;
        assert_eq!(token.get(unwrapped, CKA_VALUE)?, unhex("466f7250617369"));
        assert_eq!(token.wrap(CKM_AES_KEY_WRAP_PAD, key, unwrapped)?, unhex(wrapped));
        Ok(())
    });
}

/// RFC 8439, sections 2.4.2, 2.5.2 and 2.8.2.
#[test]
fn chacha20_and_poly1305() {
    with_token(|token| {
        let text = b"Ladies and Gentlemen of the class of '99: If I could offer you only one tip \
                     for the future, sunscreen would be it.";
        let key = wrapping_key(token, CKK_CHACHA20, &Vec::from_iter(0..32));
        let how = chacha20(&[1, 0, 0, 0], &unhex("000000000000004a00000000"));
        check_cipher(token, how, key, &text[..16], "6e2e359a2568f98041ba0728dd0d6981")?;

        let value = unhex("85d6be7857556d337f4452fe42d506a80103808afb0db2fd4abff6af4149f51b");
        let (key, data) =
            (wrapping_key(token, CKK_POLY1305, &value), b"Cryptographic Forum Research Group");
        check_mac(token, CKM_POLY1305, key, data, "a8061dc1305136c6c22b8baf0c0127a9")?;

        let key = wrapping_key(token, CKK_CHACHA20, &Vec::from_iter(0x80..0xa0));
        let (nonce, aad) = (unhex("070000004041424344454647"), unhex("50515253c0c1c2c3c4c5c6c7"));
        for bytes_or_bits in [12, 96] {
            let sealed =
                token.encrypt(chacha20_poly1305(&nonce, bytes_or_bits, &aad), key, text)?;
            assert_eq!(sealed[text.len()..], unhex("1ae10b594f09e26a7e902ecbd0600691"));
        }
        Ok(())
    });
}

/// FIPS 81, table C1, and SP 800-67's example.
#[test]
fn des() {
    Setup::new().setting("legacy_mechanisms = true").with_token(|token| {
        let key = wrapping_key(token, CKK_DES, &unhex("0123456789abcdef"));
        let how = Mechanism::bytes(CKM_DES_CBC, &unhex("1234567890abcdef"));
        check_cipher(token, how, key, b"Now is the time ", "e5c7cdde872bf27c 43e934008c389c0f")?;
        let value = unhex("0123456789abcdef 23456789abcdef01 456789abcdef0123");
        let key = wrapping_key(token, CKK_DES3, &value);
        check_cipher(token, CKM_DES3_ECB, key, b"The qufc", "a826fd8ce53b855f")
    });
}
