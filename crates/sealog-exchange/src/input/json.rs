//! Cuts JSON into events as it streams: lines, pretty-printed objects, arrays and
//! `{"Records":[…]}`, in any mixture.

use std::{
    collections::VecDeque,
    io::{self, BufRead},
    sync::Arc,
};

use anyhow::{Context, Result, anyhow, bail};
use sealog::{Json, MAX_LINE_BYTES};

use super::{Mapping, Members, Position, Take, mapping::Raw, paths, utf8};
use crate::text::quoted;

/// Whether the next line opens an object or a list of objects. What is read is added to `seen`.
pub fn starts_next(input: &mut impl BufRead, seen: &mut Vec<u8>) -> io::Result<bool> {
    let mut in_array = false;
    while seen.len() < MAX_LINE_BYTES {
        match input.fill_buf()?.first().copied() {
            Some(b'{') => return Ok(true),
            Some(b']') | None if in_array => return Ok(true),
            Some(byte @ b'[') if !in_array => {
                in_array = true;
                seen.push(byte);
            }
            Some(byte @ (b' ' | b'\t' | RECORD_SEPARATOR)) => seen.push(byte),
            Some(byte @ (b'\r' | b'\n')) if in_array => seen.push(byte),
            _ => break,
        }
        input.consume(1);
    }
    Ok(false)
}

/// The most values in the two outer levels of an object, each of which takes memory of its own.
const MAX_VALUES: usize = 250_000;
/// The most bytes that are taken before the length of an object is checked again.
const LONGEST_RUN: usize = 64 << 10;
const RECORD_SEPARATOR: u8 = 0x1e;
const END_OF_FILE_MARK: u8 = 0x1a;

pub fn read(
    file: Arc<str>,
    input: impl BufRead,
    mapping: &mut Mapping,
    take: Take<'_>,
) -> Result<()> {
    let mut splitter = Splitter {
        input,
        returned: VecDeque::new(),
        line: 1,
        last: 0,
        open: Vec::new(),
        values: 0,
    };
    while let Some((line, text)) =
        splitter.next().with_context(|| format!("{file} line {}", splitter.line))?
    {
        let position = Position { file: file.clone(), line };
        let members = match std::mem::take(&mut splitter.values) > MAX_VALUES {
            true => Err(anyhow!("it has over 250,000 values in its two outer levels")),
            false => utf8(&text).and_then(|text| Ok(text.parse::<Json>()?)).and_then(as_object),
        };
        let (is_in_list, traces) = (splitter.open.len() > 1, mapping.traces);
        let listed = match &members {
            Ok(members) if mapping.options.list.is_none() => Ok(wrapped_events(members)),
            Ok(members) if !is_in_list => page_events(members, mapping).map(Some),
            _ => Ok(None),
        };
        let mut record = |text, members| {
            let (position, problems) = (position.clone(), Vec::new());
            mapping.record(Raw {
                position,
                text,
                header: None,
                members,
                from_cells: false,
                problems,
            })
        };
        let events = match listed {
            Ok(Some(events)) => events,
            Err(problem) => take(record(text, Err(problem))).map(|()| Vec::new())?,
            Ok(None) => {
                let page = members.as_ref().ok().filter(|_| traces).cloned().unwrap_or_default();
                let record = record(text, members);
                // A dry run goes on as if it had been given the --list, to show all else at once.
                let list = record.trace.as_ref().and_then(|trace| trace.page_list.as_ref());
                let events = list.and_then(|list| paths::find(&page, list).ok()??.1.elements());
                take(record).map(|()| events.unwrap_or_default())?
            }
        };
        for (number, json) in (1..).zip(events) {
            let mut record = record(json.as_str().into(), as_object(json));
            for problem in record.event.as_mut().err().into_iter().flatten() {
                *problem = format!("record {number}: {problem}");
            }
            take(record)?;
        }
    }
    Ok(())
}

