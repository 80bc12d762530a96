//! Jeton beside psql, on tables of connection strings and certificates: the same outcome, or a
//! refusal that names its cause. A psql that is too old for a row is not asked, and the row
//! states what version 18 does.

use std::collections::BTreeSet;
use std::fs;

use jeton::store::Catalog;
use jeton::store::postgres::Database;

use self::Outcome::{Encrypted, FallsBack, Plain, Refused};
use crate::certificates::{AUTHORITY, P256, P521, RSA};
use crate::server::Server;
use crate::stores::slot;
use crate::support::{Setup, module_log};
use crate::{database, terminator};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outcome {
    Encrypted,
    Plain,
    /// To plain text, which Jeton logs.
    FallsBack,
    /// With a part of Jeton's message.
    Refused(&'static str),
}

/// Each with the version of libpq that brought it.
const NEWER_PARAMETERS: [(&str, u32); 4] =
    [("sslcertmode", 16), ("load_balance_hosts", 16), ("=system", 16), ("sslnegotiation", 17)];
const CA: &str = "sslmode=verify-ca&sslrootcert=~root.crt";
const FULL: &str = "sslmode=verify-full&sslrootcert=~root.crt";

struct Bench {
    server: Server,
    version: u32,
    mismatches: Vec<String>,
}

/// In a process with a home folder and a log of its own.
fn compare(rules: &str, rows: impl FnOnce(&mut Bench)) {
    Setup::new().on_files().isolated(|| {
        jeton::log::configure();
        let mut server = Server::new();
        let rules = format!("{rules}\nhost all jeton 127.0.0.1/32 trust");
        fs::write(server.path("data/pg_hba.conf"), rules).unwrap();
        server.allow_weak_keys();
        server.start();
        server.issue("root", "root.test", RSA, "root", AUTHORITY);
        server.issue("leaf", "db.test", RSA, "root", "");
        let version = server.sql(r"\echo :VERSION_NUM").parse::<u32>().unwrap() / 10_000;
        let mut bench = Bench { server, version, mismatches: Vec::new() };
        rows(&mut bench);
        assert!(bench.mismatches.is_empty(), "{}", bench.mismatches.join("\n"));
        assert!(!module_log().contains("hunter"));
        Ok(())
    });
}

impl Bench {
    #[track_caller]
    fn same(&mut self, query: &str, outcome: Outcome) {
        self.differs(query, outcome, outcome);
    }

    /// `query` is a URL's, or with a leading space more pairs of a `key=value` string. `~` is the
    /// server's folder.
    #[track_caller]
    fn differs(&mut self, query: &str, psql: Outcome, jeton: Outcome) {
        assert!(psql != Encrypted || matches!(jeton, Encrypted | Refused(_)));
        let (port, name) = (self.server.port, fastrand::u64(..));
        let usual = format!("hostaddr=127.0.0.1&host=db.test&application_name={name}");
        let text = match query.starts_with(' ') {
            true => {
                format!("user=jeton dbname=postgres port={port} {}{query}", usual.replace('&', " "))
            }
            false => self.server.url(&format!("{usual}&{query}")),
        };
        let text = text.replace('~', self.server.path("").to_str().unwrap());
        let text = text.trim_end_matches('&');
        let fall_backs = || module_log().matches("in plain text").count();
        let (earlier, line) = (fall_backs(), std::panic::Location::caller().line());
        let mut check = |who, expected, found: Result<String, String>, cause: &str| {
            let fits = match (&found, expected) {
                (Ok(ssl), Encrypted) => ssl == "t",
                (Ok(ssl), Plain | FallsBack) => ssl == "f",
                (Err(message), Refused(_)) => message.contains(cause),
                _ => false,
            };
            if !fits {
                self.mismatches
                    .push(format!("line {line}, {query}: {who} has {found:?}, not {expected:?}"));
            }
        };
        let sql = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) \
                   WHERE application_name = ";
        let found = Database::new(text, &crate::settings())
            .and_then(|it| it.slots().map(|_| self.server.sql(&format!("{sql}'{name}'"))))
            .map_err(|error| error.to_string());
        assert!(!format!("{found:?}").contains("hunter"));
        check("Jeton", jeton, found, if let Refused(cause) = jeton { cause } else { "" });
        if NEWER_PARAMETERS
            .iter()
            .all(|&(word, since)| !query.contains(word) || self.version >= since)
        {
            let sql = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
            check("psql", psql, self.server.psql(text, sql), "");
        }
        if !matches!(jeton, Refused(_)) && (fall_backs() > earlier) != (jeton == FallsBack) {
            self.mismatches
                .push(format!("line {line}, {query}: the log is wrong about a fall-back"));
        }
    }
}

