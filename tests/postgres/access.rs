//! TLS, passwords, privileges and formats.

use std::cell::OnceCell;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use jeton::store::{Catalog, RowId, Term};

use crate::certificates::P521;
use crate::server::Server;
use crate::stores::*;
use crate::{database, failure};

const PASSWORD: &str = "hunter2:é";

fn admit(server: &Server, rules: &str) {
    let rules = format!("host all jeton 127.0.0.1/32 trust\n{rules}");
    fs::write(server.path("data/pg_hba.conf"), rules).unwrap();
}

fn certify(server: &Server, name: &str, options: &str) {
    let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    let files = format!("-keyout {name}.key -out {name}.crt");
    server.run(format!("openssl req -x509 {key} {files} -subj /CN={name} {options}").trim());
}

#[test]
fn tls_checks_what_its_mode_says() {
    let mut server = Server::new();
    let issued = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE";
    certify(&server, "ca", "");
    certify(&server, "stranger", "");
    certify(&server, "server", &format!("{issued} -addext subjectAltName=DNS:db.test"));
    certify(&server, "holder", issued);
    fs::write(
        server.path("ca.conf"),
        "[ca]\ndefault_ca=it\n[it]\ndatabase=index\ncrlnumber=number",
    )
    .unwrap();
    server.run("touch index");
    fs::write(server.path("number"), "01").unwrap();
    let authority = "openssl ca -config ca.conf -cert ca.crt -keyfile ca.key -md sha256";
    server.run(&format!("{authority} -revoke server.crt"));
    server.run(&format!("{authority} -gencrl -crldays 1 -out revoked.crl"));
    let files =
        "ssl_cert_file='../server.crt'\nssl_key_file='../server.key'\nssl_ca_file='../ca.crt'";
    server.append("data/postgresql.conf", &format!("ssl=on\n{files}"));
    admit(&server, "hostssl all anyone 127.0.0.1/32 trust\nhostssl all holder 127.0.0.1/32 cert");
    server.start();
    server.sql("CREATE ROLE anyone LOGIN SUPERUSER; CREATE ROLE holder LOGIN SUPERUSER");

    let url = |query: &str| {
        let query = query.replace('~', server.path("").to_str().unwrap());
        server.url(&format!("user=anyone&hostaddr=127.0.0.1&host=db.test&{query}"))
    };
    let checked = "sslmode=verify-full&sslrootcert=~ca.crt";
    let place = Place::at(url(checked)).with_token();
    let large = jeton::store::Row { body: vec![7; 1 << 20], ..row(RowId(1), &[]) };
    change(&*place.open(), |it| it.insert(&large));
    assert!(place.open().read().unwrap().rows(&[RowId(1)]).unwrap() == [large]);
    for query in [
        "",
        "sslmode=allow",
        "sslmode=require&ssl_min_protocol_version=TLSv1.3",
        "sslmode=verify-ca&sslrootcert=~ca.crt&host=other.test",
        "user=holder&sslcert=~holder.crt&sslkey=~holder.key",
    ] {
        assert_eq!(database(&url(query), |_| ()).slots().unwrap(), [slot(0)], "{query}");
    }
    for (query, cause) in [
        ("sslmode=disable", "no pg_hba.conf entry"),
        (&format!("{checked}&host=other.test"), "not valid for name"),
        (&format!("{checked}&sslcrl=~revoked.crl"), "Revoked"),
        ("sslmode=verify-ca&sslrootcert=~stranger.crt&host=other.test", "UnknownIssuer"),
        ("sslmode=require&sslrootcert=~stranger.crt", "UnknownIssuer"),
        ("sslrootcert=system", "UnknownIssuer"),
        ("sslmode=verify-full&sslrootcert=~missing.crt", "missing.crt: No such file"),
        ("sslmode=verify-full&sslrootcert=~ca.key", "ca.key: it holds no"),
        ("sslmode=require&user=holder", "client certificate"),
    ] {
        let message = failure!(database(&url(query), |_| ()).slots(), Failed);
        assert!(message.contains(cause), "{query}: {message}");
    }
}

