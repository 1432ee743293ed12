//! The command line. Scripts depend on these names.

mod filters;
mod negations;

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::{Args, Parser, Subcommand};
use sealog::Settings;

pub use self::{
    filters::{Filters, Matching, Range, Zone},
    negations::protect_negations,
};
use crate::{
    commands::{
        acknowledge, archive, backup, demo, erase, forward, hold, prove, prune, publish, query,
        serve, show, token, track, witness,
    },
    input::Options,
    trust::Trust,
};

/// A tamper-evident audit log: record who did what, and prove later that nothing was changed.
#[derive(Parser)]
#[command(
    name = "sealog",
    version,
    after_help = "\
Start with `sealog demo`.
Exit codes: 0 done or valid, 1 tampered, 2 wrong usage, bad input or an I/O error, 3 unproven or empty."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Log")]
pub struct Common {
    /// The SQLite file, or postgres:// URL, that holds the log
    #[arg(
        long,
        global = true,
        env = "SEALOG_STORE",
        hide_env_values = true,
        default_value = "audit.db",
        value_name = "STORE"
    )]
    pub store: PathBuf,
    /// Only this tenant [default: all for reading, `default` for one chain]
    #[arg(long, global = true, allow_hyphen_values = true)]
    pub tenant: Vec<String>,
    /// Only this log, where a store holds several
    #[arg(long, global = true, value_name = "NAME")]
    pub log: Option<String>,
    /// The secret key that signs what is written, in note format or PKCS#8 PEM
    #[arg(
        long,
        global = true,
        env = "SEALOG_SIGNING_KEY_FILE",
        hide_env_values = true,
        value_name = "FILE"
    )]
    pub signing_key: Option<PathBuf>,
    /// The name of a PEM key, which holds none [default: sealog]
    #[arg(long, global = true, env = "SEALOG_KEY_NAME", value_name = "NAME")]
    pub key_name: Option<String>,
    /// The application's TOML settings, for whatever no flag or variable gives
    #[arg(long, global = true, env = "SEALOG_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[arg(skip)]
    pub settings: Settings,
}

impl Common {
    /// Fills in from the settings' file what has not been given.
    pub fn read_settings(&mut self, has_store: bool) -> Result<()> {
        let Some(file) = &self.config else { return Ok(()) };
        let settings = Settings::load(file)?;
        if let Some(store) = settings.store.as_deref().filter(|_| !has_store) {
            if store.starts_with("memory:") || store.starts_with("journal:") {
                bail!(
                    "the settings' store is in the application's memory; verify a journal's files instead"
                );
            }
            let store = store.trim();
            self.store = settings.locate(
                store.strip_prefix("sqlite:").map_or(store, |path| path.trim_start_matches("//")),
            );
        }
        self.signing_key = self
            .signing_key
            .take()
            .or(settings.signing_key.as_ref().map(|key| settings.locate(key)));
        self.key_name = self.key_name.take().or(settings.key_name.clone());
        self.settings = settings;
        Ok(())
    }

