//! A key, parameters and input that suit each row of the table.

// The fuzz targets take this file by its path, and so need this one with it.
#[path = "tls_params.rs"]
pub mod tls_params;

use std::collections::HashMap;

use jeton::mechanism::Mechanism as Row;
use jeton::mechanism::params::{Layout, cipher, context, derive, public_key};

use crate::support::*;

pub const LEGACY: &str = "legacy_mechanisms = true";

const ED25519: &[u8] = b"\x06\x03\x2b\x65\x70";
const X25519: &[u8] = b"\x06\x03\x2b\x65\x6e";
const RSA_BYTES: usize = 256;
/// The second Oakley group, from RFC 2409.
const DH_PRIME: &str = "
    FFFFFFFF FFFFFFFF C90FDAA2 2168C234 C4C6628B 80DC1CD1 29024E08 8A67CC74 020BBEA6 3B139B22
    514A0879 8E3404DD EF9519B3 CD3A431B 302B0A6D F25F1437 4FE1356D 6D51C245 E485B576 625E7EC6
    F44C42E9 A637ED6B 0BFF5CB6 F406B7ED EE386BFB 5A899FA5 AE9F2411 7C4B1FE6 49286651 ECE65381
    FFFFFFFF FFFFFFFF";
/// The group of RFC 6979, A.2.1.
pub const DSA_PRIME: &str = "
    86F5CA03DCFEB225063FF830A0C769B9DD9D6153AD91D7CE27F787C43278B447
    E6533B86B18BED6E8A48B784A14C252C5BE0DBF60B86D6385BD2F12FB763ED88
    73ABFD3F5BA2E0A8C0A59082EAC056935E529DAF7C610467899C77ADEDFC846C
    881870B7B19B2B58F9BE0521A17002E3BDD6B86685EE90B3D9A1B02B782B1779";
pub const DSA_SUBPRIME: &str = "996F967F6C8E388D9E28D01E205FBA957A5698B1";
pub const DSA_BASE: &str = "
    07B0F92546150B62514BB771E2A0C0CE387F03BDA6C56B505209FF25FD3C133D
    89BBCD97E904E09114D9A7DEFDEADFC9078EA544D2E401AEECC40BB9FBBF78FD
    87995A10A1C27CB7789B594BA7EFB5C4326A9FE59A070E136DB77175464ADCA4
    17BE5DCE2F40D10A46A3A3943F26AB7FD9C0398FF8C76EE0A56826A8A88F1DBD";

/// P-384, P-521, secp256k1, Ed448 and X448 have code of their own.
pub const MORE_CURVES: [(CK_KEY_TYPE, &[u8]); 5] = [
    (CKK_EC, b"\x06\x05\x2b\x81\x04\x00\x22"),
    (CKK_EC, b"\x06\x05\x2b\x81\x04\x00\x23"),
    (CKK_EC, b"\x06\x05\x2b\x81\x04\x00\x0a"),
    (CKK_EC_EDWARDS, b"\x06\x03\x2b\x65\x71"),
    (CKK_EC_MONTGOMERY, b"\x06\x03\x2b\x65\x6f"),
];

pub const PUBLIC_USES: &[CK_ATTRIBUTE_TYPE] =
    &[CKA_ENCRYPT, CKA_VERIFY, CKA_VERIFY_RECOVER, CKA_WRAP, CKA_ENCAPSULATE];
pub const PRIVATE_USES: &[CK_ATTRIBUTE_TYPE] =
    &[CKA_DECRYPT, CKA_SIGN, CKA_SIGN_RECOVER, CKA_UNWRAP, CKA_DERIVE, CKA_DECAPSULATE];

/// One listed mechanism with one type of key that it takes.
pub struct Case {
    pub token: Token,
    pub row: &'static Row,
    /// As the token reports them.
    pub flags: CK_FLAGS,
    pub key_type: CK_KEY_TYPE,
    /// A secret key is both halves.
    pub keys: KeyPair,
}

