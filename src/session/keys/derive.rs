//! Keys that come from other keys: by derivation, or through a key encapsulation mechanism.

use cryptoki_sys::*;

use crate::config::Rights;
use crate::error::Result;
use crate::mechanism::{Derivation, Derived, Inheritance, Output, Purpose};
use crate::object::key::secret;
use crate::object::{Attributes, KeyUse, Object, Origin, drop_zero_length};
use crate::session::caller::Caller;
use crate::session::key_use::{Intent, KeyAccess};
use crate::session::{ObjectHandle, Request};

pub(crate) fn derive(
    access: &mut KeyAccess,
    request: Request,
    base: ObjectHandle,
    mut template: Attributes,
) -> Result<ObjectHandle> {
    let caller = access.caller();
    let mechanism = caller.mechanism(request.id, CKF_DERIVE)?;
    let base = access.authorize(base, Intent::Use(mechanism, Purpose::Derive))?;
    let params = request.params?;
    drop_zero_length(&mut template);
    if mechanism.id == CKM_HKDF_DATA {
        // Java gives one. A type that the base key demands stays, and so forbids the data object.
        template.remove(CKA_KEY_TYPE);
    }
    let inheritance = mechanism.family.inheritance(&params);
    if inheritance != Inheritance::Public {
        base.impose(CKA_DERIVE_TEMPLATE, &mut template)?;
    }
    caller.check_may_hold(&template)?;

    let mut sources = vec![base.clone()];
    let mut other_key = |handle| {
        let key = access.authorize(ObjectHandle(handle), Intent::DerivationInput(mechanism))?;
        sources.push(key.clone());
        Ok(key)
    };
    let Derived { material, additional, outputs } = mechanism.family.derive(Derivation {
        base: &base,
        params: &params,
        template: &template,
        restricted_by: restriction(caller, &base),
        other_key: &mut other_key,
    })?;

    let mut objects = Vec::new();
    if let Some(material) = material {
        let object =
            derived_object(caller, template.try_clone()?, material, &sources, inheritance)?;
        if object.class() == CKO_PUBLIC_KEY {
            caller.policy().check_pair(&object, &base)?;
        }
        objects.push(object);
    }
    let mut places = Vec::new();
    for key in additional {
        let object = derived_object(caller, key.template, key.material, &sources, inheritance);
        objects.push(object.inspect_err(|_| key.handle.set(CK_INVALID_HANDLE))?);
        places.push(key.handle);
    }
    let handles = access.objects().add_all(caller, objects)?;
    let (main, others) = handles.split_at(handles.len() - places.len());
    places.iter().zip(others).for_each(|(place, handle)| place.set(handle.0));
    for (place, bytes) in outputs {
        place.iter().zip(bytes.iter()).for_each(|(cell, byte)| cell.set(*byte));
    }
    Ok(main.first().copied().unwrap_or(ObjectHandle(CK_INVALID_HANDLE)))
}

fn restriction(caller: &Caller, base: &Object) -> Option<&'static str> {
    let makes_demands = base.template(CKA_DERIVE_TEMPLATE).is_some_and(|it| it.len() > 0);
    let rule = caller.policy().strict.then_some("the strict setting");
    rule.or(makes_demands.then_some("the key's CKA_DERIVE_TEMPLATE"))
        .filter(|_| base.is_protected())
}

/// A length query makes no key.
pub(crate) fn encapsulate(
    access: &mut KeyAccess,
    request: Request,
    key: ObjectHandle,
    mut template: Attributes,
    ciphertext: &mut dyn Output,
) -> Result<ObjectHandle> {
    let caller = access.caller();
    let mechanism = caller.mechanism(request.id, CKF_ENCAPSULATE)?;
    let key = access.authorize(key, Intent::Use(mechanism, Purpose::Encapsulate))?;
    let params = request.params?;
    drop_zero_length(&mut template);
    let material = mechanism.family.encapsulate(&key, &params, &template, ciphertext)?;
    let shared = caller.new_object(template, material, Origin::Decapsulated)?;
    ensure!(
        key.template(CKA_ENCAPSULATE_TEMPLATE).is_none_or(|demanded| shared.matches(demanded)),
        CKR_KEY_HANDLE_INVALID,
        "the new key does not match the public key's CKA_ENCAPSULATE_TEMPLATE"
    );
    access.objects().add(caller, shared)
}

pub(crate) fn decapsulate(
    access: &mut KeyAccess,
    request: Request,
    key: ObjectHandle,
    mut template: Attributes,
    ciphertext: &[u8],
) -> Result<ObjectHandle> {
    let caller = access.caller();
    let mechanism = caller.mechanism(request.id, CKF_DECAPSULATE)?;
    let key = access.authorize(key, Intent::Use(mechanism, Purpose::Decapsulate))?;
    let params = request.params?;
    drop_zero_length(&mut template);
    key.impose(CKA_DECAPSULATE_TEMPLATE, &mut template)?;
    let material = mechanism.family.decapsulate(&key, &params, &template, ciphertext)?;
    let shared = caller.new_object(template, material, Origin::Decapsulated)?;
    access.objects().add(caller, shared)
}

