//! Putting the keys and certificates of a file on a token, for `import` and for a manifest.

use std::collections::HashSet;
use std::path::Path;

use cryptoki_sys::*;

use crate::cli::failure::{Failure, Result, Status, quoted, shown};
use crate::cli::files::certificate::Certificate;
use crate::cli::files::{self, AskPassword, Encoding, Item};
use crate::cli::key_type::{self, KeyType};
use crate::cli::new_key::{self, KeyOptions};
use crate::cli::objects::{Found, TokenSession};
use crate::cli::{disk, report};
use crate::config::Config;
use crate::crypto::Secret;
use crate::engine::Changes;
use crate::limits;
use crate::object::{Attributes, Object, key};

pub(crate) struct Importing<'a> {
    pub(crate) file: &'a Path,
    pub(crate) content: &'a Content,
    pub(crate) label: Option<&'a [u8]>,
    pub(crate) id: Option<&'a [u8]>,
    pub(crate) options: &'a KeyOptions,
}

pub(crate) enum Content {
    Secret(Attributes),
    Groups(Vec<Group>),
}

impl Content {
    pub(crate) fn read(file: &Path, password: AskPassword) -> Result<Self> {
        let content = disk::read(file, limits::FILE_BYTES)?;
        let groups = files::read(&content, password).and_then(group);
        groups.map(Self::Groups).map_err(|failure| failure.about(shown(file)))
    }

    pub(crate) fn read_secret(
        file: &Path,
        key_type: KeyType,
        encoding: Option<Encoding>,
    ) -> Result<Self> {
        let content = disk::read(file, limits::FILE_BYTES)?;
        let key = files::read_secret(content, encoding).and_then(|it| secret_key(key_type, it));
        key.map(Self::Secret).map_err(|failure| failure.about(shown(file)))
    }

    pub(crate) fn check_admitted(&self, file: &Path, config: &Config) -> Result<()> {
        let Self::Groups(groups) = self else { return Ok(()) };
        check_admitted(groups, config).map_err(|failure| failure.about(shown(file)))
    }

    /// Of the pair or certificate that gets the label and the ID.
    pub(crate) fn public_key_info(&self) -> Option<&[u8]> {
        let Self::Groups(groups) = self else { return None };
        groups.first().map(|group| &group.public_key_info[..])
    }
}

/// All that a file holds about one public key.
pub(crate) struct Group {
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
pub(crate) struct Plan {
    pub(crate) present: Vec<Found>,
    pub(crate) new: Vec<Attributes>,
    /// For the user, if it is carried out.
    notes: Vec<String>,
}

impl Importing<'_> {
    /// Finds, without a token, what any token would refuse.
    pub(crate) fn check(&self, config: &Config) -> Result<()> {
        self.content.check_admitted(self.file, config)?;
        match self.content {
            Content::Secret(key) => self.options.check(key, config),
            Content::Groups(groups) => {
                self.count_keys(groups)?;
                let mut halves = groups.iter().flat_map(|group| &group.halves);
                halves.try_for_each(|half| self.options.check(half, config))
            }
        }
    }

    /// Gives what the token had already, and what is new. The session is logged in.
    pub(crate) fn store(&self, session: &TokenSession) -> Result<(Vec<Found>, Vec<Found>)> {
        let mut plan = Plan::default();
        let created = session.transact(|| {
            plan = self.plan(session)?;
            Ok(Changes { create: std::mem::take(&mut plan.new), ..Changes::default() })
        })?;
        plan.notes.iter().for_each(report::note);
        Ok((plan.present, created))
    }

    pub(crate) fn plan(&self, session: &TokenSession) -> Result<Plan> {
        match self.content {
            Content::Secret(key) => self.plan_secret(session, key.clone()),
            Content::Groups(groups) => self.plan_groups(session, groups),
        }
    }

    fn count_keys(&self, groups: &[Group]) -> Result<usize> {
        let keys = groups.iter().filter(|group| !group.halves.is_empty()).count();
        if keys > 1 && self.label.or(self.id).is_some() {
            return Err(failure!(
                Usage,
                "--label and --id name one key, but the file holds {keys}"
            )
            .advise("Leave them out, or split the file."));
        }
        Ok(keys)
    }

    fn file_stem(&self) -> Result<Vec<u8>> {
        let stem =
            self.file.file_stem().filter(|_| self.file.is_file() && !self.file.starts_with("/dev"));
        stem.map(|stem| stem.as_encoded_bytes().into()).ok_or_else(|| {
            failure!(Usage, "the key needs a name").advise("Give it one with --label.")
        })
    }

    fn plan_secret(&self, session: &TokenSession, key: Attributes) -> Result<Plan> {
        let label = self.label.map(Vec::from).map_or_else(|| self.file_stem(), Ok)?;
        let id = self.id.map(Vec::from).map_or_else(new_key::random_id, Ok)?;
        new_key::require_free(session, CKA_LABEL, &label, None)?;
        new_key::require_free(session, CKA_ID, &id, None)?;
        let mut template = self.options.apply(CKO_SECRET_KEY, key);
        template.merge(new_key::on_token(&label, &id))?;
        Ok(Plan { new: vec![template], ..Plan::default() })
    }

    fn plan_groups(&self, session: &TokenSession, groups: &[Group]) -> Result<Plan> {
        let (given, keys) = ([self.label, self.id], self.count_keys(groups)?);
        let (mut plan, mut labels) = (Plan::default(), Vec::new());
        if keys == 1 && groups.len() > 1 && groups[0].certificates.is_empty() {
            plan.notes.push("None of the file's certificates is for its key.".into());
        }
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
                plan.notes.push(format!(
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
    let policy = new_key::policy(config);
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