#[test]
fn the_manuals_certificates() {
    compare("", |it| {
        it.server.self_signed("own", "db.test", RSA);
        it.server.issue("middle", "middle.test", RSA, "root", AUTHORITY);
        it.server.issue("far", "db.test", RSA, "middle", "");
        it.server.join("far.crt", &["far.crt", "middle.crt"]);
        for (file, root, stranger) in
            [("own", "own", "root"), ("leaf", "root", "own"), ("far", "root", "own")]
        {
            it.server.present(file, "");
            let [root, stranger] = [root, stranger].map(|name| format!("sslrootcert=~{name}.crt"));
            it.same("", Encrypted);
            it.same("sslmode=disable", Plain);
            it.same("sslmode=allow", Plain);
            it.same("sslmode=require&ssl_max_protocol_version=TLSv1.2", Encrypted);
            it.same(&format!("sslmode=verify-ca&{root}&host=other.test"), Encrypted);
            it.same(&format!("sslmode=verify-full&{root}"), Encrypted);
            it.same(
                &format!("sslmode=verify-full&{root}&host=other.test"),
                Refused("only for [db.test]"),
            );
            it.same(&format!("sslmode=require&{stranger}"), Refused("UnknownIssuer"));
            it.differs(&stranger, FallsBack, Refused("UnknownIssuer"));
        }
        it.same("sslrootcert=system", Refused("UnknownIssuer"));
        it.same("sslmode=verify-full&sslrootcert=~middle.crt", Refused("issuer"));
        it.same("sslmode=verify-full&sslrootcert=~far.crt", Refused("issuer"));

        it.server.revoke("root.crl", "root", &[], "-crldays 1");
        it.server.revoke("no-middle.crl", "root", &["middle"], "-crldays 1");
        it.server.revoke("middle.crl", "middle", &[], "-crldays 1");
        it.server.revoke("no-far.crl", "middle", &["far"], "-crldays 1");
        let past = "-crl_lastupdate 20200101000000Z -crl_nextupdate 20200102000000Z";
        it.server.revoke("old.crl", "middle", &[], past);
        it.server.join("both.crt", &["root.crt", "middle.crt"]);
        for (lists, outcome) in [
            (["root.crl", "middle.crl"], Encrypted),
            (["root.crl", "no-far.crl"], Refused("Revoked")),
            (["no-middle.crl", "middle.crl"], Refused("Revoked")),
            (["root.crl", "root.crl"], Refused("CRL")),
            (["middle.crl", "middle.crl"], Refused("CRL")),
            (["root.crl", "old.crl"], Refused("CRL has expired")),
        ] {
            it.server.join("all.crl", &lists);
            it.same(&format!("{CA}&sslcrl=~all.crl"), outcome);
            it.same(&format!("{CA}&sslcrl=~all.crl&sslrootcert=~both.crt"), outcome);
        }
    });
}

#[test]
fn names() {
    compare("", |it| {
        for (common, alternative, good, bad) in [
            ("*.a.test", "", &["x.A.test"][..], &["a.test", "x.y.a.test"][..]),
            ("db.test", "DNS:a.test,DNS:*.b.test", &["a.test", "x.b.test"], &["db.test"]),
            ("db.test", "IP:127.0.0.1,IP:::1", &["db.test", "127.0.0.1", "::1"], &["127.0.0.2"]),
            ("127.0.0.1", "DNS:127.0.0.2", &["127.0.0.1", "127.0.0.2"], &["db.test"]),
            ("127.0.0.1", "IP:127.0.0.2", &["127.0.0.2"], &["127.0.0.1"]),
            ("db-.1", "email:a@db.test", &["db-.1"], &["db.test"]),
        ] {
            let names = format!("subjectAltName={alternative}");
            it.server.issue(
                "named",
                common,
                P256,
                "root",
                if alternative.is_empty() { "" } else { &names },
            );
            it.server.present("named", "");
            for host in good {
                it.same(&format!("{FULL}&host={host}"), Encrypted);
            }
            for host in bad {
                it.same(&format!("{FULL}&host={host}"), Refused("not valid for name"));
            }
        }
    });
}

