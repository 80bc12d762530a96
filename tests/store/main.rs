//! The store's traits. `contract` and `processes` hold on every back end.

mod contract;
mod files;
mod processes;
mod support;
