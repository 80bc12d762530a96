//! The names of the return values, for the tests and the benchmark too.

pub use crate::engine::code_name as name;
