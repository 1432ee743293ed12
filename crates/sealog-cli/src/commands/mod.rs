//! One module for each command, or for a few that belong together.

pub mod append;
pub mod checkpoint;
pub mod demo;
pub mod export;
pub mod keys;
mod listing;
pub mod query;
pub mod verify;
