//! What in the parameters is not plain input: places that the token writes to, and key handles.

use std::borrow::Cow;
use std::cell::Cell;
use std::iter::zip;

use cryptoki_sys::*;

use super::derive::{Field, Hkdf, Salt};
use super::{Params, cipher, derive, tls};

impl Params<'_> {
    pub(crate) fn byte_places(&self) -> Vec<&[Cell<u8>]> {
        match self {
            Self::Cipher(cipher::Params::Aead(aead)) => {
                [&*aead.nonce].into_iter().chain(aead.tag.as_deref()).collect()
            }
            Self::Tls(tls::Params::Master(master)) => Vec::from_iter(master.version.as_deref()),
            Self::Tls(tls::Params::KeyBlock(block)) => block.ivs.iter().map(|iv| &**iv).collect(),
            _ => Vec::new(),
        }
    }

    pub(crate) fn handle_places(&self) -> Vec<&Cell<CK_OBJECT_HANDLE>> {
        match self {
            Self::Derive(derive::Params::Sp800(params)) => {
                params.additional.iter().map(|key| &*key.handle).collect()
            }
            Self::Tls(tls::Params::KeyBlock(block)) => {
                block.mac_keys.iter().chain(&block.cipher_keys).map(|place| &**place).collect()
            }
            _ => Vec::new(),
        }
    }

    /// A copy whose places are those of the original.
    pub(crate) fn view(&self) -> Params<'_> {
        let mut view: Params = self.clone();
        let (bytes, handles): (Vec<_>, Vec<_>) = match &mut view {
            Params::Cipher(cipher::Params::Aead(aead)) => {
                ([&mut aead.nonce].into_iter().chain(&mut aead.tag).collect(), Vec::new())
            }
            Params::Derive(derive::Params::Sp800(params)) => {
                (Vec::new(), params.additional.iter_mut().map(|key| &mut key.handle).collect())
            }
            Params::Tls(tls::Params::Master(it)) => (Vec::from_iter(&mut it.version), Vec::new()),
            Params::Tls(tls::Params::KeyBlock(block)) => (
                Vec::from_iter(&mut block.ivs),
                block.mac_keys.iter_mut().chain(&mut block.cipher_keys).collect(),
            ),
            _ => Default::default(),
        };
        zip(bytes, self.byte_places()).for_each(|(place, own)| *place = Cow::Borrowed(own));
        zip(handles, self.handle_places()).for_each(|(place, own)| *place = Cow::Borrowed(own));
        view
    }

    /// The further keys that the parameters of this mechanism name.
    pub(crate) fn keys_mut(&mut self, mechanism: CK_MECHANISM_TYPE) -> Vec<&mut CK_OBJECT_HANDLE> {
        match self {
            Self::Ulong(key) if mechanism == CKM_CONCATENATE_BASE_AND_KEY => vec![key],
            Self::Derive(derive::Params::Hkdf(Hkdf { extract: Some(Salt::Key(key)), .. })) => {
                vec![key]
            }
            Self::Derive(derive::Params::Sp800(params)) => {
                let fields = params.fields.iter_mut();
                fields
                    .filter_map(|it| if let Field::Key(key) = it { Some(key) } else { None })
                    .collect()
            }
            _ => Vec::new(),
        }
    }
}
