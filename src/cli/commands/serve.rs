//! `jeton serve`

use std::path::Path;

use crate::cli::failure::Result;
use crate::cli::{report, tokens};
use crate::config::{Address, Config};
use crate::service::Server;
use crate::token::Tokens;

#[derive(clap::Args)]
pub(crate) struct Serve {
    /// Where to listen: unix:PATH
    #[arg(long, value_name = "ADDRESS", required = true, value_parser = address)]
    listen: Vec<Address>,
}

fn address(text: &str) -> Result<Address, &'static str> {
    Address::parse(text, Path::new(""))
}

impl Serve {
    pub(crate) fn run(self) -> Result<()> {
        if tokens::is_softhsm() {
            return Err(failure!(Usage, "the service does not read SoftHSM's configuration"));
        }
        let mut server = Server::new(Tokens::new(Config::load_for_service()?)?)?;
        for address in &self.listen {
            server
                .listen(address)
                .map_err(|it| failure!(System, "cannot listen on {address}: {it}"))?;
            report::note(format_args!("Listening on {address}"));
        }
        server.run();
        Ok(())
    }
}
