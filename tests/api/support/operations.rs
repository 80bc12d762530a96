//! Cryptographic operations. `x_init`, `x_once`, `x_update` and `x_final` are one function of the
//! API each; a plain `x` is `x_init` and `x_once` together.

use super::*;

/// Defines methods for functions that have the same shape.
macro_rules! methods {
    ($shape:ident: $($method:ident $function:ident),* $(,)?) => {
        impl Session {
            $(methods!(@$shape $method $function);)*
        }
    };
    (@init $method:ident $function:ident) => {
        pub fn $method(self, mechanism: impl Into<Mechanism>, key: Handle) -> Rv {
            let mechanism = mechanism.into();
            unsafe { call!($function(self.0, &mut mechanism.raw(), key)) }
        }
    };
    (@transform $method:ident $function:ident) => {
        pub fn $method(self, data: &[u8]) -> Rv<Vec<u8>> {
            output(|out, size| unsafe { call!($function(self.0, ptr(data), len(data), out, size)) })
        }
    };
    (@consume $method:ident $function:ident) => {
        pub fn $method(self, data: &[u8]) -> Rv {
            unsafe { call!($function(self.0, ptr(data), len(data))) }
        }
    };
    (@produce $method:ident $function:ident) => {
        pub fn $method(self) -> Rv<Vec<u8>> {
            output(|out, size| unsafe { call!($function(self.0, out, size)) })
        }
    };
    (@end $method:ident $function:ident) => {
        pub fn $method(self) -> Rv {
            unsafe { call!($function(self.0)) }
        }
    };
    (@cipher_message $method:ident $function:ident) => {
        pub fn $method(self, params: &Params, aad: &[u8], data: &[u8]) -> Rv<Vec<u8>> {
            output(|out, size| unsafe {
                call!($function(
                    self.0, params.pointer, params.size, ptr(aad), len(aad), ptr(data), len(data),
                    out, size,
                ))
            })
        }
    };
    (@begin_cipher_message $method:ident $function:ident) => {
        pub fn $method(self, params: &Params, aad: &[u8]) -> Rv {
            unsafe { call!($function(self.0, params.pointer, params.size, ptr(aad), len(aad))) }
        }
    };
    (@cipher_message_part $method:ident $function:ident) => {
        pub fn $method(self, params: &Params, data: &[u8], last: bool) -> Rv<Vec<u8>> {
            let flags = if last { CKF_END_OF_MESSAGE } else { 0 };
            output(|out, size| unsafe {
                call!($function(
                    self.0, params.pointer, params.size, ptr(data), len(data), out, size, flags,
                ))
            })
        }
    };
    (@begin_signed_message $method:ident $function:ident) => {
        pub fn $method(self, params: &Params) -> Rv {
            unsafe { call!($function(self.0, params.pointer, params.size)) }
        }
    };
    (@signed_message_part $method:ident $function:ident) => {
        /// A part that is not the message's last.
        pub fn $method(self, params: &Params, data: &[u8]) -> Rv {
            unsafe {
                call!($function(
                    self.0, params.pointer, params.size, ptr(data), len(data), null_mut(),
                    Default::default(),
                ))
            }
        }
    };
    (@sign_message $method:ident $function:ident) => {
        pub fn $method(self, params: &Params, data: &[u8]) -> Rv<Vec<u8>> {
            output(|out, size| unsafe {
                call!($function(self.0, params.pointer, params.size, ptr(data), len(data), out, size))
            })
        }
    };
    (@verify_message $method:ident $function:ident) => {
        pub fn $method(self, params: &Params, data: &[u8], signature: &[u8]) -> Rv {
            unsafe {
                call!($function(
                    self.0, params.pointer, params.size, ptr(data), len(data), ptr(signature),
                    len(signature),
                ))
            }
        }
    };
}

