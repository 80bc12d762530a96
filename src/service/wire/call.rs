//! What a client asks: the methods of `Engine`, and two more that restore what it had.

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use super::refusal::Refusal;
use crate::bounded::at_most;
use crate::engine::{self, Changes, Kind, ObjectHandle, ObjectName, Pair, Position, SessionHandle};
use crate::limits::TEMPLATE_ATTRIBUTES;
use crate::mechanism::Function;
use crate::mechanism::params::Params;
use crate::object::Attributes;

#[derive(Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Request<'a> {
    /// Of no account for a call that has none.
    pub(crate) session: SessionHandle,
    /// An `Init` that the client has held back.
    pub(crate) first: Option<SignInit<'a>>,
    /// The length of the caller's buffer; `None` for a length query.
    pub(crate) room: Option<usize>,
    pub(crate) call: Call<'a>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SignInit<'a> {
    /// A frame with the [`Mechanism`].
    #[serde(with = "serde_bytes")]
    pub(crate) mechanism: &'a [u8],
    pub(crate) key: ObjectHandle,
}

#[derive(Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Mechanism<'a> {
    pub(crate) id: CK_MECHANISM_TYPE,
    pub(crate) params: Result<Params<'a>, Refusal>,
}

/// Without this, `serde` would write a slice byte by byte.
type Bytes<'a> = &'a serde_bytes::Bytes;