#[test]
fn unsound_chains() {
    compare("", |it| {
        let limited = format!("{AUTHORITY}\nnameConstraints=permitted;DNS:other.test");
        it.server.issue("limited", "limited", P256, "root", &limited);
        it.server.issue("lapsed", "lapsed", P256, "root -days -1", AUTHORITY);
        it.server.issue("small", "small", "-newkey rsa:1024", "root", AUTHORITY);
        it.server.self_signed("forged", "root.test", RSA);
        for (signing, extensions, cause) in [
            ("root -days -1", "", "expired"),
            ("lapsed", "", "expired"),
            ("root", "extendedKeyUsage=clientAuth", "purpose"),
            ("leaf", "", "certificate"),
            ("limited", "", "subtree"),
            ("forged", "", "certificate"),
            ("small", "", "2048 bits"),
            ("root -sha1", "", "weak hash"),
            ("root -sha1 -sigopt rsa_padding_mode:pss", "", "certificate is refused"),
        ] {
            it.server.issue("bad", "bad.test", P256, signing, extensions);
            it.server.join(
                "bad.crt",
                &["bad.crt", &format!("{}.crt", signing.split(' ').next().unwrap())],
            );
            it.server.present("bad", "");
            it.same("", Encrypted);
            it.same(CA, Refused(cause));
        }
        it.server.issue("old", "old", P256, "old -days -1", AUTHORITY);
        it.server.present("old", "");
        it.same("sslmode=verify-ca&sslrootcert=~old.crt", Refused("expired"));
        it.server.issue("young", "db.test", P256, "old", "");
        it.server.present("young", "");
        it.same("sslmode=verify-ca&sslrootcert=~old.crt", Refused("expired"));
    });
}

#[test]
fn keys_and_versions() {
    compare("", |it| {
        let (old, p384) = ("ssl_max_protocol_version='TLSv1.2'", P256.replace("256", "384"));
        for (key, settings, jeton) in [
            (P521, "", Encrypted),
            (&p384, "", Encrypted),
            (&p384, old, Encrypted),
            ("-newkey ed25519", "", Encrypted),
            ("-newkey rsa-pss", "", Refused("kind of key")),
            (P521, old, Refused("curve")),
            (P256, "ssl_ecdh_curve=secp521r1", Refused("curve")),
            (RSA, &format!("{old}\nssl_ciphers='AES256-SHA256'"), Refused("cipher")),
        ] {
            it.server.issue("kind", "db.test", key, "root", "");
            it.server.present("kind", settings);
            it.differs("", Encrypted, jeton);
            it.differs(FULL, Encrypted, jeton);
        }
        it.server.issue("small", "db.test", "-newkey rsa:1024", "root", "");
        it.server.present("small", "");
        it.same("", Encrypted);
        it.same(FULL, Refused("2048 bits"));
        it.server.present("leaf", old);
        it.same("sslmode=require&ssl_min_protocol_version=TLSv1.3", Refused("TLS version"));
        it.server.present(
            "leaf",
            "ssl_min_protocol_version='TLSv1'\nssl_max_protocol_version='TLSv1.1'",
        );
        it.differs("", FallsBack, Refused("TLS version"));
    });
}

