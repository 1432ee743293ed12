//! Looks at the start of a file, to tell JSON from a table and to find the table's header.

use std::{io::BufRead, ops::Range, sync::Arc};

use anyhow::{Context, Result, bail};

use super::{Format, MAX_COLUMNS, Table, aligned::Layout, count, lines, quoted, unpadded};
use crate::{
    input::{Mapping, Options, Position, detect, fields::ACTION, json},
    text::quoted as in_quotes,
    times,
};

/// How far down a header is looked for.
const HEADER_LINES: usize = 100;
/// Of two that fit a line equally well, the later one is taken.
const DELIMITERS: [u8; 4] = *b"|;\t,";

/// What a file is. The bytes have been read, and must be read again.
pub enum Start {
    Empty,
    Json(Vec<u8>),
    Table(Box<Table>, Vec<u8>),
}

/// The first lines of a file.
struct Seen<'a, R> {
    file: &'a Arc<str>,
    input: &'a mut R,
    bytes: Vec<u8>,
    /// Each line's number and bytes. A row of data whose value has line breaks counts as one.
    lines: Vec<(u64, Range<usize>)>,
    line_count: u64,
}

pub fn start(file: &Arc<str>, input: &mut impl BufRead, mapping: &mut Mapping) -> Result<Start> {
    let mut seen = Seen { file, input, bytes: Vec::new(), lines: Vec::new(), line_count: 0 };
    if !mapping.options.has_header() {
        return seen.without_header(&mapping.options);
    }
    for index in 0..HEADER_LINES {
        if json::starts_next(seen.input, &mut seen.bytes)? {
            return Ok(Start::Json(seen.bytes));
        } else if !seen.read_line(&mapping.options)? {
            break;
        }
        if seen.line(index).is_some_and(|line| line.starts_with(b"-[ RECORD 1 ]")) {
            bail!("{file} has a block for each row; export it from psql with --csv, not -x");
        }
        let is_header = |names: &[String]| mapping.has_action(names);
        let mut found =
            index.checked_sub(1).and_then(|above| seen.aligned(above, &mapping.options, is_header));
        if found.is_none()
            && let Some(table) = seen.delimited(index, &mapping.options, is_header)
        {
            // Only what may be a rule is read ahead. A row has limits of its own.
            if seen.input.fill_buf()?.first().is_some_and(|byte| b"-=+|: \xe2".contains(byte)) {
                seen.read_line(&mapping.options)?;
            }
            found = seen.aligned(index, &mapping.options, is_header).or(Some(table));
        }
        if let Some(found) = found {
            return Ok(seen.table(found, mapping));
        }
    }
    if seen.bytes.trim_ascii().is_empty() && seen.input.fill_buf()?.is_empty() {
        return Ok(Start::Empty);
    }
    // A title such as "Activity" can have such a name too, so the widest line is taken.
    let is_like_header = |names: &[String]| names.iter().any(|name| detect::action::is_name(name));
    let options = &mapping.options;
    let mut found = seen.widest(options, is_like_header).filter(|_| mapping.may_detect(ACTION));
    if let Some((table, ..)) = &mut found {
        table.detected_action =
            table.names.iter().find(|name| detect::action::is_name(name)).cloned();
    } else if options.has_default(ACTION) || mapping.traces && mapping.may_detect(ACTION) {
        // A dry run goes on without an action, to show all else at once.
        found =
            seen.widest(options, |names| names.len() > 1).filter(|_| !seen.lacks_header(options));
    }
    match found {
        Some(found) => Ok(seen.table(found, mapping)),
        None => Err(seen.refusal(mapping)),
    }
}

/// A table, with the first and last of the seen lines that its header takes.
type Found = (Table, usize, usize);

