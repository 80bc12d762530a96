//! Calls from coroutines, and from threads with little stack.

use std::cell::{Cell, RefCell};
use std::thread;

use super::every_use::{Probe, every_use};
use super::*;
use crate::mechanism_table::cases::{LEGACY, cases};

const STACK_BYTES: usize = 32 << 10;
/// So large that a call which overflows cannot leap over it.
const GUARD_BYTES: usize = 1 << 20;

thread_local! {
    static STACK: Cell<usize> = const { Cell::new(0) };
    static WORK: Cell<Option<*mut dyn FnMut()>> = const { Cell::new(None) };
}

fn map_stack() -> usize {
    let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    unsafe {
        let guard = libc::mmap(null_mut(), GUARD_BYTES + STACK_BYTES, libc::PROT_NONE, kind, -1, 0);
        let stack = guard.byte_add(GUARD_BYTES);
        assert_eq!(libc::mprotect(stack, STACK_BYTES, libc::PROT_READ | libc::PROT_WRITE), 0);
        stack.expose_provenance()
    }
}

struct OnCoroutine;

impl Probe for OnCoroutine {
    fn call<T>(_: &str, call: impl FnOnce() -> Rv<T>) -> Rv<T> {
        extern "C" fn start() {
            unsafe { (*WORK.take().unwrap())() }
        }
        if STACK.get() == 0 {
            STACK.set(map_stack());
        }
        let (mut call, mut result) = (Some(call), None);
        let work: &mut dyn FnMut() = &mut || result = call.take().map(|call| call());
        unsafe {
            WORK.set(Some(std::mem::transmute::<&mut dyn FnMut(), *mut dyn FnMut()>(work)));
            let [mut caller, mut coroutine]: [libc::ucontext_t; 2] = std::mem::zeroed();
            libc::getcontext(&mut coroutine);
            coroutine.uc_stack.ss_sp = std::ptr::with_exposed_provenance_mut(STACK.get());
            (coroutine.uc_stack.ss_size, coroutine.uc_link) = (STACK_BYTES, &raw mut caller);
            libc::makecontext(&mut coroutine, start, 0);
            libc::swapcontext(&mut caller, &coroutine);
        }
        result.unwrap()
    }
}

fn live_a_whole_life() -> Rv {
    initialize()?;
    store_keys(*Token::make("small"), 0..1)?;
    finalize()
}

#[test]
fn every_mechanism_works_on_a_coroutine_s_stack_above_its_thread_s() {
    Setup::new().setting(LEGACY).isolated(|| {
        // Mappings go downwards, and a large one fits into no gap above this.
        let stack = map_stack();
        let work = move || {
            assert!((&raw const stack).addr() < stack, "the stack must lie above the thread's");
            STACK.set(stack);
            table();
            OnCoroutine::call("", live_a_whole_life)?;
            initialize()?;
            let generated = RefCell::default();
            let cases = cases(Token::make(LABEL))?;
            cases
                .iter()
                .try_for_each(|it| every_use::<OnCoroutine>(it, &mut generated.borrow_mut()))
        };
        thread::Builder::new().stack_size(256 << 20).spawn(work).unwrap().join().unwrap()
    });
}

#[test]
fn a_thread_with_little_stack_can_do_all_that_others_can() {
    isolated(|| {
        table();
        thread::Builder::new()
            .stack_size(STACK_BYTES)
            .spawn(live_a_whole_life)
            .unwrap()
            .join()
            .unwrap()
    });
}