#[derive(Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
#[rustfmt::skip]
pub(crate) enum Call<'a> {
    SlotList { look_again: bool },
    EjectedSlots { look_again: bool },
    SlotInfo { slot: CK_SLOT_ID },
    TokenInfo { slot: CK_SLOT_ID },
    /// It never waits.
    SlotEvent,
    MechanismList { slot: CK_SLOT_ID },
    MechanismInfo { slot: CK_SLOT_ID, id: CK_MECHANISM_TYPE },
    InitToken { slot: CK_SLOT_ID, so_pin: Option<Bytes<'a>>, label: Bytes<'a> },

    OpenSession { slot: CK_SLOT_ID, flags: CK_FLAGS },
    CloseSession,
    CloseAllSessions { slot: CK_SLOT_ID },
    SessionInfo,
    Cancel { flags: CK_FLAGS },
    Reject { call: engine::Call, cause: Refusal },

    /// If there is a PIN, the reply has a ticket.
    LogIn { user_type: CK_USER_TYPE, name: Bytes<'a>, pin: Option<Bytes<'a>> },
    ResumeLogin { user_type: CK_USER_TYPE, name: Bytes<'a>, ticket: Bytes<'a> },
    LogOut,
    InitPin { pin: Option<Bytes<'a>> },
    SetPin { old: Option<Bytes<'a>>, new: Option<Bytes<'a>> },

    /// Gives a token object a handle in this application.
    Locate { name: ObjectName },
    CreateObject { template: Attributes },
    CopyObject { object: ObjectHandle, template: Attributes },
    DestroyObject { object: ObjectHandle },
    ObjectSize { object: ObjectHandle },
    ReadAttributes { object: ObjectHandle, #[serde(deserialize_with = "at_most::<TEMPLATE_ATTRIBUTES, _, _>")] wanted: Vec<CK_ATTRIBUTE_TYPE> },
    DescribeObject { object: ObjectHandle },
    SetAttributes { object: ObjectHandle, template: Attributes },
    StartSearch { template: Option<Attributes> },
    ContinueSearch { most: usize },
    EndSearch,
    Apply { changes: Changes },

    Start { kind: Kind, mechanism: Mechanism<'a>, key: ObjectHandle, signature: Bytes<'a> },
    Absorb { kind: Kind, part: Bytes<'a> },
    DigestKey { key: ObjectHandle },
    Transform { kind: Kind, part: Bytes<'a> },
    TransformWith { kinds: [Kind; 2], part: Bytes<'a> },
    Finish { kind: Kind, whole: Option<Bytes<'a>> },
    Verify { whole: Option<Bytes<'a>>, signature: Option<Bytes<'a>> },
    MechanismOf { kind: Kind },
    Message { kind: Kind, position: Position, params: Params<'a>, associated_data: Bytes<'a>, data: Bytes<'a>, end: MessageEnd<'a> },
    EndMessages { kind: Kind },
    SaveState,
    RestoreState { state: Bytes<'a>, keys: [ObjectHandle; 2] },

    GenerateKey { mechanism: Mechanism<'a>, template: Attributes },
    GeneratePair { mechanism: Mechanism<'a>, templates: Pair<Attributes> },
    WrapKey { mechanism: Mechanism<'a>, wrapper: ObjectHandle, associated_data: Option<Bytes<'a>>, key: ObjectHandle },
    UnwrapKey { mechanism: Mechanism<'a>, wrapper: ObjectHandle, associated_data: Option<Bytes<'a>>, wrapped: Bytes<'a>, template: Attributes },
    DeriveKey { mechanism: Mechanism<'a>, key: ObjectHandle, template: Attributes },
    EncapsulateKey { mechanism: Mechanism<'a>, key: ObjectHandle, template: Attributes },
    DecapsulateKey { mechanism: Mechanism<'a>, key: ObjectHandle, template: Attributes, ciphertext: Bytes<'a> },

    AsyncCheck { function: Bytes<'a> },
    AsyncComplete { function: Bytes<'a> },
    AsyncId { function: Bytes<'a> },
    AsyncJoin { function: Bytes<'a>, id: CK_ULONG },

    SeedRandom { seed: Bytes<'a> },
    GenerateRandom { len: usize },
}

/// What comes of a call of a message.
#[derive(Serialize, Deserialize)]
pub(crate) enum MessageEnd<'a> {
    Nothing,
    Output,
    Signature(#[serde(borrow)] Bytes<'a>),
}

impl<'a> From<engine::Request<'a>> for Mechanism<'a> {
    fn from(request: engine::Request<'a>) -> Self {
        Self { id: request.id, params: request.params.map_err(Refusal::from) }
    }
}

impl<'a> Mechanism<'a> {
    /// The only way from the wire to an engine, since nobody has checked these parameters.
    pub(crate) fn checked_for(self, function: Function) -> engine::Request<'a> {
        let Self { id, params } = self;
        let checked = |params| function.check(id, &params).map(|()| params);
        engine::Request { id, params: params.map_err(Refusal::into_error).and_then(checked) }
    }
}

impl<'a> Call<'a> {
    pub(crate) fn params_mut(&mut self) -> Option<&mut Params<'a>> {
        match self {
            Self::Message { params, .. } => Some(params),
            Self::Start { mechanism, .. }
            | Self::GenerateKey { mechanism, .. }
            | Self::GeneratePair { mechanism, .. }
            | Self::WrapKey { mechanism, .. }
            | Self::UnwrapKey { mechanism, .. }
            | Self::DeriveKey { mechanism, .. }
            | Self::EncapsulateKey { mechanism, .. }
            | Self::DecapsulateKey { mechanism, .. } => mechanism.params.as_mut().ok(),
            _ => None,
        }
    }

    /// Every object handle in the call, always in the same order.
    pub(crate) fn handles_mut(&mut self) -> Vec<&mut CK_OBJECT_HANDLE> {
        match self {
            Self::CopyObject { object, .. }
            | Self::DestroyObject { object }
            | Self::ObjectSize { object }
            | Self::ReadAttributes { object, .. }
            | Self::DescribeObject { object }
            | Self::SetAttributes { object, .. }
            | Self::Start { key: object, .. }
            | Self::DigestKey { key: object }
            | Self::UnwrapKey { wrapper: object, .. }
            | Self::EncapsulateKey { key: object, .. }
            | Self::DecapsulateKey { key: object, .. } => vec![&mut object.0],
            Self::RestoreState { keys: [one, other], .. }
            | Self::WrapKey { wrapper: one, key: other, .. } => vec![&mut one.0, &mut other.0],
            Self::DeriveKey { mechanism: Mechanism { id, params }, key, .. } => {
                let others = params.iter_mut().flat_map(|params| params.keys_mut(*id));
                [&mut key.0].into_iter().chain(others).collect()
            }
            Self::Apply { changes: Changes { expect, copy, destroy, create: _ } } => {
                let expected = expect.iter_mut().flat_map(|(_, found)| found);
                let copied = copy.iter_mut().map(|(object, _)| object);
                expected.chain(copied).chain(destroy).map(|handle| &mut handle.0).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The step of a running operation that this is.
    pub(crate) fn step(&self) -> engine::Call {
        let last = |kind, whole: &Option<_>| match whole {
            Some(_) => engine::Call::Whole(kind),
            None => engine::Call::Part(kind),
        };
        match self {
            Self::Absorb { kind, .. } | Self::Transform { kind, .. } => engine::Call::Part(*kind),
            Self::TransformWith { kinds, .. } => engine::Call::Dual(*kinds),
            Self::Finish { kind, whole } => last(*kind, whole),
            Self::Verify { whole, signature: Some(_) } => last(Kind::Verify, whole),
            Self::Verify { whole, signature: None } => last(Kind::VerifySignature, whole),
            Self::Message { kind, position, .. } => engine::Call::Message(*kind, *position),
            Self::Reject { call, .. } => *call,
            _ => engine::Call::Other,
        }
    }

    /// Whether it takes a nonce from a counter that lives in the server's process.
    pub(crate) fn counts_nonces(&self) -> bool {
        let Self::Message { kind: Kind::MessageEncrypt, params, .. } = self else { return false };
        let generator = params.aead().ok().and_then(|aead| aead.generation);
        matches!(
            generator.map(|it| it.function),
            Some(CKG_GENERATE_COUNTER | CKG_GENERATE_COUNTER_XOR)
        )
    }

    /// Whether it may be sent again if its reply is lost: it changes no token, and counts no PIN.
    pub(crate) fn is_repeatable(&self) -> bool {
        use Call::*;
        matches!(
            self,
            SlotList { .. }
                | EjectedSlots { .. }
                | SlotInfo { .. }
                | TokenInfo { .. }
                | SlotEvent
                | MechanismList { .. }
                | MechanismInfo { .. }
                | OpenSession { .. }
                | SessionInfo
                | Cancel { .. }
                | ObjectSize { .. }
                | ReadAttributes { .. }
                | DescribeObject { .. }
                | StartSearch { .. }
                | Start { .. }
                | RestoreState { .. }
                | SeedRandom { .. }
                | GenerateRandom { .. }
        )
    }
}
