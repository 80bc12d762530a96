//! The attributes that say what a key may be used for, as a set.

use cryptoki_sys::*;

use super::{Attributes, Value};

pub(crate) const USAGES: [CK_ATTRIBUTE_TYPE; 11] = [
    CKA_WRAP,
    CKA_UNWRAP,
    CKA_ENCRYPT,
    CKA_DECRYPT,
    CKA_SIGN,
    CKA_SIGN_RECOVER,
    CKA_VERIFY,
    CKA_VERIFY_RECOVER,
    CKA_DERIVE,
    CKA_ENCAPSULATE,
    CKA_DECAPSULATE,
];

#[derive(Clone, Copy)]
pub(crate) struct Usages(u16);

impl Usages {
    const WRAPPING: u16 = Self::bit(CKA_WRAP) | Self::bit(CKA_UNWRAP);

    /// Those that are true.
    pub(crate) fn of(attributes: &Attributes) -> Self {
        let set = attributes.iter().filter(|(_, value)| matches!(value, Value::Bool(true)));
        Self(set.map(|(attribute, _)| Self::bit(attribute)).sum())
    }

    #[inline]
    pub(crate) fn contains(self, usage: CK_ATTRIBUTE_TYPE) -> bool {
        self.0 & Self::bit(usage) != 0
    }

    /// Whether it has a wrapping use, and one of another kind.
    pub(crate) fn mixes_wrapping(self) -> bool {
        self.0 & Self::WRAPPING != 0 && self.0 & !Self::WRAPPING != 0
    }

    #[inline]
    const fn bit(usage: CK_ATTRIBUTE_TYPE) -> u16 {
        let mut place = 0;
        while place < USAGES.len() {
            if USAGES[place] == usage {
                return 1 << place;
            }
            place += 1;
        }
        0
    }
}
