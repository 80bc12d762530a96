//! Connection URLs in libpq's forms. No message quotes a part of one, since a password with a
//! character left unencoded can end up anywhere in it.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use zeroize::Zeroizing;

pub const DEFAULT_SOCKET_FOLDER: &str = "/var/run/postgresql";
const DEFAULT_PORT: u16 = 5432;

/// Whoever sets one of these for libpq counts on it, so none may be passed over in silence.
const PROTECTIVE_VARIABLES: [(&str, &str); 11] = [
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcrl", "PGSSLCRL"),
    ("sslcrldir", "PGSSLCRLDIR"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
    ("requirepeer", "PGREQUIREPEER"),
    ("require_auth", "PGREQUIREAUTH"),
];

pub struct Url {
    pub hosts: Vec<Host>,
    pub user: String,
    pub database: String,
    pub password: Option<Zeroizing<String>>,
    pub passfile: Option<PathBuf>,
    pub options: Option<String>,
    pub application_name: String,
    pub connect_timeout: Option<Duration>,
    pub role: Role,
    pub tls: TlsSettings,
}

pub struct Host {
    /// A name, an IP address, or the folder of a Unix socket.
    pub name: String,
    pub address: Option<IpAddr>,
    pub port: u16,
}

/// The kind of server to settle on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
}

pub struct TlsSettings {
    pub mode: TlsMode,
    pub roots: Option<PathBuf>,
    pub revocations: Option<PathBuf>,
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub sends_name: bool,
    pub allows_1_2: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum TlsMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

type Parsed<T> = Result<T, String>;

impl Url {
    pub fn parse(url: &str) -> Parsed<Self> {
        Self::parse_with(url, |name| Some(crate::os::env(name)?.to_string_lossy().into()))
    }

