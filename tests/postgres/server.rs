//! A throwaway server on the loopback interface.

use std::fs::{self, File, OpenOptions};
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command};

use crate::eventually;

const NOBODY: u32 = 65534;

pub struct Server {
    folder: tempfile::TempDir,
    pub port: u16,
    process: Option<Child>,
    openssl_settings: Option<PathBuf>,
}

impl Server {
    pub fn started() -> Self {
        let mut server = Self::new();
        server.start();
        server
    }

    pub fn new() -> Self {
        let server = Self::empty();
        server.run("initdb -D data -U jeton -A trust -E UTF8 --no-locale --no-sync");
        server
    }

    /// Starts a standby, which each later commit waits for.
    pub fn synchronous_standby(&self) -> Self {
        let mut standby = Self::empty();
        standby.run(&format!("pg_basebackup -D data -R -N -c fast -d {}", self.url("")));
        standby.start();
        self.set("synchronous_standby_names", "*");
        eventually(|| self.sql("SELECT sync_state FROM pg_stat_replication") == "sync");
        standby
    }

    /// A base backup, which starts as a primary of its own.
    pub fn backup(&self) -> Self {
        let copy = Self::empty();
        copy.run(&format!("pg_basebackup -D data -N -c fast -d {}", self.url("")));
        copy
    }

    /// Starts PgBouncer in front of it, in transaction mode and with so many connections.
    pub fn pooler(&self, connections: usize) -> Self {
        let mut pooler = Self::empty();
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n\
             pool_mode = transaction\ndefault_pool_size = {connections}\n",
            self.port, pooler.port
        );
        fs::write(pooler.path("ini"), settings).unwrap();
        fs::write(pooler.path("users"), "\"jeton\" \"\"\n").unwrap();
        let log = File::create(pooler.path("log")).unwrap();
        pooler.process = Some(pooler.command("pgbouncer ini").stderr(log).spawn().unwrap());
        eventually(|| pooler.psql(&pooler.url(""), "SELECT 1").is_ok());
        pooler
    }

    /// Changes a setting for all sessions, and waits until it holds.
    pub fn set(&self, name: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {name} = '{value}'"));
        self.sql("SELECT pg_reload_conf()");
        eventually(|| self.sql(&format!("SHOW {name}")) == value);
    }

    fn empty() -> Self {
        let folder = tempfile::tempdir().unwrap();
        if folder.path().metadata().unwrap().uid() == 0 {
            chown(folder.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        // Below the range that the system gives to clients, who could take it during a restart.
        let mut ports = std::iter::repeat_with(|| fastrand::u16(20_000..32_000));
        let port = ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap();
        Self { folder, port, process: None, openssl_settings: None }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn url(&self, query: &str) -> String {
        format!("postgresql://jeton@127.0.0.1:{}/postgres?{query}", self.port)
    }

    pub fn append(&self, name: &str, text: &str) {
        writeln!(OpenOptions::new().append(true).open(self.path(name)).unwrap(), "{text}").unwrap();
    }

    /// A command as the server's user, in its folder.
    fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(self.folder.path()).env("HOME", self.folder.path());
        if self.folder.path().metadata().unwrap().uid() == NOBODY {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn run(&self, line: &str) {
        output(&mut self.command(line));
    }

    pub fn sql(&self, sql: &str) -> String {
        output(self.command("psql -XAt -c").arg(sql).arg(self.url("")))
    }

    /// The answer, or what psql said instead.
    pub fn psql(&self, url: &str, sql: &str) -> Result<String, String> {
        let output = self.command("psql -XAtw -c").arg(sql).arg(url).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).trim().into();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    /// From its next start, the server loads certificates that the system's OpenSSL would refuse.
    pub fn allow_weak_keys(&mut self) {
        let settings = "openssl_conf=a\n[a]\nssl_conf=b\n[b]\nsystem_default=c\n\
                        [c]\nCipherString=DEFAULT:@SECLEVEL=0";
        let path = self.openssl_settings.insert(self.path("openssl.cnf"));
        fs::write(path, settings).unwrap();
    }

    pub fn start(&mut self) {
        let settings = "-c shared_buffers=16MB";
        let line = format!("postgres -D data -h 127.0.0.1 -p {} -k  {settings}", self.port);
        let ready = format!("pg_isready -q -U jeton -d postgres -h 127.0.0.1 -p {}", self.port);
        eventually(|| {
            // It refuses to start while a process of the killed server remains.
            if self.process.as_mut().is_none_or(|it| it.try_wait().unwrap().is_some()) {
                let log = File::create(self.path("log")).unwrap();
                let openssl = self.openssl_settings.iter().map(|path| ("OPENSSL_CONF", path));
                self.process = Some(self.command(&line).envs(openssl).stderr(log).spawn().unwrap());
            }
            self.command(&ready).status().unwrap().success()
        });
    }

    /// Kills each of the server's processes without warning.
    pub fn kill(&mut self) {
        let mut process = self.process.take().unwrap();
        let id = process.id();
        signal("STOP", &id.to_string());
        let children = Command::new("ps").args(["-o", "pid=", "--ppid", &id.to_string()]).output();
        signal("KILL", &format!("{id} {}", String::from_utf8_lossy(&children.unwrap().stdout)));
        process.wait().unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let is_pooler = self.path("ini").exists();
            signal(if is_pooler { "KILL" } else { "QUIT" }, &process.id().to_string());
            process.wait().unwrap();
        }
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

fn signal(name: &str, ids: &str) {
    Command::new("kill").args(["-s", name]).args(ids.split_whitespace()).output().unwrap();
}

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}
