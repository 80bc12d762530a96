//! Connection strings in libpq's forms. No message quotes a value, since a password with a
//! character left unencoded can end up anywhere.

mod parameters;

use std::fmt;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use zeroize::Zeroizing;

use self::parameters::{Parameters, Parsed};
use crate::crypto::random;
use crate::os::socket::TcpSettings;
use crate::os::{self};

pub(crate) const DEFAULT_SOCKET_FOLDER: &str = "/var/run/postgresql";
const DEFAULT_PORT: u16 = 5432;

/// Whoever sets one of these for libpq counts on it, so none may be passed over in silence.
const PROTECTIVE_VARIABLES: [(&str, &str); 12] = [
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcrl", "PGSSLCRL"),
    ("sslcrldir", "PGSSLCRLDIR"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("sslcertmode", "PGSSLCERTMODE"),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
    ("requirepeer", "PGREQUIREPEER"),
    ("require_auth", "PGREQUIREAUTH"),
];

pub struct Url {
    pub hosts: Vec<Host>,
    pub(crate) user: String,
    pub(crate) database: String,
    pub(crate) password: Option<Zeroizing<String>>,
    pub(crate) passfile: Option<PathBuf>,
    pub(crate) options: Option<String>,
    pub(crate) application_name: String,
    pub(crate) connect_timeout: Option<Duration>,
    pub(crate) role: Role,
    balances_load: bool,
    pub(crate) channel_binding: Demand,
    pub(crate) tls: TlsSettings,
    pub(crate) tcp: TcpSettings,
}

pub struct Host {
    /// A name, an IP address, or the folder of a Unix socket.
    pub(crate) name: String,
    pub(crate) address: Option<IpAddr>,
    pub(crate) port: u16,
}

/// The kind of server to settle on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
    PreferStandby,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Demand {
    Disable,
    Prefer,
    Require,
}

pub(crate) struct TlsSettings {
    pub(crate) mode: TlsMode,
    pub(crate) roots: Option<PathBuf>,
    pub(crate) revocations: Option<PathBuf>,
    pub(crate) certificate: Option<PathBuf>,
    pub(crate) key: Option<PathBuf>,
    pub(crate) sends_name: bool,
    pub(crate) client_certificate: Demand,
    /// The handshake begins without asking whether the server offers it.
    pub(crate) is_direct: bool,
    /// The minor numbers: 2 is TLS 1.2.
    pub(crate) versions: RangeInclusive<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum TlsMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

impl Url {
    pub fn parse(url: &str) -> Parsed<Self> {
        Self::parse_with(url, |name| Some(os::env(name)?.to_string_lossy().into()))
    }

    fn parse_with(url: &str, variable: impl Fn(&str) -> Option<String>) -> Parsed<Self> {
        let mut given = Parameters::split(url)?;
        for (name, fallback) in PROTECTIVE_VARIABLES {
            if let Some(value) = variable(fallback) {
                given.default_to(name, value);
            }
        }
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1'))
            && !given.has("sslrootcert", "system")
        {
            given.default_to("sslmode", "require".into());
        }
        let hosts = given.hosts()?;
        let user = given.take("user").or_else(os::user_name).ok_or("it names no user")?;
        let roles = [
            ("any", Role::Any),
            ("read-write", Role::ReadWrite),
            ("read-only", Role::ReadOnly),
            ("primary", Role::Primary),
            ("standby", Role::Standby),
            ("prefer-standby", Role::PreferStandby),
        ];
        let orders = [("disable", false), ("random", true)];
        let bindings = [
            ("disable", Demand::Disable),
            ("prefer", Demand::Prefer),
            ("require", Demand::Require),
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
            balances_load: given.choice("load_balance_hosts", &orders)?.unwrap_or(false),
            channel_binding: given.choice("channel_binding", &bindings)?.unwrap_or(Demand::Prefer),
            tls: given.tls()?,
            tcp: given.tcp(),
        };
        given.finish().map(|()| url)
    }

    /// Shuffles hosts or addresses, if the URL asks for that.
    pub(crate) fn balance<T>(&self, choices: &mut [T]) {
        if self.balances_load {
            choices.sort_by_cached_key(|_| random::array::<8>().ok());
        }
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let hosts = Vec::from_iter(self.hosts.iter().map(Host::to_string)).join(",");
        write!(f, "postgresql://{}@{hosts}/{}", self.user, self.database)
    }
}

impl Host {
    pub(crate) fn is_local(&self) -> bool {
        self.address.is_none() && self.name.starts_with(['/', '@'])
    }
}

impl Role {
    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Any => "ready",
            Self::ReadWrite => "writable",
            Self::ReadOnly => "read-only",
            Self::Primary => "a primary",
            Self::Standby | Self::PreferStandby => "a standby",
        }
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

impl Parameters {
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
        let trusts_system = self.has("sslrootcert", "system");
        let roots = self.path("sslrootcert");
        let (mode, roots) = match (self.choice("sslmode", &modes)?, trusts_system) {
            (mode, false) => (mode.unwrap_or(TlsMode::Prefer), roots),
            (None | Some(TlsMode::VerifyFull), true) => (TlsMode::VerifyFull, Some(system_roots())),
            // Anyone can have a certificate from those authorities, for a name of their own.
            _ => return Err("sslrootcert=system needs sslmode=verify-full".into()),
        };
        let negotiations = [("postgres", false), ("direct", true)];
        let is_direct = self.choice("sslnegotiation", &negotiations)?.unwrap_or(false);
        if is_direct && mode < TlsMode::Require {
            return Err("sslnegotiation=direct needs sslmode=require or stronger".into());
        }
        let versions = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
        let oldest = self.choice("ssl_min_protocol_version", &versions)?.unwrap_or(2);
        let newest = self.choice("ssl_max_protocol_version", &versions[2..])?.unwrap_or(3);
        if newest < oldest {
            return Err("ssl_max_protocol_version is below ssl_min_protocol_version".into());
        }
        let demands =
            [("disable", Demand::Disable), ("allow", Demand::Prefer), ("require", Demand::Require)];
        Ok(TlsSettings {
            mode,
            roots,
            revocations: self.path("sslcrl"),
            certificate: self.path("sslcert"),
            key: self.path("sslkey"),
            sends_name: self.choice("sslsni", &[("0", false), ("1", true)])?.unwrap_or(true),
            client_certificate: self.choice("sslcertmode", &demands)?.unwrap_or(Demand::Prefer),
            is_direct,
            versions: oldest..=newest,
        })
    }

    /// The system's first probe comes after two hours, long after a NAT has forgotten the session.
    fn tcp(&mut self) -> TcpSettings {
        let keeps_alive = self.number("keepalives") != Some(0);
        // Linux takes no more than `most`.
        let mut number = |name, usual, most: i32| {
            Some(self.number(name).unwrap_or(usual).clamp(0, most.into()) as u64)
                .filter(|&it| it > 0)
        };
        TcpSettings {
            keeps_alive,
            idle: number("keepalives_idle", 30, 32767).map(Duration::from_secs),
            interval: number("keepalives_interval", 10, 32767).map(Duration::from_secs),
            count: number("keepalives_count", 3, 127).map(|count| count as u32),
            user_timeout: number("tcp_user_timeout", 0, i32::MAX).map(Duration::from_millis),
        }
    }
}

fn system_roots() -> PathBuf {
    let bundles = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt"];
    bundles
        .map(PathBuf::from)
        .into_iter()
        .find(|path| os::exists(path))
        .unwrap_or(bundles[0].into())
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
            ("host=a,b port = 7 user=u password='hunt er2' dbname=d", "u@a:7,b:7/d"),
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
        assert!(mode("", "PGCHANNELBINDING", "always").unwrap_err().contains("channel_binding"));
        assert!(mode("", "PGSSLCERTMODE", "always").unwrap_err().contains("sslcertmode"));
        assert_eq!(mode("", "PGREQUIRESSL", "1"), Ok(TlsMode::Require));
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
            ("h?channel_binding=hunter2", "channel_binding can only"),
            ("h?gssencmode=require", "gssencmode can only"),
            ("u:hunter2@h?colour=red", "colour is not supported"),
            ("h?colour=red&password=hunter2", "colour is not supported"),
            ("h?password=a&hunter2=b", "unknown parameter"),
            ("h?password:hunter2=b", "unknown parameter"),
            ("u:12?a=b&hunter2=c@h", "unknown parameter"),
            ("h?password=hunter2&pgbouncer=true", "pgbouncer is not supported"),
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
