//! The server's handles for the application's. They hold only as long as one link does, while the
//! application's own never change their meaning.

use std::collections::{HashMap, HashSet};

use crate::engine::{ObjectHandle, SessionHandle};

#[derive(Default)]
pub(super) struct Numbering {
    sessions: HashMap<SessionHandle, Session>,
    to_server: HashMap<ObjectHandle, ObjectHandle>,
    from_server: HashMap<ObjectHandle, ObjectHandle>,
    /// The session that has made each session object.
    owners: HashMap<ObjectHandle, SessionHandle>,
}

struct Session {
    on_server: SessionHandle,
    objects: HashSet<ObjectHandle>,
}

impl Numbering {
    pub(super) fn session(&self, own: SessionHandle) -> Option<SessionHandle> {
        self.sessions.get(&own).map(|session| session.on_server)
    }

    pub(super) fn add_session(&mut self, own: SessionHandle, on_server: SessionHandle) {
        self.sessions.insert(own, Session { on_server, objects: HashSet::new() });
    }

    pub(super) fn owns_objects(&self, own: SessionHandle) -> bool {
        self.sessions.get(&own).is_some_and(|session| !session.objects.is_empty())
    }

    pub(super) fn remove_session(&mut self, own: SessionHandle) {
        let objects = self.sessions.remove(&own).into_iter().flat_map(|session| session.objects);
        objects.for_each(|object| self.remove_object(object));
    }

    pub(super) fn object(&self, own: ObjectHandle) -> Option<ObjectHandle> {
        self.to_server.get(&own).copied()
    }

    pub(super) fn own_object(&self, on_server: ObjectHandle) -> Option<ObjectHandle> {
        self.from_server.get(&on_server).copied()
    }

    /// A session object has an `owner`, with which it ends.
    pub(super) fn add_object(
        &mut self,
        own: ObjectHandle,
        on_server: ObjectHandle,
        owner: Option<SessionHandle>,
    ) {
        self.to_server.insert(own, on_server).map(|earlier| self.from_server.remove(&earlier));
        self.from_server.insert(on_server, own);
        if let Some(owner) = owner {
            self.owners.insert(own, owner);
            self.sessions.get_mut(&owner).map(|session| session.objects.insert(own));
        }
    }

    pub(super) fn remove_object(&mut self, own: ObjectHandle) {
        self.to_server.remove(&own).map(|on_server| self.from_server.remove(&on_server));
        let owner = self.owners.remove(&own).and_then(|owner| self.sessions.get_mut(&owner));
        owner.map(|session| session.objects.remove(&own));
    }
}