methods! { init:
    encrypt_init C_EncryptInit, decrypt_init C_DecryptInit,
    sign_init C_SignInit, verify_init C_VerifyInit,
    sign_recover_init C_SignRecoverInit, verify_recover_init C_VerifyRecoverInit,
    message_encrypt_init C_MessageEncryptInit, message_decrypt_init C_MessageDecryptInit,
    message_sign_init C_MessageSignInit, message_verify_init C_MessageVerifyInit,
}
methods! { transform:
    encrypt_once C_Encrypt, decrypt_once C_Decrypt, digest_once C_Digest, sign_once C_Sign,
    encrypt_update C_EncryptUpdate, decrypt_update C_DecryptUpdate,
    sign_recover_once C_SignRecover, verify_recover_once C_VerifyRecover,
    digest_encrypt_update C_DigestEncryptUpdate, decrypt_digest_update C_DecryptDigestUpdate,
    sign_encrypt_update C_SignEncryptUpdate, decrypt_verify_update C_DecryptVerifyUpdate,
}
methods! { consume:
    digest_update C_DigestUpdate, sign_update C_SignUpdate,
    verify_update C_VerifyUpdate, verify_final C_VerifyFinal,
    verify_signature_once C_VerifySignature, verify_signature_update C_VerifySignatureUpdate,
}
methods! { produce:
    encrypt_final C_EncryptFinal, decrypt_final C_DecryptFinal,
    digest_final C_DigestFinal, sign_final C_SignFinal,
}
methods! { end:
    verify_signature_final C_VerifySignatureFinal,
    message_encrypt_final C_MessageEncryptFinal, message_decrypt_final C_MessageDecryptFinal,
    message_sign_final C_MessageSignFinal, message_verify_final C_MessageVerifyFinal,
}
methods! { cipher_message: encrypt_message C_EncryptMessage, decrypt_message C_DecryptMessage }
methods! { begin_cipher_message:
    encrypt_message_begin C_EncryptMessageBegin, decrypt_message_begin C_DecryptMessageBegin,
}
methods! { cipher_message_part:
    encrypt_message_next C_EncryptMessageNext, decrypt_message_next C_DecryptMessageNext,
}
methods! { begin_signed_message:
    sign_message_begin C_SignMessageBegin, verify_message_begin C_VerifyMessageBegin,
}
methods! { signed_message_part:
    sign_message_next C_SignMessageNext, verify_message_next C_VerifyMessageNext,
}
methods! { sign_message: sign_message C_SignMessage, sign_message_last C_SignMessageNext }
methods! { verify_message: verify_message C_VerifyMessage, verify_message_last C_VerifyMessageNext }

impl Session {
    pub fn digest_init(self, mechanism: impl Into<Mechanism>) -> Rv {
        let mechanism = mechanism.into();
        unsafe { call!(C_DigestInit(self.0, &mut mechanism.raw())) }
    }

    pub fn digest_key(self, key: Handle) -> Rv {
        unsafe { call!(C_DigestKey(self.0, key)) }
    }

    pub fn verify_once(self, data: &[u8], signature: &[u8]) -> Rv {
        unsafe { call!(C_Verify(self.0, ptr(data), len(data), ptr(signature), len(signature))) }
    }

    pub fn verify_signature_init(
        self,
        mechanism: impl Into<Mechanism>,
        key: Handle,
        signature: &[u8],
    ) -> Rv {
        let mechanism = mechanism.into();
        let raw = &mut mechanism.raw();
        unsafe { call!(C_VerifySignatureInit(self.0, raw, key, ptr(signature), len(signature))) }
    }

    pub fn digest(self, mechanism: impl Into<Mechanism>, data: &[u8]) -> Rv<Vec<u8>> {
        self.digest_init(mechanism)?;
        self.digest_once(data)
    }

    pub fn encrypt(self, mechanism: impl Into<Mechanism>, key: Handle, data: &[u8]) -> Rv<Vec<u8>> {
        self.encrypt_init(mechanism, key)?;
        self.encrypt_once(data)
    }

    pub fn decrypt(self, mechanism: impl Into<Mechanism>, key: Handle, data: &[u8]) -> Rv<Vec<u8>> {
        self.decrypt_init(mechanism, key)?;
        self.decrypt_once(data)
    }

    pub fn sign(self, mechanism: impl Into<Mechanism>, key: Handle, data: &[u8]) -> Rv<Vec<u8>> {
        self.sign_init(mechanism, key)?;
        self.sign_once(data)
    }

    pub fn verify(
        self,
        mechanism: impl Into<Mechanism>,
        key: Handle,
        data: &[u8],
        signature: &[u8],
    ) -> Rv {
        self.verify_init(mechanism, key)?;
        self.verify_once(data, signature)
    }
}
