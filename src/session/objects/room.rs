//! The memory that a client of the service may fill with session objects.

use cryptoki_sys::CKR_DEVICE_MEMORY;

use crate::error::Result;
use crate::limits;
use crate::object::Object;
use crate::session::caller::Caller;
use crate::session::slot::Handles;

/// What is left. In process the memory is the application's own, and has no limit.
pub(super) struct Room(Option<usize>);

impl Room {
    pub(super) fn of(caller: &Caller) -> Self {
        let used = || caller.handle_tables().map(|table| table.lock().bytes()).sum();
        Self(caller.slot().peer().map(|_| limits::SERVED_OBJECT_BYTES.saturating_sub(used())))
    }

    pub(super) fn check(&self, new: &[Object], replaced: Option<&Object>) -> Result<()> {
        let Some(room) = self.0 else { return Ok(()) };
        let needed: usize = new.iter().filter(|it| !it.is_token()).map(Handles::footprint).sum();
        ensure!(
            needed <= room + replaced.map_or(0, Handles::footprint),
            CKR_DEVICE_MEMORY,
            "the service allows a process {} bytes of session objects on a token",
            limits::SERVED_OBJECT_BYTES
        );
        Ok(())
    }
}
