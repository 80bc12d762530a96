//! One client's connection, from its greeting to its end.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

use super::applications::Applications;
use super::exchange;
use crate::config::Peer;
use crate::limits;
use crate::service::wire::{Admission, Refusal, Welcome, frame};

/// Nobody is trusted with more before being admitted.
const HELLO_BYTES: usize = 256;

/// The stream has time limits, which end a message that stalls but not a client that is idle.
pub(super) fn serve(
    applications: &Arc<Applications>,
    peer: Peer,
    stream: &mut (impl Read + Write),
) -> io::Result<()> {
    let name = peer.to_string();
    match converse(applications, peer, stream) {
        Err(error) if is_departure(&error) => Ok(()),
        ended => ended.map_err(|error| io::Error::new(error.kind(), format!("{name}: {error}"))),
    }
}

fn converse(
    applications: &Arc<Applications>,
    peer: Peer,
    stream: &mut (impl Read + Write),
) -> io::Result<()> {
    let hello = frame::read(stream, HELLO_BYTES, &mut |_| false)?;
    let admitted = applications.admit(peer, &frame::decode(&hello)?);
    let cause = admitted.as_ref().err().map(ToString::to_string);
    let (application, welcome): (_, Welcome) = match admitted {
        Ok(application) => (
            Some(application.clone()),
            Ok(Admission { application: application.key, server: applications.instance }),
        ),
        Err(error) => (None, Err(Refusal::from(error))),
    };
    send(stream, &frame::encode(&welcome)?)?;
    let application = application.ok_or_else(|| io::Error::other(cause.unwrap_or_default()))?;
    loop {
        let request = frame::read(stream, limits::FRAME_BYTES, &mut |has_begun| !has_begun)?;
        send(stream, &exchange::answer(&application.engine, &request)?)?;
    }
}

fn send(stream: &mut impl Write, frame: &[u8]) -> io::Result<()> {
    stream.write_all(frame).and_then(|()| stream.flush())
}

fn is_departure(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(error.kind(), UnexpectedEof | ConnectionReset | BrokenPipe)
}
