//! SCRAM-SHA-256 (RFC 5802 and 7677) and its channel binding. The protocol crate's own takes its
//! nonce from a thread-local generator, which is gone by the time `atexit` handlers run.

use std::num::NonZeroU32;

use base64ct::{Base64, Encoding};
use postgres_protocol::authentication::sasl::{SCRAM_SHA_256, SCRAM_SHA_256_PLUS};
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;
use ring::{digest, hmac, pbkdf2};
use zeroize::Zeroizing;

use super::url::Demand;
use super::{Connection, Fault, Result};
use crate::crypto::aws_lc::x509::Certificate;
use crate::crypto::{hash, random};

/// The server chooses the count, and no time limit covers the work. Its default is 4,096.
const MOST_ITERATIONS: u32 = 1_000_000;

/// What ties a login to its TLS session, so that a server in the middle cannot pass it on.
#[derive(Debug, PartialEq)]
pub(crate) enum Binding {
    None,
    /// The server is told so, and notices if its offer was removed on the way.
    NotOffered,
    CertificateHash(Vec<u8>),
}

impl Binding {
    pub(crate) fn choose(
        demand: Demand,
        is_offered: bool,
        certificate: Option<&[u8]>,
    ) -> Result<Self> {
        let (binding, cause) = match certificate.filter(|_| demand != Demand::Disable) {
            None => (Self::None, "the connection has no TLS"),
            Some(_) if !is_offered => (Self::NotOffered, "the server does not offer it"),
            Some(certificate) => match end_point(certificate) {
                Some(hash) => return Ok(Self::CertificateHash(hash)),
                None => (Self::None, "the signature on the server's certificate names no hash"),
            },
        };
        if demand == Demand::Require { Err(unbound(cause)) } else { Ok(binding) }
    }
}

pub(crate) fn unbound(cause: &str) -> Fault {
    Fault::other(format!("channel_binding=require, but {cause}"))
}

/// `tls-server-end-point` of RFC 5929.
fn end_point(certificate: &[u8]) -> Option<Vec<u8>> {
    let named = Certificate::parse(certificate).ok()?.signature_hash()?;
    let is_broken = *named == hash::MD5 || *named == hash::SHA1;
    Some(if is_broken { &hash::SHA256 } else { named }.digest(certificate).to_vec())
}

pub(crate) async fn log_in(
    connection: &mut Connection,
    password: &str,
    binding: &Binding,
) -> Result<()> {
    let (mechanism, header, bound) = match binding {
        Binding::None => (SCRAM_SHA_256, "n,,", &[][..]),
        Binding::NotOffered => (SCRAM_SHA_256, "y,,", &[][..]),
        Binding::CertificateHash(hash) => (SCRAM_SHA_256_PLUS, "p=tls-server-end-point,,", &**hash),
    };
    let nonce: [u8; 18] = random::array().map_err(|error| Fault::other(error.to_string()))?;
    let nonce = Base64::encode_string(&nonce);
    let greeting = format!("n=,r={nonce}");
    let first = format!("{header}{greeting}");
    connection
        .send(|out| frontend::sasl_initial_response(mechanism, first.as_bytes(), out))
        .await?;

    let unusable = || Fault::other("the server's SCRAM challenge is not usable");
    let Message::AuthenticationSaslContinue(challenge) = connection.receive().await? else {
        return Err(unusable());
    };
    let challenge = str::from_utf8(challenge.data()).map_err(|_| unusable())?;
    let (nonces, salt, iterations) = parse(challenge, &nonce).ok_or_else(unusable)?;
    let (client_key, server_key) = keys(password, &salt, iterations);
    let answer =
        format!("c={},r={nonces}", Base64::encode_string(&[header.as_bytes(), bound].concat()));
    let transcript = format!("{greeting},{challenge},{answer}");
    let stored_key = digest::digest(&digest::SHA256, client_key.as_ref());
    let signature = hmac::sign(&key(stored_key.as_ref()), transcript.as_bytes());
    let proof =
        Vec::from_iter(client_key.as_ref().iter().zip(signature.as_ref()).map(|(a, b)| a ^ b));
    let answer = format!("{answer},p={}", Base64::encode_string(&proof));
    connection.send(|out| frontend::sasl_response(answer.as_bytes(), out)).await?;

    let proof = match connection.receive().await? {
        Message::AuthenticationSaslFinal(last) => str::from_utf8(last.data())
            .ok()
            .and_then(|last| Base64::decode_vec(last.strip_prefix("v=")?).ok()),
        _ => None,
    };
    hmac::verify(&key(server_key.as_ref()), transcript.as_bytes(), &proof.unwrap_or_default())
        .map_err(|_| Fault::other("the server did not prove that it knows the password"))
}

/// Both sides' nonces, the salt and the count of iterations.
fn parse<'a>(challenge: &'a str, own_nonce: &str) -> Option<(&'a str, Vec<u8>, NonZeroU32)> {
    let mut fields = challenge.split(',');
    let mut field = |name| fields.next()?.strip_prefix(name);
    let nonces = field("r=").filter(|nonces| nonces.starts_with(own_nonce))?;
    let salt = Base64::decode_vec(field("s=")?).ok()?;
    let iterations: NonZeroU32 = field("i=")?.parse().ok()?;
    (iterations.get() <= MOST_ITERATIONS).then_some((nonces, salt, iterations))
}

/// The client's key and the server's.
fn keys(password: &str, salt: &[u8], iterations: NonZeroU32) -> (hmac::Tag, hmac::Tag) {
    // PostgreSQL takes a password that SASLprep refuses as it is.
    let password = stringprep::saslprep(password).unwrap_or(password.into());
    let password = Zeroizing::new(password.into_owned());
    let mut salted = Zeroizing::new([0; digest::SHA256_OUTPUT_LEN]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, iterations, salt, password.as_bytes(), &mut *salted);
    let salted = key(&*salted);
    (hmac::sign(&salted, b"Client Key"), hmac::sign(&salted, b"Server Key"))
}

fn key(bytes: &[u8]) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, bytes)
}

#[cfg(test)]
mod tests {
    use super::{Binding, Demand};

    #[test]
    fn a_missing_offer_is_reported_to_the_server_or_refused() {
        let choose = |demand| Binding::choose(demand, false, Some(b"certificate")).ok();
        assert_eq!(choose(Demand::Disable), Some(Binding::None));
        assert_eq!(choose(Demand::Prefer), Some(Binding::NotOffered));
        assert_eq!(choose(Demand::Require), None);
    }

    #[test]
    fn refuses_replayed_and_costly_challenges() {
        let is_usable = |challenge| super::parse(challenge, "own").is_some();
        assert!(is_usable("r=ownmore,s=c2FsdA==,i=4096"));
        let bad = ["r=other,s=c2FsdA==,i=1", "r=own1,s=,i=0", "r=own1,s=,i=1000001", "r=own1", ""];
        assert_eq!(bad.map(is_usable), [false; 5]);
    }
}
