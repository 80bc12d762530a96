//! Key management.

use cryptoki_sys::*;

use super::barrier::read;
use super::buffer::{self, ASSOCIATED_DATA, Buffer, Bytes, Destination, bytes};
use super::report::naming;
use super::{engine, memory, params, template};
use crate::engine::{ObjectHandle, Pair, SessionHandle, Wrapping};
use crate::error::Result;
use crate::mechanism::Function;

entry_points! {
    fn C_GenerateKey(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let mechanism = read(session, || params::mechanism(mechanism))?;
        let named = naming(mechanism.id);
        let key = read(session, || memory::cell(key, "phKey"))?;
        let template = read(session, || template::read(attributes, count))?;
        let request = mechanism.request(Function(CKF_GENERATE));
        engine().generate_key(session, request, template).map_err(named).map(|handle| key.set(handle.0))
    }

    fn C_GenerateKeyPair(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        public_attributes: *mut CK_ATTRIBUTE,
        public_count: CK_ULONG,
        private_attributes: *mut CK_ATTRIBUTE,
        private_count: CK_ULONG,
        public_key: *mut CK_OBJECT_HANDLE,
        private_key: *mut CK_OBJECT_HANDLE,
    ) {
        let mechanism = read(session, || params::mechanism(mechanism))?;
        let named = naming(mechanism.id);
        let public_key = read(session, || memory::cell(public_key, "phPublicKey"))?;
        let private_key = read(session, || memory::cell(private_key, "phPrivateKey"))?;
        let public = read(session, || template::read(public_attributes, public_count))?;
        let private = read(session, || template::read(private_attributes, private_count))?;
        let request = mechanism.request(Function(CKF_GENERATE_KEY_PAIR));
        let pair = engine().generate_pair(session, request, Pair { public, private }).map_err(named)?;
        public_key.set(pair.public.0);
        private_key.set(pair.private.0);
        Ok(())
    }

    fn C_WrapKey(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        wrapping_key: ObjectHandle,
        key: ObjectHandle,
        wrapped: *mut CK_BYTE,
        wrapped_len: *mut CK_ULONG,
    ) {
        wrap(session, (mechanism, wrapping_key, None), key, (wrapped, wrapped_len))
    }

    fn C_WrapKeyAuthenticated(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        wrapping_key: ObjectHandle,
        key: ObjectHandle,
        extra: *mut CK_BYTE,
        extra_len: CK_ULONG,
        wrapped: *mut CK_BYTE,
        wrapped_len: *mut CK_ULONG,
    ) {
        let how = (mechanism, wrapping_key, Some((extra, extra_len)));
        wrap(session, how, key, (wrapped, wrapped_len))
    }

    fn C_UnwrapKey(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        unwrapping_key: ObjectHandle,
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
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        unwrapping_key: ObjectHandle,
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
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        base: ObjectHandle,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let mechanism = read(session, || params::mechanism(mechanism))?;
        let named = naming(mechanism.id);
        let is_unused = key.is_null() && mechanism.returns_keys_itself();
        let mut key = read(session, || (!is_unused).then(|| memory::cell(key, "phKey")).transpose())?;
        let template = read(session, || template::read(attributes, count))?;
        // It may be one of the places that the parameters name, so it is written first.
        if let Some(unused) = key.take_if(|_| mechanism.returns_keys_itself()) {
            unused.set(CK_INVALID_HANDLE);
        }
        let made = engine().derive_key(session, mechanism.request(Function(CKF_DERIVE)), base, template);
        made.map_err(named).map(|handle| key.into_iter().for_each(|key| key.set(handle.0)))
    }

    fn C_EncapsulateKey(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        public_key: ObjectHandle,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        ciphertext: *mut CK_BYTE,
        ciphertext_len: *mut CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let mechanism = read(session, || params::mechanism(mechanism))?;
        let named = naming(mechanism.id);
        let template = read(session, || template::read(attributes, count))?;
        let mut output = read(session, || Buffer::new((ciphertext, ciphertext_len)))?;
        // A length query makes no key, and so needs no place for one.
        let place = || (!ciphertext.is_null()).then(|| memory::cell(key, "phKey")).transpose();
        let (key, request) = (read(session, place)?, mechanism.request(Function(CKF_ENCAPSULATE)));
        let made = engine().encapsulate_key(session, request, public_key, template, &mut output);
        let made = made.map_err(named).map(|handle| key.into_iter().for_each(|key| key.set(handle.0)));
        buffer::answer(ciphertext, made)
    }

    fn C_DecapsulateKey(
        session: SessionHandle,
        mechanism: *mut CK_MECHANISM,
        private_key: ObjectHandle,
        attributes: *mut CK_ATTRIBUTE,
        count: CK_ULONG,
        ciphertext: *mut CK_BYTE,
        ciphertext_len: CK_ULONG,
        key: *mut CK_OBJECT_HANDLE,
    ) {
        let mechanism = read(session, || params::mechanism(mechanism))?;
        let named = naming(mechanism.id);
        let key = read(session, || memory::cell(key, "phKey"))?;
        let ciphertext = read(session, || bytes((ciphertext, ciphertext_len), "the ciphertext"))?;
        let template = read(session, || template::read(attributes, count))?;
        let request = mechanism.request(Function(CKF_DECAPSULATE));
        let made = engine().decapsulate_key(session, request, private_key, template, ciphertext);
        made.map_err(named).map(|handle| key.set(handle.0))
    }
}

/// The mechanism, the key that wraps or unwraps, and any associated data.
type How = (*mut CK_MECHANISM, ObjectHandle, Option<Bytes>);

/// # Safety
/// As for the functions of [`memory`].
unsafe fn wrap(
    session: SessionHandle,
    (mechanism, key, extra): How,
    target: ObjectHandle,
    wrapped: Destination,
) -> Result<()> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe {
        let mechanism = read(session, || params::mechanism(mechanism))?;
        let named = naming(mechanism.id);
        let mut output = read(session, || Buffer::new(wrapped))?;
        let extra =
            read(session, || extra.map(|it| output.input(it, ASSOCIATED_DATA)).transpose())?;
        let request = mechanism.request(Function::wrapping(CKF_WRAP, extra.is_some()));
        let wrapping = Wrapping { request, key, associated_data: extra.as_deref() };
        buffer::answer(
            wrapped.0,
            engine().wrap_key(session, wrapping, target, &mut output).map_err(named),
        )
    }
}

/// # Safety
/// As for the functions of [`memory`].
unsafe fn unwrap(
    session: SessionHandle,
    (mechanism, key, extra): How,
    wrapped: Bytes,
    (attributes, count): (*mut CK_ATTRIBUTE, CK_ULONG),
    unwrapped: *mut CK_OBJECT_HANDLE,
) -> Result<()> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe {
        let mechanism = read(session, || params::mechanism(mechanism))?;
        let named = naming(mechanism.id);
        let unwrapped = read(session, || memory::cell(unwrapped, "phKey"))?;
        let extra = read(session, || extra.map(|it| bytes(it, ASSOCIATED_DATA)).transpose())?;
        let wrapped = read(session, || bytes(wrapped, "the wrapped key"))?;
        let template = read(session, || template::read(attributes, count))?;
        let request = mechanism.request(Function::wrapping(CKF_UNWRAP, extra.is_some()));
        let wrapping = Wrapping { request, key, associated_data: extra };
        engine()
            .unwrap_key(session, wrapping, wrapped, template)
            .map_err(named)
            .map(|handle| unwrapped.set(handle.0))
    }
}
