//! A schema's lists of rules as one, made when an object first needs it.

use std::sync::OnceLock;

use crate::object::rule::Rule;

type Lists = [&'static [Rule]; 4];

/// A list that only grows, so that threads read it without locking.
struct Merged {
    lists: Lists,
    rules: Vec<Rule>,
    next: OnceLock<Box<Merged>>,
}

/// Sorted by attribute. A rule in an earlier list overrides those in later ones.
pub(crate) fn rules(lists: Lists) -> &'static [Rule] {
    static FIRST: OnceLock<Box<Merged>> = OnceLock::new();
    let mut place = &FIRST;
    loop {
        let merged = place.get_or_init(|| {
            let mut rules = lists.concat();
            rules.sort_by_key(|rule| rule.attribute);
            rules.dedup_by_key(|rule| rule.attribute);
            Box::new(Merged { lists, rules, next: OnceLock::new() })
        });
        if merged.lists.iter().zip(lists).all(|(own, list)| std::ptr::eq(*own, list)) {
            return &merged.rules;
        }
        place = &merged.next;
    }
}
