//! Where the tokens are kept, and how to show that without a password.

use std::fmt;
use std::path::PathBuf;

use super::keywords;

#[derive(Clone, PartialEq)]
pub enum StoreLocation {
    Folder(PathBuf),
    /// A URL or a `key=value` string, which may hold a password.
    Postgres(String),
}

impl StoreLocation {
    /// The cause leaves the text out, since it may hold a password.
    pub(super) fn from_url(url: &str) -> Result<Self, &'static str> {
        if after_scheme(url).is_none() {
            keywords::split(url)?;
        }
        Ok(Self::Postgres(url.into()))
    }
}

fn after_scheme(url: &str) -> Option<&str> {
    url.strip_prefix("postgresql://").or_else(|| url.strip_prefix("postgres://"))
}

/// The pairs that say where a database is.
fn place_in_keywords(text: &str) -> String {
    let mut pairs = keywords::split(text).unwrap_or_default();
    pairs.retain(|(name, _)| matches!(&**name, "host" | "hostaddr" | "port" | "dbname"));
    let pairs = Vec::from_iter(pairs.iter().map(|(name, value)| format!("{name}={value}")));
    if pairs.is_empty() { "postgresql://".into() } else { pairs.join(" ") }
}

/// Shows a URL without its credentials and parameters.
impl fmt::Display for StoreLocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let url = match self {
            Self::Folder(path) => return path.display().fmt(f),
            Self::Postgres(text) => match after_scheme(text) {
                Some(url) => url,
                None => return place_in_keywords(text).fmt(f),
            },
        };
        let before_parameters = url.split('?').next().unwrap_or_default();
        // An `@` after a `?` leaves it unclear which of the two is part of a password.
        let place = match url.rfind('@') {
            Some(at) => before_parameters.get(at + 1..).unwrap_or("..."),
            None => before_parameters,
        };
        write!(f, "postgresql://{place}")
    }
}

impl fmt::Debug for StoreLocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_never_shows_its_password() {
        for (url, shown) in [
            ("postgres://me:secret@a:1,b/db", "a:1,b/db"),
            ("postgresql://me:se@c/ret@host/db?sslmode=require", "host/db"),
            ("postgresql:///db?password=secret", "/db"),
            ("postgresql://me:se?cret@host/db", "..."),
            ("postgresql://host/db?password=se@cret", "..."),
        ] {
            let location = StoreLocation::from_url(url).unwrap();
            assert_eq!(format!("{location:?}"), format!("postgresql://{shown}"));
        }
        let location = StoreLocation::from_url("host=a password='se://c ret' user=me dbname=db");
        assert_eq!(location.unwrap().to_string(), "host=a dbname=db");
    }
}
