//! Servers that die, fall silent and are replaced.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use jeton::store::{Catalog, Error, RowId};

use crate::relay::{Loses, Relay};
use crate::server::Server;
use crate::stores::*;
use crate::{database, eventually, failure};

/// Runs `upset` while eight processes write, and checks that exactly the acknowledged rows are
/// stored. Its argument waits for more rows to be acknowledged.
fn under_load(url: String, upset: impl FnOnce(&dyn Fn())) {
    let place = Place::at(url).with_token();
    let mut writers = Vec::from_iter((0..8).map(|_| place.child().spawn().unwrap()));
    let acknowledged = Mutex::new(BTreeSet::new());
    thread::scope(|scope| {
        let _stop_on_drop = Vec::from_iter(writers.iter_mut().map(|writer| writer.stdin.take()));
        for writer in &mut writers {
            let lines = BufReader::new(writer.stdout.take().unwrap()).lines();
            let ids = lines.filter_map(|line| line.unwrap().parse().ok().map(RowId));
            let acknowledged = &acknowledged;
            scope
                .spawn(move || ids.for_each(|id| assert!(acknowledged.lock().unwrap().insert(id))));
        }
        let progress = || {
            let goal = acknowledged.lock().unwrap().len() + 100;
            eventually(|| acknowledged.lock().unwrap().len() >= goal);
        };
        progress();
        upset(&progress);
        progress();
    });
    assert!(writers.iter_mut().all(|writer| writer.wait().unwrap().success()));
    assert_eq!(counted(&*place.open()), Vec::from_iter(acknowledged.into_inner().unwrap()));
}

/// Writes until standard input ends.
fn write_for_parent(catalog: &dyn Catalog) {
    let input = thread::spawn(|| std::io::stdin().lines().count());
    let mut store = None;
    while !input.is_finished() {
        let added = match &store {
            None => catalog.open(slot(0)).map(|opened| store = Some(opened)),
            Some(store) => add_counted(&**store).map(|id| println!("{id}")),
        };
        if let Err(error) = added {
            assert!(matches!(error, Error::Failed(_)), "{error:?}");
            thread::sleep(Duration::from_millis(50));
        }
    }
}

#[test]
fn a_server_killed_under_load_loses_nothing() {
    if let Some(catalog) = parents_catalog() {
        return write_for_parent(&*catalog);
    }
    let mut server = Server::started();
    under_load(server.url(""), |progress| {
        for _ in 0..3 {
            server.kill();
            server.start();
            progress();
        }
    });
}

#[test]
fn failover_to_a_synchronous_standby_loses_nothing() {
    if let Some(catalog) = parents_catalog() {
        return write_for_parent(&*catalog);
    }
    let mut primary = Server::started();
    let standby = primary.synchronous_standby();
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", standby.port, primary.port);
    let url = format!("postgresql://jeton@{hosts}/postgres");
    under_load(url.clone(), |_| {
        let replica = database(&standby.url(""), |_| ());
        eventually(|| replica.slots().unwrap() == [slot(0)]);
        assert!(replica.open(slot(0)).unwrap().is_read_only());
        failure!(replica.open(slot(0)).unwrap().write(), ReadOnly);
        failure!(replica.create(slot(1)), ReadOnly);
        failure!(delete(&replica, slot(0)), ReadOnly);

        primary.kill();
        let message = failure!(database(&url, |_| ()).slots(), Failed);
        assert!(message.contains("not writable") && message.contains("refused"), "{message}");
        standby.sql("SELECT pg_promote()");
    });
}

#[test]
fn a_silent_server_fails_calls_and_is_taken_back() {
    let server = Server::started();
    Place::at(server.url("")).with_token();
    let relay = Relay::to(&server);
    let impatient = |url: &str| database(url, |it| it.timeout = Duration::from_secs(1));
    let store = impatient(&relay.url()).open(slot(0)).unwrap();
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}", relay.port, server.port);
    let with_spare =
        impatient(&format!("postgresql://jeton@{hosts}/postgres")).open(slot(0)).unwrap();

    relay.lose(Loses::Everything);
    assert_eq!(add(&*with_spare, &[]), RowId(1));
    assert!(failure!(impatient(&relay.url()).slots(), Failed).contains("did not answer within 1s"));
    assert!(failure!(store.read(), Failed).contains("did not answer"));
    thread::scope(|scope| {
        for _ in 0..32 {
            scope.spawn(|| assert!(failure!(store.write(), Failed).contains("within 50ms")));
        }
    });
    relay.lose(Loses::Nothing);
    eventually(|| store.read().is_ok());
    assert_eq!(add(&*store, &[]), RowId(2));
}

