//! The open connections, so that they can be ended from outside their threads.

use std::collections::BTreeMap;
use std::net::Shutdown;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::limits;
use crate::os::acceptor::{Connection, Origin};

#[derive(Default)]
pub(super) struct Registry {
    state: Mutex<State>,
    left: Condvar,
}

#[derive(Default)]
struct State {
    next: u64,
    open: BTreeMap<u64, Arc<Connection>>,
    /// Those that have not been admitted, oldest first.
    pending: BTreeMap<u64, Arc<Connection>>,
}

/// A connection, which is in the registry until this is dropped.
pub(super) struct Entry {
    pub(super) connection: Arc<Connection>,
    number: u64,
    registry: Arc<Registry>,
}

impl Registry {
    /// If too many are pending, the oldest goes. Refusing the newest would let silent connections
    /// keep every client out.
    pub(super) fn add(self: &Arc<Self>, connection: Connection) -> Entry {
        let (connection, mut state) = (Arc::new(connection), self.state.lock());
        let oldest_of = |most, is_rival: fn(&Origin, &Origin) -> bool| {
            let mut rivals =
                state.pending.iter().filter(|(_, it)| is_rival(&it.origin, &connection.origin));
            rivals.next().map(|(number, _)| *number).filter(|_| 1 + rivals.count() >= most)
        };
        let oldest = oldest_of(limits::PENDING_FROM_ONE, is_same_source)
            .or_else(|| oldest_of(limits::PENDING_CONNECTIONS, is_same_kind));
        if let Some(oldest) = oldest.and_then(|number| state.pending.remove(&number)) {
            oldest.shut_down(Shutdown::Both);
        }
        let number = state.next;
        state.next += 1;
        state.open.insert(number, connection.clone());
        state.pending.insert(number, connection.clone());
        Entry { connection, number, registry: self.clone() }
    }

    /// Ends each connection after the call that is under way. Returns how many outlast the limit.
    pub(super) fn drain(&self, limit: Duration) -> usize {
        let mut state = self.state.lock();
        state.open.values().for_each(|connection| connection.shut_down(Shutdown::Read));
        self.left.wait_while_for(&mut state, |state| !state.open.is_empty(), limit);
        state.open.len()
    }
}

fn is_same_source(one: &Origin, other: &Origin) -> bool {
    match (one, other) {
        (Origin::Process(one), Origin::Process(other)) => one.user == other.user,
        (Origin::Host(one), Origin::Host(other)) => one == other,
        _ => false,
    }
}

/// The network must not crowd out this machine's clients.
fn is_same_kind(one: &Origin, other: &Origin) -> bool {
    std::mem::discriminant(one) == std::mem::discriminant(other)
}

impl Entry {
    pub(super) fn admit(&self) {
        self.registry.state.lock().pending.remove(&self.number);
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let mut state = self.registry.state.lock();
        state.pending.remove(&self.number);
        state.open.remove(&self.number);
        self.registry.left.notify_all();
    }
}
