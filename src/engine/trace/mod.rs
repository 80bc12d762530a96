//! Describes each call of an engine for the log. Whatever is not listed as harmless stays hidden.

mod answers;
mod arguments;
mod attributes;
mod outputs;
mod params;
mod tracer;
mod values;

pub(crate) use tracer::Logged;
