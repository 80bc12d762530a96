//! The C boundary: pointers become slices and typed values, and errors become `CK_RV`.

pub mod memory;
pub mod params;
pub mod template;
