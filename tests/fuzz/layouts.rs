//! Mechanism parameters from fuzz data. Each pointer is NULL or valid for the length beside it.

use jeton::limits;
use jeton::mechanism::params::{Layout, cipher, context, derive, public_key, tls};
use jeton::mechanism::{Mechanism as Row, table};

use crate::attributes::edited;
use crate::input::Input;
use crate::keys::Key;
use crate::support::*;

const HASHES: &[CK_ULONG] =
    &[CKM_SHA256, CKM_SHA_1, CKM_SHA512, CKM_SHA3_256, CKM_SHA512_224, CKM_MD5, CKM_SHA256_HMAC];
const MASKS: &[CK_ULONG] = &[CKG_MGF1_SHA256, CKG_MGF1_SHA1, CKG_MGF1_SHA512, CKG_MGF1_SHA3_256];
const KDFS: &[CK_ULONG] = &[CKD_SHA256_KDF, CKD_NULL, CKD_SHA1_KDF, CKD_SHA256_KDF_SP800];
const PRFS: &[CK_ULONG] = &[CKM_SHA256_HMAC, CKM_SHA3_512_HMAC, CKM_AES_CMAC, CKM_DES3_CMAC];
const GENERATORS: &[CK_ULONG] = &[
    CKG_NO_GENERATE,
    CKG_GENERATE,
    CKG_GENERATE_COUNTER,
    CKG_GENERATE_RANDOM,
    CKG_GENERATE_COUNTER_XOR,
];
const TEXT: &[usize] = &[32, 0, 1, 16, 255, 256];
const NONCE: &[usize] = &[12, 8, 13, 7, 16, 24, 0];
const TAG_BITS: &[CK_ULONG] = &[128, 96, 32, 0, 136];
const TAG_BYTES: &[CK_ULONG] = &[16, 8, 4, 0, 17];
const FIXED_BITS: &[CK_ULONG] = &[0, 32, 64, 93, 96];
const AES_BITS: &[CK_ULONG] = &[256, 128, 192, 0];

/// What the parameters are for.
#[derive(Clone, Copy)]
pub struct Purpose {
    pub session: Session,
    pub row: &'static Row,
    pub key: Key,
    /// The `CKF_` flag of the function.
    pub function: CK_FLAGS,
    pub data_len: usize,
}

impl Purpose {
    pub fn mechanism(self, input: &mut Input) -> Mechanism {
        Mechanism { type_: self.row.id, params: self.params(self.row.layout, input) }
    }

    pub fn message_params(self, input: &mut Input) -> Params {
        self.params(self.row.message_layout, input)
    }

    fn params(self, layout: Layout, input: &mut Input) -> Params {
        let mut builder = Builder { purpose: self, input, memory: Memory::default() };
        let (pointer, size) = match builder.input.byte() {
            ..0xf8 => builder.block(layout),
            0xf8..0xfb => (null_mut(), builder.block(layout).1),
            0xfb..0xfd => (null_mut(), 0),
            // No structure has an odd size, so none of these bytes is taken for a pointer.
            _ => {
                let size = usize::from(builder.input.byte() | 1);
                builder.plain(&vec![0x55; size])
            }
        };
        Params::within(builder.memory, pointer.cast(), size)
    }
}

/// A pointer and a size.
type Block = (*mut u8, CK_ULONG);

struct Builder<'a, 'b> {
    purpose: Purpose,
    input: &'a mut Input<'b>,
    memory: Memory,
}

/// `structure!(self, TYPE { field: value })`, where a value may use `self`.
macro_rules! structure {
    ($builder:ident, $value:expr) => {{
        let value = $value;
        ($builder.memory.value(value).cast::<u8>(), size_of_val(&value) as CK_ULONG)
    }};
}

#[allow(non_snake_case, reason = "variables are named as the fields that they fill")]
impl Builder<'_, '_> {
    fn block(&mut self, layout: Layout) -> Block {
        let Purpose { row, key, .. } = self.purpose;
        match layout {
            Layout::None => (null_mut(), 0),
            Layout::Bytes if key.key_type == CKK_DH => self.peer(CKA_VALUE),
            Layout::Bytes if row.name.ends_with("_KWP") => self.buffer(&[4, 0, 8]),
            Layout::Bytes if row.name.contains("DES") || row.name.contains("WRAP") => {
                self.buffer(&[8, 0, 4])
            }
            Layout::Bytes => self.buffer(&[16, 0, 8]),
            Layout::Ulong if row.name.ends_with("_AND_KEY") => structure!(self, self.handle()),
            Layout::Ulong => structure!(self, self.input.number(&[7, 0, 16, 64, 255])),
            Layout::Cipher(layout) => self.cipher(layout),
            Layout::Context(layout) => self.context(layout),
            Layout::Derive(layout) => self.derivation(layout),
            Layout::PublicKey(layout) => self.public_key(layout),
            Layout::Tls(layout) => self.tls(layout),
        }
    }

