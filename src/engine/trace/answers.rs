//! Shows what a call returns.

use std::any::Any;

use cryptoki_sys::*;

use super::values::{constant, flags, list, quoted};
use crate::session::{ObjectHandle, Pair, SessionHandle};

pub(super) fn show(method: &str, value: &dyn Any) -> Option<String> {
    fn of<T: 'static>(value: &dyn Any, show: impl FnOnce(&T) -> String) -> Option<String> {
        value.downcast_ref().map(show)
    }
    match method {
        "slot_list" => of(value, |slots: &Vec<CK_SLOT_ID>| format!("slots={}", list(slots))),
        "slot_info" => of(value, |info: &CK_SLOT_INFO| format!("flags={}", flags(info.flags))),
        "token_info" => of(value, |info: &CK_TOKEN_INFO| {
            format!("label={}, flags={}", quoted(info.label.trim_ascii_end()), flags(info.flags))
        }),
        "wait_for_slot_event" => of(value, |slot: &CK_SLOT_ID| format!("slot={slot}")),
        "mechanism_list" => {
            of(value, |ids: &Vec<CK_MECHANISM_TYPE>| format!("count={}", ids.len()))
        }
        "mechanism_info" => of(value, |info: &CK_MECHANISM_INFO| {
            let (least, most) = (info.ulMinKeySize, info.ulMaxKeySize);
            format!("key_sizes={least}..{most}, flags={}", flags(info.flags))
        }),
        "open_session" => of(value, |session: &SessionHandle| format!("session={session}")),
        "session_info" => of(value, |info: &CK_SESSION_INFO| {
            let state = constant!(info.state;
                CKS_RO_PUBLIC_SESSION CKS_RO_USER_FUNCTIONS CKS_RW_PUBLIC_SESSION
                CKS_RW_USER_FUNCTIONS CKS_RW_SO_FUNCTIONS
            );
            format!("slot={}, state={state}, flags={}", info.slotID, flags(info.flags))
        }),
        "object_size" => of(value, |size: &usize| format!("size={size} bytes")),
        "async_id" => of(value, |id: &CK_ULONG| format!("id={id}")),
        "apply" => of(value, |objects: &Vec<ObjectHandle>| format!("objects={}", list(objects))),
        "generate_pair" | "async_complete" => of(value, |pair: &Pair<ObjectHandle>| {
            format!("public_key={}, private_key={}", pair.public, pair.private)
        }),
        _ => of(value, |object: &ObjectHandle| format!("object={object}")),
    }
}