/// Runs `check` on every case, the legacy ones included.
#[track_caller]
pub fn for_each_case(check: impl Fn(&Case) -> Rv) {
    Setup::new().setting(LEGACY).with_token(|token| {
        cases(token)?.iter().try_for_each(|case| {
            println!("{} with key type {:#x}", case.row.name, case.key_type);
            check(case)
        })
    });
}

pub fn cases(token: Token) -> Rv<Vec<Case>> {
    let (mut made, mut cases) = (HashMap::new(), Vec::new());
    for id in token.slot.mechanisms()? {
        let row = jeton::mechanism::table::find(id).expect("a row for each listed mechanism");
        let flags = token.slot.mechanism_info(id)?.flags;
        let key_types = match row.key_types {
            [] if id == CKM_PUB_KEY_FROM_PRIV_KEY => &[CKK_EC],
            [] => &[CKK_GENERIC_SECRET],
            listed => listed,
        };
        for &key_type in key_types {
            let mut keys = *made.entry(key_type).or_insert_with(|| new_keys(token, key_type));
            if row.name.contains("MASTER_KEY_DERIVE") {
                let key = token.create(&secret_key(key_type, &seeded_bytes(1, 48)).readable())?;
                keys = KeyPair { public: key, private: key };
            }
            cases.push(Case { token, row, flags, key_type, keys });
        }
    }
    Ok(cases)
}

fn new_keys(token: Token, key_type: CK_KEY_TYPE) -> KeyPair {
    if let Some((generator, public)) = pair_recipe(key_type) {
        let private = template![].allowing(PRIVATE_USES);
        return token.generate_pair(generator, &public.allowing(PUBLIC_USES), &private).unwrap();
    }
    let value = secret_value(key_type);
    let uses = [CKA_WRAP, CKA_UNWRAP, CKA_DERIVE];
    let key = token.create(&secret_key(key_type, &value).allowing(&uses).readable()).unwrap();
    KeyPair { public: key, private: key }
}

pub fn secret_value(key_type: CK_KEY_TYPE) -> Vec<u8> {
    let odd_parity = |byte: u8| byte ^ u8::from(byte.count_ones().is_multiple_of(2));
    seeded_bytes(1, secret_len(key_type)).into_iter().map(odd_parity).collect()
}

pub fn secret_len(key_type: CK_KEY_TYPE) -> usize {
    match key_type {
        CKK_DES => 8,
        CKK_DES2 => 16,
        CKK_DES3 => 24,
        _ => 32,
    }
}

/// Those that need no setting.
pub const PAIR_TYPES: [CK_KEY_TYPE; 8] = [
    CKK_RSA,
    CKK_EC,
    CKK_EC_EDWARDS,
    CKK_EC_MONTGOMERY,
    CKK_DH,
    CKK_ML_KEM,
    CKK_ML_DSA,
    CKK_SLH_DSA,
];

/// The generator and public template of a type of key pair.
pub fn pair_recipe(key_type: CK_KEY_TYPE) -> Option<(CK_MECHANISM_TYPE, Template)> {
    Some(match key_type {
        CKK_RSA => (CKM_RSA_PKCS_KEY_PAIR_GEN, template![CKA_MODULUS_BITS => 8 * RSA_BYTES]),
        CKK_EC => (CKM_EC_KEY_PAIR_GEN, template![CKA_EC_PARAMS => P256]),
        CKK_EC_EDWARDS => (CKM_EC_EDWARDS_KEY_PAIR_GEN, template![CKA_EC_PARAMS => ED25519]),
        CKK_EC_MONTGOMERY => (CKM_EC_MONTGOMERY_KEY_PAIR_GEN, template![CKA_EC_PARAMS => X25519]),
        CKK_DH => {
            (CKM_DH_PKCS_KEY_PAIR_GEN, template![CKA_PRIME => unhex(DH_PRIME), CKA_BASE => [2]])
        }
        CKK_DSA => {
            let [p, q, g] = [DSA_PRIME, DSA_SUBPRIME, DSA_BASE].map(unhex);
            (CKM_DSA_KEY_PAIR_GEN, template![CKA_PRIME => p, CKA_SUBPRIME => q, CKA_BASE => g])
        }
        CKK_ML_KEM => (CKM_ML_KEM_KEY_PAIR_GEN, template![CKA_PARAMETER_SET => CKP_ML_KEM_512]),
        CKK_ML_DSA => (CKM_ML_DSA_KEY_PAIR_GEN, template![CKA_PARAMETER_SET => CKP_ML_DSA_44]),
        CKK_SLH_DSA => {
            (CKM_SLH_DSA_KEY_PAIR_GEN, template![CKA_PARAMETER_SET => CKP_SLH_DSA_SHA2_128F])
        }
        _ => return None,
    })
}