#[test]
fn an_unconfirmed_commit_is_resolved() {
    let server = Server::started();
    let direct = Place::at(server.url("")).with_token().open();
    let relay = Relay::to(&server);
    let losing = |what, seconds| {
        relay.lose(what);
        database(&relay.url(), |it| it.timeout = Duration::from_secs(seconds))
    };
    let add = |catalog: &dyn Catalog| add_counted(&*catalog.open(slot(0)).unwrap());

    assert_eq!(add(&losing(Loses::NextCommitsAnswer, 10)).unwrap(), RowId(1));
    let message = failure!(add(&losing(Loses::NextCommit, 10)), Failed);
    assert!(message.ends_with("the change was not made"), "{message}");
    assert_eq!(counted(&*direct), [RowId(1)]);

    let message = failure!(add(&losing(Loses::NextCommitsAnswerThenEverything, 1)), Failed);
    assert!(message.ends_with("it is not known whether the change was made"), "{message}");
    assert_eq!(counted(&*direct), [RowId(1), RowId(2)]);

    losing(Loses::NextCommitsAnswer, 10).create(slot(1)).unwrap().commit().unwrap();
    delete(&losing(Loses::NextCommitsAnswer, 10), slot(0)).unwrap();
    assert_eq!(losing(Loses::Nothing, 10).slots().unwrap(), [slot(1)]);
}

#[test]
fn a_commit_that_the_standby_lacks_is_not_acknowledged() {
    let server = Server::started();
    Place::at(server.url("")).with_token();
    server.set("synchronous_standby_names", "absent");
    server.set("client_min_messages", "error");
    let url = server.url("options=-c%20synchronous_commit%3Dlocal");
    let store = database(&url, |it| it.timeout = Duration::from_secs(2)).open(slot(0)).unwrap();
    let cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    thread::scope(|scope| {
        let writer = scope.spawn(|| add_counted(&*store));
        eventually(|| server.sql(cancel) == "t" || writer.is_finished());
        assert!(failure!(writer.join().unwrap(), Failed).contains("it is not known"));
    });
}

#[test]
fn an_unrelated_warning_casts_no_doubt_on_a_commit() {
    let server = Server::started();
    let store = Place::at(server.url("")).with_token().open();
    server.sql(
        "CREATE FUNCTION warn() RETURNS trigger LANGUAGE plpgsql AS \
         $$ BEGIN RAISE WARNING 'audited'; RETURN NULL; END $$; \
         CREATE CONSTRAINT TRIGGER warn AFTER INSERT OR UPDATE ON jeton_receipts \
         INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION warn()",
    );
    assert_eq!(add(&*store, &[]), RowId(1));
    assert_eq!(server.log().matches("WARNING:  audited").count(), 1);
}

#[test]
fn connections_that_a_router_has_forgotten_fail_no_write() {
    let server = Server::started();
    Place::at(server.url("")).with_token();
    let relay = Relay::to(&server);
    let store =
        database(&relay.url(), |it| it.timeout = Duration::from_secs(2)).open(slot(0)).unwrap();
    for id in [1, 2].map(RowId) {
        drop([(); 3].map(|()| store.read().unwrap()));
        relay.forget_connections();
        assert_eq!(add(&*store, &[]), id);
    }
}

#[test]
fn the_waits_of_queued_writers_do_not_add_up() {
    let server = Server::started();
    let other_host = Place::at(server.url("")).with_token().open();
    let store =
        database(&server.url(""), |it| it.timeout = Duration::from_secs(2)).open(slot(0)).unwrap();
    let stuck = other_host.write().unwrap();
    let causes = thread::scope(|scope| {
        let writers = [(); 8].map(|()| scope.spawn(|| failure!(store.write(), Failed)));
        writers.map(|writer| writer.join().unwrap())
    });
    assert!(causes.iter().any(|cause| cause.contains("earlier writes did not end")), "{causes:?}");
    drop(stuck);
    assert_eq!(add(&*store, &[]), RowId(1));
}
