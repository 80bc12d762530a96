//! Makes each call on the client's own engine.

use cryptoki_sys::*;

use super::output::Bounded;
use crate::engine::{
    Engine, Local, MessagePart, MessageResult, ObjectHandle, Pair, SessionHandle, Wrapping,
};
use crate::error::Result;
use crate::limits;
use crate::mechanism::{Function, Output};
use crate::object::{self, Attributes};
use crate::service::wire::{Answer, Call, Mechanism, MessageEnd, Named, Reading};

pub(super) fn dispatch(
    engine: &Local,
    session: SessionHandle,
    call: Call,
    output: &mut Bounded,
) -> Result<Answer> {
    let done = |()| Answer::Nothing;
    let objects = |handles: &[ObjectHandle]| Answer::Objects(named(engine, session, handles));
    let object = |handle| objects(&[handle]);
    let pair = |pair: Pair<_>| objects(&[pair.public, pair.private]);
    match call {
        Call::SlotList { look_again } => engine.slot_list(look_again).map(Answer::Numbers),
        Call::EjectedSlots { look_again } => engine.ejected_slots(look_again).map(Answer::Numbers),
        Call::SlotInfo { slot } => engine.slot_info(slot).map(Answer::SlotInfo),
        Call::TokenInfo { slot } => engine.token_info(slot).map(Answer::TokenInfo),
        Call::SlotEvent => engine.wait_for_slot_event(false).map(Answer::Number),
        Call::MechanismList { slot } => engine.mechanism_list(slot).map(Answer::Numbers),
        Call::MechanismInfo { slot, id } => {
            engine.mechanism_info(slot, id).map(Answer::MechanismInfo)
        }
        Call::InitToken { slot, so_pin, label } => {
            engine.init_token(slot, plain(so_pin), label).map(done)
        }

        Call::OpenSession { slot, flags } => {
            let handle = engine.open_session(slot, flags, None)?;
            let incarnation = engine.incarnation(handle).inspect_err(|_| {
                drop(engine.close_session(handle));
            })?;
            Ok(Answer::Session { handle, incarnation })
        }
        Call::CloseSession => engine.close_session(session).map(done),
        Call::CloseAllSessions { slot } => engine.close_all_sessions(slot).map(done),
        Call::SessionInfo => engine.session_info(session).map(Answer::SessionInfo),
        Call::Cancel { flags } => engine.cancel(session, flags).map(done),
        Call::Reject { call, cause } => Err(engine.reject(session, call, cause.into_error())),

        Call::LogIn { user_type, name, pin } => {
            engine.log_in(session, user_type, name, plain(pin))?;
            // A ticket is as good as the PIN, so only who has shown that gets one.
            if pin.is_some() && user_type != CKU_CONTEXT_SPECIFIC {
                engine.ticket(session, |ticket| drop(output.write(ticket)));
            }
            Ok(Answer::Nothing)
        }
        Call::ResumeLogin { user_type, name, ticket } => {
            let malformed = || refusal!(CKR_ARGUMENTS_BAD, "the ticket is malformed");
            let ticket = ticket.as_array().ok_or_else(malformed)?;
            engine.resume_login(session, user_type, name, ticket).map(done)
        }
        Call::LogOut => engine.log_out(session).map(done),
        Call::InitPin { pin } => engine.init_pin(session, plain(pin)).map(done),
        Call::SetPin { old, new } => engine.set_pin(session, plain(old), plain(new)).map(done),

        Call::Locate { name } => engine.locate(session, name).map(object),
        Call::CreateObject { template } => engine.create_object(session, template).map(object),
        Call::CopyObject { object: original, template } => {
            engine.copy_object(session, original, template).map(object)
        }
        Call::DestroyObject { object } => engine.destroy_object(session, object).map(done),
        Call::ObjectSize { object } => {
            engine.object_size(session, object).map(|size| Answer::Number(size as CK_ULONG))
        }
        Call::ReadAttributes { object, wanted } => {
            read_attributes(engine, session, object, &wanted, output).map(Answer::Readings)
        }
        Call::DescribeObject { object } => {
            engine.describe_object(session, object)?.try_clone().map(Answer::Description)
        }
        Call::SetAttributes { object, template } => {
            engine.set_attributes(session, object, template).map(done)
        }
        Call::StartSearch { template } => engine.start_search(session, template).map(done),
        Call::ContinueSearch { most } => {
            let (most, mut found) = (most.min(limits::SERVED_HANDLES), Vec::new());
            engine.continue_search(session, most, &mut |handle| found.push(handle))?;
            Ok(objects(&found))
        }
        Call::EndSearch => engine.end_search(session).map(done),
        Call::Apply { changes } => engine.apply(session, changes).map(|made| objects(&made)),

        Call::Start { kind, mechanism, key, signature } => engine
            .start(session, kind, mechanism.checked_for(Function(kind.flag())), key, signature)
            .map(done),
        Call::Absorb { kind, part } => engine.absorb(session, kind, part).map(done),
        Call::DigestKey { key } => engine.digest_key(session, key).map(done),
        Call::Transform { kind, part } => engine.transform(session, kind, part, output).map(done),
        Call::TransformWith { kinds, part } => {
            engine.transform_with(session, kinds, part, output).map(done)
        }
        Call::Finish { kind, whole } => {
            engine.finish(session, kind, plain(whole), output).map(done)
        }
        Call::Verify { whole, signature } => {
            engine.verify(session, plain(whole), plain(signature)).map(done)
        }
        Call::MechanismOf { kind } => engine.mechanism_of(session, kind).map(Answer::Number),
        Call::Message { kind, position, params, associated_data, data, end } => {
            let part = MessagePart { kind, position, params: &params, associated_data, data };
            let result = match end {
                MessageEnd::Nothing => MessageResult::Nothing,
                MessageEnd::Output => MessageResult::Output(output),
                MessageEnd::Signature(signature) => MessageResult::Signature(signature),
            };
            engine.message(session, part, result).map(done)
        }
        Call::EndMessages { kind } => engine.end_messages(session, kind).map(done),
        Call::SaveState => engine.save_state(session, output).map(done),
        Call::RestoreState { state, keys } => engine.restore_state(session, state, keys).map(done),

        Call::GenerateKey { mechanism, template } => engine
            .generate_key(session, mechanism.checked_for(Function(CKF_GENERATE)), template)
            .map(object),
        Call::GeneratePair { mechanism, templates } => engine
            .generate_pair(
                session,
                mechanism.checked_for(Function(CKF_GENERATE_KEY_PAIR)),
                templates,
            )
            .map(pair),
        Call::WrapKey { mechanism, wrapper, associated_data, key } => {
            let wrapping = wrapping(CKF_WRAP, mechanism, wrapper, associated_data);
            engine.wrap_key(session, wrapping, key, output).map(done)
        }
        Call::UnwrapKey { mechanism, wrapper, associated_data, wrapped, template } => {
            let wrapping = wrapping(CKF_UNWRAP, mechanism, wrapper, associated_data);
            engine.unwrap_key(session, wrapping, wrapped, template).map(object)
        }
        Call::DeriveKey { mechanism, key, template } => engine
            .derive_key(session, mechanism.checked_for(Function(CKF_DERIVE)), key, template)
            .map(object),
        Call::EncapsulateKey { mechanism, key, template } => {
            let request = mechanism.checked_for(Function(CKF_ENCAPSULATE));
            engine.encapsulate_key(session, request, key, template, output).map(object)
        }
        Call::DecapsulateKey { mechanism, key, template, ciphertext } => {
            let request = mechanism.checked_for(Function(CKF_DECAPSULATE));
            engine.decapsulate_key(session, request, key, template, ciphertext).map(object)
        }

        Call::AsyncCheck { function } => engine.async_check(session, function).map(done),
        Call::AsyncComplete { function } => engine.async_complete(session, function).map(pair),
        Call::AsyncId { function } => engine.async_id(session, function).map(Answer::Number),
        Call::AsyncJoin { function, id } => engine.async_join(session, function, id).map(done),

        Call::SeedRandom { seed } => engine.seed_random(session, seed).map(done),
        Call::GenerateRandom { len } => {
            engine.generate_random(session, output.reserve(len)?).map(done)
        }
    }
}

