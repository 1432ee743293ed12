//! Cuts a table that has no quotes into rows, one on each line.

use std::{
    borrow::Cow,
    io::{self, BufRead},
};

use anyhow::{Context, Result, bail};
use sealog::MAX_LINE_BYTES;

use super::{Cell, MAX_DELIMITERS, Position, Row, count};

/// Adds a line to `text`, however it ends; `false` at the end of the file.
pub fn read_line(input: &mut impl BufRead, text: &mut Vec<u8>) -> io::Result<bool> {
    let start = text.len();
    while let Some(&byte) = input.fill_buf()?.first() {
        if text.len() > MAX_LINE_BYTES {
            return Err(io::Error::other("it has over 32 MiB that is no JSON, header or row"));
        }
        if text.len() > start && text.ends_with(b"\r") && byte != b'\n' {
            break;
        }
        input.consume(1);
        text.push(byte);
        if byte == b'\n' {
            break;
        }
    }
    Ok(text.len() > start)
}

pub fn without_line_end(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}

/// The cells between the delimiters, as they are written.
pub fn split(line: &[u8], delimiter: u8) -> Vec<Cell<'_>> {
    let cell = |bytes| Cell { text: String::from_utf8_lossy(bytes), is_literal: false };
    line.split(|byte| *byte == delimiter).map(cell).collect()
}

/// Reads every row, from the one at `position` on.
pub fn read(
    mut position: Position,
    delimiter: u8,
    has_escapes: bool,
    mut input: impl BufRead,
    take: &mut dyn FnMut(Row<'_>) -> Result<()>,
) -> Result<()> {
    let mut line = Vec::new();
    while read_line(&mut input, &mut line).with_context(|| position.to_string())? {
        let text = without_line_end(&line);
        if count(delimiter, text) > MAX_DELIMITERS {
            bail!("{position}: a row has over 2,000,000 delimiters");
        }
        let (cells, fault) = match has_escapes.then(|| unescape(text, delimiter)) {
            None => (split(text, delimiter), None),
            Some(Ok(cells)) => (cells, None),
            Some(Err(fault)) => (split(text, delimiter), Some(fault)),
        };
        // COPY ends its rows with this line in a dump.
        if !(has_escapes && text == br"\.") {
            take(Row { position: &position, text, cells, fault })?;
        }
        position.line += 1;
        line.clear();
    }
    Ok(())
}

/// The cells of a line in the text format of Postgres's `COPY`, which MySQL's batch output shares.
pub fn unescape(mut line: &[u8], delimiter: u8) -> Result<Vec<Cell<'static>>, &'static str> {
    let (mut cells, mut value, mut is_escaped) = (Vec::new(), Vec::new(), false);
    loop {
        match line.split_off_first() {
            Some(b'\\') => {
                let ends_cell = line.get(1).is_none_or(|next| *next == delimiter);
                match line.strip_prefix(b"N").filter(|_| value.is_empty() && ends_cell) {
                    Some(after_null) => line = after_null,
                    None => value.push(escaped_byte(&mut line).ok_or(UNKNOWN_ESCAPE)?),
                }
                is_escaped = true;
            }
            Some(byte) if *byte != delimiter => value.push(*byte),
            end => {
                let text = String::from_utf8(std::mem::take(&mut value));
                let text =
                    Cow::Owned(text.map_err(|_| "an escape gives a byte that is not UTF-8")?);
                cells.push(Cell { text, is_literal: std::mem::take(&mut is_escaped) });
                if end.is_none() {
                    return Ok(cells);
                }
            }
        }
    }
}

const UNKNOWN_ESCAPE: &str =
    "it has a backslash that COPY does not write, so the file may not need --escapes";

/// Takes what follows a backslash. A letter that `COPY` never escapes shows that the file is plain.
fn escaped_byte(rest: &mut &[u8]) -> Option<u8> {
    let number = |rest: &mut &[u8], radix: u32, most: usize| {
        let digits = rest.iter().take(most).take_while(|byte| char::from(**byte).is_digit(radix));
        let digits = rest.split_off(..digits.count())?;
        u8::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
    };
    if rest.first()?.is_ascii_digit() {
        return number(rest, 8, 3);
    }
    match *rest.split_off_first()? {
        b'b' => Some(8),
        b'f' => Some(12),
        b'n' => Some(b'\n'),
        b'r' => Some(b'\r'),
        b't' => Some(b'\t'),
        b'v' => Some(11),
        b'x' => number(rest, 16, 2),
        other => Some(other).filter(|byte| !byte.is_ascii_alphabetic()),
    }
}

/// Whether a line has backslashes, and only those that `COPY` writes for ordinary text.
pub fn may_have_escapes(line: &[u8], delimiter: u8) -> bool {
    let (mut rest, mut any) = (line, false);
    while let Some(at) = rest.iter().position(|byte| *byte == b'\\') {
        if !rest.get(at + 1).is_some_and(|next| {
            b"\\nrtN".contains(next) || *next == delimiter && delimiter != b'\t'
        }) {
            return false;
        }
        (rest, any) = (&rest[at + 2..], true);
    }
    any
}
