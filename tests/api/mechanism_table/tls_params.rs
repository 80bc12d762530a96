//! The parameters of the TLS 1.2 mechanisms, all with SHA-256.

use jeton::mechanism::params::tls::Layout;

use crate::support::*;

pub fn usual(layout: Layout) -> Params {
    match layout {
        Layout::Version => Params::bytes(&[3, 3]),
        Layout::Master => master(false),
        Layout::ExtendedMaster => Params::of(|memory| CK_TLS12_EXTENDED_MASTER_KEY_DERIVE_PARAMS {
            prfHashMechanism: CKM_SHA256,
            pSessionHash: memory.slice(&[3; 32]),
            ulSessionHashLen: 32,
            pVersion: null_mut(),
        }),
        Layout::KeyBlock | Layout::KeyBlockWithoutIvs => key_block(32, 16, 4),
        Layout::Kdf => exporter(CKM_SHA256, b"EXPORTER-test", &[1; 32]),
        Layout::Mac => finished(CKM_SHA256, 12, 1),
    }
}

fn randoms(memory: &mut Memory, client: &[u8], server: &[u8]) -> CK_SSL3_RANDOM_DATA {
    CK_SSL3_RANDOM_DATA {
        pClientRandom: memory.slice(client),
        ulClientRandomLen: len(client),
        pServerRandom: memory.slice(server),
        ulServerRandomLen: len(server),
    }
}

pub fn master(asks_version: bool) -> Params {
    Params::of(|memory| CK_TLS12_MASTER_KEY_DERIVE_PARAMS {
        RandomInfo: randoms(memory, &[1; 32], &[2; 32]),
        pVersion: if asks_version { memory.value([0u8; 2]).cast() } else { null_mut() },
        prfHashMechanism: CKM_SHA256,
    })
}

/// The lengths are in bytes.
pub fn key_block(mac_len: CK_ULONG, key_len: CK_ULONG, iv_len: CK_ULONG) -> Params {
    Params::of(|memory| {
        let [client, server] = [(); 2].map(|()| memory.slice(&vec![0; iv_len as usize]));
        let out =
            CK_SSL3_KEY_MAT_OUT { pIVClient: client, pIVServer: server, ..Default::default() };
        CK_TLS12_KEY_MAT_PARAMS {
            ulMacSizeInBits: 8 * mac_len,
            ulKeySizeInBits: 8 * key_len,
            ulIVSizeInBits: 8 * iv_len,
            bIsExport: CK_FALSE,
            RandomInfo: randoms(memory, &[1; 32], &[2; 32]),
            pReturnedKeyMaterial: memory.value(out),
            prfHashMechanism: CKM_SHA256,
        }
    })
}

pub fn returned(key_block: &Params) -> CK_SSL3_KEY_MAT_OUT {
    unsafe { *key_block.read::<CK_TLS12_KEY_MAT_PARAMS>().pReturnedKeyMaterial }
}

pub fn exporter(hash: CK_MECHANISM_TYPE, label: &[u8], seed: &[u8]) -> Params {
    let (client, server) = seed.split_at(seed.len() / 2);
    Params::of(|memory| CK_TLS_KDF_PARAMS {
        prfMechanism: hash,
        pLabel: memory.slice(label),
        ulLabelLength: len(label),
        RandomInfo: randoms(memory, client, server),
        ..Default::default()
    })
}

pub fn finished(hash: CK_MECHANISM_TYPE, mac_len: CK_ULONG, side: CK_ULONG) -> Params {
    Params::of(|_| CK_TLS_MAC_PARAMS {
        prfHashMechanism: hash,
        ulMacLength: mac_len,
        ulServerOrClient: side,
    })
}
