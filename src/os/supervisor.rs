//! The processes of `jeton run`. The module must not use this.
//!
//! The *worker* makes the tokens and then becomes the command, so a signal ends either in the same
//! way. The *supervisor*, which is the process that the user started, passes signals on, removes
//! the folder and ends as the worker did. The *janitor* removes it if the supervisor is killed.

use std::ffi::c_int;
use std::io::{self, PipeReader, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{self, Command, ExitStatus};
use std::time::Duration;

use libc::{pid_t, sigset_t};

use super::scratch_folder::ScratchFolder;

/// Returns only in the worker, or if there can be none. The process must have one thread, and no
/// engine yet. `on_leftover` hears of a folder that cannot be removed.
pub(crate) fn start(on_leftover: fn(&ScratchFolder, io::Error)) -> io::Result<ScratchFolder> {
    let signals = Signals::block();
    // Only the supervisor keeps the writing end, so the pipe closes when that dies.
    let (watched, alive) = io::pipe()?;
    let folder = ScratchFolder::create()?;
    let supervisor = process::id();
    let fork = || fork().inspect_err(|_| drop(folder.remove()));

    let Some(janitor) = fork()? else {
        drop(alive);
        sweep_when_closed(watched, &folder)
    };
    let Some(worker) = fork()? else {
        die_with(supervisor);
        signals.restore();
        return Ok(folder);
    };
    close_streams();
    let mut janitor = Some(janitor);
    let status = supervise(worker, &mut janitor, &signals);
    folder.remove().unwrap_or_else(|error| on_leftover(&folder, error));
    if let Some(janitor) = janitor {
        // SAFETY: it has not been reaped, so the ID is still its own.
        unsafe {
            libc::kill(janitor, libc::SIGKILL);
            libc::waitpid(janitor, std::ptr::null_mut(), 0);
        }
    }
    end_as(status)
}

/// Replaces the worker with the command, or says why it cannot.
pub(crate) fn become_command(command: &mut Command) -> io::Error {
    command.exec()
}

/// Waits for the worker's end. `janitor` becomes `None` if that ends first.
fn supervise(worker: pid_t, janitor: &mut Option<pid_t>, signals: &Signals) -> ExitStatus {
    loop {
        let signal = signals.next();
        if signal.si_signo == libc::SIGCHLD {
            // As a container's first process, this one inherits orphans too.
            while let Some((child, status)) = reap() {
                if child == worker {
                    return status;
                }
                janitor.take_if(|janitor| *janitor == child);
            }
        } else if !has_had(worker, &signal) {
            // SAFETY: it has not been reaped, so the ID is still its own.
            unsafe { libc::kill(worker, signal.si_signo) };
        }
    }
}

/// Whether a terminal has sent the signal to a whole process group, with the worker in it.
fn has_had(worker: pid_t, signal: &libc::siginfo_t) -> bool {
    // SAFETY: these calls only read IDs.
    let (shares_group, leads_session) =
        unsafe { (libc::getpgid(worker) == libc::getpgrp(), libc::getsid(0) == libc::getpid()) };
    let is_for_group = match signal.si_signo {
        libc::SIGINT | libc::SIGQUIT | libc::SIGWINCH => true,
        // A terminal that hangs up tells only its session's leader.
        libc::SIGHUP => !leads_session,
        _ => false,
    };
    signal.si_code == libc::SI_KERNEL && is_for_group && shares_group
}

fn reap() -> Option<(pid_t, ExitStatus)> {
    let mut status = 0;
    // SAFETY: `status` is valid for the write.
    let child = unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG) };
    (child > 0).then(|| (child, ExitStatus::from_raw(status)))
}

/// A shell stops a script at Ctrl-C only if its child died of the signal, so a status will not do.
fn end_as(status: ExitStatus) -> ! {
    let Some(signal) = status.signal() else { process::exit(status.code().unwrap_or(1)) };
    // SAFETY: the set is initialised before its use, and the rest takes only numbers.
    unsafe {
        // A core file of this process would replace the command's.
        libc::prctl(libc::PR_SET_DUMPABLE, 0 as libc::c_ulong);
        let mut only: sigset_t = std::mem::zeroed();
        libc::sigemptyset(&mut only);
        libc::sigaddset(&mut only, signal);
        libc::signal(signal, libc::SIG_DFL);
        libc::sigprocmask(libc::SIG_UNBLOCK, &only, std::ptr::null_mut());
        libc::raise(signal);
    }
    // A container's first process survives that.
    process::exit(128 + signal)
}

fn sweep_when_closed(mut watched: PipeReader, folder: &ScratchFolder) -> ! {
    /// The worker is killed only after the pipe has closed, and may write until then.
    const WORKERS_END: Duration = Duration::from_millis(100);
    // SAFETY: it has no preconditions. A signal for the whole group now misses this process.
    unsafe { libc::setsid() };
    close_streams();
    let _ = watched.read_to_end(&mut Vec::new());
    std::thread::sleep(WORKERS_END);
    process::exit(folder.remove().is_err().into())
}

/// `None` in the child.
fn fork() -> io::Result<Option<pid_t>> {
    // SAFETY: the process has one thread, so the child inherits no lock that is held.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        child => Ok((child != 0).then_some(child)),
    }
}

/// Passes on the one signal that the supervisor cannot.
fn die_with(supervisor: u32) {
    // SAFETY: both calls take only numbers.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong);
        if std::os::unix::process::parent_id() != supervisor {
            libc::raise(libc::SIGKILL);
        }
    }
}

/// So that the other end of a pipe notices when the command closes its own.
fn close_streams() {
    for stream in [libc::STDIN_FILENO, libc::STDOUT_FILENO] {
        // SAFETY: this process uses neither stream again.
        unsafe { libc::close(stream) };
    }
}

/// The signals that the supervisor waits for, and how the caller had left them.
struct Signals {
    blocked: sigset_t,
    former_mask: sigset_t,
    former_on_child: libc::sighandler_t,
}

impl Signals {
    /// These stop and continue the supervisor with the rest of its job.
    const JOB_CONTROL: [c_int; 4] = [libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU, libc::SIGCONT];

    fn block() -> Self {
        // SAFETY: zeros are a valid set, and each pointer is to one.
        unsafe {
            let (mut blocked, mut former_mask) = std::mem::zeroed();
            libc::sigfillset(&mut blocked);
            for signal in Self::JOB_CONTROL {
                libc::sigdelset(&mut blocked, signal);
            }
            libc::sigprocmask(libc::SIG_BLOCK, &blocked, &mut former_mask);
            // If it were ignored, the worker's status would be lost.
            let former_on_child = libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            Self { blocked, former_mask, former_on_child }
        }
    }

    fn restore(&self) {
        // SAFETY: both values came from the system.
        unsafe {
            libc::signal(libc::SIGCHLD, self.former_on_child);
            libc::sigprocmask(libc::SIG_SETMASK, &self.former_mask, std::ptr::null_mut());
        }
    }

    fn next(&self) -> libc::siginfo_t {
        // SAFETY: zeros are a valid `siginfo_t`, and both pointers outlive the call.
        unsafe {
            let mut signal = std::mem::zeroed();
            while libc::sigwaitinfo(&self.blocked, &mut signal) < 0 {}
            signal
        }
    }
}
