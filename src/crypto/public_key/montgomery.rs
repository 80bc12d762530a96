//! X25519 from AWS-LC and X448 from `ed448-goldilocks-plus` (RFC 7748).

use ed448_goldilocks_plus::x448;

use super::sized;
use crate::crypto::aws_lc::x25519;
use crate::crypto::{Error, Result, Secret};
use crate::os::stack;

const X448_STACK: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Curve {
    X25519,
    X448,
}

impl Curve {
    /// The length of a private key, of a point and of a shared secret.
    pub(crate) fn key_len(self) -> usize {
        match self {
            Self::X25519 => 32,
            Self::X448 => x448::X448_LENGTH,
        }
    }

    pub(crate) fn public_key(self, private: &[u8]) -> Result<Vec<u8>> {
        match self {
            Self::X25519 => Ok(x25519::public_key(sized(private)?).into()),
            Self::X448 => Ok(self.agree(private, &x448::X448_BASEPOINT_BYTES)?.to_vec()),
        }
    }

    /// Refuses a point of small order, with which the secret would not depend on the key.
    pub(crate) fn agree(self, private: &[u8], peer: &[u8]) -> Result<Secret> {
        let mut shared = Secret::new(vec![0; self.key_len()]);
        let contributory = match self {
            Self::X25519 => x25519::agree(sized(private)?, sized(peer)?, &mut shared),
            Self::X448 => {
                let (private, peer) = (sized(private)?, sized(peer)?);
                stack::disposable(X448_STACK, || {
                    let secret = x448::StaticSecret::from(*private).diffie_hellman(&(*peer).into());
                    shared.copy_from_slice(secret.as_bytes());
                    secret.was_contributory()
                })
            }
        };
        if contributory { Ok(shared) } else { Err(Error::Invalid("the point has a small order")) }
    }

    /// Every string of the right length is a point, so only its order can be at fault.
    pub(crate) fn check_point(self, point: &[u8]) -> Result<()> {
        self.agree(&vec![1; self.key_len()], point).map(drop)
    }
}
