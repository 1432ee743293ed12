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
pub mod serve;
pub mod show;
pub mod status;
pub mod token;
pub mod track;
pub mod verify;
pub mod witness;

/// The address that `--listen` means. A port alone must not open a server to the network.
fn listening_address(given: &str) -> String {
    let port = given.trim_start_matches(':').parse::<u16>();
    port.map_or_else(|_| given.into(), |port| format!("127.0.0.1:{port}"))
}