impl<R: BufRead> Seen<'_, R> {
    fn line(&self, index: usize) -> Option<&[u8]> {
        self.lines.get(index).map(|(_, range)| &self.bytes[range.clone()])
    }

    fn read_line(&mut self, options: &Options) -> Result<bool> {
        let (number, start) =
            (self.line_count + 1, self.lines.last().map_or(0, |(_, line)| line.end));
        let mut quotes = 0;
        loop {
            let before = self.bytes.len();
            if !lines::read_line(self.input, &mut self.bytes)
                .with_context(|| self.file.to_string())?
            {
                break;
            }
            quotes += count(b'"', &self.bytes[before..]);
            self.line_count += 1;
            // The further lines of a value must not be taken for a header, or for JSON.
            let is_data = || {
                self.line_count > number
                    || !options.has_header()
                    || is_data(&self.bytes[start..], options)
            };
            if quotes % 2 == 0 || options.no_quotes || options.escapes || !is_data() {
                break;
            }
        }
        self.lines.extend((self.bytes.len() > start).then_some((number, start..self.bytes.len())));
        Ok(self.bytes.len() > start)
    }

    fn position(&self, index: usize) -> Position {
        Position { file: self.file.clone(), line: self.lines[index].0 }
    }

    fn aligned(
        &self,
        index: usize,
        options: &Options,
        is_header: impl Fn(&[String]) -> bool,
    ) -> Option<Found> {
        let (header, rule) =
            (self.line(index)?, self.line(index + 1).filter(|_| !options.no_detect)?);
        let (layout, names) = Layout::find(header, rule).filter(|(_, names)| is_header(names))?;
        let table = Table::new(
            self.position(index),
            Some([header, rule].concat()),
            Format::Aligned(layout),
            names,
        );
        Some((table, index, index + 1))
    }

    fn delimited(
        &self,
        index: usize,
        options: &Options,
        is_header: impl Fn(&[String]) -> bool,
    ) -> Option<Found> {
        let line = self.line(index)?;
        let candidates = splits(line, options).map(|(delimiter, cells)| {
            let names: Vec<String> = cells.iter().map(|cell| unpadded(cell).into()).collect();
            (delimiter, cells, names)
        });
        let candidates = candidates.filter(|(.., names)| is_header(names));
        let (delimiter, cells, names) = candidates.max_by_key(|(.., names)| names.len())?;
        if names.iter().any(|name| is_moment(name)) && !options.no_detect {
            return None;
        }
        let mut table = Table::new(
            self.position(index),
            Some(line.into()),
            Format::of(delimiter, options),
            names,
        );
        table.is_padded = is_padded(&cells);
        Some((table, index, index))
    }

    fn widest(
        &self,
        options: &Options,
        is_header: impl Fn(&[String]) -> bool + Copy,
    ) -> Option<Found> {
        let found = (0..self.lines.len()).rev().filter_map(|index| {
            self.aligned(index, options, is_header)
                .or_else(|| self.delimited(index, options, is_header))
        });
        found.max_by_key(|(table, ..)| table.names.iter().filter(|name| !name.is_empty()).count())
    }

    fn table(self, (mut table, first, last): Found, mapping: &mut Mapping) -> Start {
        let ((line, header), (last_line, end)) = (&self.lines[first], &self.lines[last]);
        if self.bytes[..header.start].iter().any(u8::is_ascii_alphanumeric) {
            mapping.note_on_file("title", || {
                format!(
                    "{}: the header is on line {line}; what is above it is not stored",
                    self.file
                )
            });
        }
        table.first_row = last_line + 1;
        Start::Table(table.into(), self.bytes[end.end..].into())
    }

    fn without_header(mut self, options: &Options) -> Result<Start> {
        while self
            .lines
            .last()
            .is_none_or(|(_, line)| self.bytes[line.clone()].trim_ascii().is_empty())
        {
            self.lines.drain(..self.lines.len().saturating_sub(1));
            if !self.read_line(options)? {
                return Ok(Start::Empty);
            }
        }
        let (index, mut names) = (self.lines.len() - 1, options.columns.clone());
        let candidates = splits(self.line(index).unwrap_or_default(), options);
        let best = candidates.max_by_key(|(_, cells)| (cells.len() == names.len(), cells.len()));
        let Some((delimiter, cells)) = best else { bail!("{} has over 16,384 columns", self.file) };
        names.resize(cells.len().max(names.len()), String::new());
        let mut table =
            Table::new(self.position(index), None, Format::of(delimiter, options), names);
        table.is_padded = is_padded(&cells) || cells.iter().any(|cell| cell.ends_with("  "));
        (table.needed, table.first_row) = (table.names.len(), 1);
        Ok(Start::Table(table.into(), self.bytes))
    }

    fn first_line(&self) -> &[u8] {
        let mut lines = (0..self.lines.len()).filter_map(|index| self.line(index));
        lines.find(|line| !line.trim_ascii().is_empty()).unwrap_or_default()
    }

    fn first_row(&self, options: &Options) -> Vec<String> {
        let rows = splits(self.first_line(), options).map(|(_, cells)| cells);
        rows.max_by_key(Vec::len).unwrap_or_default()
    }

    /// The names in the widest line that can be a header.
    fn likely_names(&self, options: &Options) -> Vec<String> {
        self.widest(options, |_| true).map(|(table, ..)| table.names).unwrap_or_default()
    }

    fn lacks_header(&self, options: &Options) -> bool {
        is_data(self.first_line(), options)
            && self.first_row(options).len() >= self.likely_names(options).len()
    }

    fn refusal(&self, mapping: &Mapping) -> anyhow::Error {
        let (file, options) = (self.file, &mapping.options);
        let shown = |names: &[String]| {
            names.iter().take(30).map(|name| in_quotes(name)).collect::<Vec<_>>().join(", ")
        };
        let no_header =
            "name the columns with --columns, or pass --no-header and --map them by number";
        if self.lacks_header(options) {
            return anyhow::anyhow!(
                "{file} seems to have no header; {no_header}. Its first row is {}",
                shown(&self.first_row(options))
            );
        }
        anyhow::anyhow!(
            "{file} is not JSON, and no line is a header with {}; its columns seem to be {}. If it \
             has no header, {no_header}",
            mapping.needed_column(),
            shown(&self.likely_names(options))
        )
    }
}

