//! Forms of a key that are ready for a library to use, each built once.

use std::any::Any;
use std::sync::OnceLock;

use crate::error::Result;
use crate::os::{Wipe, gate};

/// A list that only grows, so that threads read it without locking.
#[derive(Default)]
pub(crate) struct Prepared(OnceLock<Box<Node>>);

struct Node {
    variant: u32,
    value: Box<dyn Any + Send + Sync>,
    next: Prepared,
}

impl Prepared {
    #[inline]
    pub(crate) fn get_or_build<T: Any + Send + Sync>(
        &self,
        variant: u32,
        build: impl FnOnce() -> Result<T>,
    ) -> Result<&T> {
        match self.find(variant) {
            Some(value) => Ok(value),
            None => Wipe::Deep.after(|| self.append(variant, build)),
        }
    }

    #[inline]
    fn find<T: Any>(&self, variant: u32) -> Option<&T> {
        std::iter::successors(self.0.get(), |node| node.next.0.get())
            .filter(|node| node.variant == variant)
            .find_map(|node| node.value.downcast_ref())
    }

    fn append<T: Any + Send + Sync>(
        &self,
        variant: u32,
        build: impl FnOnce() -> Result<T>,
    ) -> Result<&T> {
        let mut node = Box::new(Node { variant, value: Box::new(build()?), next: Self::default() });
        let mut tail = self;
        while let Err(unplaced) = gate::briefly(|| tail.0.set(node)) {
            node = unplaced;
            tail = &tail.0.get().expect("set failed because it is occupied").next;
        }
        Ok(self.find(variant).expect("it has just been appended"))
    }
}
