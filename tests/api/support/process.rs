//! Steps of a test that run in further processes, on the same tokens.

use std::io::BufWriter;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::{env, fs, mem};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::TempDir;

use super::*;

const STEP: &str = "SANDBOX_STEP";
/// A hung test process ends by `SIGALRM` after this long, unless `JETON_TEST_TIMEOUT` is set.
const TIMEOUT_SECONDS: u32 = 180;

static TEST_NAME: OnceLock<String> = OnceLock::new();

/// Runs `step` in a new process, in which the module is not yet loaded, and returns its result.
/// The step captures nothing: it gets `input`. It usually starts with [`Token::open`].
#[track_caller]
pub fn elsewhere<I, O>(input: I, step: fn(I) -> Rv<O>) -> Rv<O>
where
    I: Serialize + DeserializeOwned,
    O: Serialize + DeserializeOwned,
{
    spawn(input, step).join()
}

/// Like [`elsewhere`], without waiting.
pub fn spawn<I, O>(input: I, step: fn(I) -> Rv<O>) -> Process<O>
where
    I: Serialize + DeserializeOwned,
    O: Serialize + DeserializeOwned,
{
    spawn_with(input, step, |_| ())
}

/// Like [`spawn`], with changes to the command, such as to its environment.
pub fn spawn_with<I, O>(
    input: I,
    step: fn(I) -> Rv<O>,
    adjust: impl FnOnce(&mut Command),
) -> Process<O>
where
    I: Serialize + DeserializeOwned,
    O: Serialize + DeserializeOwned,
{
    let folder = tempfile::tempdir_in(sandbox()).unwrap();
    fs::write(folder.path().join("input"), serde_json::to_vec(&input).unwrap()).unwrap();
    // The new process runs the same executable, so functions lie at the same distances there.
    let [runner, step] = [run_step::<I, O> as *const (), step as *const ()]
        .map(|function| function.addr().wrapping_sub(anchor().addr()));
    let mut command = rerun(TEST_NAME.get().unwrap());
    command.env(STEP, serde_json::to_string(&(runner, step, folder.path())).unwrap());
    adjust(command.stdout(Stdio::null()));
    Process { child: command.spawn().unwrap(), folder, result: PhantomData }
}

/// Runs `step` in a child of `fork`, and returns its result.
#[track_caller]
pub fn in_child<O: Serialize + DeserializeOwned>(step: impl FnOnce() -> Rv<O>) -> Rv<O> {
    let (reader, writer) = std::io::pipe().unwrap();
    let child = unsafe { libc::fork() };
    if child == 0 {
        start_timeout();
        let answer = AssertUnwindSafe(|| serde_json::to_writer(BufWriter::new(writer), &step()));
        unsafe { libc::_exit(catch_unwind(answer).is_err().into()) };
    }
    drop(writer);
    let (answer, mut status) = (std::io::read_to_string(reader).unwrap(), 0);
    assert_eq!((unsafe { libc::waitpid(child, &mut status, 0) }, status), (child, 0));
    serde_json::from_str(&answer).unwrap()
}

/// A running step. Dropping it kills it.
pub struct Process<O> {
    pub child: Child,
    folder: TempDir,
    result: PhantomData<O>,
}

impl<O: DeserializeOwned> Process<O> {
    /// Waits for the step's result. A panic or crash there is a panic here.
    #[track_caller]
    pub fn join(mut self) -> Rv<O> {
        let status = self.child.wait().unwrap();
        assert!(status.success(), "the other process ended with {status}");
        serde_json::from_slice(&fs::read(self.folder.path().join("output")).unwrap()).unwrap()
    }
}

impl<O> Process<O> {
    /// Sends `SIGKILL` and waits.
    pub fn kill(&mut self) -> ExitStatus {
        self.child.kill().unwrap();
        self.child.wait().unwrap()
    }
}

impl<O> Drop for Process<O> {
    fn drop(&mut self) {
        self.kill();
    }
}

/// This executable again, for one test.
pub(super) fn rerun(test: &str) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", test, "--nocapture", "--quiet"]).stdin(Stdio::null());
    command
}

/// Prepares a process that [`rerun`] started. If it is for a step, runs that and exits.
pub(super) fn enter_child() {
    TEST_NAME.set(std::thread::current().name().unwrap().into()).expect("no nested sandboxes");
    start_timeout();
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        eprintln!("The last failed call: {}", last_failure());
    }));

    let Ok(description) = env::var(STEP) else { return };
    let (runner, step, folder): (usize, usize, String) =
        serde_json::from_str(&description).unwrap();
    let [runner, step] = [runner, step].map(|distance| anchor().wrapping_byte_add(distance));
    unsafe { mem::transmute::<*const (), fn(*const (), &Path)>(runner)(step, folder.as_ref()) };
    std::process::exit(0);
}

fn start_timeout() {
    let timeout = env::var("JETON_TEST_TIMEOUT").map_or(TIMEOUT_SECONDS, |s| s.parse().unwrap());
    unsafe { libc::alarm(timeout) };
}

pub(super) fn on_test_thread() -> bool {
    std::thread::current().name() == TEST_NAME.get().map(String::as_str)
}

fn anchor() -> *const () {
    (&raw const TEST_NAME).cast()
}

fn run_step<I: DeserializeOwned, O: Serialize>(step: *const (), folder: &Path) {
    let step = unsafe { mem::transmute::<*const (), fn(I) -> Rv<O>>(step) };
    let input = serde_json::from_slice(&fs::read(folder.join("input")).unwrap()).unwrap();
    // Opened first, since the step may give up the right to create it.
    let output = fs::File::create(folder.join("output")).unwrap();
    serde_json::to_writer(BufWriter::new(output), &step(input)).unwrap();
}
