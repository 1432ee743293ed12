//! From users' files to events.
//!
//! `decode` gives UTF-8. `json` or `table` cuts that into records. `mapping` makes an event of each
//! record, by the user's `options` and by what `detect` finds.

#[cfg(feature = "command")]
pub mod decode;
mod detect;
mod fields;
mod json;
mod labels;
mod mapping;
mod notes;
mod options;
mod paths;
mod presets;
mod table;

use std::{
    io::{BufRead, Cursor, Read},
    sync::Arc,
};

use anyhow::{Result, anyhow};
use sealog::{Event, Json};

use self::table::Start;
pub use self::{
    fields::Target,
    mapping::{Mapping, Trace},
    options::Options,
    presets::Preset,
};

type Members = Vec<(String, Json)>;

/// Takes each record as it is read.
type Take<'a> = &'a mut dyn FnMut(Record) -> Result<()>;

/// Where a record was read.
#[derive(Clone)]
pub struct Position {
    pub file: Arc<str>,
    pub line: u64,
}

impl std::fmt::Display for Position {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} line {}", self.file, self.line)
    }
}

/// One record of a file.
pub struct Record {
    pub position: Position,
    /// The record as it was written, and the header that it needs to be read again.
    pub text: Vec<u8>,
    pub header: Option<Arc<[u8]>>,
    /// Its event, or every reason why it gives none.
    pub event: Result<Event, Vec<String>>,
    /// What the user should know, and has not been told with an earlier record.
    pub notes: Vec<String>,
    /// How it was read, in a dry run.
    pub trace: Option<Box<Trace>>,
    /// The keys whose values have been redacted.
    pub redacted: sealog::RedactionReport,
}

/// Reads every record of a decoded file. An error here is one after which reading cannot go on.
pub fn read(
    file: &str,
    mut input: impl BufRead,
    mapping: &mut Mapping,
    take: Take<'_>,
) -> Result<()> {
    let file = Arc::<str>::from(file);
    mapping.start_file(&file);
    match table::start(&file, &mut input, mapping)? {
        Start::Empty => Ok(()),
        Start::Json(seen) => json::read(file, Cursor::new(seen).chain(input), mapping, take),
        Start::Table(table, seen) => table.read(Cursor::new(seen).chain(input), mapping, take),
    }
}

/// Like [`read`], for input that must be JSON.
pub fn read_json(
    source: &str,
    input: impl BufRead,
    mapping: &mut Mapping,
    take: Take<'_>,
) -> Result<()> {
    let source = Arc::<str>::from(source);
    mapping.start_file(&source);
    json::read(source, input, mapping, take)
}

fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|fault| {
        let byte = bytes[fault.valid_up_to()];
        anyhow!("byte 0x{byte:02x} is not UTF-8; pass the file's --encoding, such as windows-1252")
    })
}
