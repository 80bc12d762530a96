//! How the AWS-LC that was linked in was built.

use aws_lc_sys as sys;

/// Whether the random generator is seeded from the processor's timing jitter, which delays its
/// first use in each process. Only a variable that is set while `aws-lc-sys` is built turns that
/// off: the library has no public function for it.
pub(crate) fn seeds_from_jitter() -> bool {
    super::init();
    let _visit = super::use_locks();
    // SAFETY: it takes no arguments, and reads the library's settings under the library's own lock.
    unsafe { sys::FIPS_is_entropy_cpu_jitter() == 1 }
}
