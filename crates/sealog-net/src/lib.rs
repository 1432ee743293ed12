//! The TLS and HTTP set-up that Sealog's own crates share. It is not public API, and may change in
//! any release.

#![doc(hidden)]

#[cfg(feature = "http")]
mod http;
mod provider;
mod tls;
mod trust;

#[cfg(feature = "http")]
pub use reqwest;
pub use rustls;
use sealog_core::{Error, ErrorKind};

#[cfg(feature = "http")]
pub use self::http::{body, bytes, failed, http, url};
pub use self::{
    provider::provider,
    tls::{explained, private_tls, tls, trusting},
    trust::Trust,
};

/// An error of the other end, or of the way there.
pub fn remote(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Remote, message)
}
