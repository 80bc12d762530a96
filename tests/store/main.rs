//! The store's traits. `contract` and `processes` hold on every back end: they run on the
//! server that `JETON_TEST_POSTGRES` names, and otherwise on files.

mod contract;
mod files;
mod processes;
mod support;
