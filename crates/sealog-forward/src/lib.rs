//! The destinations that a Sealog audit log can be forwarded to, each behind its own feature.
//!
//! Use them through the `sealog` crate's `forward` module, which also has what delivers to them.

#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "_http")]
mod delivery;
#[cfg(feature = "elasticsearch")]
mod elasticsearch;
#[cfg(feature = "sentinel")]
mod entra;
#[cfg(feature = "ndjson")]
mod file;
#[cfg(any(feature = "elasticsearch", feature = "otlp", feature = "sentinel", feature = "splunk"))]
mod flat;
#[cfg(feature = "_http")]
mod http;
#[cfg(feature = "mirror")]
mod mirror;
#[cfg(feature = "otlp")]
mod otlp;
#[cfg(feature = "_http")]
mod request_size;
#[cfg(feature = "ndjson")]
#[doc(hidden)]
pub mod segments;
#[cfg(feature = "sentinel")]
mod sentinel;
#[cfg(feature = "splunk")]
mod splunk;
#[cfg(feature = "ndjson")]
mod stdout;
#[cfg(feature = "syslog")]
mod syslog;
#[cfg(feature = "syslog")]
mod syslog_message;
#[cfg(feature = "webhook")]
mod webhook;

#[cfg(feature = "elasticsearch")]
pub use self::elasticsearch::Elasticsearch;
#[cfg(feature = "_http")]
pub use self::http::Endpoint;
#[cfg(feature = "mirror")]
pub use self::mirror::Mirror;
#[cfg(feature = "otlp")]
pub use self::otlp::Otlp;
#[cfg(feature = "splunk")]
pub use self::splunk::Splunk;
#[cfg(feature = "syslog")]
pub use self::syslog::Syslog;
#[cfg(feature = "webhook")]
pub use self::webhook::Webhook;
#[cfg(feature = "sentinel")]
pub use self::{entra::AzureCredential, sentinel::Sentinel};
#[cfg(feature = "ndjson")]
pub use self::{file::NdjsonFile, stdout::Stdout};
