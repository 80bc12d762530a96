//! ECDSA and ECDH on short Weierstrass curves. All of them have a cofactor of 1.

use std::ptr::{null, null_mut};

use aws_lc_sys::*;

use self::Group::{BuiltIn, P192};
use super::arguments::cbs;
use super::fork_gate::use_generator;
use super::number::{Number, write_padded};
use super::owned::Owned;
use super::p192;
use super::status::{check, check_input, clear_errors, succeeded};
use crate::crypto::{Error, Result, Secret};

const LOAD: &str = "load an EC key";
const BAD_POINT: &str = "the point is not on the curve";

pub(crate) struct Curve {
    /// The usual name comes first.
    pub(crate) names: &'static [&'static str],
    /// Its object identifier, as a whole DER element.
    pub(crate) identifier: &'static [u8],
    /// The size of the field, which is also that of the order.
    pub(crate) bits: usize,
    group: Group,
}

enum Group {
    BuiltIn(unsafe extern "C" fn() -> *const EC_GROUP),
    P192,
}

const fn curve(
    names: &'static [&'static str],
    identifier: &'static [u8],
    bits: usize,
    group: Group,
) -> Curve {
    Curve { names, identifier, bits, group }
}

#[rustfmt::skip]
pub(crate) static CURVES: &[Curve] = &[
    curve(&["P-256", "secp256r1", "prime256v1"], b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07", 256, BuiltIn(EC_group_p256)),
    curve(&["P-384", "secp384r1"], b"\x06\x05\x2b\x81\x04\x00\x22", 384, BuiltIn(EC_group_p384)),
    curve(&["P-521", "secp521r1"], b"\x06\x05\x2b\x81\x04\x00\x23", 521, BuiltIn(EC_group_p521)),
    curve(&["P-224", "secp224r1"], b"\x06\x05\x2b\x81\x04\x00\x21", 224, BuiltIn(EC_group_p224)),
    curve(&["secp256k1"], b"\x06\x05\x2b\x81\x04\x00\x0a", 256, BuiltIn(EC_group_secp256k1)),
    curve(&["brainpoolP224r1"], b"\x06\x09\x2b\x24\x03\x03\x02\x08\x01\x01\x05", 224, BuiltIn(EC_group_brainpoolP224r1)),
    curve(&["brainpoolP256r1"], b"\x06\x09\x2b\x24\x03\x03\x02\x08\x01\x01\x07", 256, BuiltIn(EC_group_brainpoolP256r1)),
    curve(&["brainpoolP320r1"], b"\x06\x09\x2b\x24\x03\x03\x02\x08\x01\x01\x09", 320, BuiltIn(EC_group_brainpoolP320r1)),
    curve(&["brainpoolP384r1"], b"\x06\x09\x2b\x24\x03\x03\x02\x08\x01\x01\x0b", 384, BuiltIn(EC_group_brainpoolP384r1)),
    curve(&["brainpoolP512r1"], b"\x06\x09\x2b\x24\x03\x03\x02\x08\x01\x01\x0d", 512, BuiltIn(EC_group_brainpoolP512r1)),
    curve(&["P-192", "secp192r1", "prime192v1"], b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x01", 192, P192),
];

impl Curve {
    pub(crate) fn by_identifier(der: &[u8]) -> Option<&'static Self> {
        CURVES.iter().find(|curve| curve.identifier == der)
    }

    /// Ignores case.
    pub(crate) fn by_name(wanted: &[u8]) -> Option<&'static Self> {
        let is_wanted = |name: &&str| name.as_bytes().eq_ignore_ascii_case(wanted);
        CURVES.iter().find(|curve| curve.names.iter().any(is_wanted))
    }

    /// The curve that a DER `ECParameters` spells out, if the library has it built in.
    pub(crate) fn by_parameters(der: &[u8]) -> Option<&'static Self> {
        let mut input = cbs(der);
        // SAFETY: the call only reads the slice, and returns a static group or null.
        let group = unsafe { EC_KEY_parse_parameters(&mut input) };
        clear_errors();
        let is_parsed = |curve: &&Curve| curve.group().is_ok_and(|own| own == group);
        CURVES.iter().find(|curve| input.len == 0 && is_parsed(curve))
    }

    /// The length of a scalar, a coordinate or a shared secret.
    #[inline]
    pub(crate) fn byte_len(&self) -> usize {
        self.bits.div_ceil(8)
    }

    /// The length of an uncompressed point.
    pub(crate) fn point_len(&self) -> usize {
        1 + 2 * self.byte_len()
    }

    /// Whether the first byte and the length are those of a point, compressed or not.
    pub(crate) fn is_point_shaped(&self, bytes: &[u8]) -> bool {
        match bytes {
            [2 | 3, x @ ..] => x.len() == self.byte_len(),
            [4, ..] => bytes.len() == self.point_len(),
            _ => false,
        }
    }

    /// Checks a point, and returns it uncompressed.
    pub(crate) fn normalize(&self, point: &[u8]) -> Result<Vec<u8>> {
        let point = self.decode(point)?;
        // SAFETY: the point is live.
        unsafe { self.encode(point.as_ptr()) }
    }

    fn group(&self) -> Result<*const EC_GROUP> {
        match self.group {
            // SAFETY: it takes nothing and returns a static group.
            BuiltIn(get) => Ok(unsafe { get() }),
            P192 => p192::group(),
        }
    }

    fn new_key(&self) -> Result<Owned<EC_KEY>> {
        // SAFETY: it is new.
        let key = unsafe { Owned::new(EC_KEY_new(), LOAD) }?;
        // SAFETY: both are live.
        check(unsafe { EC_KEY_set_group(key.as_ptr(), self.group()?) }, LOAD).map(|()| key)
    }

    fn new_point(&self) -> Result<Owned<EC_POINT>> {
        // SAFETY: the group is static, and the point is new.
        unsafe { Owned::new(EC_POINT_new(self.group()?), LOAD) }
    }

    /// The library checks that the point is on the curve, but would take the point at infinity.
    fn decode(&self, bytes: &[u8]) -> Result<Owned<EC_POINT>> {
        if !self.is_point_shaped(bytes) {
            return Err(Error::Invalid(match bytes {
                [] | [2..=4, ..] => "the point has the wrong length for the curve",
                _ => "the point's first byte is not 2, 3 or 4",
            }));
        }
        let point = self.new_point()?;
        // SAFETY: all are live, and the scratch context is optional.
        let status = unsafe {
            EC_POINT_oct2point(
                self.group()?,
                point.as_ptr(),
                bytes.as_ptr(),
                bytes.len(),
                null_mut(),
            )
        };
        check_input(status, BAD_POINT).map(|()| point)
    }

    /// # Safety
    /// `point` must be live.
    unsafe fn encode(&self, point: *const EC_POINT) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.point_len()];
        let (form, len) = (point_conversion_form_t::POINT_CONVERSION_UNCOMPRESSED, bytes.len());
        // SAFETY: the point is live, and the call keeps within the length given.
        let written = unsafe {
            EC_POINT_point2oct(self.group()?, point, form, bytes.as_mut_ptr(), len, null_mut())
        };
        check((written == len).into(), "encode a point").map(|()| bytes)
    }
}