    fn plain(&mut self, bytes: &[u8]) -> Block {
        (self.memory.slice(bytes), len(bytes))
    }

    fn buffer(&mut self, usual_lengths: &[usize]) -> Block {
        let bytes = self.input.bytes(usual_lengths);
        match self.input.byte() {
            ..0xfa => self.plain(&bytes),
            0xfa..0xfd => (null_mut(), len(&bytes)),
            // More than one call may take, so it must be refused unread.
            _ => (self.plain(&bytes).0, self.input.pick(&[CK_ULONG::MAX, CK_ULONG::MAX / 2])),
        }
    }

    /// Room for a tag of any size that fits in one call, or else NULL.
    fn tag(&mut self, size: CK_ULONG) -> *mut u8 {
        if size > 1024 || self.input.rarely() {
            return null_mut();
        }
        self.memory.slice(&vec![0; size as usize])
    }

    fn handle(&mut self) -> Handle {
        self.input.number(&[self.purpose.key.halves.private, self.purpose.key.halves.public, 0])
    }

    /// An agreement is with the pair's own public key. Encapsulation takes no peer.
    fn peer(&mut self, attribute: CK_ATTRIBUTE_TYPE) -> Block {
        let Purpose { session, key, function, .. } = self.purpose;
        let own = session.get(key.halves.public, attribute).ok().filter(|_| function == CKF_DERIVE);
        let peer = self.input.spoil(own.unwrap_or_default());
        self.plain(&peer)
    }

    fn cipher(&mut self, layout: cipher::Layout) -> Block {
        use cipher::Layout::*;
        if let Ctr = layout {
            let ulCounterBits = self.input.number(&[32, 128, 1, 8, 0, 129]);
            return structure!(self, CK_AES_CTR_PARAMS { ulCounterBits, cb: self.input.array() });
        }
        let (pNonce, ulNonceLen) = self.buffer(NONCE);
        let (pIv, ulIvLen) = (pNonce, ulNonceLen);
        let (pAAD, ulAADLen) = self.buffer(&[0, 13, 16, 300]);
        let (variant, ulTagBits) = (self.input.byte() % 3, self.input.number(TAG_BITS));
        let (generator, fixed) = (self.input.number(GENERATORS), self.input.number(FIXED_BITS));
        let ulDataLen = self.input.number(&[self.purpose.data_len as CK_ULONG]);
        let ulMACLen = self.input.number(TAG_BYTES);
        match (layout, variant) {
            (Ctr | ChaCha20, _) => {
                let (pBlockCounter, counter_len) = self.buffer(&[4, 8]);
                let [blockCounterBits, ulNonceBits] =
                    [counter_len, ulNonceLen].map(|len| len.saturating_mul(8));
                structure!(
                    self,
                    CK_CHACHA20_PARAMS { pBlockCounter, blockCounterBits, pNonce, ulNonceBits }
                )
            }
            (Gmac, 1) => self.plain(&[3; 12]),
            (Gcm, 1) => structure!(
                self,
                CK_GCM_WRAP_PARAMS {
                    pIv,
                    ulIvLen,
                    ulIvFixedBits: fixed,
                    ivGenerator: generator,
                    pAAD,
                    ulAADLen,
                    ulTagBits,
                }
            ),
            // As version 2.40 has it.
            (Gcm | Gmac, 2) => {
                structure!(self, [pIv as _, ulIvLen, pAAD as _, ulAADLen, ulTagBits])
            }
            (Gcm | Gmac, _) => structure!(
                self,
                CK_GCM_PARAMS { pIv, ulIvLen, ulIvBits: fixed, pAAD, ulAADLen, ulTagBits }
            ),
            (GcmMessage, _) => structure!(
                self,
                CK_GCM_MESSAGE_PARAMS {
                    pIv,
                    ulIvLen,
                    ulIvFixedBits: fixed,
                    ivGenerator: generator,
                    pTag: self.tag(ulTagBits / 8),
                    ulTagBits,
                }
            ),
            (Ccm, 1) => structure!(
                self,
                CK_CCM_WRAP_PARAMS {
                    ulDataLen,
                    pNonce,
                    ulNonceLen,
                    ulNonceFixedBits: fixed,
                    nonceGenerator: generator,
                    pAAD,
                    ulAADLen,
                    ulMACLen,
                }
            ),
            (Ccm, _) => structure!(
                self,
                CK_CCM_PARAMS { ulDataLen, pNonce, ulNonceLen, pAAD, ulAADLen, ulMACLen }
            ),
            (CcmMessage, _) => structure!(
                self,
                CK_CCM_MESSAGE_PARAMS {
                    ulDataLen,
                    pNonce,
                    ulNonceLen,
                    ulNonceFixedBits: fixed,
                    nonceGenerator: generator,
                    pMAC: self.tag(ulMACLen),
                    ulMACLen,
                }
            ),
            (ChaCha20Poly1305, _) => structure!(
                self,
                CK_SALSA20_CHACHA20_POLY1305_PARAMS { pNonce, ulNonceLen, pAAD, ulAADLen }
            ),
            (ChaCha20Poly1305Message, _) => structure!(
                self,
                CK_SALSA20_CHACHA20_POLY1305_MSG_PARAMS { pNonce, ulNonceLen, pTag: self.tag(16) }
            ),
        }
    }