#[test]
fn files_and_fall_backs() {
    let rules = "hostssl all holder samehost cert\nhostnossl all bare samehost trust\n\
                 hostssl all clad samehost trust";
    compare(rules, |it| {
        it.server.sql("CREATE USER holder; CREATE USER bare; CREATE USER clad");
        it.same("", FallsBack);
        it.same("sslcert=~missing&sslrootcert=~missing", FallsBack);
        it.same("sslmode=require", Refused("does not offer TLS"));
        it.same("sslcertmode=require", Refused("sslcertmode"));

        it.server.issue("holder", "holder", RSA, "root", "");
        it.server.issue("wide", "holder", P521, "root", "");
        it.server.self_signed("stranger", "holder", P256);
        it.server.run("openssl pkey -in holder.key -aes256 -passout pass:hunter2 -out locked.key");
        let holder = "sslcert=~holder.crt&sslkey=~holder.key";
        it.server.present("leaf", "");
        it.same(&format!("{holder}&sslcertmode=require"), Refused("asks for no such certificate"));

        it.server.present("leaf", "ssl_ca_file='../root.crt'");
        it.same("user=bare", FallsBack);
        it.same("user=bare&sslmode=require", Refused("pg_hba.conf"));
        it.same("user=clad&sslmode=allow", Encrypted);
        it.same(&format!("user=holder&{holder}"), Encrypted);
        it.same(&format!("user=holder&{holder}&sslcertmode=require"), Encrypted);
        it.same(
            &format!("user=holder&{holder}&sslcertmode=disable"),
            Refused("client certificate"),
        );
        it.same("sslcertmode=require", Refused("needs sslcert"));
        it.same("sslcert=~missing", Encrypted);
        it.same("sslkey=~missing", Encrypted);
        it.same("sslcrl=~missing", Encrypted);
        it.same("sslrootcert=~missing", Encrypted);
        it.same("sslmode=verify-ca&sslrootcert=~missing", Refused("missing: No such file"));
        it.same("sslmode=verify-ca", Refused("needs sslrootcert"));
        for (query, psql, cause) in [
            ("sslmode=require&sslrootcert=~missing", Encrypted, "missing: No such file"),
            ("sslrootcert=~root.crt&sslcrl=~missing", Encrypted, "missing: No such file"),
            ("sslcert=~wide.crt&sslkey=~wide.key", Encrypted, "the key is not P-256"),
            (
                "sslcert=~holder.crt&sslkey=~locked.key&sslpassword=hunter2",
                Encrypted,
                "sslpassword",
            ),
            ("sslcert=~holder.crt&sslkey=~missing", FallsBack, "missing: No such file"),
            ("sslcert=~holder.crt&sslkey=~leaf.key", FallsBack, "not the key of"),
            (
                "sslmode=require&sslcert=~stranger.crt&sslkey=~stranger.key",
                Refused(""),
                "UnknownCA",
            ),
        ] {
            it.differs(query, psql, Refused(cause));
        }
        // psql would ask the terminal for this key's password.
        let locked = format!("sslkey={}", it.server.path("locked.key").display());
        let url =
            it.server.url(&format!("sslcert={}&{locked}", it.server.path("holder.crt").display()));
        assert!(database(&url, |_| ()).slots().unwrap_err().to_string().contains("unencrypted"));
    });
}

#[test]
fn channel_binding() {
    let rules = "host all scram samehost scram-sha-256\nhost all md samehost md5\n\
                 host all clear samehost password";
    compare(rules, |it| {
        it.server.sql(
            "CREATE USER scram PASSWORD 'hunter2'; SET password_encryption = md5;
             CREATE USER md PASSWORD 'hunter2'; CREATE USER clear PASSWORD 'hunter2'",
        );
        let (scram, bound) = ("user=scram&password=hunter2", "channel_binding=require");
        let wrong = format!("password=hunter3&{bound}");
        it.same(&format!("user=scram&{wrong}"), Refused("has no TLS"));
        it.server.present("leaf", "");
        it.same(&format!("user=scram&{wrong}&sslmode=disable"), Refused("has no TLS"));
        for user in ["md", "clear", "jeton"] {
            it.same(&format!("user={user}&{wrong}"), Refused("does not ask for a SCRAM login"));
        }
        assert!(!it.server.log().contains("authentication failed"), "a password was sent");
        it.same(&format!("user=scram&{wrong}"), Refused("authentication failed"));
        it.same(&format!("{scram}&channel_binding=disable"), Encrypted);
        for hash in ["sha1", "sha224", "sha256", "sha384", "sha512 -sigopt rsa_padding_mode:pss"] {
            it.server.issue("hashed", "db.test", P256, &format!("root -{hash}"), "");
            it.server.present("hashed", "");
            it.same(scram, Encrypted);
            it.same(&format!("{scram}&sslmode=require&{bound}"), Encrypted);
        }
        it.server.self_signed("edwards", "db.test", "-newkey ed25519");
        it.server.present("edwards", "");
        it.same(&format!("{scram}&sslmode=require&{bound}"), Refused("names no hash"));
        it.differs(&format!("{scram}&sslmode=require"), Refused(""), Encrypted);

        // The server is reached without TLS, so it offers no binding.
        let port = terminator::start(&it.server, "leaf.crt", "leaf.key", &["postgresql"]);
        let proxied = format!("{scram}&port={port}&sslmode=require&sslnegotiation=direct");
        it.same(&proxied, Plain);
        it.same(&format!("{proxied}&{bound}"), Refused("does not offer it"));
    });
}

