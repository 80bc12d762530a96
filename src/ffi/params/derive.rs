use super::Raw;
use crate::error::Result;
use crate::mechanism::params::derive::{Layout, Params};

pub fn read(layout: Layout, _raw: Raw<'_>) -> Result<Params<'_>> {
    match layout {}
}
