//! Wiping the copies of secrets that finished calls leave on the stack and in registers.

use std::cell::OnceCell;
use std::hint::black_box;
use std::mem::MaybeUninit;
use std::ops::Range;

use super::secret::zero;

/// Left alone, for a signal handler that may run while the wipe is at its deepest.
const RESERVE: usize = 16 << 10;
/// With no limit on its size, the main stack is reported to reach down over the growing heap.
const TRUSTED: usize = 8 << 20;

/// How much of the stack to wipe after some work on a secret.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Wipe {
    /// For a secret-key mechanism, the quickest signatures, or one use of a sealing key.
    Shallow,
    /// For making, parsing or using a private key.
    Deep,
    /// For stretching a PIN, and for an ML-DSA private key.
    Full,
}

impl Wipe {
    /// Runs `work` in a frame of its own, and then wipes that frame and those below it, even if
    /// `work` panics. The result must hold no key inline.
    #[inline]
    pub(crate) fn after<T>(self, work: impl FnOnce() -> T) -> T {
        Self::after_if(Some(self), work)
    }

    /// As [`Self::after`], for work that may have no secret.
    #[inline]
    pub(crate) fn after_if<T>(depth: Option<Self>, work: impl FnOnce() -> T) -> T {
        #[inline(never)]
        fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // Unwinding saves the registers further down than the work itself went.
        let mut guard = Guard(Some(Self::Full));
        let value = in_own_frame(work);
        guard.0 = depth;
        value
    }

    fn kib(self) -> usize {
        let kib = match self {
            Self::Shallow => 6,
            Self::Deep => 32,
            Self::Full => 128,
        };
        // Unoptimised frames are several times larger.
        if cfg!(debug_assertions) { 8 * kib } else { kib }
    }
}

struct Guard(Option<Wipe>);

impl Drop for Guard {
    /// A frame of its own would keep a part of the stack from being wiped.
    #[inline(always)]
    fn drop(&mut self) {
        let Some(depth) = self.0 else { return };
        // Any stack has room for the least.
        let room = || room_below().saturating_sub(RESERVE) >> 10;
        match if depth.kib() < 32 { 0 } else { depth.kib().min(room()) } {
            128.. => wipe::<{ 128 << 10 }>(),
            64.. => wipe::<{ 64 << 10 }>(),
            32.. => wipe::<{ 32 << 10 }>(),
            // A call with less room than this runs on a stack that is unmapped afterwards.
            _ => wipe::<{ 6 << 10 }>(),
        }
        #[cfg(target_arch = "x86_64")]
        clear_registers();
    }
}

#[inline(never)]
fn wipe<const BYTES: usize>() {
    // Above 2 KiB glibc takes `rep stosb`, which on AMD takes longer to start than a small wipe.
    let piece_len = if BYTES <= 6 << 10 { 2 << 10 } else { BYTES };
    let mut area = [MaybeUninit::<u8>::uninit(); BYTES];
    for piece in area.chunks_mut(piece_len) {
        zero(piece);
    }
}

/// The stack that is left. Zero on one of unknown size, such as a coroutine's.
#[inline]
pub(crate) fn room_below() -> usize {
    thread_local!(static STACK: OnceCell<Range<usize>> = const { OnceCell::new() });
    let marker = 0u8;
    let here = std::ptr::from_ref(black_box(&marker)).addr();
    STACK.with(|stack| {
        let stack = stack.get_or_init(thread_stack);
        if stack.contains(&here) { here - stack.start } else { 0 }
    })
}

fn thread_stack() -> Range<usize> {
    let mut attributes = MaybeUninit::uninit();
    let (mut start, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only after they have been initialised.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut size);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    let top = start.addr() + size;
    top - size.min(TRUSTED)..top
}

/// Ciphers and `memcpy` leave data in these, and the next signal or lazily bound call of the host
/// would write them to the stack.
#[cfg(target_arch = "x86_64")]
fn clear_registers() {
    use std::arch::{asm, is_x86_feature_detected};

    #[target_feature(enable = "avx512f")]
    fn clear_upper_sixteen() {
        // SAFETY: the registers are declared as clobbered.
        unsafe {
            asm!(
                ".irp n,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31",
                "vpxord zmm\\n, zmm\\n, zmm\\n",
                ".endr",
                clobber_abi("C"),
                options(nomem, nostack),
            );
        }
    }

    // SAFETY: the registers are declared as clobbered.
    unsafe {
        asm!(
            ".irp name,eax,ecx,edx,esi,edi,r8d,r9d,r10d,r11d",
            "xor \\name, \\name",
            ".endr",
            clobber_abi("C"),
            options(nomem, nostack),
        );
    }
    if is_x86_feature_detected!("avx512f") {
        // SAFETY: the processor has the feature.
        unsafe { clear_upper_sixteen() };
    }
    if is_x86_feature_detected!("avx") {
        // SAFETY: the processor has the instruction, and the registers are declared as clobbered.
        unsafe { asm!("vzeroall", clobber_abi("C"), options(nomem, nostack)) };
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    #[inline(never)]
    fn leave_a_secret() -> u64 {
        let mut frame = [0xa5u8; 20_000];
        black_box(&mut frame).as_ptr().addr() as u64
    }

    #[test]
    fn wipes_what_a_call_left() {
        let memory = std::fs::File::open("/proc/self/mem").unwrap();
        let mut seen = [0; 32];
        let address = leave_a_secret();
        memory.read_exact_at(&mut seen, address).unwrap();
        assert_eq!(seen, [0xa5; 32]);
        Wipe::Full.after(|| ());
        memory.read_exact_at(&mut seen, address).unwrap();
        assert_eq!(seen, [0; 32]);
    }

    #[test]
    fn wipes_what_a_panic_left() {
        let memory = std::fs::File::open("/proc/self/mem").unwrap();
        let (address, mut seen) = (AtomicU64::new(0), [1; 32]);
        let work = || {
            address.store(leave_a_secret(), Relaxed);
            // Unlike `panic!`, this runs no hook, whose frames would overwrite the secret.
            std::panic::resume_unwind(Box::new(()))
        };
        assert!(std::panic::catch_unwind(|| Wipe::Shallow.after::<()>(work)).is_err());
        memory.read_exact_at(&mut seen, address.into_inner()).unwrap();
        assert_eq!(seen, [0; 32]);
    }

    #[test]
    fn trusts_only_the_top_of_a_vast_stack() {
        let thread = std::thread::Builder::new().stack_size(8 * TRUSTED);
        let room = thread.spawn(room_below).unwrap().join().unwrap();
        assert!((TRUSTED / 2..TRUSTED).contains(&room));
    }

    #[test]
    fn fits_any_stack() {
        for kib in (16..200).step_by(4) {
            let thread = std::thread::Builder::new().stack_size(kib << 10);
            assert!(thread.spawn(|| Wipe::Full.after(|| ())).unwrap().join().is_ok());
        }
    }
}
