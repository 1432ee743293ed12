//! One module for each command, or for a few that belong together.

pub mod acknowledge;
pub mod append;
pub mod checkpoint;
pub mod demo;
pub mod export;
pub mod keys;
mod listing;
pub mod prove;
pub mod publish;
pub mod query;
pub mod verify;
pub mod witness;
