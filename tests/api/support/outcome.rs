//! Return values: as results, by name, and in assertions.

use std::backtrace::Backtrace;
use std::cell::RefCell;

use super::*;

pub type Rv<T = ()> = Result<T, CK_RV>;

thread_local! {
    static LAST_FAILURE: RefCell<Option<(&'static str, CK_RV, Backtrace)>> =
        const { RefCell::new(None) };
}

/// Turns a return value into a result, and notes a failure for the test's report.
pub fn outcome(function: &'static str, code: CK_RV) -> Rv {
    if code == CKR_OK {
        return Ok(());
    }
    // Capturing takes a global lock, which other threads must not hold when the test forks.
    let trace = if on_test_thread() { Backtrace::force_capture() } else { Backtrace::disabled() };
    LAST_FAILURE.set(Some((function, code, trace)));
    Err(code)
}

/// This thread's last failed call, and the lines of the test that led to it.
pub(super) fn last_failure() -> String {
    let Some((function, code, trace)) = LAST_FAILURE.take() else { return "none".into() };
    let trace = trace.to_string();
    let in_test = |line: &&str| line.contains("tests/api/") && !line.contains("/support/");
    let places: Vec<_> = trace.lines().filter(in_test).map(str::trim).take(3).collect();
    format!("{function} gave {} ({code}) {}", rv_name(code), places.join(", "))
}

pub trait Outcome {
    /// The return value, `CKR_OK` included.
    fn code(&self) -> CK_RV;

    #[track_caller]
    fn fails(&self, expected: CK_RV) {
        self.fails_with_any(&[expected]);
    }

    /// For cases where the standard allows several codes.
    #[track_caller]
    fn fails_with_any(&self, allowed: &[CK_RV]) {
        if !allowed.contains(&self.code()) {
            let allowed: Vec<_> = allowed.iter().copied().map(rv_name).collect();
            panic!("expected {}, got {}", allowed.join(" or "), rv_name(self.code()));
        }
    }
}

impl<T> Outcome for Rv<T> {
    fn code(&self) -> CK_RV {
        *self.as_ref().err().unwrap_or(&CKR_OK)
    }
}
