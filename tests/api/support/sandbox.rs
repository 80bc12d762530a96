//! Runs each test in a process of its own, with its own tokens, configuration and log.
//!
//! The test executable starts itself again for the one test. That process passes over the test's
//! earlier sandboxes, runs the body of the one it was started for, and exits.

use std::cell::Cell;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use super::postgres::Database;
use super::service::{restart_server, run_served};
use super::*;

const FOLDER: &str = "SANDBOX_FOLDER";
const ORDINAL: &str = "SANDBOX_ORDINAL";
const SHOWN_LOG_LINES: usize = 25;

/// Runs a test on a new token whose user is logged in.
#[track_caller]
pub fn with_token(body: impl FnOnce(Token) -> Rv) {
    Setup::new().with_token(body);
}

/// Runs a test with no token, before `C_Initialize`.
#[track_caller]
pub fn isolated(body: impl FnOnce() -> Rv) {
    Setup::new().isolated(body);
}

#[derive(Default)]
pub struct Setup {
    settings: String,
    environment: Vec<(String, String)>,
    on_files: bool,
}

impl Setup {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds lines to the configuration.
    pub fn setting(mut self, lines: &str) -> Self {
        self.settings += &format!("{lines}\n");
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    /// Keeps the tokens in files even when the other tests run on PostgreSQL.
    pub fn on_files(mut self) -> Self {
        self.on_files = true;
        self
    }

    #[track_caller]
    pub fn with_token(self, body: impl FnOnce(Token) -> Rv) {
        self.isolated(|| {
            initialize()?;
            body(Token::make(LABEL))
        });
    }

    #[track_caller]
    pub fn isolated(self, body: impl FnOnce() -> Rv) {
        thread_local!(static SANDBOXES_SO_FAR: Cell<u32> = const { Cell::new(0) });
        let ordinal = SANDBOXES_SO_FAR.replace(SANDBOXES_SO_FAR.get() + 1).to_string();
        let Ok(wanted) = env::var(ORDINAL) else { return self.supervise(&ordinal) };
        if wanted != ordinal {
            return;
        }
        enter_child();
        if let Err(code) = body() {
            panic!("the test stopped at {}", rv_name(code));
        }
        fs::write(sandbox().join("finished"), "").unwrap();
        std::process::exit(0);
    }

    #[track_caller]
    fn supervise(self, ordinal: &str) {
        let folder = tempfile::Builder::new().prefix("jeton-test-").tempdir().unwrap();
        let path = |name| folder.path().join(name);
        let database = if self.on_files { None } else { Database::create() };
        fs::write(path("config.toml"), configuration(&self.settings)).unwrap();
        let printed = fs::File::options().create(true).append(true).open(path("printed")).unwrap();

        let mut child = rerun(std::thread::current().name().expect("the test's own thread"));
        for (name, _) in env::vars_os() {
            let text = name.to_string_lossy();
            if text.starts_with("XDG_") || text.starts_with("JETON_") && !text.contains("_TEST_") {
                child.env_remove(name);
            }
        }
        child
            .env(FOLDER, folder.path())
            .env(ORDINAL, ordinal)
            .env("HOME", path("home"))
            .env("JETON_DIR", path("tokens"))
            .env("JETON_CONF", path("config.toml"))
            .env("RUST_BACKTRACE", "0")
            .env("JETON_LOG", "info")
            .env("JETON_LOG_FILE", path("log"))
            .envs(database.as_ref().map(|database| ("JETON_STORE", database.url())))
            .envs(self.environment)
            .stdout(printed.try_clone().unwrap())
            .stderr(printed);
        let status = if is_served() {
            run_served(&mut child, folder.path())
        } else {
            child.status().unwrap()
        };

        print!("{}", read_text(path("printed")));
        if !(status.success() && path("finished").exists()) {
            let log = read_text(path("log"));
            let earlier = log.lines().count().saturating_sub(SHOWN_LOG_LINES);
            println!("The end of the module's log:");
            log.lines().skip(earlier).for_each(|line| println!("  {line}"));
            // The child has said where it failed; a second backtrace would only bury that.
            println!("The test's process did not finish ({status}).");
            std::panic::resume_unwind(Box::new(()));
        }
    }
}

/// The test's throwaway folder.
pub fn sandbox() -> PathBuf {
    env::var_os(FOLDER).expect("the module is used only in `with_token` or `isolated`").into()
}

pub fn token_folder() -> PathBuf {
    sandbox().join("tokens")
}

/// What the module has logged so far, in all of the test's processes.
pub fn module_log() -> String {
    read_text(sandbox().join("log"))
}

/// Replaces the test's settings, from the next `C_Initialize` on.
pub fn configure(settings: &str) {
    fs::write(sandbox().join("config.toml"), configuration(settings)).unwrap();
    if is_served() {
        restart_server();
    }
}

/// The `jeton` command, on the test's tokens and with their PINs in its environment.
pub fn jeton(arguments: &[&str]) -> Command {
    let mut command = Command::new(command_path());
    command
        .args(arguments)
        .current_dir(sandbox())
        .env_remove("JETON_SERVER")
        .env("JETON_PIN", str::from_utf8(USER_PIN).unwrap())
        .env("JETON_SO_PIN", str::from_utf8(SO_PIN).unwrap());
    command
}

/// Runs a command that must succeed, and returns what it printed.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn configuration(settings: &str) -> String {
    let cheap_logins = if settings.contains("kdf_cost") { "" } else { "kdf_cost = \"test\"\n" };
    // With this, another process's change shows at the next call, as it does on files.
    let on_postgres =
        env::var_os("JETON_TEST_POSTGRES").is_some() && !settings.contains("postgres");
    let never_stale = if on_postgres { "postgres.staleness = 0\npostgres.grace = 0\n" } else { "" };
    let differs = is_served() && !settings.contains("implicit_rejection");
    let as_in_process = if differs { "implicit_rejection = false\n" } else { "" };
    let no_pause = if is_served() { "client_pin_tries = 0\n" } else { "" };
    format!("{cheap_logins}{never_stale}{as_in_process}{no_pause}{settings}")
}

fn read_text(path: PathBuf) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into()
}
