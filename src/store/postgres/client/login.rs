//! From a host's name to a session that is ready for statements.

use std::io::{Read, Write};
use std::path::Path;
use std::time::Duration;

use bytes::BytesMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{SCRAM_SHA_256, SCRAM_SHA_256_PLUS};
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;

use super::scram::Binding;
use super::socket::{Socket, retry};
use super::tls::Stream;
use super::url::{Demand, TlsMode};
use super::{Connection, Fault, Host, Result, Url, password, scram};
use crate::log::{self, Level};
use crate::os::socket::Address;

const NO_TLS: &str = "the server does not offer TLS";

pub(crate) async fn connect(
    url: &Url,
    host: &Host,
    mut addresses: Vec<Address>,
    password_file: Option<&Path>,
    timeout: Duration,
) -> Result<Connection> {
    let login = Login { url, host, password_file, timeout };
    let mut fault = None;
    url.balance(&mut addresses);
    for address in addresses {
        match login.at(&address).await {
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
    timeout: Duration,
}

impl Login<'_> {
    async fn at(&self, address: &Address) -> Result<Connection> {
        let mode = if self.host.is_local() { TlsMode::Disable } else { self.url.tls.mode };
        let mut socket = self.open(address).await?;
        match mode {
            TlsMode::Disable => self.start(Stream::Plain(socket)).await,
            TlsMode::Allow => match self.start(Stream::Plain(socket)).await {
                Err(first) if !first.is_timeout() => {
                    let mut socket = self.open(address).await?;
                    if !offers_tls(&mut socket).await? {
                        return Err(first);
                    }
                    self.start_encrypted(socket).await.map_err(|second| both(first, "with", second))
                }
                outcome => outcome,
            },
            _ if self.url.tls.is_direct || offers_tls(&mut socket).await? => {
                match self.start_encrypted(socket).await {
                    Err(first) if mode == TlsMode::Prefer && is_barred_by_rule(&first) => self
                        .fall_back(self.open(address).await?, &first.to_string())
                        .await
                        .map_err(|second| both(first, "without", second)),
                    outcome => outcome,
                }
            }
            TlsMode::Prefer => self.fall_back(socket, NO_TLS).await,
            _ => Err(Fault::other(NO_TLS)),
        }
    }

    async fn open(&self, address: &Address) -> Result<Socket> {
        Ok(Socket::connect(address, &self.url.tcp, self.timeout).await?)
    }

    async fn start_encrypted(&self, socket: Socket) -> Result<Connection> {
        self.start(Stream::encrypt(socket, self.host, &self.url.tls).await?).await
    }

    async fn fall_back(&self, socket: Socket, cause: &str) -> Result<Connection> {
        log::write(Level::Error, format_args!("trying {} in plain text: {cause}", self.host));
        self.start(Stream::Plain(socket)).await
    }

    async fn start(&self, stream: Stream) -> Result<Connection> {
        let certificate = stream.server_certificate();
        if certificate.is_none() && self.url.tls.client_certificate == Demand::Require {
            return Err(Fault::other("sslcertmode=require, but the connection has no TLS"));
        }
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
            .send(|out| frontend::startup_message(parameters.into_iter().chain(options), out))
            .await?;
        self.authenticate(&mut connection, certificate.as_deref()).await?;
        loop {
            match connection.receive().await? {
                Message::BackendKeyData(key) => connection.process_id = key.process_id(),
                Message::ReadyForQuery(_) => return Ok(connection),
                _ => {}
            }
        }
    }

    async fn authenticate(
        &self,
        connection: &mut Connection,
        certificate: Option<&[u8]>,
    ) -> Result<()> {
        let password = || password::find(self.url, self.host, self.password_file);
        let unsupported = || Fault::other("the server asks for an unsupported kind of login");
        let demand = self.url.channel_binding;
        match connection.receive().await? {
            Message::AuthenticationSasl(offer) => {
                let offers = |wanted| offer.mechanisms().any(|name| Ok(name == wanted));
                let binding = Binding::choose(demand, offers(SCRAM_SHA_256_PLUS)?, certificate)?;
                if !(matches!(binding, Binding::CertificateHash(_)) || offers(SCRAM_SHA_256)?) {
                    return Err(unsupported());
                }
                scram::log_in(connection, &password()?, &binding).await?;
            }
            _ if demand == Demand::Require => {
                return Err(scram::unbound("the server does not ask for a SCRAM login"));
            }
            Message::AuthenticationOk => return Ok(()),
            Message::AuthenticationCleartextPassword => {
                let password = password()?;
                connection.send(|out| frontend::password_message(password.as_bytes(), out)).await?;
            }
            Message::AuthenticationMd5Password(request) => {
                let hash =
                    md5_hash(self.url.user.as_bytes(), password()?.as_bytes(), request.salt());
                connection.send(|out| frontend::password_message(hash.as_bytes(), out)).await?;
            }
            _ => return Err(unsupported()),
        }
        match connection.receive().await? {
            Message::AuthenticationOk => Ok(()),
            _ => Err(out_of_turn()),
        }
    }
}

/// Reads one byte and no more, so that nothing sent in the clear can pass for encrypted.
async fn offers_tls(socket: &mut Socket) -> Result<bool> {
    let (mut request, mut answer) = (BytesMut::new(), [0]);
    frontend::ssl_request(&mut request);
    // So little always fits into a new socket.
    socket.write_all(&request)?;
    match (retry(socket, |socket| socket.read(&mut answer)).await?, &answer) {
        (1, b"S") => Ok(true),
        (1, b"N") => Ok(false),
        _ => Err(out_of_turn()),
    }
}

/// The one failure with TLS that is followed by a try without. libpq tries after any, but one of
/// Jeton's may be a gap in its TLS, where libpq would have encrypted. The server's message names
/// the file in every language.
fn is_barred_by_rule(fault: &Fault) -> bool {
    fault.to_string().contains("pg_hba.conf")
}

fn both(first: Fault, with_or_without: &str, second: Fault) -> Fault {
    match second.is_timeout() || first.to_string() == second.to_string() {
        true => second,
        false => Fault::other(format!("{first}; {with_or_without} TLS: {second}")),
    }
}

fn out_of_turn() -> Fault {
    Fault::other("the server does not follow PostgreSQL's protocol")
}
