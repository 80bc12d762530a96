//! The rules in force, and how many calls each has covered in this process.

use std::sync::Arc;

use super::rule::Rule;
use crate::os::fork;

pub(super) struct Counts {
    rules: Vec<(Arc<Rule>, u64)>,
    generation: u64,
}

impl Counts {
    pub(super) const fn new() -> Self {
        Self { rules: Vec::new(), generation: 0 }
    }

    /// The same rules count on, or an application that recovers by initialising again would meet
    /// the same fault for ever.
    pub(super) fn replace_rules(&mut self, rules: Vec<Rule>) {
        if !self.rules().eq(&rules) {
            self.rules = Vec::from_iter(rules.into_iter().map(|rule| (Arc::new(rule), 0)));
        }
    }

    pub(super) fn rules(&self) -> impl Iterator<Item = &Rule> {
        self.rules.iter().map(|(rule, _)| &**rule)
    }

    /// Counts a call for each rule that covers it, and returns those that strike.
    pub(super) fn count(&mut self, covers: impl Fn(&Rule) -> bool) -> Vec<Arc<Rule>> {
        if std::mem::replace(&mut self.generation, fork::generation()) != self.generation {
            self.rules.iter_mut().for_each(|(_, calls)| *calls = 0);
        }
        let mut striking = Vec::new();
        for (rule, calls) in self.rules.iter_mut().filter(|(rule, _)| covers(rule)) {
            *calls += 1;
            striking.extend(rule.strikes(*calls).then(|| rule.clone()));
        }
        striking
    }
}
