//! No call with a secret works further down the stack than it wipes. This covers the forms of a
//! key that a search of memory cannot know, such as nonces and transformed polynomials.

use std::hint::black_box;

use super::every_use::{Probe, every_use};
use super::*;
use crate::mechanism_table::cases::for_each_case;

const WATCHED_BYTES: usize = 256 << 10;

/// The bytes of the frames above the wipe, which are the test's and the entry point's, and the
/// words that the wipes themselves leave. Both are larger in an unoptimised module.
fn allowance() -> (usize, usize) {
    if std::env::var_os("JETON_TEST_OUTPUTS").is_some() { (3 << 10, 8) } else { (12 << 10, 96) }
}

#[inline(never)]
fn clear_below() -> usize {
    let mut area = [0u8; WATCHED_BYTES];
    black_box(&mut area).as_ptr().expose_provenance().next_multiple_of(8)
}

struct Wiped;

impl Probe for Wiped {
    #[track_caller]
    fn call<T>(name: &str, call: impl FnOnce() -> Rv<T>) -> Rv<T> {
        let (entry_bytes, stray_words) = allowance();
        let bottom = clear_below();
        // A refusal is logged after the wipe.
        let value = call()?;
        let (mut words, mut deepest) = (0, 0);
        for depth in (entry_bytes..WATCHED_BYTES).step_by(8) {
            let place = std::ptr::with_exposed_provenance::<u64>(bottom + WATCHED_BYTES - depth);
            if unsafe { place.read_volatile() } != 0 {
                (words, deepest) = (words + 1, depth);
            }
        }
        assert!(words <= stray_words, "{name} leaves {words} words, down to {deepest} bytes");
        Ok(value)
    }
}

#[test]
fn no_call_works_deeper_than_it_wipes() {
    let generated = std::cell::RefCell::default();
    for_each_case(|case| every_use::<Wiped>(case, &mut generated.borrow_mut()));
}
