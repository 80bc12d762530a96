//! From a host's name to a session that is ready for statements.

use std::io::{Read, Write};
use std::path::Path;
use std::time::Duration;

use bytes::BytesMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::SCRAM_SHA_256;
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;
use socket2::SockAddr;

use super::socket::{self, Socket};
use super::tls::Stream;
use super::url::TlsMode;
use super::{Connection, Fault, Host, Result, Url, password, scram};

pub fn connect(
    url: &Url,
    host: &Host,
    password_file: Option<&Path>,
    patience: Duration,
) -> Result<Connection> {
    let login = Login { url, host, password_file, patience };
    let mut fault = None;
    for address in socket::addresses(host)? {
        match login.at(&address) {
            Ok(connection) => return Ok(connection),
            // That one of a name's addresses is not served says the least.
            Err(Fault::Lost(error))
                if fault.is_some() && error.kind() == std::io::ErrorKind::ConnectionRefused => {}
            Err(other) => fault = Some(other),
        }
    }
    Err(fault.unwrap_or_else(|| Fault::other("the name has no address")))
}

struct Login<'a> {
    url: &'a Url,
    host: &'a Host,
    password_file: Option<&'a Path>,
    patience: Duration,
}

impl Login<'_> {
    fn at(&self, address: &SockAddr) -> Result<Connection> {
        let mode = if self.host.is_local() { TlsMode::Disable } else { self.url.tls.mode };
        let open = || Socket::connect(address, self.patience);
        let plain = |socket| self.start(Stream::Plain(socket));
        let encrypted = |socket| self.start(Stream::encrypt(socket, self.host, &self.url.tls)?);
        let without_tls = || Fault::other("the server does not offer TLS");
        let mut socket = open()?;
        match mode {
            TlsMode::Disable => plain(socket),
            TlsMode::Allow => or_else_try(plain(socket), || {
                let mut socket = open()?;
                if offers_tls(&mut socket)? { encrypted(socket) } else { Err(without_tls()) }
            }),
            _ => match (offers_tls(&mut socket)?, mode) {
                (true, TlsMode::Prefer) => or_else_try(encrypted(socket), || plain(open()?)),
                (false, TlsMode::Prefer) => plain(socket),
                (true, _) => encrypted(socket),
                (false, _) => Err(without_tls()),
            },
        }
    }

    fn start(&self, stream: Stream) -> Result<Connection> {
        let Url { user, database, application_name, options, .. } = self.url;
        let parameters = [
            ("user", user.as_str()),
            ("database", database),
            ("application_name", application_name),
            ("client_encoding", "UTF8"),
        ];
        let options = options.as_deref().map(|options| ("options", options));
        let mut connection = Connection::new(stream);
        connection
            .send(|out| frontend::startup_message(parameters.into_iter().chain(options), out))?;
        self.authenticate(&mut connection)?;
        while !matches!(connection.receive()?, Message::ReadyForQuery(_)) {}
        Ok(connection)
    }

    fn authenticate(&self, connection: &mut Connection) -> Result<()> {
        let password = || password::find(self.url, self.host, self.password_file);
        match connection.receive()? {
            Message::AuthenticationOk => return Ok(()),
            Message::AuthenticationCleartextPassword => {
                let password = password()?;
                connection.send(|out| frontend::password_message(password.as_bytes(), out))?;
            }
            Message::AuthenticationMd5Password(request) => {
                let hash =
                    md5_hash(self.url.user.as_bytes(), password()?.as_bytes(), request.salt());
                connection.send(|out| frontend::password_message(hash.as_bytes(), out))?;
            }
            Message::AuthenticationSasl(offer)
                if offer.mechanisms().any(|name| Ok(name == SCRAM_SHA_256))? =>
            {
                scram::log_in(connection, &password()?)?;
            }
            _ => return Err(Fault::other("the server asks for an unsupported kind of login")),
        }
        match connection.receive()? {
            Message::AuthenticationOk => Ok(()),
            _ => Err(out_of_turn()),
        }
    }
}

/// Reads one byte and no more, so that nothing sent in the clear can pass for encrypted.
fn offers_tls(socket: &mut Socket) -> Result<bool> {
    let (mut request, mut answer) = (BytesMut::new(), [0]);
    frontend::ssl_request(&mut request);
    socket.write_all(&request)?;
    match (socket.read(&mut answer)?, &answer) {
        (1, b"S") => Ok(true),
        (1, b"N") => Ok(false),
        _ => Err(out_of_turn()),
    }
}

/// The first fault is the one reported.
fn or_else_try(
    first: Result<Connection>,
    second: impl FnOnce() -> Result<Connection>,
) -> Result<Connection> {
    first.or_else(|fault| if fault.is_silence() { Err(fault) } else { second().or(Err(fault)) })
}

fn out_of_turn() -> Fault {
    Fault::other("the server does not follow PostgreSQL's protocol")
}
