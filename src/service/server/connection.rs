//! One client's connection, from its greeting to its end.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use rustls::ServerConnection;

use super::applications::{Application, Applications};
use super::exchange;
use super::paced::Paced;
use super::quota::Share;
use super::registry::Entry;
use crate::config::{Account, Peer};
use crate::crypto::Secret;
use crate::limits;
use crate::log::{self, Level};
use crate::os::acceptor::Origin;
use crate::os::listener::{self, Credentials};
use crate::service::tls::{self, TlsStream};
use crate::service::wire::{Admission, Refusal, Welcome, frame};

/// Nobody is trusted with more before being admitted.
const HELLO_BYTES: usize = 256;

/// Above what a client sends before it reads that its certificate is refused.
const UNREAD_BYTES: u64 = 64 << 10;

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

struct Conversation<'a> {
    applications: &'a Arc<Applications>,
    entry: &'a Entry,
    paced: &'a Paced<'a>,
}

pub(super) fn serve(applications: &Arc<Applications>, entry: &Entry) {
    let mut name = match &entry.connection.origin {
        Origin::Process(credentials) => format!("process {}", credentials.process),
        Origin::Host(address) => address.to_string(),
    };
    let paced = Paced::new(&entry.connection, applications.config().server_timeout);
    let served = paced.and_then(|paced| {
        let conversation = Conversation { applications, entry, paced: &paced };
        let mut hold = |peer, stream: &mut dyn Stream| {
            name = format!("{peer}, {name}");
            conversation.hold(peer, stream)
        };
        match &entry.connection.origin {
            Origin::Process(credentials) => hold(local_peer(credentials), &mut &paced),
            Origin::Host(_) => conversation.secure().and_then(|(peer, mut it)| hold(peer, &mut it)),
        }
    });
    let cause = match served {
        Err(error) if frame::is_timeout(&error) => "a message takes too long".into(),
        Err(error) if !is_departure(&error) => error.to_string(),
        _ => return,
    };
    applications.metrics.dropped.fetch_add(1, Relaxed);
    log::write(Level::Error, format_args!("a client is dropped: {name}: {cause}"));
}

impl<'a> Conversation<'a> {
    fn secure(&self) -> io::Result<(Peer, TlsStream<&'a Paced<'a>>)> {
        let config =
            self.applications.tls().ok_or_else(|| io::Error::other("TLS is not set up"))?;
        let tls = ServerConnection::new(config).map_err(io::Error::other)?;
        let stream = TlsStream::handshake(tls, self.paced).inspect_err(|_| {
            // Closing with bytes unread would reset the connection, and could lose the alert.
            self.entry.connection.shut_down(Shutdown::Write);
            drop(io::copy(&mut self.paced.take(UNREAD_BYTES), &mut io::sink()));
        })?;
        let certificate = stream.peer_certificate();
        let certificate = certificate.ok_or_else(|| io::Error::other("it has no certificate"))?;
        Ok((tls::peer_of(certificate)?, stream))
    }

    fn hold(&self, peer: Peer, stream: &mut dyn Stream) -> io::Result<()> {
        let hello = frame::read(stream, HELLO_BYTES, &mut |_| false)?;
        self.paced.end_message();
        let admitted = self.applications.admit(peer, &frame::decode(&hello)?);
        let (application, _shares) = match admitted.and_then(Application::connect) {
            Ok(connected) => connected,
            Err(error) => {
                let cause = io::Error::other(error.to_string());
                drop(self.send(stream, &frame::encode(&Welcome::Err(Refusal::from(error)))?));
                return Err(cause);
            }
        };
        self.entry.admit();
        application.allowance.held_input.apply_to_thread();
        let admission =
            Admission { application: application.key, server: self.applications.instance };
        self.send(stream, &frame::encode(&Welcome::Ok(admission))?)?;
        loop {
            let (request, share) = self.receive(stream, &application)?;
            let reply = exchange::answer(&application, &request)?;
            drop((request, share));
            let replies = &application.allowance.reply_bytes;
            let share =
                (reply.len() > limits::SMALL_FRAME_BYTES).then(|| replies.take(reply.len()));
            let _share = share.map(|it| it.ok_or_else(|| too_many("replies"))).transpose()?;
            self.send(stream, &reply)?;
        }
    }

    /// A client may be idle for ever. A large request waits until its peer has room for it.
    fn receive(
        &self,
        stream: &mut dyn Stream,
        application: &Application,
    ) -> io::Result<(Secret, Option<Share>)> {
        let (mut share, limit) = (None, self.applications.config().server_timeout);
        let mut make_room = |len| {
            if len > limits::SMALL_FRAME_BYTES {
                let taken = application.allowance.request_bytes.take_within(len, limit);
                share = Some(taken.ok_or_else(|| too_many("requests"))?);
                // The wait was not the client's doing.
                self.paced.end_message();
            }
            Ok(())
        };
        let goes_on = &mut |has_begun: bool| !has_begun;
        let request = frame::read_if_room(stream, limits::FRAME_BYTES, goes_on, &mut make_room)?;
        self.paced.end_message();
        Ok((request, share))
    }

    fn send(&self, stream: &mut dyn Stream, frame: &[u8]) -> io::Result<()> {
        stream.write_all(frame).and_then(|()| stream.flush()).map(|()| self.paced.end_message())
    }
}

fn local_peer(Credentials { process, user, groups }: &Credentials) -> Peer {
    let groups = groups.iter().map(|&id| Account { id, name: listener::group_name(id) });
    let user = Account { id: *user, name: listener::user_name(*user) };
    Peer::Process { user, groups: groups.collect(), process: *process }
}

fn too_many(what: &str) -> io::Error {
    io::Error::other(format!("its {what} under way are above {} bytes", limits::PEER_FRAME_BYTES))
}

fn is_departure(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(error.kind(), UnexpectedEof | ConnectionReset | BrokenPipe)
}