fn as_object(json: Json) -> Result<Members> {
    json.members().ok_or_else(|| anyhow!("an event must be a JSON object"))
}

/// The events in an object that is no event itself, but holds a list of them.
fn wrapped_events(members: &Members) -> Option<Vec<Json>> {
    // Anything else beside the list could be data, and must not be dropped.
    let is_envelope = |key: &str| {
        ["kind", "apiVersion", "metadata", "nextToken", "nextPageToken"]
            .iter()
            .any(|name| paths::alike(name, key))
    };
    let mut contents = members.iter().filter(|(key, _)| !is_envelope(key));
    match (contents.next(), contents.next()) {
        (Some((key, list)), None) if key.eq_ignore_ascii_case("records") || key == "items" => {
            list.elements()
        }
        _ => None,
    }
}

/// The events in the list that `--list` names.
fn page_events(members: &Members, mapping: &mut Mapping) -> Result<Vec<Json>> {
    let name = mapping.options.list.clone().unwrap_or_default();
    let shown = |skipped: Option<&String>| {
        let names = members.iter().map(|(name, _)| name).filter(|name| Some(*name) != skipped);
        names.take(12).map(|name| quoted(name)).collect::<Vec<_>>().join(", ")
    };
    let found = paths::find(members, &name)?;
    let listed = |(steps, list): (paths::Steps, Json)| {
        Some((steps, if list.is_null() { Vec::new() } else { list.elements()? }))
    };
    let Some((steps, events)) = found.and_then(listed) else {
        bail!("--list {name} names no list in this object; it has {}", shown(None));
    };
    if members.len() > 1 {
        mapping.note_on_files("list", || {
            format!(
                "Only the list {} is stored, and not {} beside it.",
                quoted(&name),
                shown(steps.first())
            )
        });
    }
    Ok(events)
}

/// How far an object has been read.
#[derive(Default)]
struct Nesting {
    depth: u64,
    in_string: bool,
    is_escaped: bool,
    is_closed: bool,
    has_several_members: bool,
    /// About how many values it has in its two outer levels.
    values: usize,
}

impl Nesting {
    #[inline]
    fn pass(&mut self, byte: u8) {
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => self.is_escaped = byte == b'\\',
            b',' if self.depth <= 2 => {
                self.has_several_members |= self.depth == 1;
                self.values += 1;
            }
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' if self.depth == 1 => self.is_closed = true,
            b'}' | b']' => self.depth -= 1,
            _ => {}
        }
    }
}

struct Splitter<R> {
    input: R,
    /// Bytes that were read and are to be read again.
    returned: VecDeque<u8>,
    line: u64,
    last: u8,
    /// What the containers around the events still need, innermost last.
    open: Vec<u8>,
    /// About how many values the last object has in its two outer levels.
    values: usize,
}

impl<R: BufRead> Splitter<R> {
    fn peek(&mut self) -> io::Result<Option<u8>> {
        match self.returned.front() {
            Some(byte) => Ok(Some(*byte)),
            None => Ok(self.input.fill_buf()?.first().copied()),
        }
    }

    fn advance(&mut self, byte: u8) {
        if self.returned.pop_front().is_none() {
            self.input.consume(1);
        }
        self.line += u64::from(byte == b'\r' || byte == b'\n' && self.last != b'\r');
        self.last = byte;
    }

    /// Takes what the buffer has of an object on this line, and tells whether it had any.
    fn take_run(&mut self, object: &mut Nesting, text: &mut Vec<u8>) -> io::Result<bool> {
        let buffer = if self.returned.is_empty() { self.input.fill_buf()? } else { &[] };
        let buffer = &buffer[..buffer.len().min(LONGEST_RUN)];
        let length = buffer.iter().position(|byte| {
            object.is_closed || matches!(byte, b'\r' | b'\n') || {
                object.pass(*byte);
                false
            }
        });
        let run = &buffer[..length.unwrap_or(buffer.len())];
        let (Some(&last), length) = (run.last(), run.len()) else { return Ok(false) };
        text.extend_from_slice(run);
        self.last = last;
        self.input.consume(length);
        Ok(true)
    }

