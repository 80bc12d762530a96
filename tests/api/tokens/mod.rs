//! Slots, tokens and their PINs.

mod eject;
mod events;
mod named_users;
mod pin_command;
mod pins;
mod slots;
