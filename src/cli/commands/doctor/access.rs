//! Finds the files and folders that shut out somebody whom a token is meant for: the caller, the
//! folder's owner, or its group. Root can open anything, so for the others the modes decide.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use super::accounts::ROOT;
use super::diagnosis::{Diagnosis, Remark, remark};
use super::rights::{Party, READ, Rights, SEARCH, WRITE, for_shell};
use crate::cli::failure::shown;
use crate::os::{self, FileStatus, SET_GROUP_ID};
use crate::store::sqlite::Files;

const USE: u32 = READ | WRITE;

/// Returns whether the caller can get at the folder's files.
pub(crate) fn examine_way_to(diagnosis: &mut Diagnosis, folder: &Path) -> bool {
    let folder = &fs::canonicalize(folder).unwrap_or_else(|_| folder.into());
    // The nearest first. Those behind a closed one are out of sight.
    let steps: Vec<_> =
        folder.ancestors().filter_map(|path| Some((path, rights_of(path)?))).collect();
    let Some(&(nearest, rights)) = steps.first() else { return true };
    if let Some(error) = denial(fs::read_dir(folder)).or(denial(fs::metadata(folder.join(".")))) {
        let needed = if nearest == folder { READ | SEARCH } else { SEARCH };
        let wanted = Rights { mode: rights.mode | 0o700, ..rights };
        let advice = match rights.for_owner() & needed == needed {
            true => not_for_caller(nearest),
            false => mend(nearest, rights, wanted),
        };
        diagnosis.problems.push(remark(closed_to_caller(nearest, rights, &error), advice));
        return false;
    }
    if nearest == folder {
        examine_way_for_owner(diagnosis, &steps);
    }
    true
}

/// A service may reach the folder by another path, so most of this is only a warning.
fn examine_way_for_owner(diagnosis: &mut Diagnosis, steps: &[(&Path, Rights)]) {
    let (folder, rights) = steps[0];
    let Some(place) = steps.iter().position(|(_, step)| step.owner != ROOT) else { return };
    let (outer, home) = steps[place];
    let owner = Party::User(home.owner);
    let lacks = |step: Rights, needed| step.granted(owner, home) & needed != needed;
    if lacks(rights, READ | SEARCH) && place == 0 {
        let wanted = Rights { mode: rights.mode | 0o700, ..rights };
        let cause = shuts_out(folder, rights, owner, "open");
        diagnosis.problems.push(remark(cause, mend(folder, rights, wanted)));
    } else if lacks(rights, READ | SEARCH) {
        let cause = shuts_out(folder, rights, owner, "open");
        let advice = format!(
            "If it is meant for the owner of {}, run as root: `chown -R {} {}`",
            shown(outer),
            home.owners(),
            for_shell(folder)
        );
        diagnosis.warnings.push(remark(cause, advice));
    }
    for &(path, step) in steps[1..].iter().filter(|(_, step)| lacks(*step, SEARCH)) {
        let search = if step.owner == home.owner { SEARCH << 6 } else { SEARCH << 3 | SEARCH };
        let advice = mend(path, step, Rights { mode: step.mode | search, ..step });
        diagnosis.warnings.push(remark(shuts_out(path, step, owner, "pass through"), advice));
    }
}

