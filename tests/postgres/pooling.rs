//! Many processes, and few connections.

use std::process::{Command, Stdio};
use std::time::Duration;

use jeton::store::{Catalog, RowId};

use crate::server::Server;
use crate::stores::*;
use crate::support::*;
use crate::{database, eventually};

#[test]
fn an_idle_process_gives_up_its_connections() {
    let server = Server::started();
    Place::at(server.url("")).with_token();
    let url = server.url("application_name=idle");
    let store =
        database(&url, |it| it.idle_timeout = Duration::from_millis(200)).open(slot(0)).unwrap();
    let sessions = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'idle'";
    for id in [1, 2].map(RowId) {
        assert_eq!(add(&*store, &[]), id);
        eventually(|| server.sql(sessions) == "0");
    }
}

/// Runs them all at once, and counts those that succeed. The others must find their name taken.
fn winners(commands: impl Iterator<Item = Command>) -> usize {
    let start = |mut it: Command| it.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let outputs = Vec::from_iter(commands.map(start)).into_iter().map(|it| it.wait_with_output());
    let has_won = |output: &std::process::Output| {
        let cause = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() || cause.contains("choose another label"), "{cause}");
        output.status.success()
    };
    outputs.map(Result::unwrap).filter(has_won).count()
}

#[test]
fn one_connection_behind_pgbouncer_serves_many_commands_and_hosts() {
    Setup::new().on_files().env("JETON_DIR", "").isolated(|| {
        let server = Server::started();
        let pooler = server.pooler(1);
        let url = pooler.url("sslmode=disable");
        configure(&format!("store = '{url}'\n[postgres]\ntimeout = 30\nstaleness = 0\ngrace = 0"));
        let label = |number: usize| format!("name {}", number % 3);
        assert_eq!(winners((0..9).map(|it| jeton(&["init", "--label", &label(it)]))), 3);
        let on_token = |arguments: &[&str]| jeton(&[arguments, &["--token", "name 0"]].concat());
        let keygen = |it| on_token(&["keygen", "aes", "--label", &label(it)]);
        assert_eq!(winners((0..9).map(keygen)), 3);
        let file = sandbox().join("key");
        std::fs::write(&file, [1; 32]).unwrap();
        let file = file.to_str().unwrap();
        succeed(&mut on_token(&["import", file, "--secret", "aes", "--label", "imported"]));
        succeed(&mut on_token(&["delete", "--label", "name 1", "--yes"]));
        assert!(succeed(&mut on_token(&["check"])).contains("3 objects sound"));

        initialize()?;
        let token = Token::make(LABEL);
        let write = |()| {
            let token = Token::open();
            let key = secret_key(CKK_AES, &[7; 32]).with(CKA_TOKEN, true);
            (0..20).try_for_each(|_| token.create(&key).map(drop))
        };
        [(); 4].map(|()| spawn((), write)).into_iter().try_for_each(|writer| writer.join())?;
        assert_eq!(token.find(&template![CKA_CLASS => CKO_SECRET_KEY])?.len(), 80);
        Ok(())
    });
}
