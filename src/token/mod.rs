//! Tokens: their PINs, their sealed objects, and this process's view of them.
//!
//! [`Tokens`] opens each [`Token`] once for the whole process. A token keeps a view of its store
//! (the records and a cache of objects), and a poller brings that view up to date.
//! [`TokenObjects`], [`Pins`] and [`Officer`] borrow a token to work on it, and make each change in
//! a [`WriteTurn`].
//!
//! Nothing here knows who is logged in. That belongs to an application, which passes in the
//! [`TokenKeys`] that its PIN has unlocked.

pub mod admin;
pub mod backup;
mod cache;
mod credential;
mod identity;
pub mod index;
mod keys;
mod objects;
mod officer;
mod opened;
mod pins;
mod poller;
mod prompt;
mod record;
mod row;
pub mod search;
mod state_key;
mod tokens;
mod turn;
mod view;
mod who;

pub use credential::check_new_pin;
pub use identity::{Identity, Make, padded};
pub use keys::TokenKeys;
pub use objects::{StoredId, TokenObjects};
pub use officer::Officer;
pub use opened::Token;
pub use pins::{PinStatus, Pins};
pub use prompt::Prompt;
pub use state_key::StateKey;
pub use tokens::{Tokens, lowest_free_slot};
pub use turn::WriteTurn;
pub use who::Who;