pub(crate) struct PrivateKey {
    pub(crate) curve: &'static Curve,
    key: Owned<EC_KEY>,
}

impl PrivateKey {
    /// Checks the scalar's range, and does no arithmetic on the curve.
    pub(crate) fn new(curve: &'static Curve, scalar: &[u8]) -> Result<Self> {
        let (key, scalar) = (curve.new_key()?, Number::from_bytes(scalar)?);
        // SAFETY: both are live, and the scalar is copied.
        let status = unsafe { EC_KEY_set_private_key(key.as_ptr(), scalar.as_ptr()) };
        check_input(status, "the scalar is not below the order of the curve").map_err(|error| {
            if scalar.bits() == 0 { Error::Invalid("the scalar is zero") } else { error }
        })?;
        Ok(Self { curve, key })
    }

    /// A new key, and its uncompressed point.
    pub(crate) fn generate(curve: &'static Curve) -> Result<(Self, Vec<u8>)> {
        let _inside = use_generator()?;
        let key = curve.new_key()?;
        // SAFETY: the key is live and ours alone.
        check(unsafe { EC_KEY_generate_key(key.as_ptr()) }, "generate an EC key")?;
        // SAFETY: a generated key has a point.
        let point = unsafe { curve.encode(EC_KEY_get0_public_key(key.as_ptr())) }?;
        Ok((Self { curve, key }, point))
    }

