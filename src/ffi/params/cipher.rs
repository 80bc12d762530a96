use super::Raw;
use crate::error::Result;
use crate::mechanism::params::cipher::{Layout, Params};

pub fn read(layout: Layout, _raw: Raw<'_>) -> Result<Params<'_>> {
    match layout {}
}
