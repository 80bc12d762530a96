//! One application on one server: a few connections, which all end if any fails.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use super::transport::{Stream, Transport};
use crate::config::Address;
use crate::crypto::Secret;
use crate::limits;
use crate::os::{Queue, fork};
use crate::service::wire::{Admission, ApplicationKey, Hello, VERSION, Welcome, frame};

static FIRST_SERVER: AtomicU64 = AtomicU64::new(0);

pub(super) struct Link {
    pub(super) address: Address,
    /// Whether the server is the first that this process, or its parent, has reached.
    pub(super) is_to_first_server: bool,
    transport: Arc<Transport>,
    key: ApplicationKey,
    /// A child of `fork` is another application.
    generation: u64,
    is_broken: AtomicBool,
    idle: Mutex<Vec<Box<dyn Stream>>>,
    connections: Queue,
}

/// How an exchange has failed.
pub(super) struct Break {
    /// Whether the server may have made the call.
    pub(super) was_sent: bool,
    pub(super) cause: io::Error,
}

impl Link {
    pub(super) fn open(
        address: &Address,
        transport: &Arc<Transport>,
        may_start_threads: bool,
    ) -> io::Result<Self> {
        let hello = Hello { version: VERSION, application: None, may_start_threads };
        let (stream, Admission { application: key, server }) = greet(address, transport, &hello)?;
        let first = FIRST_SERVER.compare_exchange(0, server, Relaxed, Relaxed).err();
        Ok(Self {
            address: address.clone(),
            transport: transport.clone(),
            key,
            is_to_first_server: first.is_none_or(|first| first == server),
            generation: fork::generation(),
            is_broken: AtomicBool::new(false),
            idle: Mutex::new(vec![stream]),
            connections: Queue::new(limits::CONNECTIONS_EACH),
        })
    }

    pub(super) fn is_usable(&self) -> bool {
        !self.is_broken.load(Relaxed) && self.generation == fork::generation()
    }

    /// The server frees the application once the calls under way have ended too.
    pub(super) fn close(&self) {
        self.is_broken.store(true, Relaxed);
        let _closed = std::mem::take(&mut *self.idle.lock());
    }

    /// Sends a request's frame, and gives that of its reply.
    pub(super) fn exchange(&self, request: &[u8]) -> Result<Secret, Break> {
        let _turn = self.connections.wait();
        let failed = |was_sent| {
            move |cause| {
                self.close();
                Break { was_sent, cause }
            }
        };
        // The server does nothing with a part of a frame.
        let mut stream = self.take_stream().map_err(failed(false))?;
        stream.write_all(request).and_then(|()| stream.flush()).map_err(failed(false))?;
        // Some calls take minutes, so a server that still greets is waited for.
        let mut goes_on = |has_begun: bool| !has_begun && self.join().is_ok();
        let reply = frame::read(&mut stream, limits::FRAME_BYTES, &mut goes_on);
        let reply = reply.map_err(failed(true))?;
        let mut idle = self.idle.lock();
        if self.is_usable() {
            idle.push(stream);
        }
        Ok(reply)
    }

    fn take_stream(&self) -> io::Result<Box<dyn Stream>> {
        let idle = self.idle.lock().pop();
        let mut stream = idle.filter(|_| self.is_usable()).map_or_else(|| self.join(), Ok)?;
        match stream.is_usable() {
            true => Ok(stream),
            false => Err(io::Error::other("the connection has been closed")),
        }
    }

    fn join(&self) -> io::Result<Box<dyn Stream>> {
        if !self.is_usable() {
            return Err(io::Error::other("another connection has failed"));
        }
        let hello =
            Hello { version: VERSION, application: Some(self.key), may_start_threads: false };
        greet(&self.address, &self.transport, &hello).map(|(stream, _)| stream)
    }
}

fn greet(
    address: &Address,
    transport: &Transport,
    hello: &Hello,
) -> io::Result<(Box<dyn Stream>, Admission)> {
    let mut stream = transport.connect(address)?;
    stream.write_all(&frame::encode(hello)?).and_then(|()| stream.flush())?;
    let welcome = frame::read(&mut stream, limits::FRAME_BYTES, &mut |_| false)?;
    match frame::decode::<Welcome>(&welcome)? {
        Ok(admission) => Ok((stream, admission)),
        Err(refusal) => Err(io::Error::other(refusal.into_error().to_string())),
    }
}
