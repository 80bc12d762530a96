//! SoftHSM's defaults for new objects, and what it lets pass in a request.

use cryptoki_sys::*;

use crate::engine::Request;
use crate::mechanism::params::{Layout, Params};
use crate::mechanism::table;
use crate::object::{Attributes, key};

/// The defaults of a class, as those that are true and those that are false.
fn defaults(class: CK_OBJECT_CLASS) -> [&'static [CK_ATTRIBUTE_TYPE]; 2] {
    const OFF_FOR_SECRETS: &[CK_ATTRIBUTE_TYPE] = &[CKA_DERIVE, CKA_SENSITIVE, CKA_EXTRACTABLE];
    match class {
        CKO_PUBLIC_KEY => [&[CKA_ENCRYPT, CKA_VERIFY, CKA_VERIFY_RECOVER, CKA_WRAP], &[CKA_DERIVE]],
        CKO_PRIVATE_KEY => {
            [&[CKA_PRIVATE, CKA_DECRYPT, CKA_SIGN, CKA_SIGN_RECOVER, CKA_UNWRAP], OFF_FOR_SECRETS]
        }
        CKO_SECRET_KEY => [
            &[CKA_PRIVATE, CKA_ENCRYPT, CKA_DECRYPT, CKA_SIGN, CKA_VERIFY, CKA_WRAP, CKA_UNWRAP],
            OFF_FOR_SECRETS,
        ],
        CKO_DATA | CKO_DOMAIN_PARAMETERS => [&[CKA_PRIVATE], &[]],
        _ => [&[], &[]],
    }
}

/// Completes the template of a new object. No default overrules what another key `demands` of it.
pub(super) fn complete(
    mut template: Attributes,
    class: CK_OBJECT_CLASS,
    demands: Option<&Attributes>,
) -> Attributes {
    for (attributes, value) in defaults(class).into_iter().zip([true, false]) {
        let is_open = |attribute: &&_| demands.is_none_or(|it| !it.contains(**attribute));
        attributes.iter().filter(is_open).for_each(|it| template.set_default(*it, value));
    }
    // To SoftHSM an empty list allows every mechanism.
    if template.mechanisms(CKA_ALLOWED_MECHANISMS).is_empty() {
        template.remove(CKA_ALLOWED_MECHANISMS);
    }
    key::secret::correct_parity(&mut template);
    template
}

pub(super) fn generated_class(mechanism: CK_MECHANISM_TYPE) -> CK_OBJECT_CLASS {
    match mechanism {
        CKM_DH_PKCS_PARAMETER_GEN | CKM_DSA_PARAMETER_GEN => CKO_DOMAIN_PARAMETERS,
        _ => CKO_SECRET_KEY,
    }
}

pub(super) fn unwrapped_class(template: &Attributes) -> CK_OBJECT_CLASS {
    let is_pair = template.ulong(CKA_KEY_TYPE).and_then(key::pair_kind).is_some();
    template.ulong(CKA_CLASS).unwrap_or(if is_pair { CKO_PRIVATE_KEY } else { CKO_SECRET_KEY })
}

/// The derivations that SoftHSM lacks keep the defaults that the standard gives them.
pub(super) fn is_softhsms_derivation(mechanism: CK_MECHANISM_TYPE) -> bool {
    [
        CKM_DH_PKCS_DERIVE,
        CKM_ECDH1_DERIVE,
        CKM_AES_ECB_ENCRYPT_DATA,
        CKM_AES_CBC_ENCRYPT_DATA,
        CKM_DES_ECB_ENCRYPT_DATA,
        CKM_DES_CBC_ENCRYPT_DATA,
        CKM_DES3_ECB_ENCRYPT_DATA,
        CKM_DES3_CBC_ENCRYPT_DATA,
        CKM_CONCATENATE_BASE_AND_KEY,
        CKM_CONCATENATE_BASE_AND_DATA,
        CKM_CONCATENATE_DATA_AND_BASE,
    ]
    .contains(&mechanism)
}

/// SoftHSM does not look at the parameter of a mechanism that takes none.
pub(super) fn lenient(request: Request) -> Request {
    match table::find(request.id).map(|row| row.layout) {
        Some(Layout::None) => Request::new(request.id, Params::None),
        _ => request,
    }
}
