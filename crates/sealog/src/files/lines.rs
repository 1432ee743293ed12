//! Cuts a file into lines, as editors, shells and `jq` leave them.

use std::io::Read;

use sealog_core::{Error, ErrorKind, MAX_LINE_BYTES, Result};

const BATCH_BYTES: usize = 4 << 20;
/// Each line takes memory of its own, however short it is.
const BATCH_LINES: usize = 16 << 10;

/// One JSON object: a line, or several if it was pretty-printed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Line<'a> {
    pub(super) text: &'a [u8],
    pub(super) file: usize,
    pub(super) number: u64,
    pub(super) unterminated: bool,
}

pub(super) struct Lines<R> {
    input: R,
    file: usize,
    buffer: Vec<u8>,
    /// How much of the buffer has been given out, and how many lines of the file.
    used: usize,
    lines: u64,
    ended: bool,
    /// Whether the last batch stopped before the buffer's last whole line.
    has_more: bool,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(input: R, file: usize) -> Self {
        Self { input, file, buffer: Vec::new(), used: 0, lines: 0, ended: false, has_more: false }
    }

    /// The next lines that are not blank; possibly none.
    pub(super) fn next_batch(&mut self) -> Result<Option<Vec<Line<'_>>>> {
        if !self.has_more {
            if self.ended {
                return Ok(None);
            }
            self.buffer.drain(..std::mem::take(&mut self.used));
            if self.buffer.len() > MAX_LINE_BYTES {
                return Err(too_long(self.lines + 1));
            }
            let read = (&mut self.input).take(BATCH_BYTES as u64).read_to_end(&mut self.buffer)?;
            self.ended = read < BATCH_BYTES;
        }

        let (mut batch, mut rest) = (Vec::new(), &self.buffer[self.used..]);
        while !rest.is_empty() && batch.len() < BATCH_LINES {
            let Some((length, lines)) = measure(rest).or(self.ended.then_some((rest.len(), 1)))
            else {
                break;
            };
            let (whole, after) = rest.split_at(length);
            let text = content(whole);
            if text.len() > MAX_LINE_BYTES {
                return Err(too_long(self.lines + 1));
            } else if !text.is_empty() {
                batch.push(Line {
                    text,
                    file: self.file,
                    number: self.lines + 1,
                    unterminated: !matches!(whole.last(), Some(b'\n' | b'\r')),
                });
            }
            self.lines += lines;
            rest = after;
        }
        (self.used, self.has_more) = (self.buffer.len() - rest.len(), batch.len() == BATCH_LINES);
        Ok(Some(batch))
    }
}

fn content(line: &[u8]) -> &[u8] {
    line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii()
}

/// The bytes and lines that the first object takes, if all of it is there.
fn measure(bytes: &[u8]) -> Option<(usize, u64)> {
    let line_end = |from: usize| {
        let end = from + memchr::memchr2(b'\n', b'\r', &bytes[from..])? + 1;
        Some(end + usize::from(bytes[end - 1] == b'\r' && *bytes.get(end)? == b'\n'))
    };
    let first = line_end(0)?;
    if content(&bytes[..first]) != b"{" || !bytes.get(first)?.is_ascii_whitespace() {
        return Some((first, 1));
    }
    // Pretty-printers indent everything but the object's own braces.
    let newline = bytes[first - 1];
    let end = line_end(memchr::memmem::find(bytes, &[newline, b'}'])? + 1)?;
    Some((end, memchr::memchr_iter(newline, &bytes[..end]).count() as u64))
}

fn too_long(line: u64) -> Error {
    Error::new(
        ErrorKind::InvalidInput,
        format!("line {line} is over 32 MiB, which no line of an export is"),
    )
}
