//! Both ends of C2SP `tlog-witness` v1.0.0, with `tlog-cosignature` v1.0.1.
//!
//! Use it through the `sealog` crate's `witness` feature. A witness remembers each chain's latest
//! checkpoint, and cosigns only those that go on from it.

mod client;
mod http;
mod server;
mod state;

pub use self::{client::Witness, server::WitnessServer};

/// What Sealog's own crates share. It is not public API, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::client::{Answer, key_of, submit};
}

/// The media type of the size in a 409 answer.
const SIZE_TYPE: &str = "text/x.tlog.size";
