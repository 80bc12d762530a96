fn main() {
    // Thread-local destructors and fork handlers can run after `dlclose`.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    // The function tables must point at this module even if the host exports `C_*` names too.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-Bsymbolic");
    // AWS-LC would adopt the allocator of any host that happens to export these names.
    for hook in ["alloc", "free", "get_size", "realloc"] {
        println!("cargo::rustc-cdylib-link-arg=-Wl,--defsym=OPENSSL_memory_{hook}=0");
    }
    println!("cargo::rustc-cdylib-link-arg=-Wl,--defsym=sdallocx=0");
    println!("cargo::rerun-if-changed=build.rs");
}
