//! Key management, and templates for the keys that many tests need.

use super::*;

/// `CKA_EC_PARAMS` for P-256.
pub const P256: &[u8] = b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07";

/// A session key that may encrypt, decrypt, sign and verify.
pub fn secret_key(key_type: CK_KEY_TYPE, value: &[u8]) -> Template {
    template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => key_type, CKA_VALUE => value]
        .allowing(&[CKA_ENCRYPT, CKA_DECRYPT, CKA_SIGN, CKA_VERIFY])
}

/// A public session object.
pub fn data_object(label: &str) -> Template {
    template![CKA_CLASS => CKO_DATA, CKA_PRIVATE => false, CKA_LABEL => label, CKA_VALUE => "value"]
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct KeyPair {
    pub public: Handle,
    pub private: Handle,
}

impl Session {
    /// A P-256 pair for signing, with additions to the private key's template.
    pub fn p256_pair(self, private: &Template) -> Rv<KeyPair> {
        let public = template![CKA_EC_PARAMS => P256, CKA_VERIFY => true];
        self.generate_pair(CKM_EC_KEY_PAIR_GEN, &public, &template![CKA_SIGN => true].and(private))
    }

    /// An RSA pair for signing and encryption, with additions to the private key's template.
    pub fn rsa_pair(self, bits: usize, private: &Template) -> Rv<KeyPair> {
        let public = template![CKA_MODULUS_BITS => bits, CKA_VERIFY => true, CKA_ENCRYPT => true];
        let private = template![CKA_SIGN => true, CKA_DECRYPT => true].and(private);
        self.generate_pair(CKM_RSA_PKCS_KEY_PAIR_GEN, &public, &private)
    }

    pub fn generate_key(self, mechanism: impl Into<Mechanism>, template: &Template) -> Rv<Handle> {
        let (mechanism, raw) = (mechanism.into(), template.raw());
        filled(|key| unsafe {
            call!(C_GenerateKey(self.0, &mut mechanism.raw(), raw.pointer, raw.count, key))
        })
    }

    pub fn generate_pair(
        self,
        mechanism: impl Into<Mechanism>,
        public: &Template,
        private: &Template,
    ) -> Rv<KeyPair> {
        let (mechanism, public, private) = (mechanism.into(), public.raw(), private.raw());
        filled(|pair: *mut KeyPair| unsafe {
            call!(C_GenerateKeyPair(
                self.0,
                &mut mechanism.raw(),
                public.pointer,
                public.count,
                private.pointer,
                private.count,
                &raw mut (*pair).public,
                &raw mut (*pair).private,
            ))
        })
    }

    pub fn derive(
        self,
        mechanism: impl Into<Mechanism>,
        base: Handle,
        template: &Template,
    ) -> Rv<Handle> {
        let (mechanism, raw) = (mechanism.into(), template.raw());
        filled(|key| unsafe {
            call!(C_DeriveKey(self.0, &mut mechanism.raw(), base, raw.pointer, raw.count, key))
        })
    }

    pub fn wrap(self, mechanism: impl Into<Mechanism>, with: Handle, key: Handle) -> Rv<Vec<u8>> {
        let mechanism = mechanism.into();
        output(|out, size| unsafe {
            call!(C_WrapKey(self.0, &mut mechanism.raw(), with, key, out, size))
        })
    }

    pub fn unwrap_key(
        self,
        mechanism: impl Into<Mechanism>,
        with: Handle,
        wrapped: &[u8],
        template: &Template,
    ) -> Rv<Handle> {
        let (mechanism, raw) = (mechanism.into(), template.raw());
        filled(|key| unsafe {
            call!(C_UnwrapKey(
                self.0,
                &mut mechanism.raw(),
                with,
                ptr(wrapped),
                len(wrapped),
                raw.pointer,
                raw.count,
                key,
            ))
        })
    }

    pub fn wrap_authenticated(
        self,
        mechanism: impl Into<Mechanism>,
        with: Handle,
        key: Handle,
        aad: &[u8],
    ) -> Rv<Vec<u8>> {
        let mechanism = mechanism.into();
        output(|out, size| unsafe {
            let raw = &mut mechanism.raw();
            call!(C_WrapKeyAuthenticated(self.0, raw, with, key, ptr(aad), len(aad), out, size))
        })
    }

    pub fn unwrap_authenticated(
        self,
        mechanism: impl Into<Mechanism>,
        with: Handle,
        wrapped: &[u8],
        template: &Template,
        aad: &[u8],
    ) -> Rv<Handle> {
        let (mechanism, raw) = (mechanism.into(), template.raw());
        filled(|key| unsafe {
            call!(C_UnwrapKeyAuthenticated(
                self.0,
                &mut mechanism.raw(),
                with,
                ptr(wrapped),
                len(wrapped),
                raw.pointer,
                raw.count,
                ptr(aad),
                len(aad),
                key,
            ))
        })
    }

    /// The ciphertext and the new key.
    pub fn encapsulate(
        self,
        mechanism: impl Into<Mechanism>,
        public: Handle,
        template: &Template,
    ) -> Rv<(Vec<u8>, Handle)> {
        let (mechanism, raw, mut key) = (mechanism.into(), template.raw(), 0);
        let ciphertext = output(|out, size| unsafe {
            call!(C_EncapsulateKey(
                self.0,
                &mut mechanism.raw(),
                public,
                raw.pointer,
                raw.count,
                out,
                size,
                &mut key,
            ))
        })?;
        Ok((ciphertext, key))
    }

    pub fn decapsulate(
        self,
        mechanism: impl Into<Mechanism>,
        private: Handle,
        ciphertext: &[u8],
        template: &Template,
    ) -> Rv<Handle> {
        let (mechanism, raw) = (mechanism.into(), template.raw());
        filled(|key| unsafe {
            call!(C_DecapsulateKey(
                self.0,
                &mut mechanism.raw(),
                private,
                raw.pointer,
                raw.count,
                ptr(ciphertext),
                len(ciphertext),
                key,
            ))
        })
    }
}