    fn parse_with(url: &str, variable: impl Fn(&str) -> Option<String>) -> Parsed<Self> {
        let mut given = Parameters::split(url)?;
        for (name, fallback) in PROTECTIVE_VARIABLES {
            if let Some(value) = variable(fallback) {
                given.0.entry(name.into()).or_insert(value);
            }
        }
        let hosts = given.hosts()?;
        let user = given.take("user").or_else(crate::os::user_name).ok_or("it names no user")?;
        let roles = [
            ("any", Role::Any),
            ("read-write", Role::ReadWrite),
            ("read-only", Role::ReadOnly),
            ("primary", Role::Primary),
            ("standby", Role::Standby),
        ];
        // Unlike libpq's default, this does not settle on a standby while the primary is away.
        let usual_role = if hosts.len() > 1 { Role::ReadWrite } else { Role::Any };
        let seconds = given.take("connect_timeout").map(|text| text.parse::<i32>()).transpose();
        let seconds = seconds.map_err(|_| "connect_timeout is not a whole number")?;
        let fallback_name = given.take("fallback_application_name").unwrap_or("jeton".into());
        let url = Self {
            hosts,
            database: given.take("dbname").unwrap_or_else(|| user.clone()),
            user,
            password: given.take("password").map(Zeroizing::new),
            passfile: given.path("passfile"),
            options: given.take("options"),
            application_name: given.take("application_name").unwrap_or(fallback_name),
            connect_timeout: seconds.filter(|&it| it > 0).map(|it| Duration::from_secs(it as u64)),
            role: given.choice("target_session_attrs", &roles)?.unwrap_or(usual_role),
            tls: given.tls()?,
        };
        given.finish().map(|()| url)
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let hosts = Vec::from_iter(self.hosts.iter().map(Host::to_string)).join(",");
        write!(f, "postgresql://{}@{hosts}/{}", self.user, self.database)
    }
}

impl Host {
    pub fn is_local(&self) -> bool {
        self.address.is_none() && self.name.starts_with(['/', '@'])
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.name.contains(':') {
            true => write!(f, "[{}]:{}", self.name, self.port),
            false => write!(f, "{}:{}", self.name.replace('/', "%2F"), self.port),
        }
    }
}

/// Every part of a URL under its keyword.
struct Parameters(BTreeMap<String, String>);

impl Parameters {
    fn split(url: &str) -> Parsed<Self> {
        let rest = url.strip_prefix("postgresql://").or_else(|| url.strip_prefix("postgres://"));
        let rest = rest.ok_or("it does not begin with postgresql://")?;
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
        if database.contains('@') {
            return Err("write / in a password as %2F, and @ in a database's name as %40".into());
        }
        let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) =
            hosts.split(',').map(split_port).collect::<Parsed<_>>()?;
        let (hosts, ports) = (hosts.join(","), ports.join(","));
        let mut pairs = vec![("user", user), ("password", password), ("dbname", database)];
        pairs.extend([("host", &*hosts), ("port", &*ports)]);
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            pairs.push(match pair.split_once('=').ok_or("a parameter lacks its =")? {
                ("ssl", "true") => ("sslmode", "require"),
                pair => pair,
            });
        }
        let decoded = pairs.into_iter().map(|(name, value)| Ok((decode(name)?, decode(value)?)));
        decoded.collect::<Parsed<_>>().map(Self)
    }

    fn take(&mut self, name: &str) -> Option<String> {
        self.0.remove(name).filter(|value| !value.is_empty())
    }

    /// The host may change its working directory later.
    fn path(&mut self, name: &str) -> Option<PathBuf> {
        self.take(name).map(|path| std::path::absolute(&path).unwrap_or(path.into()))
    }

    fn choice<T: Copy>(&mut self, name: &str, choices: &[(&str, T)]) -> Parsed<Option<T>> {
        // An empty value is refused: the default may be weaker than what was meant.
        let Some(value) = self.0.remove(name) else { return Ok(None) };
        let chosen = choices.iter().find(|(word, _)| *word == value).ok_or_else(|| {
            let words = Vec::from_iter(choices.iter().map(|(word, _)| *word));
            format!("{name} can only be one of {}", words.join(", "))
        })?;
        Ok(Some(chosen.1))
    }

    fn hosts(&mut self) -> Parsed<Vec<Host>> {
        let [names, addresses, ports] = ["host", "hostaddr", "port"].map(|keyword| {
            self.take(keyword).map_or(vec![], |list| list.split(',').map(String::from).collect())
        });
        let count = names.len().max(addresses.len()).max(1);
        let fits = |list: &[String]| list.is_empty() || list.len() == count;
        if !(fits(&names) && fits(&addresses) && (fits(&ports) || ports.len() == 1)) {
            return Err("the numbers of hosts, addresses and ports differ".into());
        }
        let host = |index: usize| {
            let item = |list: &[String]| {
                list.get(index).or(list.first()).filter(|item| !item.is_empty()).cloned()
            };
            let address = item(&addresses).map(|text| text.parse()).transpose();
            let port = item(&ports).map_or(Some(DEFAULT_PORT), |text| text.parse().ok());
            Ok(Host {
                name: item(&names).or(item(&addresses)).unwrap_or(DEFAULT_SOCKET_FOLDER.into()),
                address: address.map_err(|_| "hostaddr is not an IP address")?,
                port: port.filter(|&port| port > 0).ok_or("a port is not from 1 to 65535")?,
            })
        };
        (0..count).map(host).collect()
    }

    fn tls(&mut self) -> Parsed<TlsSettings> {
        let modes = [
            ("disable", TlsMode::Disable),
            ("allow", TlsMode::Allow),
            ("prefer", TlsMode::Prefer),
            ("require", TlsMode::Require),
            ("verify-ca", TlsMode::VerifyCa),
            ("verify-full", TlsMode::VerifyFull),
        ];
        let trusts_system = self.0.get("sslrootcert").is_some_and(|roots| roots == "system");
        let roots = self.path("sslrootcert");
        let (mode, roots) = match (self.choice("sslmode", &modes)?, trusts_system) {
            (mode, false) => (mode.unwrap_or(TlsMode::Prefer), roots),
            (None | Some(TlsMode::VerifyFull), true) => (TlsMode::VerifyFull, Some(system_roots())),
            // Anyone can have a certificate from those authorities, for a name of their own.
            _ => return Err("sslrootcert=system needs sslmode=verify-full".into()),
        };
        let versions = [("TLSv1", true), ("TLSv1.1", true), ("TLSv1.2", true), ("TLSv1.3", false)];
        Ok(TlsSettings {
            mode,
            roots,
            revocations: self.path("sslcrl"),
            certificate: self.path("sslcert"),
            key: self.path("sslkey"),
            sends_name: self.choice("sslsni", &[("0", false), ("1", true)])?.unwrap_or(true),
            allows_1_2: self.choice("ssl_min_protocol_version", &versions)?.unwrap_or(true),
        })
    }

    /// Drops what has no bearing here, and refuses the rest: it may ask for protection.
    fn finish(mut self) -> Parsed<()> {
        for name in ["channel_binding", "gssencmode"] {
            self.choice(name, &[("disable", ()), ("prefer", ())])?;
        }
        let harmless = ["client_encoding", "keepalives", "sslcompression", "tcp_user_timeout"];
        let is_harmless = |name: &str| harmless.iter().any(|start| name.starts_with(start));
        match self.0.iter().find(|(name, _)| !is_harmless(name)) {
            None => Ok(()),
            Some((name, _)) if UNSUPPORTED.split(' ').any(|known| known == name) => {
                Err(format!("the parameter {name} is not supported"))
            }
            Some(_) => Err("it has an unknown parameter".into()),
        }
    }
}

