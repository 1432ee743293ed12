//! Cuts CSV into rows: any delimiter, with values in quotes where they need them.

use std::io::{self, Read};

use anyhow::{Context, Result, bail};
use csv::{ByteRecord, ReaderBuilder};
use sealog::MAX_LINE_BYTES;

use super::{Cell, MAX_DELIMITERS, Position, Row, count};

const BAD_QUOTES: &str = "a quote is opened and not closed, or text follows the closing one; a \
    value that starts with a quote must be quoted whole, with its own quotes doubled. If the file \
    never quotes its values, pass --no-quotes";

fn reader<R: Read>(input: R, delimiter: u8) -> csv::Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(input)
}

/// The cells of the first row.
pub fn first_row(text: &[u8], delimiter: u8) -> Vec<String> {
    let cells = reader(text, delimiter).into_byte_records().flatten().next().unwrap_or_default();
    cells.iter().map(|cell| String::from_utf8_lossy(cell).into()).collect()
}

/// Whether each cell is in quotes, unless the quoting is wrong. The parser forgives any quoting,
/// dropping quotes and even joining rows without a word.
fn quoting(cells: &ByteRecord, mut text: &[u8], delimiter: u8) -> Option<Vec<bool>> {
    if !text.contains(&b'"') {
        return Some(Vec::new());
    }
    // Tab-separated files seldom quote, so ditto marks on whole rows are likelier than a value.
    let is_whole_row = |line: &[u8]| line.split(|byte| *byte == b'\t').count() == cells.len();
    let mut lines = text.split(|byte| *byte == b'\n');
    if delimiter == b'\t' && cells.len() > 1 && text.contains(&b'\n') && lines.all(is_whole_row) {
        return None;
    }
    let quoted = |value: &[u8]| {
        let doubled =
            value.split(|byte| *byte == b'"').collect::<Vec<_>>().join(b"\"\"".as_slice());
        [b"\"", doubled.as_slice(), b"\""].concat()
    };
    let is_quoted = |cell: &[u8]| {
        let ((value, padding), is_quoted) =
            (cell.split_at(cell.trim_ascii_end().len()), text.starts_with(b"\""));
        let rest = match is_quoted {
            true => text
                .strip_prefix(&*quoted(cell))
                .or_else(|| text.strip_prefix(&*quoted(value))?.strip_prefix(padding)),
            false => text.strip_prefix(cell),
        }?;
        text = rest.strip_prefix(&[delimiter]).unwrap_or(rest);
        Some(is_quoted)
    };
    cells.iter().map(is_quoted).collect()
}

/// Keeps what the parser reads, for line numbers and rejects, and bounds one record.
struct Tap<R> {
    input: R,
    bytes: Vec<u8>,
    /// How much of `bytes` belongs to earlier records.
    used: usize,
    delimiter: u8,
    /// How many of those `bytes` holds.
    delimiters: usize,
}

impl<R: Read> Read for Tap<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.delimiters -= count(self.delimiter, &self.bytes[..self.used]);
        self.bytes.drain(..std::mem::take(&mut self.used));
        if self.bytes.len() > MAX_LINE_BYTES {
            return Err(io::Error::other("a row is over 32 MiB, or a quote is never closed"));
        } else if self.delimiters > MAX_DELIMITERS {
            return Err(io::Error::other(
                "a row has over 2,000,000 delimiters, or a quote is never closed",
            ));
        }
        let read = self.input.read(buffer)?;
        self.delimiters += count(self.delimiter, &buffer[..read]);
        self.bytes.extend_from_slice(&buffer[..read]);
        Ok(read)
    }
}

/// Reads every row, from the one at `position` on.
pub fn read(
    mut position: Position,
    delimiter: u8,
    input: impl Read,
    take: &mut dyn FnMut(Row<'_>) -> Result<()>,
) -> Result<()> {
    let mut rows =
        reader(Tap { input, bytes: Vec::new(), used: 0, delimiter, delimiters: 0 }, delimiter);
    let (mut cells, mut offset, mut last) = (ByteRecord::new(), 0, 0);
    let mut count_lines = |bytes: &[u8]| {
        let ends_line = |byte: &&u8| {
            let before = std::mem::replace(&mut last, **byte);
            last == b'\r' || last == b'\n' && before != b'\r'
        };
        bytes.iter().filter(ends_line).count() as u64
    };
    while rows.read_byte_record(&mut cells).with_context(|| position.to_string())? {
        let length = (rows.position().byte()
            - std::mem::replace(&mut offset, rows.position().byte())) as usize;
        let tap = rows.get_mut();
        let raw = &tap.bytes[tap.used..][..length];
        tap.used += length;
        let is_newline = |byte: &&u8| matches!(byte, b'\r' | b'\n');
        let (blank, row) = raw.split_at(raw.iter().take_while(is_newline).count());
        position.line += count_lines(blank);
        let text = &row[..row.len() - row.iter().rev().take_while(is_newline).count()];

        let quoted = quoting(&cells, text, delimiter);
        if quoted.is_none() && text.iter().any(|byte| matches!(byte, b'\r' | b'\n')) {
            // Not for --rejects: any number of good rows may be caught up in it.
            bail!("{position}: {BAD_QUOTES}");
        }
        let fault = quoted.is_none().then_some(BAD_QUOTES);
        let mut quoted = quoted.into_iter().flatten();
        let cell = |bytes| Cell {
            text: String::from_utf8_lossy(bytes),
            is_literal: quoted.next().unwrap_or(false),
        };
        let mut cells: Vec<_> = cells.iter().map(cell).collect();
        // A program that quotes every value quotes its null marker too.
        if cells.iter().all(|cell| cell.is_literal || cell.text.is_empty()) && cells.len() > 1 {
            cells.iter_mut().for_each(|cell| cell.is_literal = false);
        }
        take(Row { position: &position, text, cells, fault })?;
        position.line += count_lines(row);
    }
    Ok(())
}
