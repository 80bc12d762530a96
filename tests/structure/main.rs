//! The shape of `src/`, as `docs/architecture.md` gives it.

mod source;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use source::{Crate, Module, rust_files};

/// Any layer may use these, each of which may use only those before it.
const BASICS: &[&str] =
    &["os", "heap", "bounded", "limits", "text", "log", "codec", "crypto", "error"];

/// The other layers that each may use.
const LAYERS: &[(&str, &[&str])] = &[
    ("config", &[]),
    ("store", &["config"]),
    ("audit", &["config"]),
    ("object", &[]),
    ("mechanism", &["config", "object"]),
    ("token", &["audit", "config", "object", "store"]),
    ("session", &["audit", "config", "mechanism", "object", "store", "token"]),
    ("engine", &["config", "mechanism", "object", "session", "store", "token"]),
    ("service", &["config", "engine", "mechanism", "object", "token"]),
    ("ffi", &["config", "engine", "mechanism", "object", "service"]),
    ("cli", &["audit", "config", "engine", "mechanism", "object", "service", "store", "token"]),
    ("softhsm_util", &["cli", "config", "ffi", "object", "store", "token"]),
];

/// A word or path, and the only places in `src/` that may have it.
const HOMES: &[(&str, &[&str])] = &[
    ("aws_lc_sys", &["crypto::aws_lc"]),
    ("libc", &["os"]),
    ("socket2", &["os"]),
    ("std::os", &["os"]),
    ("std::fs", &["os", "cli", "softhsm_util::delete"]),
    ("target_os", &["os"]),
    ("target_arch", &["os"]),
    ("target_env", &["os"]),
    ("unsafe", &["ffi", "os", "crypto::aws_lc"]),
    ("rusqlite", &["store::sqlite", "os::sqlite"]),
    ("authorized", &["object::key_use", "session::key_use"]),
    // These see a secret without a `KeyUse`.
    ("encode_with_secrets", &["object", "token::row"]),
    ("equals_even_if_secret", &["object", "token::softhsm"]),
    (
        "fingerprint",
        &[
            "object",
            "session::key_use",
            "session::operations::saved",
            "mechanism::symmetric::aead::generator",
        ],
    ),
    (
        "Wipe",
        &["os", "crypto", "object", "mechanism", "audit", "token", "session", "engine", "service"],
    ),
];

fn name(module: &Module) -> String {
    module.join("::")
}

#[test]
fn no_import_runs_upward() {
    let source = Crate::read();
    let mut faults = BTreeSet::new();
    for (module, file) in source.files.iter().filter(|(module, _)| !module.is_empty()) {
        let layer = module[0].as_str();
        let allowed = match BASICS.iter().position(|basic| *basic == layer) {
            Some(at) => BASICS[..at].to_vec(),
            None => {
                let listed = LAYERS.iter().find(|(listed, _)| *listed == layer);
                [BASICS, listed.unwrap_or_else(|| panic!("{layer} is not among the layers")).1]
                    .concat()
            }
        };
        for path in file.all_paths().filter(|path| path[0] == "crate" && path.len() > 1) {
            if path[1] != layer && !allowed.contains(&path[1].as_str()) {
                faults.insert(format!("{} uses {}", name(module), path[1]));
            }
        }
        // `super` must not be a way around that.
        for path in file.all_paths().filter(|path| path[0] == "super") {
            if path.iter().take_while(|segment| *segment == "super").count() >= module.len() {
                faults.insert(format!("{} leaves its layer by `super`", name(module)));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn no_files_import_each_other() {
    let source = Crate::read();
    let uses: BTreeMap<_, _> = source.files.keys().map(|it| (it, source.used_by(it))).collect();
    let key_use: Module = ["session", "key_use"].map(String::from).into();
    let seen = Vec::from_iter(uses[&key_use].iter().map(name));
    assert!(seen.contains(&"object::key_use".into()), "a re-export is not followed: {seen:?}");

    let mut faults = Vec::new();
    for (file, used) in &uses {
        for first in used {
            let (mut reached, mut next) = (BTreeSet::new(), vec![first]);
            while let Some(file) = next.pop() {
                next.extend(uses[file].iter().filter(|it| reached.insert(*it)));
            }
            if reached.contains(file) {
                faults.push(format!("{} uses {}, which leads back", name(file), name(first)));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn each_of_these_has_one_home() {
    let source = Crate::read();
    let mut faults = Vec::new();
    for (word, homes) in HOMES {
        let is_home = |place: &String| {
            homes.iter().any(|home| place == home || place.starts_with(&format!("{home}::")))
        };
        let users = source.files.iter().filter(|(_, file)| file.mentions(word));
        let strays = users.map(|(module, _)| name(module)).filter(|place| !is_home(place));
        faults.extend(strays.map(|place| format!("{place} has `{word}`")));
    }
    assert!(source.files.values().any(|file| file.mentions("libc")));
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn no_test_includes_a_source_file() {
    for folder in ["tests", "benches", "fuzz/targets"] {
        for path in rust_files(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)) {
            let text = std::fs::read_to_string(&path).unwrap();
            let includes = |line: &str| line.trim().starts_with("#[path") && line.contains("src/");
            assert!(!text.lines().any(includes), "{}", path.display());
        }
    }
}
