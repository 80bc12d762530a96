//! The forms in which the trace shows plain values.

use cryptoki_sys::CK_ULONG;

use crate::text;

const SHOWN_BYTES: usize = 96;

/// A constant's name if it is among those listed, and otherwise its number.
macro_rules! constant {
    ($value:expr; $($name:ident)+) => {
        match $value {
            $($name => stringify!($name).to_string(),)+
            other => format!("{other:#x}"),
        }
    };
}
pub(super) use constant;

pub(super) fn length<T>(bytes: &[T]) -> String {
    format!("{} bytes", bytes.len())
}

pub(super) fn quoted(bytes: &[u8]) -> String {
    let (shown, more) = shortened(bytes);
    format!("\"{}\"{more}", text::escape(shown).replace('"', "\\\""))
}

pub(super) fn hexadecimal(bytes: &[u8]) -> String {
    let (shown, more) = shortened(bytes);
    format!("hex:{}{more}", hex::encode(shown))
}

pub(super) fn flags(flags: CK_ULONG) -> String {
    format!("{flags:#x}")
}

pub(super) fn list(items: impl IntoIterator<Item: ToString>) -> String {
    format!("[{}]", Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", "))
}

fn shortened(bytes: &[u8]) -> (&[u8], &'static str) {
    if bytes.len() > SHOWN_BYTES { (&bytes[..SHOWN_BYTES], "...") } else { (bytes, "") }
}
