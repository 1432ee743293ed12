//! Reads CSV and TSV, with whichever delimiter the header shows.

use std::{
    collections::HashSet,
    io::{self, BufRead, Read},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use csv::{ByteRecord, ReaderBuilder};
use sealog::{Json, MAX_LINE_BYTES};

use super::{Mapping, Members, Place, Record, utf8};
use crate::terminal::quoted;

const DELIMITERS: [u8; 4] = *b"|;\t,";

/// Adds a line to `line`, however it ends; `false` at the end of the file.
pub fn read_line(input: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    let start = line.len();
    while line.len() < MAX_LINE_BYTES
        && let Some(&byte) = input.fill_buf()?.first()
    {
        if line.len() > start && line.ends_with(b"\r") && byte != b'\n' {
            break;
        }
        input.consume(1);
        line.push(byte);
        if byte == b'\n' {
            break;
        }
    }
    Ok(line.len() > start)
}

fn reader<R: Read>(input: R, delimiter: u8) -> csv::Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(input)
}

pub struct Header {
    text: Arc<[u8]>,
    delimiter: u8,
    cells: ByteRecord,
    names: Vec<String>,
    /// Whether the file puts spaces around its delimiters, which are then no part of its values.
    padded: bool,
}

impl Header {
    /// The line as a header, if it has the column that gives the action; else its likely columns.
    pub fn find(line: &[u8], mapping: &Mapping) -> Result<Self, Vec<String>> {
        let candidates = DELIMITERS.map(|delimiter| {
            let cells =
                reader(line, delimiter).into_byte_records().flatten().next().unwrap_or_default();
            let names: Vec<_> =
                cells.iter().map(|cell| unpadded(&String::from_utf8_lossy(cell)).into()).collect();
            let mut gaps = cells.iter().zip(cells.iter().skip(1));
            let padded = cells.len() > 1
                && gaps.all(|(left, right)| left.ends_with(b" ") || right.starts_with(b" "));
            Self { text: line.into(), delimiter, cells, names, padded }
        });
        let widest = candidates
            .into_iter()
            .max_by_key(|header| (mapping.has_action(&header.names), header.names.len()));
        match widest {
            Some(header) if mapping.has_action(&header.names) => Ok(header),
            other => Err(other.map(|header| header.names).unwrap_or_default()),
        }
    }

    fn check(&mut self, mapping: &Mapping) -> Result<()> {
        utf8(&self.text)?;
        let mut seen = HashSet::new();
        if let Some(twice) = self.names.iter().find(|name| !name.is_empty() && !seen.insert(*name))
        {
            bail!("the column {} occurs twice", quoted(twice));
        }
        for (number, name) in (1..).zip(&mut self.names).filter(|(_, name)| name.is_empty()) {
            *name = format!("column {number}");
        }
        mapping.check_columns(&self.names)
    }

    fn members(&self, cells: &ByteRecord, text: &[u8]) -> Result<Members> {
        let text = utf8(text)?;
        let values = cells.iter().map(utf8).collect::<Result<Vec<_>>>()?;
        // The parser takes all that follows a stray quote for one value, and says nothing.
        let is_closed =
            |value: &&str| text.contains(&format!("\"{}\"", value.replace('"', "\"\"")));
        let last_is_quoted = values
            .last()
            .is_some_and(|last| text.ends_with(&format!("{}\"{last}", char::from(self.delimiter))));
        if last_is_quoted && !values.last().is_some_and(is_closed)
            || !values.iter().filter(|value| value.contains(['\r', '\n'])).all(is_closed)
        {
            bail!("a quote is opened and not closed");
        }
        // A delimiter at the end of each line adds no column.
        let unnamed = self.cells.iter().rev().take_while(|cell| cell.trim_ascii().is_empty());
        let needed = self.cells.len() - unnamed.count();
        if values.len() < needed
            || values.iter().skip(self.names.len()).any(|extra| !extra.trim().is_empty())
        {
            bail!(
                "it has {} fields, and the header has {needed}; a value with a {:?} in it needs quotes",
                values.len(),
                char::from(self.delimiter)
            );
        }
        let values =
            values.into_iter().map(|value| if self.padded { unpadded(value) } else { value });
        let given = self.names.iter().zip(values).filter(|(_, value)| !value.is_empty());
        Ok(given.map(|(name, value)| (name.clone(), Json::string(value))).collect())
    }
}

/// A cell without the spaces around it, or the quotes that those spaces hid from the parser.
fn unpadded(cell: &str) -> &str {
    let trimmed = cell.trim_start_matches('\u{feff}').trim();
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|inner| cell.starts_with(' ') && !inner.contains('"')).unwrap_or(trimmed)
}

/// Keeps what the parser reads, for line numbers and rejects, and bounds one record.
struct Tap<R> {
    input: R,
    bytes: Vec<u8>,
    /// How much of `bytes` belongs to earlier records.
    used: usize,
}

impl<R: Read> Read for Tap<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.drain(..std::mem::take(&mut self.used));
        if self.bytes.len() > MAX_LINE_BYTES {
            return Err(io::Error::other("a row is over 32 MiB, or a quote is never closed"));
        }
        let read = self.input.read(buffer)?;
        self.bytes.extend_from_slice(&buffer[..read]);
        Ok(read)
    }
}

/// Reads the rows below a header that stands at `place`.
pub fn read(
    mut place: Place,
    mut header: Header,
    input: impl Read,
    mapping: &mut Mapping,
    take: &mut dyn FnMut(Record) -> Result<()>,
) -> Result<()> {
    header.check(mapping).with_context(|| place.to_string())?;
    place.line += 1;
    let mut rows = reader(Tap { input, bytes: Vec::new(), used: 0 }, header.delimiter);
    let (mut cells, mut offset, mut last) = (ByteRecord::new(), 0, 0);
    let mut count_lines = |bytes: &[u8]| {
        let ends_line = |byte: &&u8| {
            let before = std::mem::replace(&mut last, **byte);
            last == b'\r' || last == b'\n' && before != b'\r'
        };
        bytes.iter().filter(ends_line).count() as u64
    };
    while rows.read_byte_record(&mut cells).with_context(|| place.to_string())? {
        let length = (rows.position().byte()
            - std::mem::replace(&mut offset, rows.position().byte())) as usize;
        let tap = rows.get_mut();
        let raw = &tap.bytes[tap.used..][..length];
        tap.used += length;
        let is_newline = |byte: &&u8| matches!(byte, b'\r' | b'\n');
        let (blank, row) = raw.split_at(raw.iter().take_while(is_newline).count());
        place.line += count_lines(blank);
        let text = &row[..row.len() - row.iter().rev().take_while(is_newline).count()];

        let is_empty = cells.iter().all(|cell| matches!(cell.trim_ascii(), b"" | b"\x1a"));
        // Files that were joined repeat their header.
        let is_header = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text).trim_ascii_end()
            == header.text.trim_ascii_end();
        if !is_empty && !is_header {
            let event =
                header.members(&cells, text).and_then(|members| mapping.event(members, true));
            take(Record {
                place: place.clone(),
                text: text.into(),
                header: Some(header.text.clone()),
                event,
            })?;
        }
        place.line += count_lines(row);
    }
    Ok(())
}
