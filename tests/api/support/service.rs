//! `jeton serve` on a test's tokens.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;
use std::{env, fs};

use super::*;

/// In a sandbox, this file asks for a new server, and goes when that one listens.
const RESTART: &str = "restart-server";
const POLL: Duration = Duration::from_millis(2);

/// Tests whose names begin so get no server.
const IN_PROCESS: &[&str] = &[
    // They start their own.
    "reconnection::",
    // They are about the files, memory and settings of the application's own process.
    "config::",
    "faults::",
    "symmetric::residue::",
    // Fault rules.
    "every_function::wrappers::a_rule_",
    "fail_rules::",
    "sessions::mutex::a_stall_",
    "trace::an_injected_fault_",
    // What `docs/isolation.md` lists as unable to cross a socket.
    "sessions::asynchronous::work_with_an_id_outlives_",
    "sessions::callbacks::",
    "sessions::mutex::a_callback_",
    "symmetric::nonces::a_child_counts_only_",
    "symmetric::nonces::a_forked_child_",
    "symmetric::nonces::a_token_key_s_counter_",
    "tokens::named_users::removal_ends_",
    "tokens::named_users::whoever_loses_a_race_",
    "tokens::pin_command::",
];

/// Whether this test goes through a server though it does not ask for one.
pub fn is_served() -> bool {
    let name = std::thread::current().name().map(String::from).unwrap_or_default();
    env::var_os("JETON_TEST_SERVICE").is_some() && !IN_PROCESS.iter().any(|it| name.starts_with(it))
}

/// It is killed when it is dropped.
pub struct Server(Child);

impl Server {
    /// Returns once it listens. `command` is `jeton`, with the environment of a test.
    #[track_caller]
    pub fn start(mut command: Command, socket: &Path) -> Self {
        command.args(["serve", "--listen", &address(socket)]).env_remove("JETON_SERVER");
        let mut child = command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut said = String::new();
        let mut lines = BufReader::new(child.stderr.take().unwrap());
        let server = Self(child);
        while !said.contains("Listening on") {
            assert!(lines.read_line(&mut said).unwrap() > 0, "the server has ended: {said}");
        }
        server
    }

    pub fn signal(&self, signal: i32) {
        assert_eq!(unsafe { libc::kill(self.0.id() as i32, signal) }, 0);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

pub fn address(socket: &Path) -> String {
    format!("unix:{}", socket.display())
}

/// Runs a test's process as the client of a server with the same environment.
pub(super) fn run_served(test: &mut Command, folder: &Path) -> ExitStatus {
    let socket = folder.join("served");
    let start = |test: &Command| {
        let mut command = Command::new(command_path());
        for (name, value) in test.get_envs() {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        Server::start(command, &socket)
    };
    let mut server = start(test);
    let mut child = test.env("JETON_SERVER", address(&socket)).spawn().unwrap();
    loop {
        if let Some(status) = child.try_wait().unwrap() {
            return status;
        }
        if folder.join(RESTART).exists() {
            drop(server);
            server = start(test);
            fs::remove_file(folder.join(RESTART)).unwrap();
        }
        std::thread::sleep(POLL);
    }
}

/// Makes the server of [`run_served`] read the configuration again.
pub(super) fn restart_server() {
    fs::write(sandbox().join(RESTART), "").unwrap();
    while sandbox().join(RESTART).exists() {
        std::thread::sleep(POLL);
    }
}