    fn context(&mut self, layout: context::Layout) -> Block {
        let (pContext, ulContextLen) = self.buffer(TEXT);
        let hedgeVariant = self.input.number(&[0, 1, 2]);
        match layout {
            context::Layout::EdDsa => structure!(
                self,
                CK_EDDSA_PARAMS {
                    phFlag: hedgeVariant as CK_BBOOL,
                    ulContextDataLen: ulContextLen,
                    pContextData: pContext,
                }
            ),
            context::Layout::Sign => {
                structure!(
                    self,
                    CK_SIGN_ADDITIONAL_CONTEXT { hedgeVariant, pContext, ulContextLen }
                )
            }
            context::Layout::HashSign => {
                let hash = self.input.number(HASHES);
                structure!(
                    self,
                    CK_HASH_SIGN_ADDITIONAL_CONTEXT { hedgeVariant, pContext, ulContextLen, hash }
                )
            }
        }
    }

    fn tls(&mut self, layout: tls::Layout) -> Block {
        use tls::Layout::*;
        let (pClientRandom, ulClientRandomLen) = self.buffer(TEXT);
        let (pServerRandom, ulServerRandomLen) = self.buffer(TEXT);
        let RandomInfo = CK_SSL3_RANDOM_DATA {
            pClientRandom,
            ulClientRandomLen,
            pServerRandom,
            ulServerRandomLen,
        };
        let prfHashMechanism = self.input.number(HASHES);
        let pVersion = if self.input.flag() { self.tag(2).cast() } else { null_mut() };
        match layout {
            Version => self.buffer(&[2, 0, 3]),
            Master => structure!(
                self,
                CK_TLS12_MASTER_KEY_DERIVE_PARAMS { RandomInfo, pVersion, prfHashMechanism }
            ),
            ExtendedMaster => structure!(
                self,
                CK_TLS12_EXTENDED_MASTER_KEY_DERIVE_PARAMS {
                    prfHashMechanism,
                    pSessionHash: pClientRandom,
                    ulSessionHashLen: ulClientRandomLen,
                    pVersion,
                }
            ),
            KeyBlock | KeyBlockWithoutIvs => {
                let ulIVSizeInBits = self.input.number(&[32, 0, 128, 7]);
                let [pIVClient, pIVServer] = [(); 2].map(|()| self.tag(ulIVSizeInBits / 8));
                let out = CK_SSL3_KEY_MAT_OUT { pIVClient, pIVServer, ..Default::default() };
                structure!(
                    self,
                    CK_TLS12_KEY_MAT_PARAMS {
                        ulMacSizeInBits: self.input.number(&[256, 0, 160]),
                        ulKeySizeInBits: self.input.number(&[128, 0, 256]),
                        ulIVSizeInBits,
                        bIsExport: self.input.rarely().into(),
                        RandomInfo,
                        pReturnedKeyMaterial: self.memory.value(out),
                        prfHashMechanism,
                    }
                )
            }
            Kdf => {
                let (pLabel, ulLabelLength) = self.buffer(TEXT);
                let (pContextData, ulContextDataLength) = self.buffer(TEXT);
                structure!(
                    self,
                    CK_TLS_KDF_PARAMS {
                        prfMechanism: prfHashMechanism,
                        pLabel,
                        ulLabelLength,
                        RandomInfo,
                        pContextData,
                        ulContextDataLength,
                    }
                )
            }
            Mac => structure!(
                self,
                CK_TLS_MAC_PARAMS {
                    prfHashMechanism,
                    ulMacLength: self.input.number(&[12, 11, 64, 1025]),
                    ulServerOrClient: self.input.number(&[1, 2, 0]),
                }
            ),
        }
    }

