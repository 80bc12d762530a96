//! What the checks of all layouts share.

use cryptoki_sys::CKR_MECHANISM_PARAM_INVALID;

use crate::error::Result;

/// The greatest length of a field. The C API asks before it follows the field's pointer.
#[derive(Clone, Copy)]
pub(crate) struct Limit(pub(super) usize);

impl Limit {
    #[inline]
    pub(crate) fn check(self, len: usize, name: &str) -> Result<()> {
        let Self(most) = self;
        ensure!(
            len <= most,
            CKR_MECHANISM_PARAM_INVALID,
            "{name} has a length of {len}; the limit is {most}"
        );
        Ok(())
    }
}

/// For parameters that a row's layout rules out.
pub(crate) fn wrong_params<T>() -> Result<T> {
    refuse!(CKR_MECHANISM_PARAM_INVALID, "the parameter is not of this mechanism's type")
}

/// For values that the layout's C structure has no way to express.
#[inline]
pub(super) fn ensure_fits(fits: bool) -> Result<()> {
    if fits { Ok(()) } else { wrong_params() }
}
