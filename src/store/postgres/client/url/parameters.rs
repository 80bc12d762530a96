//! Every part of a URL or of a `key=value` string, under its keyword.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use crate::config::keywords;
use crate::log::{self, Level};
use crate::text;

pub(crate) type Parsed<T> = Result<T, String>;

/// Names that are safe to show wherever they stand: libpq's, and then those of other drivers and
/// of hosted services.
const WELL_KNOWN: &str = "\
    authtype gssdelegation gsslib krbsrvname max_protocol_version min_protocol_version \
    oauth_client_id oauth_client_secret oauth_issuer oauth_scope replication require_auth \
    requirepeer requiressl scram_client_key scram_server_key service servicefile sslcrldir \
    sslkeylogfile sslpassword tty \
    ApplicationName TimeZone api_key binary_parameters channelBinding charset cluster \
    connectTimeout connection_limit currentSchema database default_query_exec_mode encoding \
    endpoint idle_in_transaction_session_timeout loadBalanceHosts lock_timeout loginTimeout \
    pgbouncer pool pool_max_conns pool_min_conns pool_mode pool_timeout prepareThreshold \
    prepared_statements project reWriteBatchedInserts schema search_path socketTimeout \
    socket_timeout ssl sslNegotiation sslaccept sslfactory sslidentity statement_cache_capacity \
    statement_cache_size statement_timeout supa targetServerType tcpKeepAlive timezone \
    uselibpqcompat username workaround";

#[derive(Default)]
pub(crate) struct Parameters {
    values: BTreeMap<String, String>,
    /// Names that stand where a password could have spilled.
    unclear: BTreeSet<String>,
}

impl Parameters {
    pub(crate) fn split(text: &str) -> Parsed<Self> {
        let mut given = Self::default();
        match text.strip_prefix("postgresql://").or_else(|| text.strip_prefix("postgres://")) {
            Some(rest) => given.add_url(rest)?,
            None => given.add_list(keywords::split(text)?),
        }
        Ok(given)
    }

    fn add_url(&mut self, url: &str) -> Parsed<()> {
        let (rest, query) = url.split_once('?').unwrap_or((url, ""));
        let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
        if database.contains('@') {
            return Err("write / in a password as %2F, and @ in a database's name as %40".into());
        }
        let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) =
            hosts.split(',').map(split_port).collect::<Parsed<_>>()?;
        let (hosts, ports) = (hosts.join(","), ports.join(","));
        let parts = [("user", user), ("password", password), ("dbname", database)];
        for (name, value) in parts.into_iter().chain([("host", &*hosts), ("port", &*ports)]) {
            self.values.insert(name.into(), decode(value)?);
        }
        // A password with a `?` in it runs on to an `@` among the parameters.
        let credentials =
            url.rsplit_once('@').map(|(before, _)| before).filter(|it| it.contains(':'));
        let (mut at, mut pairs) = (rest.len() + 1, Vec::new());
        for pair in query.split('&') {
            let is_unclear = credentials.is_some_and(|credentials| at <= credentials.len());
            at += pair.len() + 1;
            let (name, value) = match pair.split_once('=') {
                None if pair.is_empty() => continue,
                None => return Err("a parameter lacks its =".into()),
                Some(("ssl", "true")) => ("sslmode", "require"),
                Some(pair) => pair,
            };
            let name = decode(name)?;
            self.unclear.extend(is_unclear.then(|| name.clone()));
            pairs.push((name, decode(value)?));
        }
        self.add_list(pairs);
        Ok(())
    }

    /// Whatever follows a password may be the rest of it.
    fn add_list(&mut self, pairs: Vec<(String, String)>) {
        let mut follows_password = false;
        for (name, value) in pairs {
            self.unclear.extend(follows_password.then(|| name.clone()));
            let lowercase = name.to_lowercase();
            follows_password |=
                ["password", "pwd", "secret"].iter().any(|it| lowercase.contains(it));
            self.values.insert(name, value);
        }
    }

    pub(crate) fn default_to(&mut self, name: &str, value: String) {
        self.values.entry(name.into()).or_insert(value);
    }

    pub(crate) fn has(&self, name: &str, value: &str) -> bool {
        self.values.get(name).is_some_and(|given| given == value)
    }

    pub(crate) fn take(&mut self, name: &str) -> Option<String> {
        self.values.remove(name).filter(|value| !value.is_empty())
    }

    /// The host may change its working directory later.
    pub(crate) fn path(&mut self, name: &str) -> Option<PathBuf> {
        self.take(name).map(|path| std::path::absolute(&path).unwrap_or(path.into()))
    }

    pub(crate) fn choice<T: Copy>(
        &mut self,
        name: &str,
        choices: &[(&str, T)],
    ) -> Parsed<Option<T>> {
        // An empty value is refused: the default may be weaker than what was meant.
        let Some(value) = self.values.remove(name) else { return Ok(None) };
        let chosen = choices.iter().find(|(word, _)| *word == value).ok_or_else(|| {
            let words = Vec::from_iter(choices.iter().map(|(word, _)| *word));
            format!("{name} can only be one of {}", words.join(", "))
        })?;
        Ok(Some(chosen.1))
    }

    /// For a setting that only tunes, so that a bad value need not shut anyone out.
    pub(crate) fn number(&mut self, name: &str) -> Option<i64> {
        let number = self.take(name)?.trim().parse().ok();
        if number.is_none() {
            log::write(Level::Error, format_args!("passing over {name}: it is not a whole number"));
        }
        number
    }

    /// Drops what has no bearing here, and refuses the rest: it may ask for protection.
    pub(crate) fn finish(mut self) -> Parsed<()> {
        self.choice("gssencmode", &[("disable", ()), ("prefer", ())])?;
        let harmless = ["client_encoding", "keepalives", "sslcompression", "tcp_user_timeout"];
        self.values.retain(|name, _| !harmless.iter().any(|start| name.starts_with(start)));
        let can_show = |name: &&String| {
            let is_word = name.chars().all(|it| it.is_alphanumeric() || "_-.".contains(it));
            WELL_KNOWN.split(' ').any(|known| known == *name)
                || is_word && !self.unclear.contains(*name)
        };
        match self.values.keys().find(can_show) {
            Some(name) => {
                Err(format!("the parameter {} is not supported", text::escape(name.as_bytes())))
            }
            None if self.values.is_empty() => Ok(()),
            None => Err("it has an unknown parameter, whose name may be part of a password".into()),
        }
    }
}

fn split_port(host: &str) -> Parsed<(&str, &str)> {
    let Some(bracketed) = host.strip_prefix('[') else {
        return Ok(host.split_once(':').unwrap_or((host, "")));
    };
    let parts = bracketed.split_once("]:").or_else(|| Some((bracketed.strip_suffix(']')?, "")));
    Ok(parts.ok_or("an IPv6 address lacks its ]")?)
}

fn decode(text: &str) -> Parsed<String> {
    let decoded = percent_encoding::percent_decode_str(text).decode_utf8().ok();
    let decoded = decoded.filter(|text| !text.contains('\0'));
    Ok(decoded.ok_or("a percent-encoded part is not text")?.into())
}
