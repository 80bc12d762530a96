//! A bounded amount of something, of which each holder gives its share back when it ends.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

pub(super) struct Quota {
    most: usize,
    used: Mutex<usize>,
    freed: Condvar,
}

pub(super) struct Share {
    quota: Arc<Quota>,
    amount: usize,
}

impl Quota {
    pub(super) fn new(most: usize) -> Arc<Self> {
        Arc::new(Self { most, used: Mutex::new(0), freed: Condvar::new() })
    }

    pub(super) fn used(&self) -> usize {
        *self.used.lock()
    }

    pub(super) fn take(self: &Arc<Self>, amount: usize) -> Option<Share> {
        self.take_within(amount, Duration::ZERO)
    }

    pub(super) fn take_within(self: &Arc<Self>, amount: usize, limit: Duration) -> Option<Share> {
        let (deadline, mut used) = (Instant::now() + limit, self.used.lock());
        while amount > self.most - *used {
            if self.freed.wait_until(&mut used, deadline).timed_out() {
                return None;
            }
        }
        *used += amount;
        Some(Share { quota: self.clone(), amount })
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        *self.quota.used.lock() -= self.amount;
        self.quota.freed.notify_all();
    }
}
