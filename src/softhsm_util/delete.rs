//! `--delete-token`

use std::path::{Path, PathBuf};

use super::arguments::Options;
use super::folder;
use super::output::{Context, say};
use super::search::Wanted;
use crate::cli::failure::{Result, shown};
use crate::cli::report;
use crate::config::Config;
use crate::os;
use crate::store::sqlite::Folder;
use crate::store::{Incarnation, SlotId};
use crate::token::{Tokens, padded};

/// A token, which has a file of Jeton's, a folder of SoftHSM's, or both.
struct Found {
    slot: SlotId,
    incarnation: Option<Incarnation>,
    /// The folder, if there is one.
    path: PathBuf,
    has_original: bool,
}

pub(super) fn run(options: &Options) -> Result<()> {
    let wanted = Wanted::new(options)?;
    let tokens = Tokens::new(Config::load_softhsm()?)?;
    let own = Folder::new(folder::path(&tokens.config).into(), tokens.config.file_mode);
    folder::note_unreadable(&tokens.config);
    let name = |it: &Found| shown(it.path.file_name().unwrap_or_default().as_ref());
    let found = wanted.only(find(&tokens, &own, &wanted)?, |it| format!("token ({})", name(it)))?;

    // The original goes first: left alone, it would be listed again with its old keys and PINs.
    if found.has_original {
        let path = &found.path;
        remove_original(path).context(format_args!("Could not delete {}", shown(path)))?;
    }
    if own.holds(found.slot) {
        tokens.catalog.delete(found.slot, found.incarnation)?;
    }
    say(format_args!("The token ({}) has been deleted.", shown(&found.path)))
}

fn find(tokens: &Tokens, own: &Folder, wanted: &Wanted) -> Result<Vec<Found>> {
    let originals = folder::originals(&tokens.config);
    let mut found = Vec::new();
    for slot in tokens.catalog.slots()? {
        // Read first, so that a token that takes this one's place is not deleted for it.
        let incarnation = tokens.catalog.incarnation(slot);
        let note = |it: &_| report::note(format_args!("WARNING: Slot {slot} is left out: {it}"));
        let Ok(token) = tokens.open(slot).inspect_err(note) else { continue };
        let identity = token.identity();
        if !wanted.fits(&padded(identity.label()), &identity.serial) {
            continue;
        }
        // A copy of the original's folder counts as a second token.
        let sources = originals.iter().filter(|it| it.header.serial == identity.serial);
        let mut paths = Vec::from_iter(sources.map(|original| original.folder.clone()));
        let has_original = !paths.is_empty();
        paths.extend((!has_original).then(|| own.token_path(slot)));
        found.extend(paths.into_iter().map(|path| Found { slot, incarnation, path, has_original }));
    }
    Ok(found)
}

/// Removes SoftHSM's files, and their folder unless somebody keeps others in it.
fn remove_original(folder: &Path) -> std::io::Result<()> {
    // What a link leads to is not in the token folder.
    if folder.is_symlink() {
        return os::files::remove_if_present(folder);
    }
    let is_softhsms = |name: &Path| {
        name == "generation" || name.extension().is_some_and(|it| it == "object" || it == "lock")
    };
    let names = os::files::names_in(folder)?.into_iter().map(PathBuf::from);
    let (mut own, others): (Vec<_>, Vec<_>) = names.partition(|name| is_softhsms(name));
    // The header goes last, so that a run that fails midway can be repeated.
    own.sort_by_key(|name| name == "token.object");
    own.iter().try_for_each(|name| os::files::remove_if_present(&folder.join(name)))?;
    if others.is_empty() { std::fs::remove_dir(folder) } else { Ok(()) }
}