    fn derivation(&mut self, layout: derive::Layout) -> Block {
        use derive::Layout::*;
        let (pData, ulLen) = self.buffer(TEXT);
        match layout {
            Data => structure!(self, CK_KEY_DERIVATION_STRING_DATA { pData, ulLen }),
            IvAndData => structure!(
                self,
                CK_AES_CBC_ENCRYPT_DATA_PARAMS { iv: [3; 16], pData, length: ulLen }
            ),
            DesIvAndData => structure!(
                self,
                CK_DES_CBC_ENCRYPT_DATA_PARAMS { iv: [3; 8], pData, length: ulLen }
            ),
            Hkdf => {
                let (pSalt, ulSaltLen) = self.buffer(TEXT);
                let salts = [CKF_HKDF_SALT_DATA, CKF_HKDF_SALT_NULL, CKF_HKDF_SALT_KEY];
                structure!(
                    self,
                    CK_HKDF_PARAMS {
                        bExtract: (!self.input.flag()).into(),
                        bExpand: (!self.input.flag()).into(),
                        prfHashMechanism: self.input.number(HASHES),
                        ulSaltType: self.input.number(&salts),
                        pSalt,
                        ulSaltLen,
                        hSaltKey: self.handle(),
                        pInfo: pData,
                        ulInfoLen: ulLen,
                    }
                )
            }
            Pbkdf2 => {
                let (pPassword, length) = self.buffer(TEXT);
                // The older structure points to the length.
                let is_older = self.input.flag();
                let iterations = self.input.number(&[2, 1, 0]);
                let is_slow = (16..=limits::PBKDF2_ITERATIONS.into()).contains(&iterations);
                structure!(
                    self,
                    CK_PKCS5_PBKD2_PARAMS2 {
                        saltSource: self.input.number(&[CKZ_SALT_SPECIFIED]),
                        pSaltSourceData: pData.cast(),
                        ulSaltSourceDataLen: ulLen,
                        iterations: if is_slow { 16 } else { iterations },
                        prf: self.input.number(&[CKP_PKCS5_PBKD2_HMAC_SHA256, 1, 6]),
                        pPrfData: null_mut(),
                        ulPrfDataLen: self.input.number(&[0]),
                        pPassword,
                        ulPasswordLen: if is_older {
                            self.memory.value(length) as _
                        } else {
                            length
                        },
                    }
                )
            }
            Sp800 | Sp800Feedback => {
                let prfType = self.input.number(PRFS);
                let fields = Vec::from_iter((0..=self.input.byte() % 6).map(|at| self.field(at)));
                let keys = Vec::from_iter((0..self.input.byte() % 3).map(|_| self.wanted_key()));
                let (pDataParams, ulNumberOfDataParams) =
                    (self.memory.slice(&fields), len(&fields));
                let pAdditionalDerivedKeys = self.memory.slice(&keys);
                let ulAdditionalDerivedKeys = len(&keys);
                if let Sp800 = layout {
                    return structure!(
                        self,
                        CK_SP800_108_KDF_PARAMS {
                            prfType,
                            ulNumberOfDataParams,
                            pDataParams,
                            ulAdditionalDerivedKeys,
                            pAdditionalDerivedKeys,
                        }
                    );
                }
                structure!(
                    self,
                    CK_SP800_108_FEEDBACK_KDF_PARAMS {
                        prfType,
                        ulNumberOfDataParams,
                        pDataParams,
                        ulIVLen: ulLen,
                        pIV: pData,
                        ulAdditionalDerivedKeys,
                        pAdditionalDerivedKeys,
                    }
                )
            }
        }
    }

