//! One module for each command, or for a few that belong together.

pub mod acknowledge;
pub mod append;
pub mod archive;
pub mod backup;
pub mod checkpoint;
pub mod demo;
pub mod erase;
pub mod export;
pub mod forward;
pub mod hold;
pub mod keys;
pub mod migrate;
pub mod prove;
pub mod prune;
pub mod publish;
pub mod query;
pub mod show;
pub mod status;
pub mod track;
pub mod verify;
pub mod witness;
