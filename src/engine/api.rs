//! The trait that the C API and the command both call.

use std::sync::Arc;

use cryptoki_sys::*;

use crate::config::{Config, Peer};
use crate::error::{Error, Result};
use crate::mechanism::Output;
use crate::object::{Attributes, Object, Reading};
use crate::os::fork::OnlyThread;
use crate::session::{
    Call, Changes, Kind, MessagePart, MessageResult, Notify, ObjectHandle, Pair, Pin, Request,
    SessionHandle, Wrapping,
};

/// What `C_Initialize` was given.
#[derive(Default)]
pub(crate) struct Options {
    /// The string that NSS and others pass in `pReserved`.
    pub(crate) reserved: Option<String>,
    pub(crate) may_start_threads: bool,
    /// In place of the one that the environment and the usual files give.
    pub(crate) config: Option<Config>,
    /// Who the application is, if it is a client of the service.
    pub(crate) peer: Option<Arc<Peer>>,
}

engine_methods! {
/// One application's access to the tokens. A method does what the standard says of the function
/// that it is named after, applies every rule itself, and wipes what it has left of any secret.
pub(crate) trait Engine: Send + Sync {
    // The library

    /// In a child of `fork`, this discards what was inherited.
    fn initialize(&self, options: Options) -> Result<()>;

    fn finalize(&self) -> Result<()>;

    fn check_initialized(&self) -> Result<()>;

    /// The version of the standard in it is the newest.
    fn library_info(&self) -> CK_INFO;

    /// In a child of `fork`: ends what the parent's other threads were doing.
    fn recover(&self, child: &OnlyThread);

    /// For a host that exits without `C_Finalize`: closes connections, which reopen on demand.
    fn disconnect(&self);

    // Slots and tokens

    /// Without `look_again`, the list is the one that was last given.
    fn slot_list(&self, look_again: bool) -> Result<Vec<CK_SLOT_ID>>;

    /// The slots whose token is ejected. Without `look_again`, as of the last look at the store.
    fn ejected_slots(&self, look_again: bool) -> Result<Vec<CK_SLOT_ID>>;

    fn slot_info(&self, slot: CK_SLOT_ID) -> Result<CK_SLOT_INFO>;

    fn token_info(&self, slot: CK_SLOT_ID) -> Result<CK_TOKEN_INFO>;

    fn wait_for_slot_event(&self, block: bool) -> Result<CK_SLOT_ID>;

    fn mechanism_list(&self, slot: CK_SLOT_ID) -> Result<Vec<CK_MECHANISM_TYPE>>;

    fn mechanism_info(&self, slot: CK_SLOT_ID, id: CK_MECHANISM_TYPE) -> Result<CK_MECHANISM_INFO>;

    fn init_token(&self, slot: CK_SLOT_ID, so_pin: Pin, label: &[u8]) -> Result<()>;

    // Sessions

    fn open_session(
        &self,
        slot: CK_SLOT_ID,
        flags: CK_FLAGS,
        notify: Option<Notify>,
    ) -> Result<SessionHandle>;

    fn close_session(&self, session: SessionHandle) -> Result<()>;

    fn close_all_sessions(&self, slot: CK_SLOT_ID) -> Result<()>;

    fn session_info(&self, session: SessionHandle) -> Result<CK_SESSION_INFO>;

    /// Ends the operations that have any of the flags.
    fn cancel(&self, session: SessionHandle, flags: CK_FLAGS) -> Result<()>;

    /// Stands in for a call whose arguments could not be read, and gives its error. A bad session
    /// or a missing operation outranks `cause`, which ends an operation like any other failure.
    fn reject(&self, session: SessionHandle, call: Call, cause: Error) -> Error;

    // PINs

    /// An empty `name` is the ordinary user, or the SO.
    fn log_in(
        &self,
        session: SessionHandle,
        user_type: CK_USER_TYPE,
        name: &[u8],
        pin: Pin,
    ) -> Result<()>;

    fn log_out(&self, session: SessionHandle) -> Result<()>;

    fn init_pin(&self, session: SessionHandle, pin: Pin) -> Result<()>;

    fn set_pin(&self, session: SessionHandle, old: Pin, new: Pin) -> Result<()>;

    // Objects

    fn create_object(&self, session: SessionHandle, template: Attributes) -> Result<ObjectHandle>;

    fn copy_object(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        template: Attributes,
    ) -> Result<ObjectHandle>;

    fn destroy_object(&self, session: SessionHandle, object: ObjectHandle) -> Result<()>;

    fn object_size(&self, session: SessionHandle, object: ObjectHandle) -> Result<usize>;

    /// Calls `answer` once for each of the `wanted` attributes, in order.
    fn read_attributes(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        wanted: &[CK_ATTRIBUTE_TYPE],
        answer: &mut dyn FnMut(Reading),
    ) -> Result<()>;

    /// The object without its secret attributes, even if those can be read.
    fn describe_object(&self, session: SessionHandle, object: ObjectHandle) -> Result<Object>;

    fn set_attributes(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        template: Attributes,
    ) -> Result<()>;

    /// `None` stands for a template that no object can match.
    fn start_search(&self, session: SessionHandle, template: Option<Attributes>) -> Result<()>;

    /// Reports up to `most` matches, and fewer only at the end.
    fn continue_search(
        &self,
        session: SessionHandle,
        most: usize,
        report: &mut dyn FnMut(ObjectHandle),
    ) -> Result<()>;

    fn end_search(&self, session: SessionHandle) -> Result<()>;

    /// Makes all of the changes or none, and fails with `CKR_FUNCTION_REJECTED` if the token is not
    /// as they expect. Returns the created objects, and then the copies.
    fn apply(&self, session: SessionHandle, changes: Changes) -> Result<Vec<ObjectHandle>>;

    // Digests, ciphers and signatures

    /// Any `Init`. A digest has no `key`, and only [`Kind::VerifySignature`] has a `signature`.
    fn start(
        &self,
        session: SessionHandle,
        kind: Kind,
        request: Request,
        key: ObjectHandle,
        signature: &[u8],
    ) -> Result<()>;

    /// The `Update` of a digest, signature or verification.
    fn absorb(&self, session: SessionHandle, kind: Kind, part: &[u8]) -> Result<()>;

    fn digest_key(&self, session: SessionHandle, key: ObjectHandle) -> Result<()>;

    /// The `Update` of a cipher.
    fn transform(
        &self,
        session: SessionHandle,
        kind: Kind,
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()>;

    /// A dual-function call: `kinds` are the cipher and the operation that gets the plaintext.
    fn transform_with(
        &self,
        session: SessionHandle,
        kinds: [Kind; 2],
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()>;

    /// With `whole` input this is a single-part call; without, a `Final`.
    fn finish(
        &self,
        session: SessionHandle,
        kind: Kind,
        whole: Option<&[u8]>,
        output: &mut dyn Output,
    ) -> Result<()>;

    /// As [`Self::finish`]. With no `signature`, it is the one given at the start.
    fn verify(
        &self,
        session: SessionHandle,
        whole: Option<&[u8]>,
        signature: Option<&[u8]>,
    ) -> Result<()>;

    /// The mechanism of a running operation, which gives the form of a message's parameters.
    fn mechanism_of(&self, session: SessionHandle, kind: Kind) -> Result<CK_MECHANISM_TYPE>;

    /// Any call that brings a message or a part of one. A failure ends only that message.
    fn message(
        &self,
        session: SessionHandle,
        part: MessagePart,
        result: MessageResult,
    ) -> Result<()>;

    fn end_messages(&self, session: SessionHandle, kind: Kind) -> Result<()>;

    fn save_state(&self, session: SessionHandle, output: &mut dyn Output) -> Result<()>;

    /// `keys` are the encryption key and the authentication key. A failure changes nothing.
    fn restore_state(
        &self,
        session: SessionHandle,
        state: &[u8],
        keys: [ObjectHandle; 2],
    ) -> Result<()>;

    // Keys

    fn generate_key(
        &self,
        session: SessionHandle,
        request: Request,
        template: Attributes,
    ) -> Result<ObjectHandle>;

    /// In an asynchronous session, slow work fails with `CKR_PENDING` and goes on.
    fn generate_pair(
        &self,
        session: SessionHandle,
        request: Request,
        templates: Pair<Attributes>,
    ) -> Result<Pair<ObjectHandle>>;

    fn wrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        key: ObjectHandle,
        output: &mut dyn Output,
    ) -> Result<()>;

    fn unwrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        wrapped: &[u8],
        template: Attributes,
    ) -> Result<ObjectHandle>;

    /// `CK_INVALID_HANDLE` if the mechanism returns all its keys in its parameters.
    fn derive_key(
        &self,
        session: SessionHandle,
        request: Request,
        base: ObjectHandle,
        template: Attributes,
    ) -> Result<ObjectHandle>;

    /// A length query makes no key.
    fn encapsulate_key(
        &self,
        session: SessionHandle,
        request: Request,
        key: ObjectHandle,
        template: Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<ObjectHandle>;

    fn decapsulate_key(
        &self,
        session: SessionHandle,
        request: Request,
        key: ObjectHandle,
        template: Attributes,
        ciphertext: &[u8],
    ) -> Result<ObjectHandle>;

    // Pending calls

    /// Fails unless a call of this function is pending.
    fn async_check(&self, session: SessionHandle, function: &[u8]) -> Result<()>;

    /// Fails with `CKR_PENDING` until the work is done.
    fn async_complete(&self, session: SessionHandle, function: &[u8])
    -> Result<Pair<ObjectHandle>>;

    fn async_id(&self, session: SessionHandle, function: &[u8]) -> Result<CK_ULONG>;

    fn async_join(&self, session: SessionHandle, function: &[u8], id: CK_ULONG) -> Result<()>;

    // Random bytes

    fn seed_random(&self, session: SessionHandle, seed: &[u8]) -> Result<()>;

    fn generate_random(&self, session: SessionHandle, output: &mut [u8]) -> Result<()>;
}
}