/// The line's cells by each delimiter that it may have.
fn splits<'a>(
    line: &'a [u8],
    options: &'a Options,
) -> impl Iterator<Item = (u8, Vec<String>)> + 'a {
    let delimiters = options.delimiter.map_or(DELIMITERS.into(), |given| vec![given]);
    let is_too_wide = delimiters.iter().any(|delimiter| count(*delimiter, line) > MAX_COLUMNS);
    delimiters.into_iter().filter(move |_| !is_too_wide).map(move |delimiter| {
        let text = lines::without_line_end(line);
        let cells = match Format::of(delimiter, options) {
            Format::Escaped(_) => {
                lines::unescape(text, delimiter).unwrap_or_else(|_| lines::split(text, delimiter))
            }
            Format::Plain(_) => lines::split(text, delimiter),
            _ => return (delimiter, quoted::first_row(line, delimiter)),
        };
        (delimiter, cells.into_iter().map(|cell| cell.text.into()).collect())
    })
}

fn is_padded(cells: &[String]) -> bool {
    let mut gaps = cells.iter().zip(cells.iter().skip(1));
    cells.len() > 1 && gaps.all(|(left, right)| left.ends_with(' ') || right.starts_with(' '))
}

/// No column is named after a date and a time of day.
fn is_moment(cell: &str) -> bool {
    cell.contains(':') && times::looks_like_time(cell)
}

/// Whether a line is surely a row of data, and not a title or a header.
fn is_data(line: &[u8], options: &Options) -> bool {
    let is_moment = |cell: &String| is_moment(cell) || times::looks_like_unix(cell.trim());
    splits(line, options).any(|(_, cells)| cells.len() > 2 && cells.iter().any(is_moment))
}
