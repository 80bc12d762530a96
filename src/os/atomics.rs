//! Atomics as a type parameter, so that `loom` can check the very code that runs in the module.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

pub(super) trait Atomics {
    type U32: Atomic<u32>;
    type U64: Atomic<u64>;
}

pub(super) trait Atomic<T> {
    fn load(&self, order: Ordering) -> T;
    fn store(&self, value: T, order: Ordering);
    fn swap(&self, value: T, order: Ordering) -> T;
    fn fetch_add(&self, value: T, order: Ordering) -> T;
    /// Returns whether `current` was there, and so was replaced.
    fn compare_and_set(&self, current: T, new: T, order: Ordering) -> bool;
}

/// The standard library's.
pub(super) struct Native;

impl Atomics for Native {
    type U32 = AtomicU32;
    type U64 = AtomicU64;
}

/// Implements [`Atomic`] for a type with the standard methods. `before_load` and `after_write` are
/// called with the ordering of each access.
macro_rules! implement {
    ($atomic:ty, $value:ty, $before_load:expr, $after_write:expr) => {
        impl Atomic<$value> for $atomic {
            #[inline]
            fn load(&self, order: Ordering) -> $value {
                $before_load(order);
                self.load(order)
            }

            #[inline]
            fn store(&self, value: $value, order: Ordering) {
                self.store(value, order);
                $after_write(order);
            }

            #[inline]
            fn swap(&self, value: $value, order: Ordering) -> $value {
                let previous = self.swap(value, order);
                $after_write(order);
                previous
            }

            #[inline]
            fn fetch_add(&self, value: $value, order: Ordering) -> $value {
                let previous = self.fetch_add(value, order);
                $after_write(order);
                previous
            }

            #[inline]
            fn compare_and_set(&self, current: $value, new: $value, order: Ordering) -> bool {
                let result = self.compare_exchange(current, new, order, Ordering::Relaxed);
                $after_write(order);
                result.is_ok()
            }
        }
    };
}

implement!(AtomicU32, u32, |_| (), |_| ());
implement!(AtomicU64, u64, |_| (), |_| ());

#[cfg(test)]
pub(super) mod modelled {
    //! `loom` takes `SeqCst` accesses for `AcqRel` ones, but knows `SeqCst` fences. The difference
    //! is that a thread's `SeqCst` load cannot overtake its earlier `SeqCst` write. So a fence goes
    //! between such a pair and nowhere else, and a model fails if either access is weakened.

    use std::cell::Cell;

    use loom::sync::atomic::{AtomicU32, AtomicU64, fence};

    use super::{Atomic, Atomics, Ordering};

    pub(crate) struct Loom;

    impl Atomics for Loom {
        type U32 = AtomicU32;
        type U64 = AtomicU64;
    }

    loom::thread_local!(static HAS_WRITTEN: Cell<bool> = Cell::new(false));

    fn before_load(order: Ordering) {
        if order == Ordering::SeqCst && HAS_WRITTEN.with(Cell::take) {
            fence(Ordering::SeqCst);
        }
    }

    fn after_write(order: Ordering) {
        if order == Ordering::SeqCst {
            HAS_WRITTEN.with(|has_written| has_written.set(true));
        }
    }

    implement!(AtomicU32, u32, before_load, after_write);
    implement!(AtomicU64, u64, before_load, after_write);

    /// Runs a model in every order that takes the processor from a thread at most this often.
    pub(crate) fn check(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(preemptions);
        builder.check(model);
    }
}