#[test]
fn passwords_come_from_the_url_or_a_file_and_reach_no_message() {
    let mut server = Server::new();
    let methods = [("scram", "scram-sha-256"), ("md", "md5"), ("plain", "password")];
    admit(
        &server,
        &methods.map(|(user, how)| format!("host all {user} samehost {how}\n")).concat(),
    );
    server.start();
    let (own_file, pgpass) = (server.path("password"), server.path("pgpass"));
    fs::write(&own_file, format!("\u{feff}{PASSWORD}\r\n")).unwrap();
    let line = format!("127.0.0.1:{}:*:*:{}", server.port, PASSWORD.replace(':', "\\:"));
    fs::write(&pgpass, format!("other:*:*:*:wrong\n{line}\n")).unwrap();
    let passfile = format!("passfile={}", pgpass.display());

    for (user, method) in methods {
        let stored_as = method.replace("password", "md5");
        let role = format!("CREATE ROLE {user} LOGIN PASSWORD '{PASSWORD}'");
        server.sql(&format!("SET password_encryption = '{stored_as}'; {role}"));
        let slots = |query: &str, file: Option<&std::path::PathBuf>| {
            let url = server.url(&format!("user={user}&{query}"));
            let database = database(&url, |it| it.password_file = file.cloned());
            assert!(!database.location().contains("hunter"));
            database.slots()
        };
        slots(&format!("password={PASSWORD}"), None).unwrap();
        slots("", Some(&own_file)).unwrap();
        fs::set_permissions(&pgpass, fs::Permissions::from_mode(0o600)).unwrap();
        slots(&passfile, None).unwrap();
        fs::set_permissions(&pgpass, fs::Permissions::from_mode(0o644)).unwrap();
        for (query, cause) in [
            ("password=hunter3", "password authentication failed"),
            ("passfile=/nonexistent", "none is configured"),
            (&passfile, "must have mode 0600"),
            ("password=hunter3&sslmode=require", "does not offer TLS"),
        ] {
            let message = failure!(slots(query, None), Failed);
            assert!(message.contains(cause) && !message.contains("hunter"), "{message}");
        }
    }
}

/// As it is for `atexit` handlers.
#[test]
fn scram_works_once_thread_locals_are_gone() {
    struct LastLogin(String);
    impl Drop for LastLogin {
        fn drop(&mut self) {
            database(&self.0, |_| ()).slots().unwrap();
        }
    }
    thread_local!(static LAST: OnceCell<LastLogin> = const { OnceCell::new() });

    let mut server = Server::new();
    admit(&server, "host all scram samehost scram-sha-256");
    server.start();
    server.self_signed("own", "127.0.0.1", P521);
    server.present("own", "");
    // SASLprep turns the ligature into two letters.
    server.sql("CREATE ROLE scram LOGIN PASSWORD 'fish'");
    let checked = format!("sslmode=verify-full&sslrootcert={}", server.path("own.crt").display());
    let url =
        server.url(&format!("user=scram&password=\u{fb01}sh&channel_binding=require&{checked}"));
    let thread = std::thread::spawn(move || {
        // The first to be made is the last to be destroyed.
        LAST.with(|last| database(&last.get_or_init(|| LastLogin(url)).0, |_| ()).slots())
    });
    thread.join().unwrap().unwrap();
}

#[test]
fn privileges_schemas_and_formats_are_respected() {
    let server = Server::started();
    let owner = database(&server.url(""), |_| ());
    assert!(owner.slots().unwrap().is_empty());
    failure!(delete(&owner, slot(0)), Gone);
    assert_eq!(server.sql("SELECT count(*) FROM pg_class WHERE relname LIKE 'jeton%'"), "0");
    owner.create(slot(0)).unwrap().commit().unwrap();

    server.sql(
        "CREATE ROLE reader LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader;
         CREATE ROLE writer LOGIN IN ROLE reader; CREATE SCHEMA apart;
         GRANT INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO writer",
    );
    let [reader, writer, apart] = ["user=reader", "user=writer", "options=-csearch_path%3Dapart"]
        .map(|query| database(&server.url(query), |_| ()));
    let id = add(&*writer.open(slot(0)).unwrap(), &[Term(1)]);
    writer.create(slot(1)).unwrap().commit().unwrap();
    let store = reader.open(slot(0)).unwrap();
    assert!(store.is_read_only());
    assert_eq!(all_ids(&*store), [id]);
    failure!(store.write(), ReadOnly);
    failure!(reader.create(slot(2)).and_then(|creation| creation.commit()), ReadOnly);
    failure!(delete(&reader, slot(0)), ReadOnly);
    apart.create(slot(7)).unwrap().commit().unwrap();
    let shut_out = database(&server.url("user=reader&options=-csearch_path%3Dapart"), |_| ());
    assert!(failure!(shut_out.slots(), Failed).contains("lacks the privilege USAGE"));
    assert_eq!(
        (apart.slots().unwrap(), owner.slots().unwrap()),
        (vec![slot(7)], vec![slot(0), slot(1)])
    );

    change(&*owner.open(slot(0)).unwrap(), |it| {
        it.put_record("a", b"").and(it.replace(&row(id, &[Term(2)])))
    });
    delete(&owner, slot(0)).unwrap();
    let of_no_token = "WHERE token NOT IN (SELECT token FROM jeton_tokens)";
    for table in ["records", "objects", "terms", "changes"] {
        assert_eq!(server.sql(&format!("SELECT count(*) FROM jeton_{table} {of_no_token}")), "0");
    }

    server.sql("UPDATE jeton_format SET version = 2");
    let later = database(&server.url(""), |_| ());
    assert!(failure!(later.slots(), Unrecognized).contains("has format 2"));
    failure!(later.create(slot(3)), Unrecognized);
    failure!(delete(&later, slot(1)), Unrecognized);
}
