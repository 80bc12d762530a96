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
mod automatic;
pub mod backup;
mod cache;
mod credential;
mod identity;
pub(crate) mod index;
mod keys;
mod objects;
mod officer;
mod opened;
mod pins;
mod poller;
mod prompt;
mod record;
mod row;
pub(crate) mod search;
pub mod softhsm;
mod state_key;
mod tokens;
mod turn;
mod view;
mod who;

pub(crate) use credential::check_new_pin;
pub use identity::Make;
pub(crate) use identity::{Identity, padded};
pub(crate) use keys::{Ticket, TokenKeys};
pub(crate) use objects::StoredId;
pub use objects::TokenObjects;
pub(crate) use officer::Officer;
pub use opened::Token;
pub(crate) use pins::PinStatus;
pub use pins::Pins;
pub(crate) use prompt::{Prompt, SuppliedPin};
pub use state_key::StateKey;
pub use tokens::Tokens;
pub(crate) use tokens::lowest_free_slot;
pub use turn::WriteTurn;
pub use who::Who;
