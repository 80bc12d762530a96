//! Open sessions by handle. Finding one takes only that session's own lock.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use cryptoki_sys::*;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use crate::error::Result;
use crate::os::fork::OnlyThread;
use crate::os::gate;
use crate::session::caller::Caller;
use crate::session::slot::SlotInstance;
use crate::session::{Session, SessionHandle};

/// The low bits of a handle are a place in the table. The rest count that place's uses, so no
/// handle comes twice.
const PLACE_BITS: u32 = 24;
const PLACES: usize = 1 << PLACE_BITS;
/// Chunk `n` holds the places from `2^n` up to twice that. Place 0 would give handle 0.
const CHUNKS: usize = PLACE_BITS as usize;
const VACANT: SlotInstance = SlotInstance(0);

/// Chunks are never freed or moved, so that a look-up needs no lock on the table.
pub(super) struct Table {
    chunks: [OnceLock<Box<[Entry]>>; CHUNKS],
    /// The next handle of the place that was left last, or 0. It spares most sessions the lock.
    last_vacancy: AtomicU64,
    vacancies: Mutex<Vacancies>,
}

#[derive(Default)]
#[repr(align(128))]
struct Entry {
    /// The instance of the session's slot, readable without waiting for a running call.
    slot: AtomicU64,
    session: Mutex<Option<Session>>,
}

struct Vacancies {
    /// The next handle of each place that has been left.
    handles: Vec<SessionHandle>,
    unused_from: usize,
}

impl Table {
    pub(super) const fn new() -> Self {
        Self {
            chunks: [const { OnceLock::new() }; CHUNKS],
            last_vacancy: AtomicU64::new(0),
            vacancies: Mutex::new(Vacancies { handles: Vec::new(), unused_from: 1 }),
        }
    }

    #[inline]
    pub(super) fn get(&self, handle: SessionHandle) -> Option<MappedMutexGuard<'_, Session>> {
        MutexGuard::try_map(gate::lock(&self.entry(handle)?.session), |session| {
            session.as_mut().filter(|session| session.caller.session() == handle)
        })
        .ok()
    }

    /// `open` runs with the place locked and marked, so that whoever visits the slot's sessions
    /// afterwards finds this one.
    pub(super) fn insert(
        &self,
        slot: SlotInstance,
        open: impl FnOnce(SessionHandle) -> Result<Caller>,
    ) -> Result<SessionHandle> {
        let handle = self.next_handle()?;
        let entry = self.entry(handle).expect("its chunk has been made");
        let mut session = gate::lock(&entry.session);
        entry.slot.store(slot.0, Ordering::Release);
        let caller = open(handle).inspect_err(|_| self.vacate(entry, handle))?;
        *session = Some(Session::new(caller));
        Ok(handle)
    }

    /// Waits for a running call to finish.
    #[inline]
    pub(super) fn remove(&self, handle: SessionHandle) -> Option<Session> {
        let entry = self.entry(handle)?;
        let session =
            gate::lock(&entry.session).take_if(|session| session.caller.session() == handle)?;
        self.vacate(entry, handle);
        Some(session)
    }

    /// Visits the sessions of one slot, or all of them.
    pub(super) fn for_each(&self, slot: Option<SlotInstance>, mut visit: impl FnMut(&mut Session)) {
        for entry in self.entries() {
            let is_wanted =
                |found: SlotInstance| found != VACANT && slot.is_none_or(|slot| slot == found);
            if is_wanted(SlotInstance(entry.slot.load(Ordering::Acquire)))
                && let Some(session) = &mut *gate::lock(&entry.session)
                && is_wanted(session.caller.slot().instance())
            {
                visit(session);
            }
        }
    }

    /// Visits the sessions that the parent's other threads were in, and frees them.
    pub(super) fn reclaim(&self, child: &OnlyThread, mut visit: impl FnMut(&mut Session)) {
        for mut session in self.entries().filter_map(|entry| child.reclaim(&entry.session)) {
            session.iter_mut().for_each(&mut visit);
        }
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.chunks.iter().map_while(OnceLock::get).flatten()
    }

    #[inline]
    fn entry(&self, handle: SessionHandle) -> Option<&Entry> {
        let place = handle.0 as usize % PLACES;
        let chunk = place.checked_ilog2()?;
        self.chunks[chunk as usize].get()?.get(place - (1 << chunk))
    }

    fn vacate(&self, entry: &Entry, handle: SessionHandle) {
        entry.slot.store(VACANT.0, Ordering::Release);
        let next = handle.0.checked_add(PLACES as CK_ULONG).unwrap_or(0);
        let earlier = self.last_vacancy.swap(next, Ordering::AcqRel);
        if earlier != 0 {
            self.vacancies.lock().handles.push(SessionHandle(earlier));
        }
    }

    fn next_handle(&self) -> Result<SessionHandle> {
        if let handle @ 1.. = self.last_vacancy.swap(0, Ordering::AcqRel) {
            return Ok(SessionHandle(handle));
        }
        let mut vacancies = self.vacancies.lock();
        if let Some(handle) = vacancies.handles.pop() {
            return Ok(handle);
        }
        let place = vacancies.unused_from;
        ensure!(place < PLACES, CKR_SESSION_COUNT, "{} sessions are open", PLACES - 1);
        if place.is_power_of_two() {
            let mut chunk = Vec::new();
            let has_room = chunk.try_reserve_exact(place).is_ok();
            ensure!(has_room, CKR_HOST_MEMORY, "there is no room for {place} more sessions");
            chunk.resize_with(place, Entry::default);
            self.chunks[place.ilog2() as usize].get_or_init(|| chunk.into());
        }
        vacancies.unused_from += 1;
        Ok(SessionHandle(place as CK_ULONG))
    }
}