    fn field(&mut self, place: u8) -> CK_PRF_DATA_PARAM {
        let others = [
            CK_SP800_108_BYTE_ARRAY,
            CK_SP800_108_DKM_LENGTH,
            CK_SP800_108_COUNTER,
            CK_SP800_108_KEY_HANDLE,
        ];
        let first = [CK_SP800_108_ITERATION_VARIABLE];
        let type_ = self.input.number(if place == 0 { &first } else { &others });
        let bLittleEndian = self.input.byte();
        let ulWidthInBits = self.input.number(&[32, 8, 64]);
        let counts = self.purpose.row.id == CKM_SP800_108_COUNTER_KDF;
        let (value, ulValueLen) = match type_ {
            _ if self.input.rarely() => self.buffer(&[0, 8, 16, 24]),
            CK_SP800_108_ITERATION_VARIABLE if !counts => (null_mut(), 0),
            CK_SP800_108_ITERATION_VARIABLE | CK_SP800_108_COUNTER => {
                structure!(self, CK_SP800_108_COUNTER_FORMAT { bLittleEndian, ulWidthInBits })
            }
            CK_SP800_108_DKM_LENGTH => {
                let dkmLengthMethod = self.input.number(&[1, 2]);
                structure!(
                    self,
                    CK_SP800_108_DKM_LENGTH_FORMAT {
                        dkmLengthMethod,
                        bLittleEndian,
                        ulWidthInBits
                    }
                )
            }
            CK_SP800_108_KEY_HANDLE => structure!(self, self.handle()),
            _ => self.buffer(TEXT),
        };
        CK_PRF_DATA_PARAM { type_, pValue: value.cast(), ulValueLen }
    }

    fn wanted_key(&mut self) -> CK_DERIVED_KEY {
        let template = edited(new_secret().with(CKA_VALUE_LEN, 16), self.input);
        CK_DERIVED_KEY {
            pTemplate: template.lay_out(&mut self.memory),
            ulAttributeCount: len(&template.0),
            phKey: if self.input.rarely() { null_mut() } else { self.memory.value(0) },
        }
    }

    fn public_key(&mut self, layout: public_key::Layout) -> Block {
        use public_key::Layout::*;
        match layout {
            Pss => {
                let name = self.purpose.row.name.trim_end_matches("_RSA_PKCS_PSS");
                let name = name.replace("SHA1", "SHA_1");
                let own = table::all().iter().find(|row| row.name == name).map(|row| [row.id]);
                structure!(
                    self,
                    CK_RSA_PKCS_PSS_PARAMS {
                        hashAlg: self.input.number(own.as_ref().map_or(HASHES, |own| own)),
                        mgf: self.input.number(MASKS),
                        sLen: self.input.number(&[20, 0, 62, 94, 95]),
                    }
                )
            }
            Oaep => {
                let (label, ulSourceDataLen) = self.buffer(TEXT);
                structure!(
                    self,
                    CK_RSA_PKCS_OAEP_PARAMS {
                        hashAlg: self.input.number(HASHES),
                        mgf: self.input.number(MASKS),
                        source: self.input.number(&[CKZ_DATA_SPECIFIED, 0]),
                        pSourceData: label.cast(),
                        ulSourceDataLen,
                    }
                )
            }
            RsaAesWrap => {
                let ulAESKeyBits = self.input.number(AES_BITS);
                let oaep = if self.input.rarely() { null_mut() } else { self.public_key(Oaep).0 };
                structure!(
                    self,
                    CK_RSA_AES_KEY_WRAP_PARAMS { ulAESKeyBits, pOAEPParams: oaep.cast() }
                )
            }
            Ecdh => {
                let (kdf, (pSharedData, ulSharedDataLen)) = self.kdf();
                let (pPublicData, ulPublicDataLen) = self.peer(CKA_EC_POINT);
                structure!(
                    self,
                    CK_ECDH1_DERIVE_PARAMS {
                        kdf,
                        ulSharedDataLen,
                        pSharedData,
                        ulPublicDataLen,
                        pPublicData,
                    }
                )
            }
            EcdhAesWrap => {
                let (kdf, (pSharedData, ulSharedDataLen)) = self.kdf();
                let ulAESKeyBits = self.input.number(AES_BITS);
                structure!(
                    self,
                    CK_ECDH_AES_KEY_WRAP_PARAMS { ulAESKeyBits, kdf, ulSharedDataLen, pSharedData }
                )
            }
        }
    }

    fn kdf(&mut self) -> (CK_EC_KDF_TYPE, Block) {
        (self.input.number(KDFS), self.buffer(&[0, 32]))
    }
}

/// The template of a secret key that needs no login.
pub fn new_secret() -> Template {
    template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_GENERIC_SECRET, CKA_PRIVATE => false]
        .readable()
}