/// Returns whether none of the token's files has a problem.
pub(crate) fn examine_token_files(
    diagnosis: &mut Diagnosis,
    database: &Path,
    file_mode: u32,
) -> bool {
    let Some(token) = TokenFiles::at(database, file_mode) else { return true };
    let problems = diagnosis.problems.len();
    let Files { database, log, log_index, lock, .. } = &token.paths;
    for path in [database, log, log_index, lock] {
        match token.examine(path) {
            Some((Severity::Problem, remark)) => diagnosis.problems.push(remark),
            Some((Severity::Warning, remark)) => diagnosis.warnings.push(remark),
            None => {}
        }
    }
    diagnosis.problems.len() == problems
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Severity {
    /// It may be meant so.
    Warning,
    Problem,
}

/// The rights that somebody should have on each of a token's files.
type Due = (Severity, Party, u32);

struct TokenFiles {
    paths: Files,
    folder: Rights,
    dues: Vec<Due>,
    /// For every file: the database's rights, put right if they shut somebody out.
    wanted: Rights,
}

impl TokenFiles {
    fn at(database: &Path, file_mode: u32) -> Option<Self> {
        use Severity::{Problem, Warning};
        // Behind a link, the other files lie beside the real one.
        let database = fs::canonicalize(database).ok()?;
        let (rights, folder) = (rights_of(&database)?, rights_of(database.parent()?)?);
        let (owner, group) = (Party::User(folder.owner), Party::Group(folder.group));
        let mut dues = vec![(Problem, owner, READ)];
        // An owner's own read-only token is no accident.
        if rights.owner != folder.owner {
            dues.push((Warning, owner, WRITE));
        }
        // Root may lack the users' configuration. A token that its group may write is shared too.
        let shared_mode = if rights.for_group() & WRITE != 0 { rights.mode } else { file_mode };
        let share = group_share(folder, shared_mode);
        if let Some((severity, share)) = share {
            dues.extend([(severity, group, share & READ), (Warning, group, share & WRITE)]);
        }
        let mut token = Self { paths: Files::new(database), folder, dues, wanted: rights };
        if token.gravest_lack(rights).is_some() {
            token.wanted = put_right(rights, folder, share.map(|(_, share)| share));
        }

        // Whoever can write to the database needs the files beside it. A reader mostly gets by.
        let wanted = token.wanted;
        for party in [owner, Party::User(wanted.owner), Party::Group(wanted.group)] {
            if wanted.granted(party, folder) & USE == USE {
                token.dues.push((Problem, party, USE));
            }
        }
        let readers = wanted.for_group() & file_mode >> 3 & READ;
        token.dues.push((Warning, Party::Group(wanted.group), readers));
        Some(token)
    }

    fn examine(&self, path: &Path) -> Option<(Severity, Remark)> {
        let file = FileStatus::of_entry(path).ok().filter(FileStatus::is_file)?;
        let rights = Rights::of(&file);
        let advice = (rights != self.wanted).then(|| mend(path, rights, self.wanted));
        let is_writer = os::can_write(&self.paths.database);
        if let Some(error) = denial(File::open(path)) {
            let holds_keys =
                path == self.paths.database || path == self.paths.log && file.size() > 0;
            let severity = match holds_keys || is_writer {
                true => Severity::Problem,
                false => self.gravest_lack(rights).map_or(Severity::Warning, |(it, ..)| it),
            };
            let advice = advice.unwrap_or_else(|| not_for_caller(path));
            return Some((severity, remark(closed_to_caller(path, rights, &error), advice)));
        }
        if is_writer && !os::can_write(path) {
            let cause = format!("{} has {rights}, so this user cannot write to it", shown(path));
            return Some((Severity::Problem, remark(cause, advice?)));
        }
        let (severity, party, lacking) = self.gravest_lack(rights)?;
        let verb = if lacking & READ != 0 { "read" } else { "write to" };
        Some((severity, remark(shuts_out(path, rights, party, verb), advice?)))
    }

    /// Who misses which rights on a file.
    fn gravest_lack(&self, file: Rights) -> Option<Due> {
        let lacks = self.dues.iter().filter_map(|&(severity, party, due)| {
            let lacking = due & !file.granted(party, self.folder);
            (lacking != 0).then_some((severity, party, lacking))
        });
        lacks.rev().max_by_key(|(severity, ..)| *severity)
    }
}

/// What the folder's group is due, if it shares the folder. Where only the set-group-ID bit says
/// so, its members may each keep a token to themselves.
fn group_share(folder: Rights, file_mode: u32) -> Option<(Severity, u32)> {
    if folder.group == ROOT || folder.for_group() & WRITE == 0 {
        return None;
    }
    match file_mode >> 3 & USE {
        0 => (folder.mode & SET_GROUP_ID != 0).then_some((Severity::Warning, USE)),
        share => Some((Severity::Problem, share)),
    }
}

fn put_right(database: Rights, folder: Rights, group_share: Option<u32>) -> Rights {
    let mut wanted = Rights { mode: database.mode | USE << 6, ..database };
    if folder.owner != ROOT && database.owner != folder.owner {
        wanted.owner = folder.owner;
        // A group that is there to read backups keeps them.
        if database.group == ROOT || database.for_group() == 0 {
            wanted.group = folder.group;
        }
    }
    if let Some(share) = group_share {
        wanted.group = folder.group;
        wanted.mode |= share << 3;
    }
    wanted
}

fn rights_of(path: &Path) -> Option<Rights> {
    FileStatus::of(path).ok().as_ref().map(Rights::of)
}

fn denial<T>(attempt: io::Result<T>) -> Option<io::Error> {
    attempt.err().filter(|error| error.kind() == ErrorKind::PermissionDenied)
}

fn closed_to_caller(path: &Path, rights: Rights, error: &io::Error) -> String {
    format!("{} has {rights}, and this user cannot open it: {error}", shown(path))
}

fn shuts_out(path: &Path, rights: Rights, party: Party, verb: &str) -> String {
    format!("{} has {rights}, so {party} cannot {verb} it", shown(path))
}

fn mend(path: &Path, rights: Rights, wanted: Rights) -> String {
    let who = if rights.owners() == wanted.owners() { "its owner" } else { "root" };
    format!("Run as {who}: `{}`", rights.change_to(wanted, path))
}

fn not_for_caller(path: &Path) -> String {
    let caller = os::user_name().unwrap_or("USER".into());
    format!(
        "Work as a user whom that admits. If it is meant for this user, run as root: \
         `chown {caller} {}`",
        for_shell(path)
    )
}
