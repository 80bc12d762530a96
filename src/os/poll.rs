//! Waiting for a socket.

use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Instant;

use super::gate;

#[derive(Clone, Copy, Default)]
pub struct Interest {
    pub input: bool,
    pub room: bool,
}

/// Returns whether the socket is ready or has failed. The host's signals neither end the wait nor
/// start it afresh.
pub fn wait_until(socket: BorrowedFd, interest: Interest, limit: Instant) -> bool {
    let wanted = |is_wanted, event| if is_wanted { event } else { 0 };
    let events = wanted(interest.input, libc::POLLIN) | wanted(interest.room, libc::POLLOUT);
    let mut watched = libc::pollfd { fd: socket.as_raw_fd(), events, revents: 0 };
    loop {
        let left = limit.saturating_duration_since(Instant::now());
        let milliseconds = left.as_micros().div_ceil(1000).try_into().unwrap_or(i32::MAX);
        // SAFETY: the array has the one entry that is claimed.
        let is_ready = gate::waiting(|| unsafe { libc::poll(&mut watched, 1, milliseconds) }) > 0;
        if is_ready || left.is_zero() {
            return is_ready;
        }
    }
}