    /// The tenant of a command that is about one chain, if it was named.
    pub fn one_tenant(&self) -> Result<Option<&str>> {
        match self.tenant.as_slice() {
            [] => Ok(None),
            [tenant] => Ok(Some(tenant)),
            _ => bail!("this command takes one --tenant"),
        }
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Record, query and verify a sample log, and see tampering caught
    Demo(demo::Args),
    /// Make a signing key, and print its public half
    Keygen {
        /// Whose key it is, such as example.com/audit
        #[arg(long)]
        name: String,
        /// The file for the secret key; the public one goes to FILE.pub
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Make a witness's key rather than a log's
        #[arg(long)]
        witness: bool,
    },
    /// Print the public half of --signing-key, for auditors
    PublicKey,
    /// Append events from JSON, NDJSON, CSV or TSV
    Append(Box<Append>),
    /// List the entries that match a search
    #[command(after_help = filters::SEARCH_HELP)]
    Query(Box<query::Args>),
    /// Count the entries that match a search, in all or by a field
    #[command(after_help = filters::SEARCH_HELP)]
    Count(query::CountArgs),
    /// Show one entry in full, with its changes
    Show(show::Args),
    /// Serve the HTTP API, and a web viewer that verifies what it shows
    Serve(serve::Args),
    /// Print a short-lived token for the HTTP API
    Token(token::Args),
    /// Write a file that verifies offline
    Export(Export),
    /// Check the store, or export files, for tampering
    Verify(Verify),
    /// Print a chain's checkpoint, to keep somewhere else
    Checkpoint {
        /// Every tenant's, one JSON line each
        #[arg(long)]
        all: bool,
    },
    /// Print a proof of one entry, or that the log goes on from a checkpoint
    Prove(prove::Args),
    /// Put each chain's checkpoint in a directory or bucket, or have witnesses cosign it
    Publish(publish::Args),
    /// Run a witness, which cosigns other people's checkpoints unless they fork
    Witness(witness::Args),
    /// Hand signing over from --signing-key to a new key
    RotateKey {
        /// The new secret key
        #[arg(long, value_name = "FILE")]
        new_key: PathBuf,
        /// The name of the new key, if it is PEM [default: as --key-name]
        #[arg(long, value_name = "NAME")]
        new_key_name: Option<String>,
    },
    /// Record that the faults which verify finds have been looked into, and go on
    Acknowledge(acknowledge::Args),
    /// Deliver what a file, mirror, SIEM or webhook has not had yet
    Forward(Box<forward::Args>),
    /// Remove the oldest entries, and record that
    Prune(prune::Args),
    /// Erase a person, and record that
    Erase(erase::Args),
    /// Place, release or list legal holds
    #[command(subcommand)]
    Hold(hold::Command),
    /// Write, purge, expire, list, query or count archives
    #[command(subcommand)]
    Archive(archive::Command),
    /// Record every change of a table, and check the table against the log
    #[command(subcommand)]
    Track(track::Command),
    /// Turn the rows of the outbox into entries
    Drain(track::Drain),
    /// Copy a live SQLite log, and verify the copy
    Backup(backup::Args),
    /// Bring a store of an earlier release to this release's schema
    Migrate,
    /// Show each chain's size, oldest entry, holds, and what has been published and verified
    Status {
        /// Print it as JSON
        #[arg(long)]
        json: bool,
    },
    /// Stop waiting for, and listing, a witness, place, backup or destination that is no longer in use
    Forget {
        /// Its name, as `status` or `erase` shows it
        name: String,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct Append {
    /// Files of events, compressed or not; standard input if none is named, or for `-`
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Write nothing, and show how the files would be read and what is wrong in them
    #[arg(long)]
    pub dry_run: bool,
    /// The name of a new log, such as example.com/audit [default: sealog/<uuid>]
    #[arg(long, value_name = "LOG", conflicts_with = "log")]
    pub name: Option<String>,
    /// Go on writing that log in its mirror. Stop its writers and forward the rest first
    #[arg(long, requires = "name")]
    pub take_over: bool,
    /// Sign each entry as well as each commit
    #[arg(long)]
    pub sign_entries: bool,
    /// Start signing a log that has unsigned entries. Verify it first
    #[arg(long)]
    pub start_signing: bool,
    /// Add bad lines to this file and go on
    #[arg(long, value_name = "FILE")]
    pub rejects: Option<PathBuf>,
    /// Keep secret-like values, which are otherwise replaced before they are hashed
    #[arg(long)]
    pub no_redact: bool,
    /// The largest event, at most 16MiB [default: 1MiB]
    #[arg(long, value_name = "SIZE", value_parser = crate::amounts::size)]
    pub max_event_size: Option<u64>,
    /// Take the flags for reading from this TOML file, where the command line gives none
    #[arg(long, value_name = "FILE", help_heading = "Reading")]
    pub mapping: Option<PathBuf>,
    /// Save the flags for reading in this file, for --mapping
    #[arg(long, value_name = "FILE", help_heading = "Reading")]
    pub save_mapping: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Options,
}

#[derive(Args)]
pub struct Export {
    /// Write to this file, gzipped if it ends in .gz [default: standard output]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Export as of this checkpoint, or those in a published place, so that its holder can tie
    /// every entry to it
    #[arg(long, value_name = "PLACE")]
    pub checkpoint: Vec<PathBuf>,
    /// Export as of each chain's latest cosigned checkpoint
    #[arg(long, conflicts_with = "checkpoint")]
    pub witnessed: bool,
    #[command(flatten)]
    pub filters: Filters,
}

#[derive(Args)]
pub struct Verify {
    /// Export files to check as one log, in order; the store if none is named
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Check the archives in this place and then the store, or the files, as one history; repeat it
    /// for each place
    #[arg(long, value_name = "PLACE", conflicts_with_all = ["proof", "unordered", "onward"])]
    pub archive: Vec<PathBuf>,
    /// Keep the verdict in the store, for `status` to show
    #[arg(long, conflicts_with_all = ["files", "proof"])]
    pub record: bool,
    /// Check what `prove` printed, in place of files; a FILE named *.tlog-proof is one too
    #[arg(long, value_name = "FILE", conflicts_with = "files")]
    pub proof: Option<PathBuf>,
    /// The proved entry's line, as `query --format ndjson` prints it, to check its parts too
    #[arg(long, value_name = "FILE")]
    pub entry: Option<PathBuf>,
    #[command(flatten)]
    pub trust: Trust,
    /// The public key of a witness that must have cosigned each chain, or a file of them
    #[arg(long, value_name = "KEY")]
    pub witness: Vec<String>,
    /// How many of the witnesses must have [default: all]
    #[arg(long, value_name = "K", requires = "witness")]
    pub quorum: Option<usize>,
    /// Count no cosignature from before then: a date, a timestamp or a span such as 2h
    #[arg(long, value_name = "T", requires = "witness")]
    pub witnessed_since: Option<String>,
    /// Exit 0 despite faults that the log acknowledges
    #[arg(long)]
    pub accept_acknowledged: bool,
    /// Check only the entries after each checkpoint
    #[arg(long, requires = "checkpoint")]
    pub onward: bool,
    #[command(flatten)]
    pub range: Range,
    /// Only entries recorded from then on: a date, a timestamp or a span such as 7d
    #[arg(long, value_name = "T")]
    pub since: Option<String>,
    /// Only entries recorded before then
    #[arg(long, value_name = "T")]
    pub until: Option<String>,
    #[command(flatten)]
    pub zone: Zone,
    /// Accept files that hold only some of the entries
    #[arg(long)]
    pub partial: bool,
    /// Accept files whose entries lack their parts
    #[arg(long)]
    pub without_parts: bool,
    /// Sort the lines first, on disk
    #[arg(long)]
    pub unordered: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
}
