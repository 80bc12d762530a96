//! `pkcs11:` URIs (RFC 7512).

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use cryptoki_sys::*;

use crate::cli::failure::{Result, quoted};
use crate::os;

const SCHEME: &[u8] = b"pkcs11:";

/// The attributes of a URI's path, in the order in which they are printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    LibraryManufacturer,
    LibraryDescription,
    LibraryVersion,
    SlotManufacturer,
    SlotDescription,
    SlotId,
    Model,
    Manufacturer,
    Serial,
    Token,
    Id,
    Object,
    Type,
}

const PART_NAMES: [(Part, &str); 13] = [
    (Part::LibraryManufacturer, "library-manufacturer"),
    (Part::LibraryDescription, "library-description"),
    (Part::LibraryVersion, "library-version"),
    (Part::SlotManufacturer, "slot-manufacturer"),
    (Part::SlotDescription, "slot-description"),
    (Part::SlotId, "slot-id"),
    (Part::Model, "model"),
    (Part::Manufacturer, "manufacturer"),
    (Part::Serial, "serial"),
    (Part::Token, "token"),
    (Part::Id, "id"),
    (Part::Object, "object"),
    (Part::Type, "type"),
];

/// The values of `type`.
pub(crate) const CLASS_NAMES: [(CK_OBJECT_CLASS, &str); 5] = [
    (CKO_PRIVATE_KEY, "private"),
    (CKO_PUBLIC_KEY, "public"),
    (CKO_SECRET_KEY, "secret-key"),
    (CKO_CERTIFICATE, "cert"),
    (CKO_DATA, "data"),
];

impl Part {
    fn is_of_object(self) -> bool {
        self >= Self::Id
    }

    fn name(self) -> &'static str {
        PART_NAMES[self as usize].1
    }

    /// One spelling for each value, so that values can be compared as bytes.
    fn canonical(self, value: Vec<u8>) -> Option<Vec<u8>> {
        let number = |text: &str| {
            text.parse::<u64>().ok().filter(|_| text.bytes().all(|byte| byte.is_ascii_digit()))
        };
        let text = str::from_utf8(&value);
        match self {
            Self::SlotId => Some(number(text.ok()?)?.to_string().into()),
            Self::LibraryVersion => {
                let (major, minor) = text.ok()?.split_once('.').unwrap_or((text.ok()?, "0"));
                Some(format!("{}.{}", number(major)?, number(minor)?).into())
            }
            Self::Type => class_named(&value).map(|_| value.to_ascii_lowercase()),
            _ => Some(value),
        }
    }
}

