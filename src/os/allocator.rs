//! Rust's allocator, which wipes the small blocks that it frees.
//!
//! A value that moves from the stack to the heap takes its padding and its unset fields along, and
//! those hold whatever the stack held before. No destructor knows of them.

use std::alloc::{GlobalAlloc, Layout, System};

use super::secret::zero;

/// Larger blocks are buffers and tables, which must stay cheap to grow. Secret ones wipe themselves.
const LARGEST_WIPED: usize = 16 << 10;

struct Wiping;

#[global_allocator]
static ALLOCATOR: Wiping = Wiping;

// SAFETY: every block is the system allocator's, and is written only while it is still ours.
unsafe impl GlobalAlloc for Wiping {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: `GlobalAlloc` requires of our caller that the size is not zero.
        unsafe { System.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller gives up a live block of this layout.
        unsafe {
            if layout.size() <= LARGEST_WIPED {
                zero(std::slice::from_raw_parts_mut(block.cast(), layout.size()));
            }
            System.dealloc(block, layout);
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: `GlobalAlloc` requires a live block, and a size that makes a valid layout.
        unsafe {
            if layout.size() > LARGEST_WIPED {
                return System.realloc(block, layout, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;
    use std::os::unix::fs::FileExt;

    #[test]
    fn a_block_is_wiped_when_it_is_freed_or_outgrown() {
        let memory = std::fs::File::open("/proc/self/mem").unwrap();
        let read = |address| {
            let mut seen = [0; 32];
            memory.read_exact_at(&mut seen, address).map(|()| seen).unwrap()
        };
        let outgrow = |bytes: &mut Vec<u8>| {
            bytes.reserve(5000);
            assert_eq!(*bytes, [0xa5; 200]);
        };
        for give_up in [|bytes: &mut Vec<u8>| *bytes = Vec::new(), outgrow] {
            let mut bytes = black_box(vec![0xa5; 200]);
            // The C library keeps its own words at the start of a free block.
            let address = bytes.as_ptr().addr() as u64 + 64;
            assert_eq!(read(address), [0xa5; 32]);
            give_up(&mut bytes);
            assert_eq!(read(address), [0; 32]);
        }
    }
}
