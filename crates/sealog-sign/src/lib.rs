//! Ed25519 keys for Sealog, in the formats of C2SP signed notes.
//!
//! ```
//! use sealog_sign::{PublicKey, SigningKey};
//!
//! let key = SigningKey::generate("example.com/audit")?;
//! let for_the_auditor = key.public_key().to_string();
//! assert_eq!(for_the_auditor.parse::<PublicKey>()?, key.public_key());
//! # Ok::<(), sealog_core::Error>(())
//! ```

mod public_key;
mod signing_key;

pub use self::{public_key::PublicKey, signing_key::SigningKey};
use sealog_core::{Error, ErrorKind};

/// The byte that marks Ed25519 in a note key.
const ED25519: u8 = 1;

fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

/// A key's text without what editors and shells put around it.
fn trimmed(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').trim()
}