    /// As long as the order.
    pub(crate) fn scalar(&self) -> Result<Secret> {
        let mut bytes = Secret::new(vec![0; self.curve.byte_len()]);
        // SAFETY: the key has a scalar.
        unsafe { write_padded(EC_KEY_get0_private_key(self.key.as_ptr()), &mut bytes) }?;
        Ok(bytes)
    }

    /// Computes the uncompressed public point.
    pub(crate) fn point(&self) -> Result<Vec<u8>> {
        let (group, point) = (self.curve.group()?, self.curve.new_point()?);
        // SAFETY: the key has a scalar; the second product and the scratch context are optional.
        let status = unsafe {
            let scalar = EC_KEY_get0_private_key(self.key.as_ptr());
            EC_POINT_mul(group, point.as_ptr(), scalar, null(), null(), null_mut())
        };
        check(status, "compute a public point")?;
        // SAFETY: the point is live.
        unsafe { self.curve.encode(point.as_ptr()) }
    }

    /// Fills `signature` with r and s. The library truncates a long digest.
    #[inline]
    pub(crate) fn sign(&self, digest: &[u8], signature: &mut [u8]) -> Result<()> {
        let _inside = use_generator()?;
        let (r, s) = signature.split_at_mut(self.curve.byte_len());
        // SAFETY: the call only reads the digest and the key; a new signature has both numbers.
        unsafe {
            let made = ECDSA_do_sign(digest.as_ptr(), digest.len(), self.key.as_ptr());
            let made = Owned::new(made, "sign with ECDSA")?;
            write_padded((*made.as_ptr()).r, r).and(write_padded((*made.as_ptr()).s, s))
        }
    }

    /// The x coordinate of the shared point.
    pub(crate) fn agree(&self, peer: &[u8]) -> Result<Secret> {
        let (peer, len) = (self.curve.decode(peer)?, self.curve.byte_len());
        let mut shared = Secret::new(vec![0; len]);
        // SAFETY: the call keeps within the length given, and only reads the point and the key.
        let written = unsafe {
            ECDH_compute_key(
                shared.as_mut_ptr().cast(),
                len,
                peer.as_ptr(),
                self.key.as_ptr(),
                None,
            )
        };
        check((usize::try_from(written) == Ok(len)).into(), "agree on a secret").map(|()| shared)
    }
}

pub(crate) struct PublicKey(Owned<EC_KEY>);

impl PublicKey {
    pub(crate) fn new(curve: &Curve, point: &[u8]) -> Result<Self> {
        let (key, point) = (curve.new_key()?, curve.decode(point)?);
        // SAFETY: both are live, and the point is copied.
        check(unsafe { EC_KEY_set_public_key(key.as_ptr(), point.as_ptr()) }, LOAD)?;
        Ok(Self(key))
    }

    /// `signature` is r and s, of equal length.
    pub(crate) fn verify(&self, digest: &[u8], signature: &[u8]) -> Result<bool> {
        let (r, s) = signature.split_at(signature.len() / 2);
        let (r, s) = (Number::from_bytes(r)?, Number::from_bytes(s)?);
        let pair = ECDSA_SIG { r: r.as_ptr().cast_mut(), s: s.as_ptr().cast_mut() };
        // SAFETY: the call only reads its arguments, which are live.
        Ok(succeeded(unsafe {
            ECDSA_do_verify(digest.as_ptr(), digest.len(), &pair, self.0.as_ptr())
        }))
    }
}