fn class_named(name: &[u8]) -> Option<CK_OBJECT_CLASS> {
    let mut classes = CLASS_NAMES.into_iter();
    classes.find(|(_, known)| known.as_bytes().eq_ignore_ascii_case(name)).map(|(class, _)| class)
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Uri {
    path: BTreeMap<Part, Vec<u8>>,
    /// The file that `pin-source` names.
    pin_file: Option<PathBuf>,
}

impl Uri {
    /// `None` if the text does not begin with `pkcs11:`. No error quotes a PIN.
    pub fn parse(text: &[u8]) -> Option<Result<Self>> {
        let (scheme, rest) = text.split_at_checked(SCHEME.len())?;
        scheme.eq_ignore_ascii_case(SCHEME).then(|| Self::parse_attributes(rest))
    }

    fn parse_attributes(text: &[u8]) -> Result<Self> {
        let (path, query) = split_once(text, b'?').unwrap_or((text, &[]));
        // Else `?pin-source=FILE;object=KEY` would name the whole token, for deletion too.
        if query.contains(&b';') {
            return Err(failure!(Usage, "the URI has a ';' after its '?'").advise(
                "Put the token and object before the '?', and write any other ';' as %3B.",
            ));
        }
        let path = path.split(|&byte| byte == b';').map(|attribute| (attribute, true));
        let query = query.split(|&byte| byte == b'&').map(|attribute| (attribute, false));
        let mut uri = Self::default();
        for (attribute, in_path) in path.chain(query).filter(|(text, _)| !text.is_empty()) {
            let (name, value) = split_once(attribute, b'=')
                .ok_or_else(|| failure!(Usage, "an attribute of the URI has no '='"))?;
            uri.read_attribute(&name.trim_ascii().to_ascii_lowercase(), value, in_path)?;
        }
        Ok(uri)
    }

    fn read_attribute(&mut self, name: &[u8], value: &[u8], in_path: bool) -> Result<()> {
        let value = unescape(value).ok_or_else(|| {
            failure!(Usage, "{} in the URI has a '%' without two hex digits", quoted(name))
                .advise("Write a percent sign as %25.")
        })?;
        let twice = || failure!(Usage, "the URI has {} twice", quoted(name));
        let part = PART_NAMES.iter().find(|(_, known)| known.as_bytes() == name);
        match (name, part, in_path) {
            (b"pin-value", ..) => {
                return Err(failure!(Usage, "a PIN in an argument can be seen by other users")
                    .advise("Use pin-source=FILE in the URI, --pin-file or JETON_PIN."));
            }
            (b"pin-source", ..) if self.pin_file.is_some() => return Err(twice()),
            (b"pin-source", ..) => {
                self.pin_file = Some(os::path_from_bytes(file_path(&value)?).into())
            }
            (_, Some((part, _)), true) if self.get(*part).is_some() => return Err(twice()),
            (_, Some((part, _)), true) => self.require(*part, value)?,
            (_, Some(_), false) => {
                return Err(failure!(Usage, "{} belongs before the URI's '?'", quoted(name)));
            }
            (_, None, true) => {
                return Err(failure!(Usage, "the URI has the unknown attribute {}", quoted(name)));
            }
            // These say how to find a module, which the command has no need of.
            (_, None, false) => {}
        }
        Ok(())
    }

    pub(crate) fn get(&self, part: Part) -> Option<&[u8]> {
        self.path.get(&part).map(Vec::as_slice)
    }

    pub(crate) fn with(mut self, part: Part, value: impl AsRef<[u8]>) -> Self {
        self.path.insert(part, value.as_ref().to_vec());
        self
    }

    pub(crate) fn remove(&mut self, part: Part) {
        self.path.remove(&part);
    }

    /// Adds an attribute, unless it contradicts what is there.
    pub(crate) fn require(&mut self, part: Part, value: Vec<u8>) -> Result<()> {
        let invalid = failure!(Usage, "{} is not a valid {}", quoted(&value), part.name());
        let value = part.canonical(value).ok_or(invalid)?;
        if self.get(part).is_some_and(|earlier| earlier != value) {
            return Err(failure!(Usage, "the arguments disagree on the {}", part.name()));
        }
        self.path.insert(part, value);
        Ok(())
    }

    pub(crate) fn merge(&mut self, other: Self) -> Result<()> {
        self.pin_file = other.pin_file.or(self.pin_file.take());
        other.path.into_iter().try_for_each(|(part, value)| self.require(part, value))
    }

    pub(crate) fn pin_file(&self) -> Option<&Path> {
        self.pin_file.as_deref()
    }

    pub(crate) fn class(&self) -> Option<CK_OBJECT_CLASS> {
        self.get(Part::Type).and_then(class_named)
    }

    pub(crate) fn names_object(&self) -> bool {
        self.path.keys().any(|part| part.is_of_object())
    }

    /// Whether all that this says of a library, slot and token holds in `description`.
    pub fn fits_token(&self, description: &Self) -> bool {
        let mut parts = self.path.iter().filter(|(part, _)| !part.is_of_object());
        parts.all(|(part, value)| description.get(*part) == Some(value))
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("pkcs11:")?;
        for (index, (part, value)) in self.path.iter().enumerate() {
            write!(f, "{}{}=", if index == 0 { "" } else { ";" }, part.name())?;
            for byte in value {
                if *part != Part::Id && (byte.is_ascii_alphanumeric() || b"-._".contains(byte)) {
                    write!(f, "{}", char::from(*byte))?;
                } else {
                    write!(f, "%{byte:02X}")?;
                }
            }
        }
        Ok(())
    }
}

fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

fn unescape(text: &[u8]) -> Option<Vec<u8>> {
    let mut pieces = text.split(|&byte| byte == b'%');
    let mut bytes = pieces.next()?.to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.extend(hex::decode(digits).ok()?);
        bytes.extend(rest);
    }
    Some(bytes)
}

fn file_path(source: &[u8]) -> Result<&[u8]> {
    if source.starts_with(b"|") {
        return Err(failure!(Usage, "pin-source must name a file, not a program")
            .advise("The configuration can give a token a PIN command."));
    }
    let prefixes: [&[u8]; 3] = [b"file://localhost", b"file://", b"file:"];
    Ok(prefixes.iter().find_map(|prefix| source.strip_prefix(*prefix)).unwrap_or(source))
}

impl serde::Serialize for Uri {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_is_read_is_printed_with_the_same_meaning() {
        let names = PART_NAMES.map(|(_, name)| format!(";{name}="));
        let mut pieces = vec!["%", "%fF", "%3b", "1", ".", "cert", "é", " ", "=", "?", "&", "\0"];
        pieces.extend(names.iter().map(String::as_str));
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(7512), 0);
        for _ in 0..20_000 {
            let text: String = (0..6).map(|_| pieces[random.usize(..pieces.len())]).collect();
            if let Some(Ok(uri)) = Uri::parse(format!("pkcs11:{text}").as_bytes()) {
                assert_eq!(Uri::parse(uri.to_string().as_bytes()).unwrap().unwrap(), uri, "{text}");
                accepted += 1;
            }
        }
        assert!(accepted > 100);
    }
}
