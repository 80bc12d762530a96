//! Who is at the other end of a Unix socket, and the names of accounts.

use std::ffi::CStr;
use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use socket2::Socket;

/// As they were when the peer connected.
pub(crate) struct Credentials {
    pub(crate) process: u32,
    pub(crate) user: u32,
    /// The primary one comes first.
    pub(crate) groups: Vec<u32>,
}

pub(super) fn credentials(stream: &Socket) -> io::Result<Credentials> {
    // A `ucred` is the process, the user and the group.
    let [process, user, group] = numbers(stream, libc::SO_PEERCRED, 3)?[..] else {
        return Err(ErrorKind::InvalidData.into());
    };
    let others = numbers(stream, libc::SO_PEERGROUPS, 64)?;
    Ok(Credentials { process, user, groups: [group].into_iter().chain(others).collect() })
}

/// A socket option that is a list of about `count` numbers.
fn numbers(stream: &Socket, option: libc::c_int, count: usize) -> io::Result<Vec<u32>> {
    let mut numbers = vec![0u32; count];
    let mut len = size_of_val(&*numbers) as libc::socklen_t;
    let (socket, place) = (stream.as_raw_fd(), numbers.as_mut_ptr().cast());
    // SAFETY: the buffer has `len` bytes, and any bits are a `u32`.
    let status = unsafe { libc::getsockopt(socket, libc::SOL_SOCKET, option, place, &mut len) };
    let (error, needed) = (io::Error::last_os_error(), len as usize / size_of::<u32>());
    match status {
        0 => Ok(numbers[..needed].into()),
        _ if needed > count => self::numbers(stream, option, needed),
        _ => Err(error),
    }
}

pub(crate) fn own_user() -> u32 {
    // SAFETY: `geteuid` has no preconditions.
    unsafe { libc::geteuid() }
}

pub(crate) fn user_name(id: u32) -> Option<String> {
    name_by(libc::getpwuid_r, id, |entry| entry.pw_name)
}

pub(crate) fn group_name(id: u32) -> Option<String> {
    name_by(libc::getgrgid_r, id, |entry| entry.gr_name)
}

type LookUp<T> =
    unsafe extern "C" fn(u32, *mut T, *mut libc::c_char, usize, *mut *mut T) -> libc::c_int;

fn name_by<T>(look_up: LookUp<T>, id: u32, name: fn(&T) -> *mut libc::c_char) -> Option<String> {
    // A group's entry lists all its members.
    for len in [4 << 10, 4 << 20] {
        let (mut entry, mut found) = (MaybeUninit::uninit(), std::ptr::null_mut());
        let mut strings = vec![0; len];
        // SAFETY: the buffer is as long as claimed, and a result points into it and into `entry`.
        unsafe {
            if look_up(id, entry.as_mut_ptr(), strings.as_mut_ptr(), len, &mut found)
                != libc::ERANGE
            {
                return CStr::from_ptr(name(found.as_ref()?)).to_str().ok().map(String::from);
            }
        }
    }
    None
}
