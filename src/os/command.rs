//! Asking another program for a PIN.
//!
//! `std::process` may fall back on `fork`, which would run the host's fork handlers and the
//! module's own from inside a call, so this uses `posix_spawn` directly.

use std::ffi::{CString, OsStr, c_char, c_int};
use std::io::{self, ErrorKind, PipeReader, PipeWriter, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use super::environment::is_privileged;
use super::secret::Secret;

const OUTPUT_BYTES: usize = 64 << 10;
/// How often to see whether the command has ended. The end of its output does not tell: it may
/// leave an agent behind that holds the pipe.
const POLL_MILLISECONDS: c_int = 5;

/// Runs a command, with no shell and with `env` added to the environment, and returns the first
/// line of its output. It is killed at the time limit.
pub(crate) fn run_pin_command(
    argv: &[String],
    env: &[(&str, &str)],
    timeout: Duration,
) -> io::Result<Secret> {
    let started = Instant::now();
    let (mut reader, writer) = io::pipe()?;
    let mut child = Child::spawn(argv, env, writer)?;
    let mut output = Secret::new(vec![0; OUTPUT_BYTES + 1]);
    let (mut len, mut is_open) = (0, true);
    let status = loop {
        let status = child.status();
        let wait = if status.is_some() { 0 } else { POLL_MILLISECONDS };
        if !is_open {
            std::thread::sleep(Duration::from_millis(status.is_none().into()));
        } else if is_readable(&reader, wait) {
            let read = reader.read(&mut output[len..])?;
            (len, is_open) = (len + read, read > 0);
            if len > OUTPUT_BYTES {
                return Err(io::Error::other(format!("it wrote over {OUTPUT_BYTES} bytes")));
            }
        }
        match status {
            Some(status) => break status,
            None if started.elapsed() < timeout => {}
            None => {
                let cause = format!("it did not finish within {timeout:?}");
                return Err(io::Error::new(ErrorKind::TimedOut, cause));
            }
        }
    };
    if !status.success() {
        return Err(io::Error::other(format!("it ended with {status}")));
    }
    let line = output[..len].split(|&byte| byte == b'\n').next().unwrap_or_default();
    match line.strip_suffix(b"\r").unwrap_or(line) {
        [] => Err(io::Error::other("it wrote no PIN")),
        pin => Ok(Secret::new(pin.to_vec())),
    }
}

fn is_readable(pipe: &PipeReader, milliseconds: c_int) -> bool {
    let mut watched = libc::pollfd { fd: pipe.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    // SAFETY: the array has the one entry that is claimed.
    unsafe { libc::poll(&mut watched, 1, milliseconds) > 0 }
}

/// A process that is killed if it is dropped while it runs.
struct Child {
    pid: libc::pid_t,
    status: Option<ExitStatus>,
}

impl Child {
    fn spawn(argv: &[String], env: &[(&str, &str)], output: PipeWriter) -> io::Result<Self> {
        let invalid = |cause| Err(io::Error::new(ErrorKind::InvalidInput, cause));
        match argv.first() {
            None => return invalid("the command is empty"),
            Some(program) if is_privileged() && !program.starts_with('/') => {
                return invalid("a privileged host needs the program's absolute path");
            }
            Some(_) => {}
        }
        let arguments: Vec<_> =
            argv.iter().map(|word| CString::new(word.as_str())).collect::<Result<_, _>>()?;
        let variables = environment(env)?;
        let (argv, envp) = (pointers(&arguments), pointers(&variables));

        let mut pid = 0;
        let (mut actions, mut attributes) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        let (actions, attributes) = (actions.as_mut_ptr(), attributes.as_mut_ptr());
        let mut signals = MaybeUninit::uninit();
        let reset_signals = libc::POSIX_SPAWN_SETSIGMASK | libc::POSIX_SPAWN_SETSIGDEF;
        // SAFETY: each structure is initialised before its use and destroyed after it, and the
        // null-terminated arrays point into strings that outlive the call.
        let error = unsafe {
            libc::posix_spawn_file_actions_init(actions);
            libc::posix_spawnattr_init(attributes);
            libc::sigemptyset(signals.as_mut_ptr());
            libc::posix_spawnattr_setsigmask(attributes, signals.as_ptr());
            libc::sigfillset(signals.as_mut_ptr());
            libc::posix_spawnattr_setsigdefault(attributes, signals.as_ptr());
            libc::posix_spawnattr_setflags(attributes, reset_signals as _);
            let mut error = libc::posix_spawn_file_actions_adddup2(actions, output.as_raw_fd(), 1);
            if error == 0 {
                let null = c"/dev/null".as_ptr();
                error = libc::posix_spawn_file_actions_addopen(actions, 0, null, libc::O_RDONLY, 0);
            }
            if error == 0 {
                let (program, argv, envp) = (argv[0], argv.as_ptr(), envp.as_ptr());
                error = libc::posix_spawnp(&mut pid, program, actions, attributes, argv, envp);
            }
            libc::posix_spawnattr_destroy(attributes);
            libc::posix_spawn_file_actions_destroy(actions);
            error
        };
        match error {
            0 => Ok(Self { pid, status: None }),
            _ => Err(io::Error::from_raw_os_error(error)),
        }
    }

    fn status(&mut self) -> Option<ExitStatus> {
        self.wait(libc::WNOHANG);
        self.status
    }

    fn wait(&mut self, options: c_int) {
        while self.status.is_none() {
            let mut status = 0;
            // SAFETY: `status` is valid for the write.
            match unsafe { libc::waitpid(self.pid, &mut status, options) } {
                0 => return,
                -1 if io::Error::last_os_error().kind() == ErrorKind::Interrupted => {}
                // A host that ignores SIGCHLD or reaps every child has taken the status away.
                // The output then decides alone.
                _ => self.status = Some(ExitStatus::from_raw(status)),
            }
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // SAFETY: the child has not been reaped, so the ID is still its own.
        if self.status().is_none() && unsafe { libc::kill(self.pid, libc::SIGKILL) } == 0 {
            self.wait(0);
        }
    }
}

/// A privileged host's environment is its caller's, so none of it is passed on.
fn environment(added: &[(&str, &str)]) -> io::Result<Vec<CString>> {
    let entry = |name: &OsStr, value: &OsStr| {
        Ok(CString::new([name.as_bytes(), b"=", value.as_bytes()].concat())?)
    };
    std::env::vars_os()
        .filter(|(name, _)| !is_privileged() && added.iter().all(|(new, _)| name != new))
        .map(|(name, value)| entry(&name, &value))
        .chain(added.iter().map(|(name, value)| entry(name.as_ref(), value.as_ref())))
        .collect()
}

fn pointers(strings: &[CString]) -> Vec<*mut c_char> {
    strings.iter().map(|text| text.as_ptr().cast_mut()).chain([std::ptr::null_mut()]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(script: &str, milliseconds: u64) -> Result<String, String> {
        let argv = ["sh", "-c", script].map(String::from);
        run_pin_command(&argv, &[("WHO", "a b")], Duration::from_millis(milliseconds))
            .map(|pin| String::from_utf8_lossy(&pin).into())
            .map_err(|error| error.to_string())
    }

    #[test]
    fn gives_the_first_line() {
        assert_eq!(run(r#"printf '%s\r\nmore\n' "$WHO""#, 60_000).unwrap(), "a b");
        assert_eq!(run("printf 1234; sleep 1 2>/dev/null &", 60_000).unwrap(), "1234");
    }

    #[test]
    fn names_each_failure() {
        assert_eq!(run("echo 1234; exit 3", 60_000).unwrap_err(), "it ended with exit status: 3");
        assert_eq!(run("true", 60_000).unwrap_err(), "it wrote no PIN");
        assert_eq!(run("exec yes", 60_000).unwrap_err(), "it wrote over 65536 bytes");
        assert_eq!(run("exec sleep 600", 50).unwrap_err(), "it did not finish within 50ms");
        let missing = run_pin_command(&["/no/such/program".into()], &[], Duration::MAX);
        assert_eq!(missing.unwrap_err().kind(), ErrorKind::NotFound);
    }
}
