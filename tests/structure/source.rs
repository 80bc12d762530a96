//! Which file of `src/` uses which. It reads tokens, so that it sees into macros too.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A path from the crate's root, such as `["session", "key_use"]`.
pub type Module = Vec<String>;
type Segments = Vec<String>;

pub struct Crate {
    pub files: BTreeMap<Module, File>,
}

/// All but its unit tests.
#[derive(Default)]
pub struct File {
    /// Each path that it imports or names. A lone word counts as one.
    paths: Vec<Segments>,
    /// These only pass a name on, so they are no use of it.
    reexports: Vec<Segments>,
    /// Each name that a `use` brings in. That of a glob is `*`.
    imports: Vec<(String, Segments)>,
}

pub fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let all = entries.flat_map(|path| if path.is_dir() { rust_files(&path) } else { vec![path] });
    all.filter(|path| path.extension().is_some_and(|it| it == "rs")).collect()
}

impl Crate {
    pub fn read() -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let mut files = BTreeMap::new();
        for path in rust_files(&root).iter().filter(|path| !path.starts_with(root.join("bin"))) {
            let stem = path.strip_prefix(&root).unwrap().with_extension("");
            let names = stem.iter().map(|name| name.to_str().unwrap().to_owned());
            let text = std::fs::read_to_string(path).unwrap();
            let mut file = File::default();
            file.scan(text.split("#[cfg(test)]\nmod tests {").next().unwrap().parse().unwrap());
            files.insert(names.filter(|name| name != "mod" && name != "lib").collect(), file);
        }
        Self { files }
    }

    /// The other files that define what this one names.
    pub fn used_by(&self, module: &Module) -> BTreeSet<Module> {
        let paths = self.files[module].paths.iter().filter(|path| path.len() > 1);
        paths.filter_map(|path| self.definer(module, path)).filter(|it| it != module).collect()
    }

    /// `None` for a module as such, and for what belongs to another crate.
    fn definer(&self, scope: &Module, path: &[String]) -> Option<Module> {
        let (first, rest) = path.split_first()?;
        let child = [&scope[..], std::slice::from_ref(first)].concat();
        let imports = &self.files[scope].imports;
        let imported =
            imports.iter().find(|(name, full)| name == first && *first != "*" && full[0] != *first);
        match first.as_str() {
            "crate" => self.definer(&Module::new(), rest),
            "self" => self.definer(scope, rest),
            "super" => self.definer(&scope[..scope.len() - 1].to_vec(), rest),
            _ if self.files.contains_key(&child) && !rest.is_empty() => self.definer(&child, rest),
            _ if let Some((_, full)) = imported => self.definer(scope, &[full, rest].concat()),
            _ if self.files.contains_key(&child) => None,
            "*" => Some(scope.clone()),
            _ if self.files[scope].mentions(first) => Some(scope.clone()),
            _ => {
                let globs = imports.iter().filter(|(name, _)| name == "*");
                let mut sources = globs.filter_map(|(_, full)| self.definer(scope, full));
                sources.find(|source| source != scope && self.files[source].mentions(first))
            }
        }
    }
}

impl File {
    pub fn all_paths(&self) -> impl Iterator<Item = &Segments> {
        self.paths.iter().chain(&self.reexports)
    }

    /// Whether a path has these segments in it, given as in `std::fs`.
    pub fn mentions(&self, wanted: &str) -> bool {
        let wanted = Vec::from_iter(wanted.split("::"));
        self.all_paths().any(|path| path.windows(wanted.len()).any(|part| part == wanted))
    }

    fn scan(&mut self, stream: TokenStream) {
        let tokens = Vec::from_iter(stream);
        let (mut rest, mut is_public) = (&tokens[..], false);
        while let Some((token, after)) = rest.split_first() {
            match token {
                TokenTree::Ident(word) if word == "use" => {
                    rest = after;
                    for (name, path) in read_tree(&mut rest, Vec::new()) {
                        if is_public { &mut self.reexports } else { &mut self.paths }
                            .push(path.clone());
                        self.imports.push((name, path));
                    }
                }
                TokenTree::Ident(word) => {
                    is_public = word == "pub";
                    self.paths.push(read_segments(&mut rest));
                }
                TokenTree::Group(group) => {
                    // The brackets of `pub(super)` name no item.
                    if !(is_public && group.delimiter() == Delimiter::Parenthesis) {
                        is_public = false;
                        self.scan(group.stream());
                    }
                    rest = after;
                }
                _ => (rest, is_public) = (after, false),
            }
        }
    }
}

/// Words with `::` between them, and any `::` after the last.
fn read_segments(rest: &mut &[TokenTree]) -> Segments {
    let mut segments = Vec::new();
    while let [TokenTree::Ident(word), after @ ..] = *rest {
        segments.push(word.to_string());
        match after {
            [first, second, next @ ..] if is(first, ':') && is(second, ':') => *rest = next,
            _ => {
                *rest = after;
                break;
            }
        }
    }
    segments
}

/// The names and paths of what follows `use`.
fn read_tree(rest: &mut &[TokenTree], mut path: Segments) -> Vec<(String, Segments)> {
    path.extend(read_segments(rest));
    match *rest {
        [TokenTree::Group(group), ..] => {
            let inner = Vec::from_iter(group.stream());
            *rest = &rest[1..];
            let branches = inner.split(|token| is(token, ',')).filter(|branch| !branch.is_empty());
            return branches.flat_map(|mut branch| read_tree(&mut branch, path.clone())).collect();
        }
        [star, ..] if is(star, '*') => path.push("*".into()),
        _ => {}
    }
    path.pop_if(|last| last == "self");
    let name = match *rest {
        [TokenTree::Ident(_as), TokenTree::Ident(alias), ..] => Some(alias.to_string()),
        _ => path.last().cloned(),
    };
    name.map(|name| (name, path)).into_iter().collect()
}

fn is(token: &TokenTree, sign: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == sign)
}