    /// The next event's line and text. The text need not be valid JSON.
    fn next(&mut self) -> Result<Option<(u64, Vec<u8>)>> {
        while let Some(byte) = self.peek()? {
            match byte {
                b' ' | b'\t' | b'\r' | b'\n' | b',' | RECORD_SEPARATOR | END_OF_FILE_MARK => {}
                // The byte-order mark of a file that was joined on.
                0xef | 0xbb | 0xbf => {}
                b'[' if self.open.is_empty() => self.open.push(b']'),
                _ if self.open.last() == Some(&byte) => drop(self.open.pop()),
                b'{' => match (self.line, self.object()?) {
                    (line, Some(text)) => return Ok(Some((line, text))),
                    (_, None) => continue,
                },
                _ => return Ok(Some((self.line, self.other()?))),
            }
            self.advance(byte);
        }
        match self.open.last() {
            Some(&close) => {
                bail!("the file ends before its closing '{}'; it was cut short", char::from(close))
            }
            None => Ok(None),
        }
    }

    /// Reads an object. If it only wraps a list of events, steps into that and gives `None`.
    fn object(&mut self) -> Result<Option<Vec<u8>>> {
        let (first_line, mut text) = (self.line, Vec::with_capacity(512));
        let mut object = Nesting::default();
        while text.len() <= MAX_LINE_BYTES
            && !object.is_closed
            && let Some(byte) = self.peek()?
        {
            // A broken line must not swallow the events on the lines after it.
            let starts_next_line =
                byte == b'{' && matches!(self.last, b'\r' | b'\n') && self.line == first_line + 1;
            let is_broken =
                starts_next_line && text.trim_ascii().len() > 1 && wrapper_length(&text).is_none();
            if is_broken || object.in_string && matches!(byte, b'\r' | b'\n') {
                break;
            } else if !self.take_run(&mut object, &mut text)? {
                self.advance(byte);
                text.push(byte);
                object.pass(byte);
            }
        }
        self.values += object.values;
        if let Some(opening) =
            wrapper_length(&text).filter(|_| !object.has_several_members && self.open.is_empty())
        {
            self.returned = text.into_iter().chain(std::mem::take(&mut self.returned)).collect();
            (self.line, self.open, self.values) = (first_line, vec![b'}', b']'], 0);
            for _ in 0..opening {
                self.peek()?.into_iter().for_each(|byte| self.advance(byte));
            }
            return Ok(None);
        }
        checked_length(text).map(Some)
    }

    /// Reads what is no object: to the end of its line, or of its place in a list.
    fn other(&mut self) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        while text.len() <= MAX_LINE_BYTES
            && let Some(byte) = self.peek()?
        {
            let ends_element =
                !self.open.is_empty() && matches!(byte, b',' | b']') && !text.is_empty();
            if ends_element || matches!(byte, b'\r' | b'\n') {
                break;
            }
            self.advance(byte);
            text.push(byte);
        }
        checked_length(text)
    }
}

fn checked_length(mut text: Vec<u8>) -> Result<Vec<u8>> {
    if text.len() > MAX_LINE_BYTES {
        bail!("an event is over 32 MiB, or a bracket is never closed");
    }
    text.truncate(text.trim_ascii_end().len());
    Ok(text)
}

/// How many bytes `{"Records":[` takes, if the text starts so.
fn wrapper_length(text: &[u8]) -> Option<usize> {
    let mut rest = text;
    for token in ["{", "\"Records\"", ":", "["] {
        rest = rest.trim_ascii_start();
        rest.split_off(..token.len())
            .filter(|found| found.eq_ignore_ascii_case(token.as_bytes()))?;
    }
    Some(text.len() - rest.len())
}
