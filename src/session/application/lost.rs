//! Sessions that were closed because their token had gone, and whose users have yet to hear of it.

use std::collections::{BTreeMap, BTreeSet};

use cryptoki_sys::CK_SESSION_HANDLE;

use crate::session::slot::SlotInstance;
use crate::session::{SessionHandle, Slot};
use crate::store::{Moves, SlotId};

/// Only each slot's last loss is kept, so this does not grow for ever.
#[derive(Default)]
pub(super) struct LostSessions(BTreeMap<SlotId, Loss>);

struct Loss {
    instance: SlotInstance,
    moves: Moves,
    handles: BTreeSet<CK_SESSION_HANDLE>,
}

impl LostSessions {
    /// Several threads may notice one loss. Only the first finds all the sessions still open.
    pub(super) fn note(&mut self, slot: &Slot, handles: &[SessionHandle]) {
        if self.0.get(&slot.id()).is_none_or(|loss| loss.instance.0 < slot.instance().0) {
            let handles = handles.iter().map(|handle| handle.0).collect();
            let loss = Loss { instance: slot.instance(), moves: slot.moves(), handles };
            self.0.insert(slot.id(), loss);
        }
    }

    /// Once for each session: its slot, and its token's moves while it was open.
    pub(super) fn take(&mut self, handle: SessionHandle) -> Option<(SlotId, Moves)> {
        let mut losses = self.0.iter_mut();
        losses.find_map(|(id, loss)| loss.handles.remove(&handle.0).then_some((*id, loss.moves)))
    }
}
