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

pub fn rv_name(code: CK_RV) -> &'static str {
    macro_rules! name_among {
        ($($name:ident)*) => {
            match code {
                $($name => stringify!($name),)*
                _ => "a code that the standard does not have",
            }
        };
    }
    name_among! {
        CKR_OK CKR_CANCEL CKR_HOST_MEMORY CKR_SLOT_ID_INVALID CKR_GENERAL_ERROR CKR_FUNCTION_FAILED
        CKR_ARGUMENTS_BAD CKR_NO_EVENT CKR_NEED_TO_CREATE_THREADS CKR_CANT_LOCK
        CKR_ATTRIBUTE_READ_ONLY CKR_ATTRIBUTE_SENSITIVE CKR_ATTRIBUTE_TYPE_INVALID
        CKR_ATTRIBUTE_VALUE_INVALID CKR_ACTION_PROHIBITED CKR_DATA_INVALID CKR_DATA_LEN_RANGE
        CKR_DEVICE_ERROR CKR_DEVICE_MEMORY CKR_DEVICE_REMOVED CKR_ENCRYPTED_DATA_INVALID
        CKR_ENCRYPTED_DATA_LEN_RANGE CKR_AEAD_DECRYPT_FAILED CKR_FUNCTION_CANCELED
        CKR_FUNCTION_NOT_PARALLEL CKR_FUNCTION_NOT_SUPPORTED CKR_KEY_HANDLE_INVALID
        CKR_KEY_SIZE_RANGE CKR_KEY_TYPE_INCONSISTENT CKR_KEY_NOT_NEEDED CKR_KEY_CHANGED
        CKR_KEY_NEEDED CKR_KEY_INDIGESTIBLE CKR_KEY_FUNCTION_NOT_PERMITTED CKR_KEY_NOT_WRAPPABLE
        CKR_KEY_UNEXTRACTABLE CKR_MECHANISM_INVALID CKR_MECHANISM_PARAM_INVALID
        CKR_OBJECT_HANDLE_INVALID CKR_OPERATION_ACTIVE CKR_OPERATION_NOT_INITIALIZED
        CKR_PIN_INCORRECT CKR_PIN_INVALID CKR_PIN_LEN_RANGE CKR_PIN_EXPIRED CKR_PIN_LOCKED
        CKR_SESSION_CLOSED CKR_SESSION_COUNT CKR_SESSION_HANDLE_INVALID
        CKR_SESSION_PARALLEL_NOT_SUPPORTED CKR_SESSION_READ_ONLY CKR_SESSION_EXISTS
        CKR_SESSION_READ_ONLY_EXISTS CKR_SESSION_READ_WRITE_SO_EXISTS CKR_SIGNATURE_INVALID
        CKR_SIGNATURE_LEN_RANGE CKR_TEMPLATE_INCOMPLETE CKR_TEMPLATE_INCONSISTENT
        CKR_TOKEN_NOT_PRESENT CKR_TOKEN_NOT_RECOGNIZED CKR_TOKEN_WRITE_PROTECTED
        CKR_UNWRAPPING_KEY_HANDLE_INVALID CKR_UNWRAPPING_KEY_SIZE_RANGE
        CKR_UNWRAPPING_KEY_TYPE_INCONSISTENT CKR_USER_ALREADY_LOGGED_IN CKR_USER_NOT_LOGGED_IN
        CKR_USER_PIN_NOT_INITIALIZED CKR_USER_TYPE_INVALID CKR_USER_ANOTHER_ALREADY_LOGGED_IN
        CKR_USER_TOO_MANY_TYPES CKR_WRAPPED_KEY_INVALID CKR_WRAPPED_KEY_LEN_RANGE
        CKR_WRAPPING_KEY_HANDLE_INVALID CKR_WRAPPING_KEY_SIZE_RANGE
        CKR_WRAPPING_KEY_TYPE_INCONSISTENT CKR_RANDOM_SEED_NOT_SUPPORTED CKR_RANDOM_NO_RNG
        CKR_DOMAIN_PARAMS_INVALID CKR_CURVE_NOT_SUPPORTED CKR_BUFFER_TOO_SMALL
        CKR_SAVED_STATE_INVALID CKR_INFORMATION_SENSITIVE CKR_STATE_UNSAVEABLE
        CKR_CRYPTOKI_NOT_INITIALIZED CKR_CRYPTOKI_ALREADY_INITIALIZED CKR_MUTEX_BAD
        CKR_MUTEX_NOT_LOCKED CKR_NEW_PIN_MODE CKR_NEXT_OTP CKR_EXCEEDED_MAX_ITERATIONS
        CKR_FIPS_SELF_TEST_FAILED CKR_LIBRARY_LOAD_FAILED CKR_PIN_TOO_WEAK CKR_PUBLIC_KEY_INVALID
        CKR_FUNCTION_REJECTED CKR_TOKEN_RESOURCE_EXCEEDED CKR_OPERATION_CANCEL_FAILED
        CKR_KEY_EXHAUSTED CKR_PENDING CKR_SESSION_ASYNC_NOT_SUPPORTED CKR_SEED_RANDOM_REQUIRED
        CKR_OPERATION_NOT_VALIDATED CKR_TOKEN_NOT_INITIALIZED CKR_PARAMETER_SET_NOT_SUPPORTED
        CKR_VENDOR_DEFINED
    }
}
