//! Which engine answers the C API.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::time::Duration;

use cryptoki_sys::CKR_GENERAL_ERROR;

use super::mutex;
use crate::config::Config;
use crate::engine::{Engine, Faulty, Local, Logged, Options, SoftHsm};
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::Queue;
use crate::service::Client;

static LOCAL: Local = Local::new(None);
static CLIENT: Client = Client::new();
static SOFTHSM: SoftHsm = SoftHsm::new(&LOCAL);
static FAULTY: Faulty = Faulty::new(&LOCAL, pause);

/// One word holds every choice, so that a call without wrappers pays for one load and a branch.
static WRAPPERS: AtomicU8 = AtomicU8::new(0);
const SPEAKS_SOFTHSM: u8 = 1;
/// SoftHSM's configuration has no rules, so this never comes with the dialect.
const INJECTS_FAULTS: u8 = 2;
const TRACES: u8 = 4;
/// The client stands in place of the local engine, and comes with no wrapper but the trace.
const IS_CLIENT: u8 = 8;

/// The wrappers that stand in front of the local engine.
#[derive(Clone, Copy)]
pub(super) struct Wrappers(u8);

impl Wrappers {
    #[inline]
    pub(super) fn current() -> Self {
        Self(WRAPPERS.load(Relaxed))
    }

    /// Whether any needs to know which C function is being called.
    #[inline]
    pub(super) fn follow_calls(self) -> bool {
        self.0 & (INJECTS_FAULTS | TRACES) != 0
    }

    #[inline]
    pub(super) fn engine(self) -> &'static dyn Engine {
        if self.0 == 0 { &LOCAL } else { self.outermost() }
    }

    #[inline(never)]
    fn outermost(self) -> &'static dyn Engine {
        type Traced = Logged<&'static dyn Engine>;
        static TRACED_LOCAL: Traced = Traced::behind_c_api(&LOCAL);
        static TRACED_SOFTHSM: Traced = Traced::behind_c_api(&SOFTHSM);
        static TRACED_FAULTY: Traced = Traced::behind_c_api(&FAULTY);
        static TRACED_CLIENT: Traced = Traced::behind_c_api(&CLIENT);
        match (self.0 & !TRACES, self.0 & TRACES != 0) {
            (0, _) => &TRACED_LOCAL,
            (IS_CLIENT, false) => &CLIENT,
            (IS_CLIENT, true) => &TRACED_CLIENT,
            (INJECTS_FAULTS, false) => &FAULTY,
            (INJECTS_FAULTS, true) => &TRACED_FAULTY,
            (_, false) => &SOFTHSM,
            (_, true) => &TRACED_SOFTHSM,
        }
    }
}

#[inline]
pub(super) fn engine() -> &'static dyn Engine {
    Wrappers::current().engine()
}

#[inline]
pub(super) fn speaks_softhsm() -> bool {
    WRAPPERS.load(Relaxed) & SPEAKS_SOFTHSM != 0
}

/// Makes this copy of the library the drop-in for SoftHSM. It comes before any other call.
pub extern "C" fn speak_softhsm() {
    choose(SPEAKS_SOFTHSM, true);
}

/// Reads the log's settings anew.
pub(super) fn configure_log() {
    log::configure();
    choose(TRACES, log::enabled(Level::Trace));
}

/// Initialises the engine that the configuration asks for.
pub(super) fn initialize(mut options: Options) -> Result<()> {
    static CHOOSING: Queue = Queue::new(1);
    static CHOSEN_IN: AtomicU32 = AtomicU32::new(0);
    let _turn = CHOOSING.wait();
    let bare = Wrappers(WRAPPERS.load(Relaxed) & IS_CLIENT).engine();
    let is_inherited = CHOSEN_IN.swap(std::process::id(), Relaxed) != std::process::id();
    if !speaks_softhsm() && (is_inherited || bare.check_initialized().is_err()) {
        // A child of `fork` discards what it has inherited, since it may choose the other engine.
        drop(bare.finalize());
        let config = Config::load(options.reserved.as_deref())?;
        choose(INJECTS_FAULTS, false);
        choose(IS_CLIENT, !config.servers.is_empty());
        options.config = Some(config);
    }
    engine().initialize(options)
}

/// Follows a successful `C_Initialize`.
pub(super) fn load_fault_rules() -> Result<()> {
    if WRAPPERS.load(Relaxed) & IS_CLIENT != 0 {
        return Ok(());
    }
    FAULTY.load_rules().map(|has_rules| choose(INJECTS_FAULTS, has_rules))
}

fn choose(wrapper: u8, is_wanted: bool) {
    if is_wanted {
        WRAPPERS.fetch_or(wrapper, Relaxed);
    } else {
        WRAPPERS.fetch_and(!wrapper, Relaxed);
    }
}

/// With the application's mutex, a stall would hold up every other call.
fn pause(time: Duration) -> Result<()> {
    mutex::released(|| std::thread::sleep(time)).ok_or_else(|| {
        refusal!(CKR_GENERAL_ERROR, "the application's mutex could not be taken after a stall")
    })
}
