//! Derivation by encrypting data with DES.

use super::cases::LEGACY;
use crate::support::*;

/// The ECB and CBC examples of FIPS 81. Triple DES with one key three times is DES.
#[test]
fn des_derivations_give_the_published_ciphertext() {
    const TEXT: &[u8] = b"Now is the time for all ";
    Setup::new().setting(LEGACY).with_token(|token| {
        for (key_type, parts, ecb, cbc) in [
            (CKK_DES, 1, CKM_DES_ECB_ENCRYPT_DATA, CKM_DES_CBC_ENCRYPT_DATA),
            (CKK_DES3, 3, CKM_DES3_ECB_ENCRYPT_DATA, CKM_DES3_CBC_ENCRYPT_DATA),
        ] {
            let key = secret_key(key_type, &unhex("0123456789abcdef").repeat(parts));
            let base = token.create(&key.with(CKA_DERIVE, true))?;
            let derive =
                |how| token.get(token.derive(how, base, &template![].readable())?, CKA_VALUE);
            let ecb = Mechanism::of(ecb, |memory| CK_KEY_DERIVATION_STRING_DATA {
                pData: memory.slice(TEXT),
                ulLen: len(TEXT),
            });
            let cbc = Mechanism::of(cbc, |memory| CK_DES_CBC_ENCRYPT_DATA_PARAMS {
                iv: 0x1234_5678_90ab_cdef_u64.to_be_bytes(),
                pData: memory.slice(TEXT),
                length: len(TEXT),
            });
            assert_eq!(derive(ecb)?, unhex("3fa40e8a984d48156a271787ab8883f9893d51ec4b563b53"));
            assert_eq!(derive(cbc)?, unhex("e5c7cdde872bf27c43e934008c389c0f683788499a7c05f6"));
        }
        Ok(())
    });
}
