//! `jeton serve`

use std::io;
use std::path::Path;

use crate::cli::failure::Result;
use crate::cli::{report, tokens};
use crate::config::{Address, Config};
use crate::log;
use crate::os::acceptor::Acceptor;
use crate::os::daemon::{self, Signals};
use crate::service::Server;
use crate::token::Tokens;

#[derive(clap::Args)]
pub(crate) struct Serve {
    /// Where to listen, besides any sockets from systemd: unix:PATH or tls:HOST:PORT
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    listen: Vec<Address>,
    /// Answer /metrics and /healthz over plain HTTP here, to anyone
    #[arg(long, value_name = "HOST:PORT", value_parser = host_and_port)]
    metrics: Option<(String, u16)>,
}

fn address(text: &str) -> Result<Address, &'static str> {
    Address::parse(text, Path::new(""))
}

fn host_and_port(text: &str) -> Result<(String, u16), &'static str> {
    Address::host_and_port(text).ok_or("expected HOST:PORT, with an IPv6 address in brackets")
}

impl Serve {
    pub(crate) fn run(self) -> Result<()> {
        if tokens::is_softhsm() {
            return Err(failure!(Usage, "the service does not read SoftHSM's configuration"));
        }
        let unusable = |it: io::Error| failure!(System, "cannot use systemd's sockets: {it}");
        let inherited = Acceptor::inherited().map_err(unusable)?;
        if inherited.is_empty() && self.listen.is_empty() {
            return Err(failure!(Usage, "--listen is needed, since systemd has passed no socket"));
        }
        log::show_errors();
        let failed = |it: io::Error| failure!(System, "cannot run as a server: {it}");
        daemon::forbid_dumps().and_then(|()| daemon::raise_descriptor_limit()).map_err(failed)?;
        let signals = Signals::catch().map_err(failed)?;

        let tokens = Tokens::new(Config::load_for_service()?)?;
        let mut server = Server::new(tokens)?;
        let mut places = Vec::new();
        for acceptor in inherited {
            places.push(server.adopt(acceptor).map_err(unusable)?);
        }
        for address in &self.listen {
            let place = server.listen(address);
            places.push(place.map_err(|it| failure!(System, "cannot listen on {address}: {it}"))?);
        }
        if let Some((host, port)) = &self.metrics {
            let place = server.offer_metrics(host, *port);
            places.push(
                place.map_err(|it| failure!(System, "cannot listen on {host}:{port}: {it}"))?,
            );
        }
        places.iter().for_each(|place| report::note(format_args!("Listening on {place}")));
        server
            .run_until_stopped(&|limit| signals.next(limit), |news| report::note(news))
            .map_err(failed)
    }
}
