//! Keys that come from other keys: by derivation, or through a key encapsulation mechanism.

use cryptoki_sys::*;

use super::mechanisms::check_allowed;
use super::wrap::impose;
use super::{Parameters, Request, Session};
use crate::error::Result;
use crate::mechanism::{Derivation, Inheritance, Mechanism, Output, Purpose};
use crate::object::key::secret;
use crate::object::{Attributes, Key, Object, Origin};

impl Session {
    pub fn derive<'a>(
        &mut self,
        request: Request<impl Parameters<'a>>,
        base: CK_OBJECT_HANDLE,
        mut template: Attributes,
    ) -> Result<CK_OBJECT_HANDLE> {
        let mechanism = self.slot.mechanisms.find(request.id, CKF_DERIVE)?;
        let base = self.base_of_derivation(base, mechanism)?;
        let params = request.params.read(mechanism.layout)?;
        let inheritance = mechanism.family.inheritance(&params);
        if inheritance != Inheritance::Public {
            impose(&base, CKA_DERIVE_TEMPLATE, &mut template)?;
        }
        self.check_may_hold(&template)?;

        let mut sources = vec![base.clone()];
        let mut other_key = |handle| {
            let key = self.further_source(handle, mechanism)?;
            sources.push(key.clone());
            Ok(key)
        };
        let derivation = Derivation {
            base: &base,
            params: &params,
            template: &template,
            other_key: &mut other_key,
        };
        let derived = mechanism.family.derive(derivation)?;
        let (material, additional) = (derived.material, derived.additional);

        let mut objects =
            vec![self.derived(template.try_clone()?, material, &sources, inheritance)?];
        if objects[0].class() == CKO_PUBLIC_KEY {
            self.policy().check_pair(&objects[0], &base)?;
        }
        let mut places = Vec::new();
        for key in additional {
            let object = self.derived(key.template, key.material, &sources, inheritance);
            objects.push(object.inspect_err(|_| key.handle.set(CK_INVALID_HANDLE))?);
            places.push(key.handle);
        }
        let handles = self.add_all(objects)?;
        places.iter().zip(&handles[1..]).for_each(|(place, handle)| place.set(*handle));
        Ok(handles[0])
    }

    /// A length query makes no key.
    pub fn encapsulate<'a>(
        &mut self,
        request: Request<impl Parameters<'a>>,
        key: CK_OBJECT_HANDLE,
        template: Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<CK_OBJECT_HANDLE> {
        let mechanism = self.slot.mechanisms.find(request.id, CKF_ENCAPSULATE)?;
        let key = self.key_for_one_use(key, mechanism, Purpose::Encapsulate)?;
        let params = request.params.read(mechanism.layout)?;
        let material = mechanism.family.encapsulate(&key, &params, &template, ciphertext)?;
        let shared = self.new_object(template, material, Origin::Decapsulated)?;
        ensure!(
            key.template(CKA_ENCAPSULATE_TEMPLATE).is_none_or(|demanded| shared.matches(demanded)),
            CKR_KEY_HANDLE_INVALID,
            "the new key does not match the public key's CKA_ENCAPSULATE_TEMPLATE"
        );
        self.add(shared)
    }

    pub fn decapsulate<'a>(
        &mut self,
        request: Request<impl Parameters<'a>>,
        key: CK_OBJECT_HANDLE,
        mut template: Attributes,
        ciphertext: &[u8],
    ) -> Result<CK_OBJECT_HANDLE> {
        let mechanism = self.slot.mechanisms.find(request.id, CKF_DECAPSULATE)?;
        let key = self.key_for_one_use(key, mechanism, Purpose::Decapsulate)?;
        let params = request.params.read(mechanism.layout)?;
        impose(&key, CKA_DECAPSULATE_TEMPLATE, &mut template)?;
        let material = mechanism.family.decapsulate(&key, &params, &template, ciphertext)?;
        let shared = self.new_object(template, material, Origin::Decapsulated)?;
        self.add(shared)
    }

    /// HKDF also starts from a data object.
    fn base_of_derivation(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        mechanism: &Mechanism,
    ) -> Result<Key> {
        if matches!(mechanism.id, CKM_HKDF_DERIVE | CKM_HKDF_DATA)
            && let Ok(data) = self.object(handle)
            && data.class() == CKO_DATA
        {
            return Ok(data.clone());
        }
        self.key_for_one_use(handle, mechanism, Purpose::Derive)
    }

    fn further_source(&mut self, handle: CK_OBJECT_HANDLE, mechanism: &Mechanism) -> Result<Key> {
        let key = self.key(handle)?;
        ensure!(
            key.class() == CKO_SECRET_KEY,
            CKR_KEY_TYPE_INCONSISTENT,
            "the key in the parameters is not a secret key"
        );
        ensure!(
            key.permits(CKA_DERIVE),
            CKR_KEY_FUNCTION_NOT_PERMITTED,
            "CKA_DERIVE is false for the key in the parameters"
        );
        check_allowed(key, mechanism).map(|()| key.clone())
    }

    fn derived(
        &self,
        mut template: Attributes,
        material: Attributes,
        sources: &[Key],
        inheritance: Inheritance,
    ) -> Result<Object> {
        let all = |attribute| sources.iter().all(|source| source.is(attribute));
        if inheritance != Inheritance::Public {
            for source in sources {
                impose(source, CKA_DERIVE_TEMPLATE, &mut template)?;
            }
        }
        let strict = self.policy().strict;
        let is_restricted = strict && sources.iter().any(|source| source.is_protected());
        match inheritance {
            Inheritance::Revealing => {
                ensure!(
                    !is_restricted,
                    CKR_KEY_FUNCTION_NOT_PERMITTED,
                    "the strict setting forbids a derivation that copies bytes of a protected key"
                );
                inherit_protection(&mut template, sources);
            }
            Inheritance::Hashed if strict => {
                ensure!(
                    !is_restricted || secret::conceals_hash_of(&material, &sources[0]),
                    CKR_TEMPLATE_INCONSISTENT,
                    "under the strict setting the hash of a protected key makes no key that is \
                     short, or for DES or Poly1305: using it would give the hash away"
                );
                inherit_protection(&mut template, sources);
                if sources.iter().any(|source| source.is_private()) {
                    template.set(CKA_PRIVATE, true);
                }
            }
            _ => {}
        }
        // Not for an agreed secret: Java reads that without asking for it to be readable.
        let is_guarded = |source: &Key| source.class() == CKO_SECRET_KEY && source.is_protected();
        let is_undecided =
            material.ulong(CKA_CLASS) == Some(CKO_SECRET_KEY) && !material.contains(CKA_SENSITIVE);
        if is_undecided && sources.iter().any(is_guarded) && !template.is(CKA_EXTRACTABLE) {
            template.set_default(CKA_SENSITIVE, true);
        }
        let origin = Origin::Derived {
            always_sensitive: all(CKA_ALWAYS_SENSITIVE),
            never_extractable: all(CKA_NEVER_EXTRACTABLE),
        };
        self.new_object(template, material, origin)
    }
}

/// The standard gives the sources the last word, over the template too.
fn inherit_protection(template: &mut Attributes, sources: &[Key]) {
    for (attribute, protective) in
        [(CKA_SENSITIVE, true), (CKA_EXTRACTABLE, false), (CKA_WRAP_WITH_TRUSTED, true)]
    {
        if sources.iter().any(|source| source.is(attribute) == protective) {
            template.set(attribute, protective);
        }
    }
}
