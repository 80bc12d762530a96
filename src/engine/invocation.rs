//! A call of any of the engine's methods, as a value.

use std::borrow::Cow;

use cryptoki_sys::*;

use super::api::Options;
use super::current_call;
use crate::mechanism::Output;
use crate::object::{Attributes, Reading};
use crate::session::*;

pub(crate) struct Invocation<'a> {
    pub(super) method: &'static str,
    /// With the names that they have in the trait.
    pub(super) arguments: &'a [(&'static str, Argument<'a>)],
}

#[derive(Clone, Copy)]
pub(super) enum Argument<'a> {
    Session(SessionHandle),
    Objects(&'a [ObjectHandle]),
    Number(CK_ULONG),
    Flag(bool),
    /// A PIN has this type too, so only the name tells what may be shown.
    Bytes(Option<&'a [u8]>),
    Types(&'a [CK_ATTRIBUTE_TYPE]),
    Template(&'a Attributes),
    Templates(&'a Pair<Attributes>),
    Changes(&'a Changes),
    Kinds(&'a [Kind]),
    Request(&'a Request<'a>),
    Wrapping(&'a Wrapping<'a>),
    Message(&'a MessagePart<'a>),
    Output {
        is_query: bool,
    },
    /// Nothing can be said of it.
    Opaque,
}

/// The first of the invocation's arguments that fits the pattern.
macro_rules! find {
    ($invocation:expr, $pattern:pat => $value:expr) => {
        $invocation.arguments.iter().find_map(|argument| match *argument {
            $pattern => Some($value),
            _ => None,
        })
    };
}

impl Invocation<'_> {
    /// The C function that does the same, or the method's own name if there is none.
    pub(super) fn function(&self) -> Cow<'static, str> {
        let is_authenticated =
            find!(self, (_, Argument::Wrapping(how)) => how.associated_data.is_some());
        Cow::Borrowed(match self.method {
            "initialize" => "C_Initialize",
            "finalize" => "C_Finalize",
            "slot_list" => "C_GetSlotList",
            "slot_info" => "C_GetSlotInfo",
            "token_info" => "C_GetTokenInfo",
            "wait_for_slot_event" => "C_WaitForSlotEvent",
            "mechanism_list" => "C_GetMechanismList",
            "mechanism_info" => "C_GetMechanismInfo",
            "init_token" => "C_InitToken",
            "open_session" => "C_OpenSession",
            "close_session" => "C_CloseSession",
            "close_all_sessions" => "C_CloseAllSessions",
            "session_info" => "C_GetSessionInfo",
            "cancel" => "C_SessionCancel",
            "log_in" if self.names_a_user() => "C_LoginUser",
            "log_in" => "C_Login",
            "log_out" => "C_Logout",
            "init_pin" => "C_InitPIN",
            "set_pin" => "C_SetPIN",
            "create_object" => "C_CreateObject",
            "copy_object" => "C_CopyObject",
            "destroy_object" => "C_DestroyObject",
            "object_size" => "C_GetObjectSize",
            "read_attributes" | "describe_object" => "C_GetAttributeValue",
            "set_attributes" => "C_SetAttributeValue",
            "start_search" => "C_FindObjectsInit",
            "continue_search" => "C_FindObjects",
            "end_search" => "C_FindObjectsFinal",
            "digest_key" => "C_DigestKey",
            "save_state" => "C_GetOperationState",
            "restore_state" => "C_SetOperationState",
            "generate_key" => "C_GenerateKey",
            "generate_pair" => "C_GenerateKeyPair",
            "wrap_key" if is_authenticated == Some(true) => "C_WrapKeyAuthenticated",
            "wrap_key" => "C_WrapKey",
            "unwrap_key" if is_authenticated == Some(true) => "C_UnwrapKeyAuthenticated",
            "unwrap_key" => "C_UnwrapKey",
            "derive_key" => "C_DeriveKey",
            "encapsulate_key" => "C_EncapsulateKey",
            "decapsulate_key" => "C_DecapsulateKey",
            "async_complete" => "C_AsyncComplete",
            "async_id" => "C_AsyncGetID",
            "async_join" => "C_AsyncJoin",
            "seed_random" => "C_SeedRandom",
            "generate_random" => "C_GenerateRandom",
            method => return self.function_of_operation().map_or(method.into(), Cow::Owned),
        })
    }

    /// The kinds are named as the standard's functions are.
    fn function_of_operation(&self) -> Option<String> {
        Some(match (self.method, self.step()) {
            ("start", _) => format!("C_{:?}Init", self.kinds().first()?),
            ("end_messages", _) => format!("C_{:?}Final", self.kinds().first()?),
            ("absorb" | "transform", Call::Part(kind)) => format!("C_{kind:?}Update"),
            (_, Call::Part(kind)) => format!("C_{kind:?}Final"),
            (_, Call::Whole(kind)) => format!("C_{kind:?}"),
            (_, Call::Dual([Kind::Encrypt, other])) => format!("C_{other:?}EncryptUpdate"),
            (_, Call::Dual([cipher, other])) => format!("C_{cipher:?}{other:?}Update"),
            (_, Call::Message(kind, position)) => {
                let part = match position {
                    Position::Whole => "",
                    Position::Begin => "Begin",
                    Position::Next | Position::Last => "Next",
                };
                format!("C_{}Message{part}", format!("{kind:?}").strip_prefix("Message")?)
            }
            (_, Call::Other) => return None,
        })
    }

    /// Its place in a running operation.
    pub(super) fn step(&self) -> Call {
        match (self.method, self.kinds()) {
            ("finish" | "verify", &[kind]) if self.bytes("whole").is_some() => Call::Whole(kind),
            ("absorb" | "transform" | "digest_key" | "finish" | "verify", &[kind]) => {
                Call::Part(kind)
            }
            ("transform_with", &[cipher, other]) => Call::Dual([cipher, other]),
            _ => find!(self, (_, Argument::Message(it)) => Call::Message(it.kind, it.position))
                .unwrap_or(Call::Other),
        }
    }

    /// Of the operations that it starts, continues or ends.
    pub(super) fn kinds(&self) -> &[Kind] {
        match self.method {
            "digest_key" => &[Kind::Digest],
            "verify" if self.bytes("signature").is_some() => &[Kind::Verify],
            "verify" => &[Kind::VerifySignature],
            _ => find!(self, (_, Argument::Kinds(kinds)) => kinds)
                .or(find!(self, (_, Argument::Message(it)) => std::slice::from_ref(&it.kind)))
                .unwrap_or_default(),
        }
    }

    pub(super) fn session(&self) -> Option<SessionHandle> {
        find!(self, (_, Argument::Session(session)) => session)
    }

    pub(super) fn slot(&self) -> Option<CK_SLOT_ID> {
        find!(self, ("slot", Argument::Number(slot)) => slot)
    }

    /// The one that the call itself names.
    pub(super) fn mechanism(&self) -> Option<CK_MECHANISM_TYPE> {
        let asked = find!(self, ("id", Argument::Number(id)) => id);
        find!(self, (_, Argument::Request(request)) => request.id)
            .or(find!(self, (_, Argument::Wrapping(how)) => how.request.id))
            .or(asked.filter(|_| self.method == "mechanism_info"))
    }

    pub(super) fn objects(&self) -> impl Iterator<Item = ObjectHandle> {
        let handles = self.arguments.iter().flat_map(|argument| match argument.1 {
            Argument::Objects(handles) => handles,
            Argument::Wrapping(how) => std::slice::from_ref(&how.key),
            _ => &[],
        });
        handles.copied()
    }

    pub(super) fn is_length_query(&self) -> bool {
        find!(self, (_, Argument::Output { is_query }) => is_query) == Some(true)
    }

    fn names_a_user(&self) -> bool {
        self.bytes("name").is_some_and(|name| !name.is_empty())
            || current_call::function() == Some("C_LoginUser")
    }

    fn bytes(&self, wanted: &str) -> Option<&[u8]> {
        match self.arguments.iter().find(|(name, _)| *name == wanted)?.1 {
            Argument::Bytes(bytes) => bytes,
            _ => None,
        }
    }
}

/// A type that an argument of the engine has.
pub(super) trait AsArgument {
    fn as_argument(&self) -> Argument<'_>;
}

macro_rules! arguments {
    ($($type:ty: $it:pat => $argument:expr;)+) => {$(
        impl AsArgument for $type {
            fn as_argument(&self) -> Argument<'_> {
                let $it = self;
                $argument
            }
        }
    )+};
}

arguments! {
    SessionHandle: it => Argument::Session(*it);
    ObjectHandle: it => Argument::Objects(std::slice::from_ref(it));
    [ObjectHandle; 2]: it => Argument::Objects(it);
    CK_ULONG: it => Argument::Number(*it);
    usize: it => Argument::Number(*it as CK_ULONG);
    bool: it => Argument::Flag(*it);
    &[u8]: it => Argument::Bytes(Some(it));
    &mut [u8]: it => Argument::Bytes(Some(it));
    Option<&[u8]>: it => Argument::Bytes(*it);
    &[CK_ATTRIBUTE_TYPE]: it => Argument::Types(it);
    Attributes: it => Argument::Template(it);
    Option<Attributes>: it => it.as_ref().map_or(Argument::Opaque, Argument::Template);
    Pair<Attributes>: it => Argument::Templates(it);
    Changes: it => Argument::Changes(it);
    Kind: it => Argument::Kinds(std::slice::from_ref(it));
    [Kind; 2]: it => Argument::Kinds(it);
    Request<'_>: it => Argument::Request(it);
    Wrapping<'_>: it => Argument::Wrapping(it);
    MessagePart<'_>: it => Argument::Message(it);
    &mut dyn Output: it => Argument::Output { is_query: it.is_query() };
    MessageResult<'_>: it => match it {
        MessageResult::Nothing => Argument::Opaque,
        MessageResult::Output(output) => Argument::Output { is_query: output.is_query() },
        MessageResult::Signature(signature) => Argument::Bytes(Some(signature)),
    };
    Options: _ => Argument::Opaque;
    Option<Notify>: _ => Argument::Opaque;
    &mut dyn FnMut(Reading): _ => Argument::Opaque;
    &mut dyn FnMut(ObjectHandle): _ => Argument::Opaque;
}
