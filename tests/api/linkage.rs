//! The library must not clash with the OpenSSL or SQLite that its host has loaded.

use std::process::Command;

use crate::support::*;

fn inspect(tool: &str, options: &[&str]) -> String {
    succeed(Command::new(tool).args(options).arg(module_path()))
}

#[test]
fn only_the_standards_functions_are_exported() {
    let exports = inspect("nm", &["--dynamic", "--defined-only", "--format=just-symbols"]);
    let strays: Vec<_> = exports.lines().filter(|name| !name.starts_with("C_")).collect();
    assert_eq!(strays, [""; 0]);
}

#[test]
fn every_import_comes_from_the_c_runtime() {
    let symbols = inspect("nm", &["--dynamic", "--undefined-only", "--format=just-symbols"]);
    assert!(symbols.contains("@GLIBC_"), "{symbols}");
    // The compiler's start-up code refers to the last two weakly, with no version.
    let allowed = ["@GLIBC_", "@GCC_", "_ITM_", "__gmon_start__"];
    let strays: Vec<_> =
        symbols.lines().filter(|name| !allowed.iter().any(|part| name.contains(part))).collect();
    assert_eq!(strays, [""; 0]);
}

#[test]
fn the_library_needs_only_the_c_runtime_and_is_never_unloaded() {
    let section = inspect("readelf", &["--dynamic"]);
    let runtime = ["[libc.so", "[libm.so", "[libgcc_s.so", "[libpthread.", "[libdl.", "[ld-linux"];
    for needed in section.lines().filter(|line| line.contains("(NEEDED)")) {
        assert!(runtime.iter().any(|name| needed.contains(name)), "{needed}");
    }
    assert!(section.contains("NODELETE"), "{section}");
}