const UNSUPPORTED: &str = "gsslib krbsrvname replication require_auth requirepeer requiressl \
                           service ssl_max_protocol_version sslcrldir sslpassword";

fn system_roots() -> PathBuf {
    let bundles = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"];
    bundles.map(PathBuf::from).into_iter().find(|path| path.exists()).unwrap_or(bundles[0].into())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_libpqs_forms() {
        for (url, shown) in [
            ("postgres://u", "u:5432/"),
            ("postgresql://u:hunter2@h/d", "u@h:5432/d"),
            ("postgresql://u:hunt@er2@a:1,[::1]:2,[::2]/d", "u@a:1,[::1]:2,[::2]:5432/d"),
            ("postgresql:///d?host=/run/x&port=7&user=a%40b", "a@b@%2Frun%2Fx:7/d"),
            ("postgresql://u@%2Frun/?password=hunter2", "u@%2Frun:5432/u"),
            ("postgresql://u@/d?host=a,b&port=7&keepalives_idle=5", "u@a:7,b:7/d"),
            ("postgresql://u@?hostaddr=127.0.0.1&dbname=%C3%A9", "u@127.0.0.1:5432/é"),
            ("postgresql://u@", "u@%2Fvar%2Frun%2Fpostgresql:5432/u"),
        ] {
            let text = Url::parse(url).unwrap().to_string();
            assert!(text.contains(shown) && !text.contains("hunt"), "{text}");
        }
        let url = Url::parse("postgresql://u:a%2Fb@a,b?ssl=true").unwrap();
        assert_eq!((url.tls.mode, url.role), (TlsMode::Require, Role::ReadWrite));
        assert_eq!(*url.password.unwrap(), "a/b");
    }

    #[test]
    fn libpqs_variables_protect_unless_the_url_says_otherwise() {
        let mode = |query: &str, name: &str, value: &str| {
            let variable = |asked: &str| (asked == name).then(|| value.into());
            Url::parse_with(&format!("postgresql://u@h?{query}"), variable).map(|it| it.tls.mode)
        };
        assert_eq!(mode("", "PGSSLMODE", "verify-full"), Ok(TlsMode::VerifyFull));
        assert_eq!(mode("sslmode=verify-ca", "PGSSLMODE", "disable"), Ok(TlsMode::VerifyCa));
        assert!(mode("", "PGCHANNELBINDING", "require").unwrap_err().contains("channel_binding"));
        assert!(mode("", "PGREQUIREAUTH", "md5").unwrap_err().contains("require_auth"));
    }

    #[test]
    fn refuses_without_quoting() {
        for (url, cause) in [
            ("u:12/hunter2@h/d", "%2F"),
            ("u:hunter2", "a port is not"),
            ("u:12?hunter2=@h", "unknown parameter"),
            ("h?password=a&hunter2", "lacks its ="),
            ("h?sslmode=hunter2", "sslmode can only be one of disable,"),
            ("h?sslmode=", "sslmode can only be"),
            ("h?channel_binding=require", "channel_binding can only"),
            ("h?requirepeer=hunter2", "requirepeer is not supported"),
            ("h?sslrootcert=system&sslmode=require", "verify-full"),
            ("a,b,c?port=1,2", "differ"),
            ("[::1", "lacks its ]"),
            ("u:hunter2%00@h", "not text"),
        ] {
            let message = Url::parse(&format!("postgresql://{url}")).err().unwrap();
            assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
        }
    }
}