fn derived_object(
    caller: &Caller,
    mut template: Attributes,
    material: Attributes,
    sources: &[KeyUse],
    inheritance: Inheritance,
) -> Result<Object> {
    let all = |attribute| sources.iter().all(|source| source.is(attribute));
    if inheritance != Inheritance::Public {
        for source in sources {
            source.impose(CKA_DERIVE_TEMPLATE, &mut template)?;
        }
    }
    let strict = caller.policy().strict;
    let guards_source = strict && sources.iter().any(|source| source.is_protected());
    if inheritance == Inheritance::Identical {
        copy_protection(&mut template, &sources[0])?;
    }
    match inheritance {
        Inheritance::Revealing => {
            // A few bytes at a time, any use of the result would give its sources away.
            for source in sources {
                caller.check_rights(|access| {
                    access.check(source, Rights::EVERY_USE, CKR_KEY_FUNCTION_NOT_PERMITTED)
                })?;
            }
            ensure!(
                !guards_source,
                CKR_KEY_FUNCTION_NOT_PERMITTED,
                "the strict setting forbids a derivation that copies bytes of a protected key"
            );
            inherit_protection(&mut template, sources);
        }
        Inheritance::Hashed | Inheritance::AtLeast | Inheritance::Identical if strict => {
            // A piece of a TLS key block is itself the secret, whatever the length of its source.
            let source_len = if inheritance == Inheritance::Hashed {
                sources[0].value()?.len()
            } else {
                usize::MAX
            };
            ensure!(
                !guards_source || secret::conceals_hash_of(&material, source_len),
                CKR_TEMPLATE_INCONSISTENT,
                "under the strict setting the hash of a protected key makes no key that is \
                     short, or for DES or Poly1305: using it would give the hash away"
            );
            inherit_protection(&mut template, sources);
            if sources.iter().any(|source| source.is_private()) {
                template.set(CKA_PRIVATE, true);
            }
        }
        Inheritance::AtLeast | Inheritance::Identical => inherit_protection(&mut template, sources),
        _ => {}
    }
    // Not for an agreed secret: Java reads that without asking for it to be readable.
    let is_guarded = |source: &KeyUse| source.class() == CKO_SECRET_KEY && source.is_protected();
    let is_undecided =
        material.ulong(CKA_CLASS) == Some(CKO_SECRET_KEY) && !material.contains(CKA_SENSITIVE);
    if is_undecided && sources.iter().any(is_guarded) && !template.is(CKA_EXTRACTABLE) {
        template.set_default(CKA_SENSITIVE, true);
    }
    let origin = Origin::Derived {
        always_sensitive: all(CKA_ALWAYS_SENSITIVE),
        never_extractable: all(CKA_NEVER_EXTRACTABLE),
    };
    // What a private key agrees on tells nothing of it, and is all that the right to derive gives.
    let makers = sources.iter().map(|source| &**source).filter(|it| it.class() != CKO_PRIVATE_KEY);
    Ok(caller.as_made_by(makers, caller.new_object(template, material, origin)?))
}

/// The template may repeat the source's protection and its history, but not differ from them.
fn copy_protection(template: &mut Attributes, source: &KeyUse) -> Result<()> {
    let is_asked = template.contains(CKA_SENSITIVE) || template.contains(CKA_EXTRACTABLE);
    ensure!(
        source.is_protected() || is_asked || !template.is(CKA_TOKEN),
        CKR_TEMPLATE_INCOMPLETE,
        "the stored keys would be as readable as their base key; give CKA_EXTRACTABLE to allow that"
    );
    for attribute in [CKA_SENSITIVE, CKA_EXTRACTABLE, CKA_ALWAYS_SENSITIVE, CKA_NEVER_EXTRACTABLE] {
        template.agree(attribute, source.is(attribute))?;
    }
    // The token sets these two itself, from the origin.
    template.remove(CKA_ALWAYS_SENSITIVE);
    template.remove(CKA_NEVER_EXTRACTABLE);
    Ok(())
}

/// The standard gives the sources the last word, over the template too.
fn inherit_protection(template: &mut Attributes, sources: &[KeyUse]) {
    for (attribute, protective) in
        [(CKA_SENSITIVE, true), (CKA_EXTRACTABLE, false), (CKA_WRAP_WITH_TRUSTED, true)]
    {
        if sources.iter().any(|source| source.is(attribute) == protective) {
            template.set(attribute, protective);
        }
    }
}
