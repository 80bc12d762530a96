use std::env;

fn main() {
    if !aws_lc_is_bundled() {
        println!(
            "cargo::error=aws-lc-sys has not built its own, prefixed AWS-LC, which Jeton needs. \
             Set AWS_LC_SYS_USE_SYSTEM=0, so that it passes over the system's, and build again."
        );
    }
    // Cargo has no narrower form that reaches the drop-in for SoftHSM; programs ignore both.
    // Thread-local destructors and fork handlers can run after `dlclose`.
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");
    // The function tables must point at this module even if the host exports `C_*` names too.
    println!("cargo::rustc-link-arg=-Wl,-Bsymbolic");
    println!("cargo::rerun-if-changed=build.rs");
}

/// A system's AWS-LC is of another version than the wrappers were written for, and may be shared
/// with the host. No feature of `aws-lc-sys` rules it out, but that crate passes on the name of the
/// library that it chose: `aws_lc_VERSION_crypto` for its own, and `crypto` or `crypto-awslc` else.
fn aws_lc_is_bundled() -> bool {
    env::vars_os().any(|(name, library)| {
        let name = name.to_string_lossy();
        name.starts_with("DEP_AWS_LC_")
            && name.ends_with("_LIBCRYPTO")
            && library.to_string_lossy().starts_with("aws_lc_")
    })
}
