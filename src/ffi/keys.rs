//! Key management.

use cryptoki_sys::*;

use super::buffer::{self, Buffer, Bytes, Destination};
use super::operation::bytes;
use super::{MODULE, memory, params, template};
use crate::error::Result;
use crate::session::{Pair, Wrapping};

entry_points! { handling_keys:
    fn C_GenerateKey(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let mut session = MODULE.session(session)?;
        let (request, key) = (params::mechanism(mechanism)?, memory::cell(key, "phKey")?);
        key.set(session.generate_key(request, template::read(attributes, count)?)?);
        Ok(())
    }

    fn C_GenerateKeyPair(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        public_attributes: *mut CK_ATTRIBUTE,
        public_count: CK_ULONG,
        private_attributes: *mut CK_ATTRIBUTE,
        private_count: CK_ULONG,
        public_key: *mut CK_OBJECT_HANDLE,
        private_key: *mut CK_OBJECT_HANDLE,
    ) {
        drop(MODULE.session(session)?);
        let request = params::mechanism(mechanism)?;
        let public_key = memory::cell(public_key, "phPublicKey")?;
        let private_key = memory::cell(private_key, "phPrivateKey")?;
        let templates = Pair {
            public: template::read(public_attributes, public_count)?,
            private: template::read(private_attributes, private_count)?,
        };
        let pair = MODULE.generate_pair(session, request, templates)?;
        public_key.set(pair.public);
        private_key.set(pair.private);
        Ok(())
    }

    fn C_WrapKey(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        wrapping_key: CK_OBJECT_HANDLE,
        key: CK_OBJECT_HANDLE,
        wrapped: *mut CK_BYTE,
        wrapped_len: *mut CK_ULONG,
    ) {
        wrap(session, (mechanism, wrapping_key, None), key, (wrapped, wrapped_len))
    }

    fn C_WrapKeyAuthenticated(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        wrapping_key: CK_OBJECT_HANDLE,
        key: CK_OBJECT_HANDLE,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
        wrapped: *mut CK_BYTE,
        wrapped_len: *mut CK_ULONG,
    ) {
        let how = (mechanism, wrapping_key, Some((extra, extra_len)));
        wrap(session, how, key, (wrapped, wrapped_len))
    }

    fn C_UnwrapKey(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        unwrapping_key: CK_OBJECT_HANDLE,
        wrapped: *mut CK_BYTE,
        wrapped_len: CK_ULONG,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let how = (mechanism, unwrapping_key, None);
        unwrap(session, how, (wrapped, wrapped_len), (attributes, count), key)
    }

    fn C_UnwrapKeyAuthenticated(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        unwrapping_key: CK_OBJECT_HANDLE,
        wrapped: *mut CK_BYTE,
        wrapped_len: CK_ULONG,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let how = (mechanism, unwrapping_key, Some((extra, extra_len)));
        unwrap(session, how, (wrapped, wrapped_len), (attributes, count), key)
    }

    fn C_DeriveKey(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        base: CK_OBJECT_HANDLE,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let mut session = MODULE.session(session)?;
        let (request, key) = (params::mechanism(mechanism)?, memory::cell(key, "phKey")?);
        key.set(session.derive(request, base, template::read(attributes, count)?)?);
        Ok(())
    }

    fn C_EncapsulateKey(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        public_key: CK_OBJECT_HANDLE,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        ciphertext: *mut CK_BYTE,
        ciphertext_len: *mut CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let mut session = MODULE.session(session)?;
        let (request, template) = (params::mechanism(mechanism)?, template::read(attributes, count)?);
        let mut output = Buffer::new((ciphertext, ciphertext_len))?;
        // A length query makes no key, and so needs no place for one.
        let key = (!ciphertext.is_null()).then(|| memory::cell(key, "phKey")).transpose()?;
        let made = session.encapsulate(request, public_key, template, &mut output);
        buffer::answer(ciphertext, made.map(|handle| key.into_iter().for_each(|key| key.set(handle))))
    }

    fn C_DecapsulateKey(
        session: CK_SESSION_HANDLE,
        mechanism: *mut CK_MECHANISM,
        private_key: CK_OBJECT_HANDLE,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        ciphertext: *mut CK_BYTE,
        ciphertext_len: CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let mut session = MODULE.session(session)?;
        let (request, key) = (params::mechanism(mechanism)?, memory::cell(key, "phKey")?);
        let ciphertext = bytes((ciphertext, ciphertext_len), "the ciphertext")?;
        let template = template::read(attributes, count)?;
        key.set(session.decapsulate(request, private_key, template, ciphertext)?);
        Ok(())
    }
}

/// The mechanism, the key that wraps or unwraps, and any associated data.
type How = (*mut CK_MECHANISM, CK_OBJECT_HANDLE, Option<Bytes>);

const EXTRA: &str = "the associated data";

/// # Safety
/// As for the functions of [`memory`].
unsafe fn wrap(
    session: CK_SESSION_HANDLE,
    (mechanism, key, extra): How,
    target: CK_OBJECT_HANDLE,
    wrapped: Destination,
) -> Result<()> {
    let mut session = MODULE.session(session)?;
    // SAFETY: the caller's promise.
    unsafe {
        let (request, mut output) = (params::mechanism(mechanism)?, Buffer::new(wrapped)?);
        let extra = extra.map(|extra| output.input(extra, EXTRA)).transpose()?;
        let wrapping = Wrapping { request, key, associated_data: extra.as_deref() };
        buffer::answer(wrapped.0, session.wrap(wrapping, target, &mut output))
    }
}

/// # Safety
/// As for the functions of [`memory`].
unsafe fn unwrap(
    session: CK_SESSION_HANDLE,
    (mechanism, key, extra): How,
    wrapped: Bytes,
    (attributes, count): (*mut CK_ATTRIBUTE, CK_ULONG),
    unwrapped: *mut CK_OBJECT_HANDLE,
) -> Result<()> {
    let mut session = MODULE.session(session)?;
    // SAFETY: the caller's promise.
    unsafe {
        let (request, unwrapped) =
            (params::mechanism(mechanism)?, memory::cell(unwrapped, "phKey")?);
        let associated_data = extra.map(|extra| bytes(extra, EXTRA)).transpose()?;
        let (wrapped, template) =
            (bytes(wrapped, "the wrapped key")?, template::read(attributes, count)?);
        unwrapped.set(session.unwrap(
            Wrapping { request, key, associated_data },
            wrapped,
            template,
        )?);
    }
    Ok(())
}