impl Case {
    pub fn has(&self, flag: CK_FLAGS) -> bool {
        self.flags & flag != 0
    }

    /// The length of the secret key that the mechanism is to make.
    pub fn new_key_len(&self, wanted: usize) -> usize {
        if self.row.name.contains("MASTER_KEY") { 48 } else { wanted }
    }

    /// Input of about `wanted` bytes, as far as the mechanism allows.
    pub fn input(&self, wanted: usize) -> Vec<u8> {
        let name = self.row.name;
        let count = match self.row.id {
            CKM_RSA_X_509 => return [vec![0], seeded_bytes(2, RSA_BYTES - 1)].concat(),
            CKM_RSA_PKCS | CKM_RSA_PKCS_OAEP => wanted.clamp(1, 100),
            CKM_RSA_PKCS_PSS | CKM_ECDSA | CKM_HASH_ML_DSA | CKM_HASH_SLH_DSA => 32,
            CKM_DSA => 20,
            CKM_AES_CTS | CKM_AES_XTS => wanted.max(16),
            CKM_AES_KEY_WRAP => wanted.max(16).next_multiple_of(8),
            _ if name.starts_with("CKM_AES_KEY_WRAP") => wanted.max(8),
            _ if name.ends_with("_ECB") || name.ends_with("_CBC") => wanted.next_multiple_of(16),
            _ => wanted,
        };
        seeded_bytes(wanted as u64, count)
    }

    /// For a plaintext of `data_len` bytes. An agreement has no peer, as encapsulation needs.
    pub fn mechanism(&self, data_len: usize) -> Mechanism {
        let params = self.params(self.row.layout, data_len, &[]);
        Mechanism { type_: self.row.id, params }
    }

    /// An agreement is with the pair's own public key.
    pub fn derivation(&self) -> Rv<Mechanism> {
        let peer = match self.key_type {
            CKK_DH => self.token.get(self.keys.public, CKA_VALUE)?,
            CKK_EC | CKK_EC_MONTGOMERY => self.token.get(self.keys.public, CKA_EC_POINT)?,
            _ => Vec::new(),
        };
        Ok(Mechanism { type_: self.row.id, params: self.params(self.row.layout, 0, &peer) })
    }

    pub fn message_params(&self, data_len: usize) -> Params {
        self.params(self.row.message_layout, data_len, &[])
    }

    fn params(&self, layout: Layout, data_len: usize, peer: &[u8]) -> Params {
        let name = self.row.name;
        match layout {
            Layout::None => Params::default(),
            Layout::Bytes if self.key_type == CKK_DH => Params::bytes(peer),
            Layout::Bytes if name.ends_with("_KWP") => Params::bytes(&[3; 4]),
            Layout::Bytes if name.contains("DES") || name.contains("WRAP") => {
                Params::bytes(&[3; 8])
            }
            Layout::Bytes => Params::bytes(&[3; 16]),
            Layout::Ulong if name.ends_with("_AND_KEY") => Params::of(|_| self.keys.private),
            Layout::Ulong => Params::of(|_| 7 as CK_ULONG),
            Layout::Cipher(layout) => cipher_params(layout, data_len as CK_ULONG),
            Layout::Context(layout) => context_params(layout),
            Layout::Derive(layout) => {
                derive_params(layout, self.row.id == CKM_SP800_108_COUNTER_KDF)
            }
            Layout::PublicKey(layout) => public_key_params(layout, name, peer),
            Layout::Tls(layout) => tls_params::usual(layout),
        }
    }
}

