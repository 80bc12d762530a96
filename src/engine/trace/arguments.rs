//! Shows a call's arguments by name.

use cryptoki_sys::*;

use super::attributes::template;
use super::params;
use super::values::{constant, flags, length, list, quoted};
use crate::engine::invocation::{Argument, Invocation};
use crate::mechanism::name::Name;
use crate::object::attribute;
use crate::session::{ObjectHandle, Position, Request};

pub(super) fn show(call: &Invocation) -> Vec<String> {
    let mut shown = Vec::new();
    let mut add = |name: &str, value: String| shown.push(format!("{name}={value}"));
    for &(name, argument) in call.arguments {
        match argument {
            Argument::Session(session) => add(name, session.to_string()),
            Argument::Objects([ObjectHandle::INVALID]) if call.method == "start" => {}
            Argument::Objects([object]) => add(name, object.to_string()),
            Argument::Objects(objects) => add(name, list(objects)),
            Argument::Number(id) if call.method == "mechanism_info" && name == "id" => {
                add("mechanism", Name(id).to_string());
            }
            Argument::Number(value) => add(name, number(name, value)),
            Argument::Flag(flag) => add(name, flag.to_string()),
            Argument::Bytes(value) => bytes(call.method, name, value, &mut add),
            Argument::Types(types) => add(name, list(types.iter().copied().map(attribute::Name))),
            Argument::Template(attributes) => add(name, template(attributes)),
            Argument::Templates(pair) => {
                add("public_template", template(&pair.public));
                add("private_template", template(&pair.private));
            }
            Argument::Changes(changes) => {
                add("create", list(changes.create.iter().map(template)));
                add("copy", list(changes.copy.iter().map(|(object, _)| object)));
                add("destroy", list(&changes.destroy));
            }
            Argument::Request(request) => mechanism(request, &mut add),
            Argument::Wrapping(wrapping) => {
                mechanism(&wrapping.request, &mut add);
                add("wrapping_key", wrapping.key.to_string());
                wrapping.associated_data.inspect(|data| add("associated_data", length(data)));
            }
            Argument::Message(part) => {
                params::show(part.params).into_iter().for_each(|it| add("parameters", it));
                add("associated_data", length(part.associated_data));
                add("data", length(part.data));
                if matches!(part.position, Position::Next | Position::Last) {
                    add("last", (part.position == Position::Last).to_string());
                }
            }
            Argument::Output { is_query: true } => add("output", "NULL".into()),
            // The function's name tells the kind.
            Argument::Kinds(_) | Argument::Output { .. } | Argument::Opaque => {}
        }
    }
    shown
}

fn mechanism(request: &Request, add: &mut impl FnMut(&str, String)) {
    add("mechanism", Name(request.id).to_string());
    if let Some(shown) = request.params.as_ref().map_or(Some("invalid".into()), params::show) {
        add("parameters", shown);
    }
}

fn number(name: &str, value: CK_ULONG) -> String {
    match name {
        "slot" | "most" | "id" => value.to_string(),
        "flags" => flags(value),
        "user_type" => constant!(value; CKU_SO CKU_USER CKU_CONTEXT_SPECIFIC),
        _ => "hidden".into(),
    }
}

fn bytes(method: &str, name: &str, value: Option<&[u8]>, add: &mut impl FnMut(&str, String)) {
    match (name, value) {
        // The C function has no such argument.
        ("whole" | "signature", None) | ("name", Some([])) => {}
        ("signature", Some([])) if method == "start" => {}
        ("label", Some(label)) => add(name, quoted(label.trim_ascii_end())),
        ("name" | "function", Some(text)) => add(name, quoted(text)),
        ("whole" | "part", Some(data)) => add("data", length(data)),
        ("result", Some(signature)) => add("signature", length(signature)),
        ("signature" | "wrapped" | "ciphertext" | "state" | "seed" | "output", Some(data)) => {
            add(name, length(data));
        }
        (_, None) => add(name, "NULL".into()),
        _ => add(name, "hidden".into()),
    }
}
