//! `jeton export`

use cryptoki_sys::*;
use pem::{EncodeConfig, LineEnding, Pem};

use crate::cli::failure::Result;
use crate::cli::files::openssh;
use crate::cli::objects::{ObjectName, TokenSession};
use crate::cli::tokens::UserLogin;
use crate::cli::{disk, key_type};
use crate::object::{Object, key};
use crate::text;

#[derive(clap::Args)]
#[command(after_help = "Private and secret keys never leave the token this way.")]
pub(crate) struct Export {
    #[command(flatten)]
    name: ObjectName,
    /// Write the certificate, not the public key; so does type=cert in a URI
    #[arg(short, long)]
    certificate: bool,
    /// The encoding
    #[arg(short, long, value_enum, default_value_t = Encoding::Pem)]
    format: Encoding,
    #[command(flatten)]
    output: disk::Output,
    #[command(flatten)]
    login: UserLogin,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Encoding {
    Pem,
    Der,
    /// A line for authorized_keys
    #[value(alias = "ssh")]
    Openssh,
}

impl Export {
    pub(crate) fn run(self) -> Result<()> {
        let wanted = self.name.uri()?;
        if self.format == Encoding::Der {
            disk::refuse_terminal(self.output.path.as_deref())?;
        }
        self.output.check()?;
        let is_certificate = self.certificate || wanted.class() == Some(CKO_CERTIFICATE);
        let mut session = TokenSession::open(wanted, &self.login)?;
        let (certificate, noun) = ([CKO_CERTIFICATE], "certificate");
        let content = match (is_certificate, self.format) {
            (true, Encoding::Pem) => {
                let found = session.find_first(&certificate, noun)?;
                let block =
                    |object: &Object| Ok(to_pem("CERTIFICATE", object.require_bytes(CKA_VALUE)?));
                found.iter().map(|found| block(&found.object)).collect::<Result<Vec<_>>>()?.concat()
            }
            (true, Encoding::Der) => {
                session.find_one(&certificate, noun)?.object.require_bytes(CKA_VALUE)?.into()
            }
            (true, Encoding::Openssh) => {
                self.public_key(&session.find_public_key(&certificate, noun)?.object)?
            }
            (false, _) => {
                let classes = [CKO_PUBLIC_KEY, CKO_CERTIFICATE, CKO_PRIVATE_KEY];
                self.public_key(&session.find_public_key(&classes, "public key")?.object)?
            }
        };
        self.output.write(&content)
    }

    fn public_key(&self, object: &Object) -> Result<Vec<u8>> {
        let info = key_type::require_public_key_info(object)?;
        match self.format {
            Encoding::Der => Ok(info),
            Encoding::Pem => Ok(to_pem("PUBLIC KEY", &info)),
            Encoding::Openssh => {
                let key = key::from_public_key_info(&info)?;
                let line = openssh::public_line(&key, &info).ok_or_else(|| {
                    if key.ulong(CKA_KEY_TYPE) == Some(CKK_DSA)
                        && let Ok(len @ 21..) = key::dsa::subprime_len(&key)
                    {
                        let bits = 8 * len;
                        return failure!(Refused, "OpenSSH needs a DSA key's subprime to have 160 bits, and this one has {bits}");
                    }
                    let pss = key::rsa::pss::algorithm(&info).map(|_| "RSA-PSS".into());
                    let name = pss.unwrap_or_else(|| key_type::describe(&key));
                    failure!(Refused, "OpenSSH has no {name} keys")
                })?;
                let comment = text::escape(object.bytes(CKA_LABEL).unwrap_or_default());
                Ok(format!("{line} {comment}\n").into())
            }
        }
    }
}

fn to_pem(tag: &str, der: &[u8]) -> Vec<u8> {
    pem::encode_config(&Pem::new(tag, der), EncodeConfig::new().set_line_ending(LineEnding::LF))
        .into()
}
