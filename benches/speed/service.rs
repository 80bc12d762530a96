//! P-256 signatures through `jeton serve`, beside `p11-kit server` in front of the same token.

use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::Result;
use crate::contender::{Contender, Process};
use crate::report::{self, cell, median, median_ratio};
use crate::worker::Request;

/// Measures the service on a Unix socket.
#[derive(clap::Args)]
pub struct Options {
    /// The path of libjeton.so. The command `jeton` lies beside it.
    module: PathBuf,
    /// For the token, the sockets and the audit log.
    #[arg(long)]
    folder: PathBuf,
    /// The path of p11-kit-client.so.
    #[arg(long)]
    p11_kit: Option<PathBuf>,
    #[arg(long, default_value_t = 1000)]
    clients: usize,
    #[arg(long, default_value_t = 21)]
    rounds: usize,
    /// The length of a turn.
    #[arg(long, default_value_t = 0.1)]
    seconds: f64,
}

pub fn run(options: &Options) -> Result<()> {
    let (module, folder) = (options.module.canonicalize()?, options.folder.canonicalize()?);
    let tokens = folder.join("served");
    contender(&module, "JETON_DIR", tokens.display()).spawn(&folder)?.ask(Request::SetUp)?;

    let serve = |name: &str, settings: &str| {
        let (socket, config) = (folder.join(name), folder.join(format!("{name}.toml")));
        std::fs::write(&config, settings)?;
        let address = format!("unix:{}", socket.display());
        let mut command = Command::new(module.with_file_name("jeton"));
        command.args(["serve", "--listen", &address]).env("JETON_CONF", config);
        let server = Server::start(command.env("JETON_DIR", &tokens), &socket)?;
        Result::Ok((server, contender(&module, "JETON_SERVER", address)))
    };
    let (_server, plain) = serve("plain", "")?;
    let (_server, guarded) = serve("guarded", &rights_and_audit())?;
    let (crowded_server, crowded) = serve("crowded", "")?;
    let crowd = (1..options.clients).map(|_| crowded.started(&folder));
    let _crowd = crowd.collect::<Result<Vec<_>>>()?;

    let mut rows = vec![
        ("One thread", plain.started(&folder)?, 1),
        ("Eight threads", plain.started(&folder)?, 8),
        ("With rights and audit", guarded.started(&folder)?, 1),
        ("Among many connected clients", crowded.started(&folder)?, 1),
    ];
    let p11_kit = options.p11_kit.as_ref().map(|client| p11_kit(client, &module, &tokens));
    let p11_kit = p11_kit.transpose()?;
    if let Some((_, client)) = &p11_kit {
        rows.push(("p11-kit server, one thread", client.started(&folder)?, 1));
    }
    compare(&mut rows, options)?;
    let megabytes = cell(Some(crowded_server.resident_bytes()? / 1e6), " MB");
    println!("\nThe server's memory with {} clients, each logged in: {megabytes}", options.clients);
    Ok(())
}

fn compare(rows: &mut [(&str, Process, usize)], options: &Options) -> Result<()> {
    let mut rates = vec![Vec::new(); rows.len()];
    for _ in 0..options.rounds {
        for ((_, process, threads), rates) in rows.iter_mut().zip(&mut rates) {
            rates.extend(
                process.ask(Request::Sign { threads: *threads, seconds: options.seconds })?,
            );
        }
    }
    report::head("P-256 through the service", ["Signatures a second", "Times one thread"]);
    for ((title, ..), own) in rows.iter().zip(&rates) {
        let figures = [median(own.iter().copied()), median_ratio(own, &rates[0])];
        report::line(title, figures.map(|figure| cell(figure, "")));
    }
    Ok(())
}

fn rights_and_audit() -> String {
    let user = unsafe { libc::geteuid() };
    format!("audit = \"audit\"\n[[rule]]\nuser = {user}\ntokens = \"*\"\nrights = [\"sign\"]\n")
}

fn p11_kit(client: &Path, module: &Path, tokens: &Path) -> Result<(Server, Contender)> {
    let (socket, mut command) = (tokens.with_file_name("p11-kit"), Command::new("p11-kit"));
    command.args(["server", "--foreground", "--name"]).arg(&socket).arg(module);
    let server = Server::start(command.env("JETON_DIR", tokens), &socket)?;
    let address = format!("unix:path={}", socket.display());
    Ok((server, contender(client, "P11_KIT_SERVER_ADDRESS", address)))
}

fn contender(module: &Path, variable: &str, value: impl ToString) -> Contender {
    let (name, environment) = (value.to_string(), vec![(variable.into(), value.to_string())]);
    Contender { name, module: Some(module.into()), environment }
}

struct Server(Child);

impl Server {
    fn start(command: &mut Command, socket: &Path) -> Result<Self> {
        let mut server = Self(command.stdout(Stdio::null()).spawn()?);
        while UnixStream::connect(socket).is_err() {
            if let Some(status) = server.0.try_wait()? {
                return Err(format!("{command:?} has ended with {status}").into());
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(server)
    }

    fn resident_bytes(&self) -> Result<f64> {
        crate::worker::resident_bytes_of(self.0.id(), "VmRSS")
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
