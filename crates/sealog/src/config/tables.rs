//! The tables of the settings.

use std::{collections::BTreeMap, fmt, path::PathBuf};

use sealog_core::{Mask, Redaction, Retention};
use serde::Deserialize;

use super::{Size, Span};

/// The `[batching]` table, which makes appends return once they are queued.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BatchingTable {
    /// Write once so many events wait.
    pub max_events: Option<usize>,
    /// Write once the oldest has waited so long.
    pub max_wait: Option<Span>,
}

/// The `[redaction]` table, which converts into a [`Redaction`].
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RedactionTable {
    /// `false` turns off the secret-like keys and URLs.
    pub defaults: Option<bool>,
    /// Further keys.
    pub keys: Vec<String>,
    /// Keys to keep.
    pub allow_keys: Vec<String>,
    /// Any of `email`, `card_number`, `iban`, `jwt`, `ssn` and `phone`.
    pub masks: Vec<Mask>,
}

impl From<&RedactionTable> for Redaction {
    fn from(table: &RedactionTable) -> Self {
        let mut redaction = if table.defaults == Some(false) { Self::none() } else { Self::new() };
        redaction = table.keys.iter().fold(redaction, |redaction, key| redaction.key(key));
        redaction =
            table.allow_keys.iter().fold(redaction, |redaction, key| redaction.allow_key(key));
        table.masks.iter().copied().fold(redaction, Self::mask)
    }
}

/// The `[retention]` table, which converts into a [`Retention`] with each tenant's own limits.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RetentionTable {
    /// How long entries are kept.
    pub max_age: Option<Span>,
    /// How much they may take.
    pub max_size: Option<Size>,
    tenants: BTreeMap<String, Limits>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Limits {
    max_age: Option<Span>,
    max_size: Option<Size>,
}

impl From<&RetentionTable> for Retention {
    fn from(table: &RetentionTable) -> Self {
        let limits = |age: Option<Span>, size: Option<Size>| {
            let retention = age.into_iter().fold(Self::new(), |limits, age| limits.max_age(age.0));
            size.into_iter().fold(retention, |limits, size| limits.max_bytes(size.0))
        };
        table.tenants.iter().fold(limits(table.max_age, table.max_size), |all, (tenant, own)| {
            all.for_tenant(tenant, limits(own.max_age, own.max_size))
        })
    }
}

/// The `[archive]` table, which says where closed months go.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ArchiveTable {
    /// A directory or bucket.
    pub to: PathBuf,
    /// How many months before the present one a month must be.
    pub months_back: Option<u32>,
    /// How long an archive must have existed before its entries are purged.
    pub purge_after: Option<Span>,
    /// Whether archived entries stay in the store, so that nothing is purged.
    #[serde(default)]
    pub keep_entries: bool,
    /// Who makes the archives, for their manifests.
    pub by: Option<String>,
    /// The policy that they are kept under.
    pub label: Option<String>,
}

/// The `[publish]` table, which says where checkpoints go and who cosigns them.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PublishTable {
    /// Directories and buckets.
    pub to: Vec<PathBuf>,
    /// Who cosigns.
    pub witnesses: Vec<WitnessTable>,
    /// How often.
    pub every: Option<Span>,
}

/// One of the `witnesses` in the `[publish]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct WitnessTable {
    /// Its public key, or a file that holds it.
    pub key: String,
    /// Where it listens.
    pub url: String,
}

/// The `[monitor]` table, which turns on verification in the background.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MonitorTable {
    /// How often to verify what is new.
    pub every: Option<Span>,
    /// How often to verify everything.
    pub full_pass_every: Option<Span>,
    /// Whether faults that the log acknowledges are accepted.
    pub accept_acknowledged: bool,
}

/// The `[drain]` table, which turns the outbox's rows into entries in the background.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DrainTable {
    /// How often; by default each second.
    pub every: Option<Span>,
}

/// A `[[forward]]` table, whose keys are the flags of `sealog forward`.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ForwardTable {
    /// Where to, such as `file:audit.ndjson` or `splunk+https://splunk.example.com:8088`.
    pub to: String,
    /// What the store keeps the progress under; by default, `to` without its secrets.
    pub name: Option<String>,
    /// The file that holds the token, API key or secret.
    pub token_file: Option<PathBuf>,
    /// The environment variable that holds it.
    pub token_variable: Option<String>,
    /// A file of further HTTP headers, `Name: value` on each line.
    pub header_file: Option<PathBuf>,
    /// A PEM file of certificates to trust, in place of the system's.
    pub ca: Option<PathBuf>,
    /// The largest request, syslog message, or file before it is rotated.
    pub max_size: Option<Size>,
    /// Whether syslog gets CEF.
    pub cef: bool,
    /// Whether Sentinel uses the machine's identity.
    pub managed_identity: bool,
    /// The public keys, or their files, whose signatures a mirror takes; by default the log's own.
    pub keys: Vec<String>,
    /// Whether a mirror removes what the log prunes.
    pub follow_pruning: bool,
    /// Whether to leave out the parts that can name a person.
    pub without_parts: bool,
    /// Whether a new destination passes over the entries that are there already.
    pub only_new: bool,
    /// How long after an instance has died another takes over.
    pub takeover_after: Option<Span>,
    /// For each field, such as `action` or `actor.id`, the values that are sent. It needs a `name`.
    pub filter: BTreeMap<String, Vec<String>>,
}

impl fmt::Debug for ForwardTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ForwardTable").field("name", &self.name).finish_non_exhaustive()
    }
}
