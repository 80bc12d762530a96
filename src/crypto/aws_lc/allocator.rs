//! AWS-LC's allocator, which wipes what it frees.
//!
//! AWS-LC refers weakly to these names, so it would adopt the allocator of any host that exports
//! them, and leave wiping to that. They are defined here, and hidden. Hiding alone is not enough:
//! gold gives a hidden, undefined name an address other than NULL, which AWS-LC then calls.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_int;
use std::ptr::null_mut;

std::arch::global_asm!(
    ".irp hook, sdallocx, OPENSSL_memory_alloc, OPENSSL_memory_free, \
        OPENSSL_memory_get_size, OPENSSL_memory_realloc",
    r".hidden \hook",
    ".endr",
);

/// Holds a block's size, and keeps the alignment that `malloc` gives.
const HEADER: usize = 16;

#[unsafe(no_mangle)]
extern "C" fn OPENSSL_memory_alloc(size: usize) -> *mut u8 {
    let Ok(layout) = Layout::from_size_align(size.saturating_add(HEADER), HEADER) else {
        return null_mut();
    };
    // SAFETY: the layout is not empty, and a block of it is aligned and has room for the header.
    unsafe {
        let start = System.alloc(layout).cast::<usize>();
        if start.is_null() {
            return null_mut();
        }
        start.write(size);
        start.byte_add(HEADER).cast()
    }
}

/// # Safety
/// Here and below, `block` must be a live block of this allocator.
#[unsafe(no_mangle)]
unsafe extern "C" fn OPENSSL_memory_get_size(block: *mut u8) -> usize {
    // SAFETY: the header precedes the block.
    unsafe { block.sub(HEADER).cast::<usize>().read() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn OPENSSL_memory_free(block: *mut u8) {
    // SAFETY: the block has that size, and was allocated with its header in this layout.
    unsafe {
        let size = OPENSSL_memory_get_size(block);
        aws_lc_sys::OPENSSL_cleanse(block.cast(), size);
        System.dealloc(block.sub(HEADER), Layout::from_size_align_unchecked(size + HEADER, HEADER));
    }
}

/// Always moves the block, since `realloc` might leave a copy behind.
#[unsafe(no_mangle)]
unsafe extern "C" fn OPENSSL_memory_realloc(block: *mut u8, size: usize) -> *mut u8 {
    let moved = OPENSSL_memory_alloc(size);
    if !moved.is_null() {
        // SAFETY: both blocks are live and distinct, and hold at least that much.
        unsafe {
            moved.copy_from_nonoverlapping(block, size.min(OPENSSL_memory_get_size(block)));
            OPENSSL_memory_free(block);
        }
    }
    moved
}

/// Never called: AWS-LC uses it only when `OPENSSL_memory_free` is not defined.
#[unsafe(no_mangle)]
extern "C" fn sdallocx(_start: *mut u8, _size: usize, _flags: c_int) {}
