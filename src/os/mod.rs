//! Every system call, behind safe functions. Nothing here knows the rest of the crate.

mod allocator;
mod atomics;
mod clock;
mod command;
mod counter;
mod descriptors;
mod entropy;
mod environment;
mod errno;
pub mod exit;
pub mod files;
pub mod fork;
pub mod gate;
mod interrupt;
mod lock_file;
mod locked;
pub mod named_counters;
pub mod new_files;
pub mod output;
mod pages;
mod paths;
mod probe;
mod queue;
mod scrub;
mod secret;
pub mod shared_files;
#[cfg(feature = "postgres")]
pub mod socket;
pub mod sqlite;
pub mod stack;
mod status;
pub mod stdio;

use pages::page_size;

pub use clock::coarse_milliseconds;
pub use command::run_pin_command;
pub use counter::SharedCounter;
pub use entropy::add_entropy;
pub use environment::{env, home, is_root, user_name};
pub use interrupt::remove_if_interrupted;
pub use lock_file::{ByteLock, LockFile, Sharing};
pub use locked::Locked;
pub use paths::path_from_bytes;
pub use probe::{read_bytes, read_c_string};
pub use queue::{Queue, Turn};
pub use scrub::Wipe;
pub use secret::{Secret, wipe};
pub use status::{FileId, FileStatus, SET_GROUP_ID, can_write, check_writable, exists};