pub const NONCE: &[u8] = b"twelve bytes";
pub const TEXT: &[u8] = b"thirty-two bytes of other input.";

fn cipher_params(layout: cipher::Layout, data_len: CK_ULONG) -> Params {
    use cipher::Layout::*;
    match layout {
        Ctr => Params::of(|_| CK_AES_CTR_PARAMS { ulCounterBits: 32, cb: [0xfe; 16] }),
        ChaCha20 => Params::of(|memory| CK_CHACHA20_PARAMS {
            pBlockCounter: memory.slice(&[1, 0, 0, 0]),
            blockCounterBits: 32,
            pNonce: memory.slice(NONCE),
            ulNonceBits: 96,
        }),
        Gcm => Mechanism::gcm(NONCE, TEXT, 104).params,
        Gmac => Mechanism::gcm(NONCE, &[], 104).params,
        GcmMessage => Params::of(|memory| CK_GCM_MESSAGE_PARAMS {
            pIv: memory.slice(NONCE),
            ulIvLen: len(NONCE),
            ivGenerator: CKG_GENERATE,
            pTag: memory.slice(&[0; 16]),
            ulTagBits: 128,
            ..Default::default()
        }),
        Ccm => Params::of(|memory| CK_CCM_PARAMS {
            ulDataLen: data_len,
            pNonce: memory.slice(NONCE),
            ulNonceLen: len(NONCE),
            pAAD: memory.slice(TEXT),
            ulAADLen: len(TEXT),
            ulMACLen: 10,
        }),
        CcmMessage => Params::of(|memory| CK_CCM_MESSAGE_PARAMS {
            ulDataLen: data_len,
            pNonce: memory.slice(NONCE),
            ulNonceLen: len(NONCE),
            ulNonceFixedBits: 0,
            nonceGenerator: CKG_GENERATE_RANDOM,
            pMAC: memory.slice(&[0; 16]),
            ulMACLen: 16,
        }),
        ChaCha20Poly1305 => Params::of(|memory| CK_SALSA20_CHACHA20_POLY1305_PARAMS {
            pNonce: memory.slice(NONCE),
            ulNonceLen: len(NONCE),
            pAAD: memory.slice(TEXT),
            ulAADLen: len(TEXT),
        }),
        ChaCha20Poly1305Message => Params::of(|memory| CK_SALSA20_CHACHA20_POLY1305_MSG_PARAMS {
            pNonce: memory.slice(NONCE),
            ulNonceLen: len(NONCE),
            pTag: memory.slice(&[0; 16]),
        }),
    }
}

fn context_params(layout: context::Layout) -> Params {
    match layout {
        context::Layout::EdDsa => Params::of(|memory| CK_EDDSA_PARAMS {
            phFlag: CK_FALSE,
            ulContextDataLen: len(TEXT),
            pContextData: memory.slice(TEXT),
        }),
        context::Layout::Sign => Params::of(|memory| CK_SIGN_ADDITIONAL_CONTEXT {
            hedgeVariant: CKH_HEDGE_PREFERRED,
            pContext: memory.slice(TEXT),
            ulContextLen: len(TEXT),
        }),
        context::Layout::HashSign => Params::of(|memory| CK_HASH_SIGN_ADDITIONAL_CONTEXT {
            hedgeVariant: CKH_HEDGE_PREFERRED,
            pContext: memory.slice(TEXT),
            ulContextLen: len(TEXT),
            hash: CKM_SHA256,
        }),
    }
}

