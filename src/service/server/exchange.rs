//! From the frame of a request to the frame of its reply.

use std::cell::Cell;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use cryptoki_sys::*;

use super::applications::Application;
use super::dispatch::{dispatch, named};
use super::output::Bounded;
use super::pin_guard::Target;
use crate::crypto::Secret;
use crate::engine::{self, Engine, Kind, ObjectHandle};
use crate::error::Fault;
use crate::log::{self, Level};
use crate::mechanism::Function;
use crate::mechanism::params::Params;
use crate::service::wire::{Call, Mechanism, Reply, Request, SignInit, frame};

/// In a place for a handle, until the token writes one.
const UNWRITTEN: CK_OBJECT_HANDLE = CK_OBJECT_HANDLE::MAX;

/// A request that cannot be read is an error, and any other gets a reply.
pub(super) fn answer(application: &Application, request: &[u8]) -> io::Result<Secret> {
    let engine = &application.engine;
    let Request { session, first, room, mut call } = frame::decode(request)?;
    let first = first.map(|SignInit { mechanism, key }| {
        frame::decode::<Mechanism>(mechanism).map(|mechanism| (mechanism, key))
    });
    let first = first.transpose()?;
    // The engine takes its parameters whole, so it gets a view of those that are kept here.
    let kept = call.params_mut().map(|params| std::mem::replace(params, Params::None));
    let (bytes, handles) = kept.as_ref().map(places).unwrap_or_default();
    let before = Vec::from_iter(bytes.iter().map(|place| contents(place)));
    handles.iter().for_each(|place| place.set(UNWRITTEN));
    let mut call: Call = call;
    call.params_mut().into_iter().zip(&kept).for_each(|(params, kept)| *params = kept.view());

    let mut output = Bounded::new(room, application.allowance.reply_bytes.clone());
    let began = Instant::now();
    let result = catch_unwind(AssertUnwindSafe(|| {
        if let Some((mechanism, key)) = first {
            let request = mechanism.checked_for(Function(CKF_SIGN));
            let started = engine.start(session, Kind::Sign, request, key, &[]);
            // Any other call has nothing to do with that failure.
            started.or_else(|error| if signs(call.step()) { Err(error) } else { Ok(()) })?;
        }
        let (pins, target) = (&application.allowance.pins, Target::of(engine, session, &call));
        pins.attempt(engine, target, || dispatch(engine, session, call, &mut output))
    }));
    let result = result.unwrap_or_else(|_| refuse!(CKR_GENERAL_ERROR, "the server has a fault"));
    application.count_call(began.elapsed(), result.as_ref().err());
    if let Err(error) = &result
        && !matches!(error.fault(), Fault::Refused { .. } | Fault::NoRoom(_))
    {
        log::write(Level::Error, format_args!("{error}"));
    }

    let changed =
        |(place, before): (&&[Cell<u8>], _)| Some(contents(place)).filter(|it| *it != before);
    let made = |place: &&Cell<_>| {
        let handle = Some(ObjectHandle(place.get())).filter(|handle| handle.0 != UNWRITTEN);
        handle.and_then(|handle| named(engine, session, &[handle]).pop())
    };
    frame::encode(&Reply {
        output: if result.is_ok() { &output.bytes } else { &[] },
        result: result.map_err(Into::into),
        written_bytes: bytes.iter().zip(before).map(changed).collect(),
        written_handles: handles.iter().map(made).collect(),
    })
}

type Places<'a> = (Vec<&'a [Cell<u8>]>, Vec<&'a Cell<CK_OBJECT_HANDLE>>);

fn places<'a>(params: &'a Params) -> Places<'a> {
    (params.byte_places(), params.handle_places())
}

fn contents(place: &[Cell<u8>]) -> Vec<u8> {
    place.iter().map(Cell::get).collect()
}

fn signs(step: engine::Call) -> bool {
    use engine::Call::*;
    matches!(step, Part(Kind::Sign) | Whole(Kind::Sign) | Dual([_, Kind::Sign]))
}
