//! Logout leaves no copy of a secret key, or of its schedule, in the process's memory.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use super::*;

/// The test knows a key only with every bit flipped, so that it never finds a copy of its own.
fn flipped_value(token: Token, key: Handle) -> Rv<Vec<u8>> {
    let mut value = token.get(key, CKA_VALUE)?;
    value.iter_mut().for_each(|byte| *byte = !*byte);
    Ok(value)
}

/// The writable mappings that hold the first or last half of the key.
fn places_with(flipped: &[u8]) -> Vec<String> {
    let memory = File::open("/proc/self/mem").unwrap();
    let holds_key = |mapping: &&str| {
        let (start, end) = mapping.split(' ').next().unwrap().split_once('-').unwrap();
        let [start, end] = [start, end].map(|text| u64::from_str_radix(text, 16).unwrap());
        let mut bytes = vec![0; (end - start) as usize];
        // A mapping may be gone by now.
        let _ = memory.read_at(&mut bytes, start);
        let pages = bytes.chunks(4096).filter(|page| **page != [0; 4096]);
        let is_half = |window: &[u8]| {
            flipped.chunks(16).any(|half| half.iter().zip(window).all(|(a, b)| *a == !b))
        };
        let starts_like_half = |window: &&[u8]| [flipped[0], flipped[16]].contains(&!window[0]);
        let found = pages.flat_map(|page| page.windows(16)).filter(starts_like_half).any(is_half);
        jeton::crypto::wipe(&mut bytes);
        found
    };
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    maps.lines().filter(|line| line.contains(" rw")).filter(holds_key).map(String::from).collect()
}

#[test]
fn a_used_key_leaves_no_copy_in_memory_after_logout() {
    with_token(|token| {
        let with_iv = |type_| Mechanism::bytes(type_, &[0; 16]);
        for (generator, how) in [
            (CKM_GENERIC_SECRET_KEY_GEN, CKM_SHA256_HMAC.into()),
            (CKM_AES_KEY_GEN, with_iv(CKM_AES_CBC)),
            (CKM_AES_KEY_GEN, Mechanism::gcm(&[0; 12], &[], 128)),
            (CKM_AES_KEY_GEN, ccm(640, &[0; 12], &[], 8)),
            (CKM_AES_KEY_GEN, Mechanism::bytes(CKM_AES_GMAC, &[0; 12])),
            (CKM_AES_XTS_KEY_GEN, with_iv(CKM_AES_XTS)),
            (CKM_CHACHA20_KEY_GEN, chacha20(&[0; 4], &[0; 12])),
            (CKM_CHACHA20_KEY_GEN, chacha20_poly1305(&[0; 12], 12, &[])),
            (CKM_POLY1305_KEY_GEN, CKM_POLY1305.into()),
        ] {
            let key = token.generate_key(generator, &template![CKA_VALUE_LEN => 32].readable())?;
            let flipped = flipped_value(token, key)?;
            if token.slot.mechanism_info(how.type_)?.flags & CKF_SIGN != 0 {
                token.sign(&how, key, &[0; 640])?;
            } else {
                token.encrypt(&how, key, &[0; 640])?;
            }
            assert!(!places_with(&flipped).is_empty(), "the scan must find a key in use");
            token.logout()?;
            assert_eq!(places_with(&flipped), [""; 0], "after mechanism {:#x}", how.type_);
            token.login(CKU_USER, USER_PIN)?;
        }
        Ok(())
    });
}
