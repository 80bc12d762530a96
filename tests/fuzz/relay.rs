//! Stands between the client and the server, both in this process, and tampers with their frames.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use crate::tampering::{HEADER_BYTES, Side, Tampering};

/// A side that is silent for this long has hung.
const PATIENCE: Duration = Duration::from_secs(100);
/// No conversation has so many frames, unless the client asks again for ever.
const MOST_FRAMES: usize = 2000;

#[derive(Clone, Default)]
pub struct Relay(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    tampering: Option<Tampering>,
    /// Those of the tampered side, since the tampering began.
    frames: Vec<Vec<u8>>,
    hangs_up: bool,
}

impl Relay {
    pub fn start(own: &Path, server: PathBuf) -> Self {
        let (relay, listener) = (Self::default(), UnixListener::bind(own).unwrap());
        let shared = relay.clone();
        thread::spawn(move || {
            for client in listener.incoming() {
                let (relay, server) = (shared.clone(), UnixStream::connect(&server).unwrap());
                thread::spawn(move || {
                    let Err(end) = relay.pass(client.unwrap(), server) else { return };
                    assert_ne!(end.kind(), ErrorKind::WouldBlock, "the server hangs");
                });
            }
        });
        relay
    }

    pub fn begin(&self, tampering: Tampering) {
        *self.0.lock().unwrap() = State { tampering: Some(tampering), ..State::default() };
    }

    /// Gives the number of frames since [`Relay::begin`].
    pub fn end(&self) -> usize {
        std::mem::take(&mut *self.0.lock().unwrap()).frames.len()
    }

    /// At the next request, so that the client restores what it had.
    pub fn hang_up(&self) {
        self.0.lock().unwrap().hangs_up = true;
    }

    fn pass(&self, mut client: UnixStream, mut server: UnixStream) -> io::Result<()> {
        server.set_read_timeout(Some(PATIENCE))?;
        let mut is_greeting = true;
        loop {
            let request = read_frame(&mut client)?;
            if std::mem::take(&mut self.0.lock().unwrap().hangs_up) {
                return Ok(());
            }
            self.send(&mut server, Side::Requests, request, is_greeting)?;
            self.send(&mut client, Side::Replies, read_frame(&mut server)?, is_greeting)?;
            is_greeting = false;
        }
    }

    fn send(
        &self,
        stream: &mut UnixStream,
        side: Side,
        mut frame: Vec<u8>,
        is_greeting: bool,
    ) -> io::Result<()> {
        let mut is_last = false;
        if let State { tampering: Some(it), frames, .. } = &mut *self.0.lock().unwrap()
            && it.side == side
        {
            let count = frames.len();
            assert!(count < MOST_FRAMES, "the client never gives up");
            frames.push(frame.clone());
            if count == it.after || count > it.after && it.persists && !is_greeting {
                (frame, is_last) = (it.apply(&frame, &frames[..count]), it.breaks_framing);
            }
        }
        stream.write_all(&frame)?;
        // Or the reader would wait out its time limit for bytes that a header has promised.
        if is_last { stream.shutdown(Shutdown::Write) } else { Ok(()) }
    }
}

fn read_frame(stream: &mut UnixStream) -> io::Result<Vec<u8>> {
    let mut header = [0; HEADER_BYTES];
    stream.read_exact(&mut header)?;
    let mut frame = header.to_vec();
    frame.resize(HEADER_BYTES + u32::from_be_bytes(header) as usize, 0);
    stream.read_exact(&mut frame[HEADER_BYTES..]).map(|()| frame)
}
