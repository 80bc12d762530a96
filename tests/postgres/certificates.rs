//! Certificates in a server's folder, made with the commands of PostgreSQL's manual.

use std::fs;

use crate::eventually;
use crate::server::Server;

pub const RSA: &str = "-newkey rsa:2048";
pub const P256: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";
pub const P521: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-521";
pub const AUTHORITY: &str = "basicConstraints=critical,CA:TRUE";

impl Server {
    /// It is an authority's, and has no alternative name.
    pub fn self_signed(&self, file: &str, name: &str, key: &str) {
        let files = format!("-out {file}.crt -keyout {file}.key");
        self.run(&format!("openssl req -new -x509 -nodes -text {key} {files} -subj /CN={name}"));
    }

    /// Without extensions, OpenSSL before 3.2 makes a certificate of version 1. `signing` is the
    /// issuer's file and any further options.
    pub fn issue(&self, file: &str, name: &str, key: &str, signing: &str, extensions: &str) {
        let files = format!("-out {file}.csr -keyout {file}.key");
        self.run(&format!("openssl req -new -nodes -text {key} {files} -subj /CN={name}"));
        let (issuer, options) = signing.split_once(' ').unwrap_or((signing, "-days 365"));
        let signer = match issuer == file {
            true => format!("-signkey {file}.key"),
            false => format!("-CA {issuer}.crt -CAkey {issuer}.key -CAcreateserial"),
        };
        let mut line = format!("openssl x509 -req -in {file}.csr -text {signer} {options}");
        if !extensions.is_empty() {
            fs::write(self.path("extensions"), extensions).unwrap();
            line += " -extfile extensions";
        }
        self.run(&format!("{line} -out {file}.crt"));
    }

    pub fn join(&self, file: &str, parts: &[&str]) {
        let parts = parts.iter().map(|part| fs::read_to_string(self.path(part)).unwrap());
        fs::write(self.path(file), String::from_iter(parts)).unwrap();
    }

    pub fn revoke(&self, file: &str, issuer: &str, revoked: &[&str], dates: &str) {
        let settings = format!("[ca]\ndefault_ca=it\n[it]\ndatabase={file}.index");
        fs::write(self.path("ca.conf"), settings).unwrap();
        self.run(&format!("touch {file}.index"));
        let signer = format!("-cert {issuer}.crt -keyfile {issuer}.key -md sha256");
        for name in revoked {
            self.run(&format!("openssl ca -config ca.conf {signer} -revoke {name}.crt"));
        }
        self.run(&format!("openssl ca -config ca.conf {signer} -gencrl {dates} -out {file}"));
    }

    /// Has the running server take up a certificate, and settings that last until the next call.
    pub fn present(&self, file: &str, settings: &str) {
        let mark = fastrand::u64(..).to_string();
        let files = format!("ssl_cert_file='../{file}.crt'\nssl_key_file='../{file}.key'");
        let all = format!("ssl=on\n{files}\ntest.mark='{mark}'\n{settings}");
        fs::write(self.path("data/postgresql.auto.conf"), all).unwrap();
        self.run("pg_ctl reload -D data");
        eventually(|| self.sql("SELECT current_setting('test.mark', true)") == mark);
        assert!(!self.log().contains("not reloaded"));
    }
}