pub(super) fn named(
    engine: &Local,
    session: SessionHandle,
    handles: &[ObjectHandle],
) -> Vec<Named> {
    let names = engine.names_of(session, handles);
    handles.iter().zip(names).map(|(&handle, name)| Named { handle, name }).collect()
}

fn plain(bytes: Option<&serde_bytes::Bytes>) -> Option<&[u8]> {
    bytes.map(|bytes| &**bytes)
}

fn wrapping<'a>(
    direction: CK_FLAGS,
    mechanism: Mechanism<'a>,
    key: ObjectHandle,
    associated_data: Option<&'a serde_bytes::Bytes>,
) -> Wrapping<'a> {
    let request = mechanism.checked_for(Function::wrapping(direction, associated_data.is_some()));
    Wrapping { request, key, associated_data: plain(associated_data) }
}

fn read_attributes(
    engine: &Local,
    session: SessionHandle,
    object: ObjectHandle,
    wanted: &[CK_ATTRIBUTE_TYPE],
    output: &mut Bounded,
) -> Result<Vec<Reading>> {
    let (mut readings, mut room) = (Vec::new(), Some(limits::SERVED_BYTES));
    engine.read_attributes(session, object, wanted, &mut |reading| {
        readings.push(match reading {
            object::Reading::Value(value) => {
                // A template can ask for one large value again and again.
                let len = value.total_len();
                room = room
                    .and_then(|room| room.checked_sub(len))
                    .filter(|_| output.charge(len).is_ok());
                let one = || Attributes::default().with(wanted[readings.len()], value.clone());
                room.map_or(Reading::Absent, |_| Reading::Value(one()))
            }
            object::Reading::Sensitive => Reading::Sensitive,
            object::Reading::Absent => Reading::Absent,
        });
    })?;
    ensure!(room.is_some(), CKR_DEVICE_MEMORY, "the values are too large for one reply");
    Ok(readings)
}
