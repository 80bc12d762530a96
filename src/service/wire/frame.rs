//! A message on a stream: its length in four bytes, big-endian, and then its `postcard` encoding.
//! It can hold a PIN, a key or a plaintext, so it is only ever in a [`Secret`].

use std::io::{self, ErrorKind, Read};

use postcard::ser_flavors::Size;
use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::{heap, limits};

const HEADER_BYTES: usize = 4;
/// Most messages fit, and so take one read.
const FIRST_READ_BYTES: usize = 1024;

/// Fails with `FileTooLarge` above the limit.
pub(crate) fn encode(message: &impl Serialize) -> io::Result<Secret> {
    let len =
        postcard::serialize_with_flavor(message, Size::default()).map_err(io::Error::other)?;
    let mut frame = zeros(HEADER_BYTES + check_len(len, limits::FRAME_BYTES)?)?;
    let (header, body) = frame.split_at_mut(HEADER_BYTES);
    header.copy_from_slice(&(len as u32).to_be_bytes());
    postcard::to_slice(message, body).map_err(io::Error::other)?;
    Ok(frame)
}

pub(crate) fn decode<'a, T: Deserialize<'a>>(frame: &'a [u8]) -> io::Result<T> {
    match postcard::take_from_bytes(frame.get(HEADER_BYTES..).unwrap_or_default()) {
        Ok((message, [])) => Ok(message),
        _ => Err(io::Error::new(ErrorKind::InvalidData, "a message is malformed")),
    }
}

/// Reads a frame with a body of at most `most` bytes. Each time that the stream's time limit
/// passes, `goes_on` says whether to wait further; it is told whether the frame has begun.
pub(crate) fn read(
    stream: &mut dyn Read,
    most: usize,
    goes_on: &mut dyn FnMut(bool) -> bool,
) -> io::Result<Secret> {
    read_if_room(stream, most, goes_on, &mut |_| Ok(()))
}

/// As [`read`]. `make_room` is told the body's length before any memory is taken for it.
pub(crate) fn read_if_room(
    stream: &mut dyn Read,
    most: usize,
    goes_on: &mut dyn FnMut(bool) -> bool,
    make_room: &mut dyn FnMut(usize) -> io::Result<()>,
) -> io::Result<Secret> {
    let (mut frame, mut filled, mut len) = (zeros(FIRST_READ_BYTES)?, 0, None);
    while len.is_none_or(|len| filled < len) {
        // It grows as the bytes come, since a length costs nothing to claim.
        if let Some(len) = len.filter(|_| filled == frame.len()) {
            let mut larger = zeros(usize::min(len, 64 * filled))?;
            larger[..filled].copy_from_slice(&frame);
            frame = larger;
        }
        match stream.read(&mut frame[filled..]) {
            Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "it has closed")),
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if is_timeout(&error) && goes_on(filled > 0) => {}
            Err(error) => return Err(error),
        }
        if let Some(header) = frame[..filled].first_chunk().filter(|_| len.is_none()) {
            let body = check_len(u32::from_be_bytes(*header) as usize, most)?;
            make_room(body)?;
            len = Some(HEADER_BYTES + body);
        }
    }
    if len != Some(filled) {
        return Err(io::Error::new(ErrorKind::InvalidData, "a message came out of turn"));
    }
    frame.truncate(filled);
    Ok(frame)
}

pub(crate) fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::WouldBlock)
}

fn check_len(len: usize, most: usize) -> io::Result<usize> {
    if len <= most {
        return Ok(len);
    }
    let cause = format!("a message of {len} bytes is above the service's limit of {most}");
    Err(io::Error::new(ErrorKind::FileTooLarge, cause))
}

fn zeros(len: usize) -> io::Result<Secret> {
    heap::zeros(len).map(Secret::new).map_err(|_| ErrorKind::OutOfMemory.into())
}
