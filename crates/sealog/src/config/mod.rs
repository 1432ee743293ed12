//! [`Settings`], and a type for each of its tables.
//!
//! Each field has the name of its key in the TOML file. A program can read what the file says, or
//! override it with its own flags, before it opens the log. Later releases may add fields.
//!
//! ```
//! use sealog::config::{ForwardTable, Settings};
//!
//! let mut settings: Settings = r#"retention = { max_age = "400d" }"#.parse()?;
//! settings.max_event_size = Some("2MiB".parse()?);
//! let mut copy = ForwardTable::default();
//! copy.to = "file:audit.ndjson".into();
//! settings.forward.push(copy);
//!
//! let max_age = settings.retention.and_then(|table| table.max_age);
//! assert_eq!(max_age, Some("400 days".parse()?));
//! # Ok::<(), sealog::Error>(())
//! ```

#![allow(unused_imports, dead_code, reason = "what is needed depends on many features")]

mod amounts;
mod apply;
mod destination;
mod tables;
mod text;

use std::{
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
};

use sealog_core::{Error, ErrorKind, Result};
use serde::Deserialize;

pub use self::{
    amounts::{Size, Span},
    tables::{
        ArchiveTable, BatchingTable, DrainTable, ForwardTable, MonitorTable, PublishTable,
        RedactionTable, RetentionTable, WitnessTable,
    },
};

/// All that can be set without code, from TOML or from within an application's own configuration.
///
/// The manual lists the keys. Unknown ones are refused, and so is one whose feature is off.
///
/// ```
/// let settings: sealog::Settings = r#"
///     store = "audit.db"
///     signing_key = "audit.key"
///     retention = { max_age = "400d", max_size = "10GiB" }
/// "#.parse()?;
/// assert!("retension = {}".parse::<sealog::Settings>().is_err());
/// # Ok::<(), sealog::Error>(())
/// ```
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// A SQLite file, a `postgres://` URL, `journal:PATH`, or `memory:` for the ring.
    pub store: Option<String>,
    /// The name of a new log.
    pub name: Option<String>,
    /// The file of the secret key.
    pub signing_key: Option<PathBuf>,
    /// The file of the key to go on with after a handover.
    pub next_signing_key: Option<PathBuf>,
    /// The name of PEM keys.
    pub key_name: Option<String>,
    /// Whether each entry is signed too.
    pub sign_entries: bool,
    /// The largest event.
    pub max_event_size: Option<Size>,
    /// How long to wait between sweeps of retention and archiving.
    pub sweep_every: Option<Span>,
    /// With this, appends return once they are queued.
    pub batching: Option<BatchingTable>,
    /// What is redacted.
    pub redaction: Option<RedactionTable>,
    /// How long entries are kept.
    pub retention: Option<RetentionTable>,
    /// Where closed months go.
    pub archive: Option<ArchiveTable>,
    /// Where checkpoints go.
    pub publish: Option<PublishTable>,
    /// Verification in the background. Failures are reported through `tracing`.
    pub monitor: Option<MonitorTable>,
    /// Draining the outbox in the background.
    pub drain: Option<DrainTable>,
    /// The destinations.
    pub forward: Vec<ForwardTable>,
    /// Where relative paths start: the file's folder, or else the working directory.
    #[serde(skip)]
    pub folder: PathBuf,
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

fn needs(feature: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("these settings need Sealog's `{feature}` feature"))
}

impl Settings {
    /// Reads a TOML file.
    ///
    /// # Errors
    /// If it cannot be read, or naming the line that is wrong.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let parsed = text::read(path)?
            .parse()
            .map_err(|error| invalid(format!("{}: {error}", path.display())));
        Ok(Self { folder: path.parent().unwrap_or(path).into(), ..parsed? })
    }

    /// Resolves a path in the settings against their [`folder`](Self::folder). A URL or an absolute
    /// path stays as it is.
    pub fn locate(&self, place: impl AsRef<Path>) -> PathBuf {
        let place = place.as_ref();
        let is_url = place.to_str().is_some_and(|text| text.contains("://"));
        if is_url { place.into() } else { self.folder.join(place) }
    }
}

impl FromStr for Settings {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // The parser's own message quotes the line, which may hold a password.
        toml::from_str(text).map_err(|error: toml::de::Error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
            invalid(format!("line {}: {}", before.matches('\n').count() + 1, error.message()))
        })
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings").field("name", &self.name).finish_non_exhaustive()
    }
}