fn derive_params(layout: derive::Layout, counts: bool) -> Params {
    match layout {
        derive::Layout::Data => Params::of(|memory| CK_KEY_DERIVATION_STRING_DATA {
            pData: memory.slice(TEXT),
            ulLen: len(TEXT),
        }),
        derive::Layout::IvAndData => Params::of(|memory| CK_AES_CBC_ENCRYPT_DATA_PARAMS {
            iv: [3; 16],
            pData: memory.slice(TEXT),
            length: len(TEXT),
        }),
        derive::Layout::DesIvAndData => Params::of(|memory| CK_DES_CBC_ENCRYPT_DATA_PARAMS {
            iv: [3; 8],
            pData: memory.slice(TEXT),
            length: len(TEXT),
        }),
        derive::Layout::Hkdf => Params::of(|_| CK_HKDF_PARAMS {
            bExtract: CK_TRUE,
            bExpand: CK_TRUE,
            prfHashMechanism: CKM_SHA256,
            ulSaltType: CKF_HKDF_SALT_NULL,
            ..Default::default()
        }),
        derive::Layout::Pbkdf2 => Params::of(|memory| CK_PKCS5_PBKD2_PARAMS2 {
            saltSource: CKZ_SALT_SPECIFIED,
            pSaltSourceData: memory.slice(NONCE).cast(),
            ulSaltSourceDataLen: len(NONCE),
            iterations: 2,
            prf: CKP_PKCS5_PBKD2_HMAC_SHA256,
            pPassword: memory.slice(TEXT),
            ulPasswordLen: len(TEXT),
            ..Default::default()
        }),
        derive::Layout::Sp800 => Params::of(|memory| CK_SP800_108_KDF_PARAMS {
            prfType: CKM_SHA256_HMAC,
            ulNumberOfDataParams: 1,
            pDataParams: iteration_variable(memory, counts),
            ..Default::default()
        }),
        derive::Layout::Sp800Feedback => Params::of(|memory| CK_SP800_108_FEEDBACK_KDF_PARAMS {
            prfType: CKM_SHA256_HMAC,
            ulNumberOfDataParams: 1,
            pDataParams: iteration_variable(memory, counts),
            ulIVLen: len(TEXT),
            pIV: memory.slice(TEXT),
            ..Default::default()
        }),
    }
}

/// Only counter mode gives it a format.
fn iteration_variable(memory: &mut Memory, counts: bool) -> *mut CK_PRF_DATA_PARAM {
    let format = [CK_SP800_108_COUNTER_FORMAT { bLittleEndian: CK_FALSE, ulWidthInBits: 32 }];
    let format = &format[..usize::from(counts)];
    let variable = CK_PRF_DATA_PARAM {
        type_: CK_SP800_108_ITERATION_VARIABLE,
        pValue: memory.slice(format).cast(),
        ulValueLen: size_of_val(format) as CK_ULONG,
    };
    memory.value(variable)
}

fn public_key_params(layout: public_key::Layout, name: &str, peer: &[u8]) -> Params {
    use public_key::Layout::*;
    match layout {
        Pss => {
            let digest = name.trim_end_matches("_RSA_PKCS_PSS").replace("SHA1", "SHA_1");
            let row = jeton::mechanism::table::all().iter().find(|row| row.name == digest);
            Mechanism::pss(0, row.map_or(CKM_SHA256, |row| row.id), CKG_MGF1_SHA256, 20).params
        }
        Oaep => Mechanism::oaep(CKM_SHA256, CKG_MGF1_SHA1, TEXT).params,
        RsaAesWrap => Params::of(|memory| CK_RSA_AES_KEY_WRAP_PARAMS {
            ulAESKeyBits: 256,
            pOAEPParams: memory
                .value(Mechanism::oaep(CKM_SHA256, CKG_MGF1_SHA256, &[]).params.read()),
        }),
        Ecdh => Mechanism::ecdh(CKD_SHA256_KDF, TEXT, peer).params,
        EcdhAesWrap => Params::of(|_| CK_ECDH_AES_KEY_WRAP_PARAMS {
            ulAESKeyBits: 256,
            kdf: CKD_SHA256_KDF,
            ..Default::default()
        }),
    }
}
