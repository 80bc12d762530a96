//! Makes calls on tokens for testing fail or stall, as the setting `fail` says.

mod counts;
mod injector;
pub(super) mod rule;

pub(crate) use injector::Faulty;
