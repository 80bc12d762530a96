//! `/metrics` and `/healthz` over HTTP, with one request to a connection.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::Arc;

use super::applications::Applications;
use super::paced::Paced;
use super::registry::Entry;
use crate::limits;
use crate::log::{self, Level};

pub(super) fn serve(applications: &Arc<Applications>, entry: &Entry) {
    let paced = Paced::new(&entry.connection, applications.config().server_timeout);
    if let Err(error) = paced.and_then(|paced| answer(applications, &paced)) {
        log::write(Level::Info, format_args!("a request for metrics has failed: {error}"));
    }
}

fn answer(applications: &Applications, mut stream: &Paced) -> io::Result<()> {
    let mut lines = BufReader::new(stream.take(limits::HTTP_REQUEST_BYTES)).lines();
    let mut next = || lines.next().unwrap_or_else(|| Err(io::Error::other("it has no end")));
    let request = next()?;
    while !next()?.is_empty() {}
    stream.end_message();

    let mut words = request.split([' ', '?']);
    let (method, path) = (words.next(), words.next());
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics")) => ("200 OK", applications.metrics_page()),
        (Some("GET" | "HEAD"), Some("/healthz")) => health(applications),
        (Some("GET" | "HEAD"), _) => ("404 Not Found", "try /metrics or /healthz\n".into()),
        _ => ("501 Not Implemented", "only GET and HEAD are\n".into()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == Some("HEAD") { "" } else { &body }
    );
    stream.write_all(response.as_bytes())
}

/// The cause goes only to the log, since anyone may ask.
fn health(applications: &Applications) -> (&'static str, String) {
    match applications.check_health() {
        Ok(()) => ("200 OK", "ok\n".into()),
        Err(error) => {
            log::write(Level::Error, format_args!("the health check fails: {error}"));
            ("503 Service Unavailable", "the store or the audit trail is failing\n".into())
        }
    }
}
