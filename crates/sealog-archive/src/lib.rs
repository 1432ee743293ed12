//! Keeps what a Sealog log publishes and archives in a directory, or in S3, GCS or Azure storage.
//!
//! Use it through the `sealog` crate's `publish`, `archive`, `s3`, `gcs` and `azure` features.

#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(any(feature = "azure", feature = "gcs", feature = "s3"))]
mod cloud;
mod listing;
mod names;
mod published;
#[cfg(feature = "s3")]
mod s3_versions;
mod storage;
#[cfg(feature = "archive")]
mod vault;
mod versions;

pub use self::{published::Published, storage::Storage};

/// What Sealog's own crates share. It is not public API, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::listing::Listing;
    #[cfg(feature = "archive")]
    pub use crate::{
        storage::is_in_cold_storage,
        vault::{Packer, Vault, unpack},
    };
}