#[test]
fn what_hosted_services_hand_out() {
    compare("host all scram samehost scram-sha-256", |it| {
        it.server.sql(r"CREATE USER scram PASSWORD 'hunter ''2\'");
        it.server.present("leaf", "");
        it.same(r" user = scram password='hunter \'2\\' channel_binding=require", Encrypted);
        it.same(" sslmode=verify-full sslrootcert='~root.crt' options=''", Encrypted);
        it.same(" sslmode=disable", Plain);
        it.same(" password=hunter 2", Refused("quotes"));
        it.same(" password=a hunter=2", Refused("unknown parameter"));
        it.same(" colour=red password=hunter2", Refused("colour"));
        it.same("password=hunter2&pgbouncer=true", Refused("pgbouncer"));
        it.same(
            "keepalives=1&keepalives_idle=5&keepalives_interval=2&keepalives_count=2",
            Encrypted,
        );
        it.same("keepalives=0&tcp_user_timeout=9000&gssencmode=disable", Encrypted);
        it.same("target_session_attrs=prefer-standby", Encrypted);
        it.same("load_balance_hosts=random&sslnegotiation=postgres&sslcertmode=allow", Encrypted);
        it.same("load_balance_hosts=yes", Refused("load_balance_hosts"));
        it.same("sslnegotiation=direct", Refused("sslmode=require"));

        let direct = format!("{FULL}&sslnegotiation=direct");
        it.same(&direct, if it.version >= 17 { Encrypted } else { Refused("17 or later") });
        // Behind the proxy the server sees plain text.
        for (key, protocols, outcome) in [
            ("leaf.key", &["postgresql"][..], Plain),
            ("leaf.key", &[], Refused("ALPN")),
            ("root.key", &["postgresql"], Refused("BadSignature")),
        ] {
            let port = terminator::start(&it.server, "leaf.crt", key, protocols);
            it.same(&format!("{direct}&port={port}"), outcome);
            it.same(&format!("{direct}&port={port}&ssl_max_protocol_version=TLSv1.2"), outcome);
        }
    });
}

#[test]
fn a_standby_is_preferred_and_load_is_spread() {
    let primary = Server::started();
    database(&primary.url(""), |_| ()).create(slot(0)).unwrap().commit().unwrap();
    let mut standby = primary.synchronous_standby();
    let ports = format!("host=127.0.0.1,127.0.0.1&port={},{}", primary.port, standby.port);
    let url = |query| primary.url(&format!("{ports}&target_session_attrs={query}"));
    let on_standby = |query| database(&url(query), |_| ()).open(slot(0)).unwrap().is_read_only();
    let psql_on_standby =
        |query| primary.psql(&url(query), "SELECT pg_is_in_recovery()").unwrap() == "t";

    assert!(on_standby("prefer-standby") && psql_on_standby("prefer-standby"));
    assert!((0..8).all(|_| !on_standby("any&load_balance_hosts=disable")));
    let mut seen = BTreeSet::new();
    assert!(
        (0..64)
            .any(|_| seen.insert(on_standby("any&load_balance_hosts=random")) && seen.len() == 2)
    );
    standby.kill();
    assert!(!on_standby("prefer-standby") && !psql_on_standby("prefer-standby"));
}
