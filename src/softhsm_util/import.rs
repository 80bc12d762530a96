//! `--import`

use std::path::Path;

use cryptoki_sys::*;

use super::arguments::{ImportType, Options};
use super::output::{Context, say};
use super::{pins, search, templates};
use crate::cli::disk;
use crate::cli::failure::{Failure, Result, shown};
use crate::cli::files::{self, Item};
use crate::crypto::Secret;
use crate::ffi::client::{Module, Session};
use crate::limits;
use crate::object::Attributes;

pub(super) fn run(module: Module, file: &Path, options: &Options) -> Result<()> {
    let slot = search::named_slot(module, options)?;
    let label = options.label.as_deref();
    let label = label.ok_or_else(|| failure!(Usage, "The object needs a --label."))?;
    let id = options.id.as_ref().and_then(|id| hex::decode(id).ok()).filter(|id| !id.is_empty());
    let id =
        id.ok_or_else(|| failure!(Usage, "The object needs an --id, of hex digits in pairs."))?;

    let session = module.open_session(slot).context(format_args!("Could not open slot {slot}"))?;
    session.log_in(CKU_USER, &pins::of_user(options.pin.as_ref())?).context("Could not log in")?;
    let import = Import { session, label, id: &id, options };
    let content = disk::read(file, limits::FILE_BYTES)?;
    let in_file = |failure: Failure| failure.about(shown(file));
    match options.import_type {
        ImportType::KeyPair => import.key_pair(read_pair(&content, options).map_err(in_file)?),
        ImportType::Certificate => {
            import.certificate(read_certificate(&content, options).map_err(in_file)?)
        }
        ImportType::Aes => import.create(templates::aes_key(content), "key").map(drop),
    }
}

fn read_items(content: &[u8], options: &Options) -> Result<Vec<Item>> {
    let missing = || failure!(Pin, "it is encrypted, and there is no --file-pin");
    files::read(content, &mut || -> Result<Secret> { options.file_pin.clone().ok_or_else(missing) })
}

/// Of the file's first private key.
fn read_pair(content: &[u8], options: &Options) -> Result<templates::Pair> {
    let key = read_items(content, options)?.into_iter().find_map(|item| match item {
        Item::Key(key) if key.ulong(CKA_CLASS) == Some(CKO_PRIVATE_KEY) => Some(key),
        _ => None,
    });
    templates::key_pair(key.ok_or_else(|| failure!(Input, "it holds no private key"))?)
}

/// Of the file's first certificate.
fn read_certificate(content: &[u8], options: &Options) -> Result<Attributes> {
    let found = read_items(content, options)?.into_iter().find_map(|item| match item {
        Item::Certificate(certificate) => Some(templates::certificate(certificate)),
        _ => None,
    });
    found.ok_or_else(|| failure!(Input, "it holds no certificate"))
}

struct Import<'a> {
    session: Session,
    label: &'a [u8],
    id: &'a [u8],
    options: &'a Options,
}

impl Import<'_> {
    fn key_pair(&self, pair: templates::Pair) -> Result<()> {
        self.require_free_id(CKO_PRIVATE_KEY)?;
        // The private key comes last, so that a run that is killed midway can be repeated.
        let public = (!self.options.no_public_key).then(|| self.half(pair.public, "public key"));
        let public = public.transpose()?;
        if let Err(failure) = self.half(pair.private, "private key") {
            let undone = public.map_or(Ok(()), |public| self.session.destroy(public));
            undone.context(format_args!("{}, and the public key remains", failure.cause))?;
            return Err(failure);
        }
        say("The key pair has been imported.")
    }

    fn half(&self, template: Attributes, what: &str) -> Result<CK_OBJECT_HANDLE> {
        // SoftHSM has X25519 and X448 keys as Edwards keys. Other modules refuse that.
        if template.ulong(CKA_KEY_TYPE) == Some(CKK_EC_MONTGOMERY)
            && let Ok(key) = self.create(template.clone().with(CKA_KEY_TYPE, CKK_EC_EDWARDS), what)
        {
            return Ok(key);
        }
        self.create(template, what)
    }

    fn certificate(&self, template: Attributes) -> Result<()> {
        self.require_free_id(CKO_CERTIFICATE)?;
        self.create(template, "certificate")?;
        say("The certificate has been imported.")
    }

    fn require_free_id(&self, class: CK_OBJECT_CLASS) -> Result<()> {
        let same = Attributes::default().with(CKA_CLASS, class).with(CKA_ID, self.id);
        if !self.options.force && self.session.finds_any(&same).context("Could not search")? {
            return Err(failure!(
                Refused,
                "That ID is in use. With --force, two objects share it."
            ));
        }
        Ok(())
    }

    fn create(&self, template: Attributes, what: &str) -> Result<CK_OBJECT_HANDLE> {
        let named =
            template.with(CKA_TOKEN, true).with(CKA_LABEL, self.label).with(CKA_ID, self.id);
        self.session.create(&named).context(format_args!("Could not store the {what}"))
    }
}
