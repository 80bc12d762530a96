//! The curve P-192, which AWS-LC has only as a group made from its parameters.

use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering};

use aws_lc_sys::*;

use super::number::Number;
use super::owned::Owned;
use super::status::check;
use crate::crypto::{Error, Result};

const MAKE: &str = "set up P-192";

// As `openssl ecparam -name prime192v1 -param_enc explicit` gives them.
const P: &str = "fffffffffffffffffffffffffffffffeffffffffffffffff";
const A: &str = "fffffffffffffffffffffffffffffffefffffffffffffffc";
const B: &str = "64210519e59c80e70fa7e9ab72243049feb8deecc146b9b1";
const X: &str = "188da80eb03090f67cbf20eb43a18800f4ff0afd82ff1012";
const Y: &str = "07192b95ffc8da78631011ed6b24cdd573f977a11e794811";
const ORDER: &str = "ffffffffffffffffffffffff99def836146bc9b1b4d22831";

/// Made at the first use, and never freed. No lock guards that, since a child of `fork` could
/// inherit it held.
pub(super) fn group() -> Result<*const EC_GROUP> {
    static GROUP: AtomicPtr<EC_GROUP> = AtomicPtr::new(null_mut());
    let known = GROUP.load(Ordering::Acquire);
    if !known.is_null() {
        return Ok(known);
    }
    let made = make()?;
    Ok(match GROUP.compare_exchange(known, made.as_ptr(), Ordering::AcqRel, Ordering::Acquire) {
        Ok(_) => made.into_raw(),
        Err(earlier) => earlier,
    })
}

fn make() -> Result<Owned<EC_GROUP>> {
    let number = |digits| Number::from_bytes(&hex::decode(digits).or(Err(Error::Failed(MAKE)))?);
    let (p, a, b) = (number(P)?, number(A)?, number(B)?);
    let (x, y, order, cofactor) = (number(X)?, number(Y)?, number(ORDER)?, Number::small(1)?);
    // SAFETY: the numbers are live and are copied, the group and the point are new and ours alone,
    // and the scratch context is optional.
    unsafe {
        let group = EC_GROUP_new_curve_GFp(p.as_ptr(), a.as_ptr(), b.as_ptr(), null_mut());
        let group = Owned::new(group, MAKE)?;
        let base = Owned::new(EC_POINT_new(group.as_ptr()), MAKE)?;
        let (curve, point) = (group.as_ptr(), base.as_ptr());
        let status =
            EC_POINT_set_affine_coordinates_GFp(curve, point, x.as_ptr(), y.as_ptr(), null_mut());
        check(status, MAKE)?;
        check(EC_GROUP_set_generator(curve, point, order.as_ptr(), cofactor.as_ptr()), MAKE)?;
        Ok(group)
    }
}
