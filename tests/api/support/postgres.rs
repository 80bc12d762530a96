//! A database of its own for each test, on the server that `JETON_TEST_POSTGRES` names.

use std::process::Command;

pub struct Database {
    server: String,
    name: String,
}

impl Database {
    /// `None` unless the tests are to run on PostgreSQL.
    pub fn create() -> Option<Database> {
        let server = std::env::var("JETON_TEST_POSTGRES").ok()?;
        let name = format!("jeton_test_{}_{:x}", std::process::id(), fastrand::u64(..));
        let database = Database { server, name };
        database.run(&format!("CREATE DATABASE {}", database.name)).unwrap();
        Some(database)
    }

    /// The server's URL, with this database in its path.
    pub fn url(&self) -> String {
        let (base, query) =
            self.server.split_at(self.server.find('?').unwrap_or(self.server.len()));
        let (scheme, rest) = base.split_once("://").expect("JETON_TEST_POSTGRES is a URL");
        let hosts = rest.split_once('/').map_or(rest, |(hosts, _)| hosts);
        format!("{scheme}://{hosts}/{}{query}", self.name)
    }

    fn run(&self, statement: &str) -> Result<(), String> {
        let arguments = ["--no-psqlrc", "--dbname", &self.server, "--command", statement];
        match Command::new("psql").args(arguments).output() {
            Ok(output) if output.status.success() => Ok(()),
            Ok(output) => Err(String::from_utf8_lossy(&output.stderr).into()),
            Err(error) => Err(format!("psql: {error}")),
        }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Err(error) = self.run(&format!("DROP DATABASE {} WITH (FORCE)", self.name)) {
            eprintln!("{} is left behind: {error}", self.name);
        }
    }
}
