//! `jeton import`

use std::collections::HashSet;
use std::path::PathBuf;

use cryptoki_sys::*;

use crate::cli::failure::{Failure, Result, Status, quoted, shown};
use crate::cli::files::certificate::Certificate;
use crate::cli::files::{self, Item};
use crate::cli::key_type::{self, KeyType};
use crate::cli::new_key::{self, KeyOptions};
use crate::cli::objects::{Found, ObjectName, TokenSession};
use crate::cli::report::{self, Format, counted};
use crate::cli::tokens::UserLogin;
use crate::cli::uri::Part;
use crate::cli::{disk, prompt};
use crate::config::Config;
use crate::crypto::Secret;
use crate::engine::Changes;
use crate::limits;
use crate::object::{Attributes, Object, Policy, key};

#[derive(clap::Args)]
#[command(after_help = "\
It reads PEM and DER (PKCS #8, PKCS #1, SEC 1, X.509, PKCS #7), PKCS #12, OpenSSH and PuTTY, \
encrypted or not, and RFC 4716, JWK and BIND's K*.private. A key, its public half and its \
certificate get one label and one ID, also when they come in separate files.")]
pub(crate) struct Import {
    /// The file, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    name: ObjectName,
    /// Take the file as a raw secret key of this type, such as aes or generic
    #[arg(long, value_name = "TYPE")]
    secret: Option<String>,
    /// How the secret key is written [default: raw]
    #[arg(long, requires = "secret")]
    encoding: Option<files::Encoding>,
    /// Read the file's password from this file, not from JETON_PASSWORD or a prompt
    #[arg(long, value_name = "FILE", conflicts_with = "secret")]
    password_file: Option<PathBuf>,
    #[command(flatten)]
    options: KeyOptions,
    #[command(flatten)]
    login: UserLogin,
    #[command(flatten)]
    format: Format,
}

enum Content {
    Secret(Attributes),
    Groups(Vec<Group>),
}

/// All that a file holds about one public key.
struct Group {
    public_key_info: Vec<u8>,
    /// The material of each half, the private one first.
    halves: Vec<Attributes>,
    certificates: Vec<Certificate>,
    /// What the file calls the key.
    name: Option<Vec<u8>>,
}

impl Group {
    fn is_about(&self, public_key_info: &[u8]) -> bool {
        key_type::is_same_key(&self.public_key_info, public_key_info)
    }

    /// Of something on the token with the same public key. Its restrictions cannot be changed.
    fn check_agrees(&self, object: &Object) -> Result<()> {
        let (own, other) = (&self.public_key_info[..], object.bytes(CKA_PUBLIC_KEY_INFO));
        // Release 0.1.0 gave a key for PSS its mechanisms, but not its identifier.
        let is_from_first_release = other.and_then(key::rsa::pss::algorithm).is_none()
            && !object.allows(CKM_RSA_PKCS)
            && key::rsa::pss::algorithm(own).is_some_and(|it| it.parameters.is_none());
        let are_both_keys = !self.halves.is_empty() && object.key_type().is_some();
        if !are_both_keys || other == Some(own) || is_from_first_release {
            return Ok(());
        }
        Err(failure!(Refused, "the token has this RSA key already, with other limits on PSS")
            .advise("To change them, delete that key first."))
    }
}

/// The outcome of an import, before anything is written.
#[derive(Default)]
struct Plan {
    present: Vec<Found>,
    new: Vec<Attributes>,
}

impl Import {
    pub(crate) fn run(self) -> Result<()> {
        let secret_type = self.secret.as_deref().map(KeyType::parse).transpose()?;
        let mut session = TokenSession::open_for_writing(self.name.uri()?, &self.login, None)?;
        let content = disk::read(&self.file, limits::FILE_BYTES)?;
        let in_file = |failure: Failure| failure.about(shown(&self.file));
        let content = if let Some(key_type) = secret_type {
            let value = files::read_secret(content, self.encoding).map_err(in_file)?;
            Content::Secret(secret_key(key_type, value).map_err(in_file)?)
        } else {
            let mut password = || prompt::PASSWORD.get(self.password_file.as_deref(), "password");
            let groups = files::read(&content, &mut password).and_then(group).map_err(in_file)?;
            check_admitted(&groups, session.config).map_err(in_file)?;
            Content::Groups(groups)
        };
        session.log_in()?;

        let mut present = Vec::new();
        let created = session.transact(|| {
            let plan = match &content {
                Content::Secret(key) => self.plan_secret(&session, key.clone())?,
                Content::Groups(groups) => self.plan_groups(&session, groups)?,
            };
            present = plan.present;
            Ok(Changes { create: plan.new, ..Changes::default() })
        })?;
        if !present.is_empty() {
            let count = counted(present.len(), "object");
            report::note(format_args!("Left as found on the token: {count}."));
        }
        self.format.print(&session.describe(&[present, created].concat()))
    }

    fn file_stem(&self) -> Result<Vec<u8>> {
        let stem =
            self.file.file_stem().filter(|_| self.file.is_file() && !self.file.starts_with("/dev"));
        stem.map(|stem| stem.as_encoded_bytes().into()).ok_or_else(|| {
            failure!(Usage, "the key needs a name").advise("Give it one with --label.")
        })
    }

    fn plan_secret(&self, session: &TokenSession, key: Attributes) -> Result<Plan> {
        let given = |part| session.wanted.get(part).map(<[u8]>::to_vec);
        let label = given(Part::Object).map_or_else(|| self.file_stem(), Ok)?;
        let id = given(Part::Id).map_or_else(new_key::random_id, Ok)?;
        new_key::require_free(session, CKA_LABEL, &label, None)?;
        new_key::require_free(session, CKA_ID, &id, None)?;
        let mut template = self.options.apply(CKO_SECRET_KEY, key);
        template.merge(new_key::on_token(&label, &id))?;
        Ok(Plan { present: Vec::new(), new: vec![template] })
    }

    fn plan_groups(&self, session: &TokenSession, groups: &[Group]) -> Result<Plan> {
        let given = [Part::Object, Part::Id].map(|part| session.wanted.get(part));
        let keys = groups.iter().filter(|group| !group.halves.is_empty()).count();
        if keys > 1 && given != [None; 2] {
            return Err(failure!(
                Usage,
                "--label and --id name one key, but the file holds {keys}"
            )
            .advise("Leave them out, or split the file."));
        }
        if keys == 1 && groups.len() > 1 && groups[0].certificates.is_empty() {
            report::note("None of the file's certificates is for its key.");
        }
        let (mut plan, mut labels) = (Plan::default(), Vec::new());
        for (index, group) in groups.iter().enumerate() {
            let (is_first, own_key) = (index == 0, Some(&group.public_key_info[..]));
            let [label, id] = if is_first { given } else { [None; 2] };
            let kin = kin(session, group, label, id, is_first && keys == 0)?;
            kin.iter().try_for_each(|found| group.check_agrees(&found.object))?;
            let inherited = |attribute| {
                kin.iter()
                    .filter_map(|found| found.object.bytes(attribute))
                    .find(|it| !it.is_empty())
            };
            let own_id = new_key::id_of(&group.public_key_info);
            let id = id.or(inherited(CKA_ID)).unwrap_or(&own_id);
            let label = match label.or(inherited(CKA_LABEL)) {
                Some(label) => label.into(),
                None => self.default_label(group, &labels)?,
            };
            if is_first || !group.halves.is_empty() {
                new_key::require_free(session, CKA_LABEL, &label, own_key)?;
                new_key::require_free(session, CKA_ID, id, own_key)?;
            }
            for template in self.templates(group, &label, id)? {
                match kin.iter().find(|found| is_same(&found.object, &template)) {
                    Some(found) => plan.present.push(found.clone()),
                    None => plan.new.push(template),
                }
            }
            let is_another = |found: &Found| {
                let (object, own) = (&found.object, &group.certificates);
                object.class() == CKO_CERTIFICATE
                    && own.iter().all(|it| object.bytes(CKA_VALUE) != Some(&it.der))
            };
            if !group.certificates.is_empty() && kin.iter().any(is_another) {
                report::note(format_args!(
                    "The token keeps another certificate for the key of {}. To have only the new \
                     one, use `jeton delete --type cert` on that label and import again.",
                    quoted(&label)
                ));
            }
            labels.push(label);
        }
        Ok(plan)
    }

    /// The name that the file gives, or else the file's own, numbered if it is among the `earlier`.
    fn default_label(&self, group: &Group, earlier: &[Vec<u8>]) -> Result<Vec<u8>> {
        let friendly = group.certificates.iter().find_map(|it| it.friendly_name.as_ref());
        let common = group.certificates.iter().find_map(|it| it.common_name.as_ref());
        let name = friendly.or(group.name.as_ref()).or(common).or(earlier.first());
        let mut label = name.cloned().map_or_else(|| self.file_stem(), Ok)?;
        if earlier.contains(&label) {
            label.extend(format!("-{}", earlier.len() + 1).bytes());
        }
        Ok(label)
    }

    fn templates(&self, group: &Group, label: &[u8], id: &[u8]) -> Result<Vec<Attributes>> {
        let mut templates = Vec::new();
        for half in &group.halves {
            let mut template = self.options.apply(half.require_ulong(CKA_CLASS)?, half.clone());
            template.merge(new_key::on_token(label, id))?;
            group.certificates.first().inspect(|it| template.set(CKA_SUBJECT, &it.subject[..]));
            templates.push(template);
        }
        for certificate in &group.certificates {
            let mut template = new_key::on_token(label, id)
                .with(CKA_CLASS, CKO_CERTIFICATE)
                .with(CKA_CERTIFICATE_TYPE, CKC_X_509)
                .with(CKA_VALUE, &certificate.der[..])
                .with(CKA_SUBJECT, &certificate.subject[..])
                .with(CKA_ISSUER, &certificate.issuer[..])
                .with(CKA_SERIAL_NUMBER, &certificate.serial_number[..])
                .with(CKA_PUBLIC_KEY_INFO, &certificate.public_key_info[..]);
            if certificate.is_authority && group.halves.is_empty() {
                template.set(CKA_CERTIFICATE_CATEGORY, CK_CERTIFICATE_CATEGORY_AUTHORITY);
            }
            templates.push(template);
        }
        Ok(templates)
    }
}

fn secret_key(key_type: KeyType, value: Secret) -> Result<Attributes> {
    if !key_type.is_secret() {
        return Err(failure!(Usage, "--secret takes a type of secret key")
            .advise("Key pairs need no such option."));
    }
    let mut key = key_type.template()?.with(CKA_CLASS, CKO_SECRET_KEY);
    let (expected, len) =
        (key.ulong(CKA_VALUE_LEN).filter(|_| key_type.is_size_given), value.len());
    if let Some(expected) = expected.filter(|&expected| expected as usize != len) {
        return Err(failure!(Input, "it holds {len} bytes, not {expected}"));
    }
    key.remove(CKA_VALUE_LEN);
    key.set(CKA_VALUE, value);
    key_type::complete(&key).map(|_| key)
}

/// Sorts a file's content by public key. First comes what the file is about: its key, or else
/// the end of its chain.
fn group(items: Vec<Item>) -> Result<Vec<Group>> {
    let mut groups: Vec<Group> = Vec::new();
    let mut left_out = HashSet::new();
    for item in items {
        let mut name = None;
        let (info, halves, certificate) = match item {
            Item::Other(what) => {
                if left_out.insert(what.clone()) {
                    report::note(format_args!("Left out: {what}."));
                }
                continue;
            }
            Item::Certificate(it) => (key_type::certified_key(&it), Vec::new(), Some(it)),
            Item::Key(mut material) => {
                name = material.bytes(CKA_LABEL).map(<[u8]>::to_vec);
                material.remove(CKA_LABEL);
                let key = key_type::complete(&material)?;
                let mut halves = vec![material];
                if key.class() == CKO_PRIVATE_KEY {
                    halves
                        .push(key::from_public_key_info(key.require_bytes(CKA_PUBLIC_KEY_INFO)?)?);
                }
                (key.require_bytes(CKA_PUBLIC_KEY_INFO)?.into(), halves, None)
            }
        };
        let at = groups.iter().position(|group| group.is_about(&info)).unwrap_or_else(|| {
            groups.push(Group {
                public_key_info: info.clone(),
                halves: Vec::new(),
                certificates: Vec::new(),
                name: None,
            });
            groups.len() - 1
        });
        let group = &mut groups[at];
        group.name = group.name.take().or(name);
        if !halves.is_empty() && !group.halves.is_empty() && info != group.public_key_info {
            return Err(failure!(
                Input,
                "it holds one RSA key twice, with different limits on PSS"
            ));
        }
        if halves.len() > group.halves.len() {
            (group.halves, group.public_key_info) = (halves, info);
        }
        let is_new = |new: &Certificate| group.certificates.iter().all(|old| old.der != new.der);
        group.certificates.extend(certificate.filter(is_new));
    }
    if groups.is_empty() {
        return Err(failure!(Input, "it holds no key pair or certificate"));
    }
    let all = groups.iter().flat_map(|group| &group.certificates);
    let issuers: HashSet<_> =
        all.filter(|it| it.issuer != it.subject).map(|it| it.issuer.clone()).collect();
    groups.sort_by_key(|group| {
        (group.halves.is_empty(), group.certificates.iter().any(|it| issuers.contains(&it.subject)))
    });
    Ok(groups)
}

/// What the token already holds about the same public key. A `thorough` search looks under all
/// IDs, as another program may have made the key.
fn kin(
    session: &TokenSession,
    group: &Group,
    label: Option<&[u8]>,
    id: Option<&[u8]>,
    thorough: bool,
) -> Result<Vec<Found>> {
    let search = |template| -> Result<_> {
        let mut kin = Vec::new();
        session.each(template, |found| {
            if key_type::public_key_info_of(&found.object).is_some_and(|it| group.is_about(&it)) {
                kin.push(found);
            }
        })?;
        Ok(kin)
    };
    let own_id = new_key::id_of(&group.public_key_info);
    let mut searches = vec![Attributes::default().with(CKA_ID, id.unwrap_or(&own_id))];
    if id.is_none() {
        searches.extend(label.map(|label| Attributes::default().with(CKA_LABEL, label)));
        searches.extend(thorough.then(Attributes::default));
    }
    let mut results = searches.into_iter().map(search);
    results.find(|kin| !kin.as_ref().is_ok_and(Vec::is_empty)).unwrap_or(Ok(Vec::new()))
}

/// Of an object and a template that have the same public key.
fn is_same(object: &Object, template: &Attributes) -> bool {
    let value = (object.class() == CKO_CERTIFICATE).then_some(CKA_VALUE);
    [CKA_CLASS, CKA_LABEL]
        .into_iter()
        .chain(value)
        .all(|name| object.get(name) == template.get(name))
}

/// The token would refuse a legacy key too, but only after the PIN, and not as the file's fault.
fn check_admitted(groups: &[Group], config: &Config) -> Result<()> {
    let policy = Policy { legacy: config.legacy_mechanisms, ..Policy::default() };
    let mut halves = groups.iter().flat_map(|group| &group.halves);
    halves.try_for_each(|half| {
        let result = policy.check_admits(half).map_err(|it| Failure::new(Status::Input, it));
        result.map_err(|failure| match half.ulong(CKA_KEY_TYPE) {
            Some(CKK_DSA) => failure.advise(
                "Set `legacy_mechanisms = true`. Until then, SSH keys of type 'ssh-dss' are not \
                 supported either.",
            ),
            _ => failure,
        })
    })
}
