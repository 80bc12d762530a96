//! Ejecting a token. Its moves are the length of a file beside it, which changes in one step and
//! is read without opening anything.

use std::io::{self, ErrorKind};

use super::failure::At;
use super::files::Files;
use crate::os::{self, FileStatus, shared_files};
use crate::store::{Moves, Result, Store};

pub(crate) fn moves(files: &Files) -> Result<Moves> {
    match FileStatus::of_entry(&files.moves) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Moves::default()),
        status => Ok(Moves(status.at(&files.moves)?.size())),
    }
}

pub(crate) fn set_ejected(token: &dyn Store, files: &Files, ejected: bool) -> Result<bool> {
    // The writers' lock keeps out other moves, and deletion.
    let mut transaction = token.write()?;
    let next = moves(files)?.towards(ejected);
    // The count comes first, so that whoever finds the new incarnation finds the token out.
    next.map_or(Ok(()), |next| write(files, next)).at(&files.moves)?;
    // Also for a token that is out already, since an earlier call may have been killed here.
    if ejected {
        transaction.renew()?;
        transaction.commit()?;
    }
    Ok(next.is_some())
}

fn write(files: &Files, moves: Moves) -> io::Result<()> {
    let database = FileStatus::of(&files.database)?;
    match shared_files::create_file(&files.moves, database.mode() & 0o666, &database) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
        made => made?,
    }
    os::files::set_length(&files.moves, moves.0)?;
    files.sync_folder()
}
