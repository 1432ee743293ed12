//! Reads tables: CSV and TSV, and what database shells print.
//!
//! `start` finds the header. One of `quoted`, `lines` and `aligned` cuts the rest into rows, and
//! this module makes a record of each row.

mod aligned;
mod lines;
mod quoted;
mod start;

use std::{borrow::Cow, collections::HashSet, io::BufRead, sync::Arc};

use anyhow::{Context, Error, Result, anyhow, bail};
use sealog::Json;

use self::aligned::Layout;
pub use self::start::{Start, start};
use super::{Mapping, Members, Options, Position, Take, mapping::Raw, paths::alike, utf8};
use crate::text::{counted, quoted as in_quotes, shell_word};

/// As many as a spreadsheet can have.
const MAX_COLUMNS: usize = 16_384;
/// In one row, quoted ones included. Each can take memory of its own.
const MAX_DELIMITERS: usize = 2_000_000;
/// What database tools write for a missing value, in any letter case.
const NULL_MARKERS: [&str; 5] = [r"\N", "(null)", "<null>", "[null]", "␀"];

/// How the rows are written, with their delimiter.
enum Format {
    Quoted(u8),
    Plain(u8),
    Escaped(u8),
    Aligned(Layout),
}

impl Format {
    fn of(delimiter: u8, options: &Options) -> Self {
        match (options.escapes, options.no_quotes) {
            (true, _) => Self::Escaped(delimiter),
            (_, true) => Self::Plain(delimiter),
            _ => Self::Quoted(delimiter),
        }
    }
}

struct Cell<'a> {
    text: Cow<'a, str>,
    /// Whether quotes or escapes show that it is text, even if it reads like a null marker.
    is_literal: bool,
}

struct Row<'a> {
    position: &'a Position,
    text: &'a [u8],
    cells: Vec<Cell<'a>>,
    /// Why the cells cannot be relied on.
    fault: Option<&'static str>,
}

pub struct Table {
    /// Where the header is, and the line of the first row.
    position: Position,
    first_row: u64,
    header: Option<Arc<[u8]>>,
    format: Format,
    /// The columns as the header names them, and with a name for those that have none.
    names: Vec<String>,
    keys: Vec<String>,
    /// The column that may be detected as the action.
    detected_action: Option<String>,
    /// How many cells a row must have. A delimiter at the end of each line adds no column.
    needed: usize,
    /// Whether the file puts spaces around its delimiters, which are then no part of its values.
    is_padded: bool,
}

impl Table {
    fn new(
        position: Position,
        header: Option<Vec<u8>>,
        format: Format,
        names: Vec<String>,
    ) -> Self {
        let key = |(number, name): (usize, &String)| match name.is_empty() {
            true => format!("column {number}"),
            false => name.clone(),
        };
        let needed = names.len() - names.iter().rev().take_while(|name| name.is_empty()).count();
        let (keys, header) = ((1..).zip(&names).map(key).collect(), header.map(Into::into));
        Self {
            position,
            first_row: 0,
            header,
            format,
            names,
            keys,
            detected_action: None,
            needed,
            is_padded: false,
        }
    }

    fn check_header(&self, mapping: &mut Mapping) -> Result<()> {
        utf8(self.header.as_deref().unwrap_or_default())?;
        let mut seen = HashSet::new();
        if let Some(twice) = self.names.iter().find(|name| !name.is_empty() && !seen.insert(*name))
        {
            bail!("the column {} occurs twice", in_quotes(twice));
        }
        mapping.start_table(&self.keys)
    }

    /// Reads the rows below the header.
    pub fn read(&self, input: impl BufRead, mapping: &mut Mapping, take: Take<'_>) -> Result<()> {
        self.check_header(mapping).with_context(|| self.position.to_string())?;
        let (first, mut rows) = (Position { line: self.first_row, ..self.position.clone() }, 0);
        let mut take_row = |row: Row<'_>| {
            if self.is_decoration(&row, &mut rows, mapping) {
                return Ok(());
            }
            rows += 1;
            let mut problems = Vec::new();
            let members = self.members(&row, mapping, &mut problems);
            if members.as_ref().is_ok_and(|members| self.is_continuation(&row, members, mapping)) {
                // Not for --rejects, which would store the start of the value without the rest.
                bail!(
                    "{}: a long value seems to go on in this line; export the table as CSV",
                    row.position
                );
            }
            let (position, text, header) =
                (row.position.clone(), row.text.into(), self.header.clone());
            take(mapping.record(Raw {
                position,
                text,
                header,
                members,
                from_cells: true,
                problems,
            }))
        };
        match &self.format {
            Format::Quoted(delimiter) => quoted::read(first, *delimiter, input, &mut take_row),
            Format::Plain(delimiter) => lines::read(first, *delimiter, false, input, &mut take_row),
            Format::Escaped(delimiter) => {
                lines::read(first, *delimiter, true, input, &mut take_row)
            }
            Format::Aligned(layout) => layout.read(first, input, &mut take_row),
        }
    }

    /// Whether a row is empty, a rule, a footer, or the header again as where files were joined.
    /// `rows` counts those since the last footer.
    fn is_decoration(&self, row: &Row<'_>, rows: &mut u64, mapping: &mut Mapping) -> bool {
        let is_blank =
            |cell: &Cell<'_>| cell.text.bytes().all(|byte| b" \t\x1a-+=:".contains(&byte));
        let is_name = |(name, cell): (&String, &Cell<'_>)| {
            alike(name, unpadded(&cell.text).trim_matches('"'))
        };
        if row.cells.iter().all(is_blank)
            || self.names.len() == row.cells.len() && self.names.iter().zip(&row.cells).all(is_name)
        {
            return true;
        }
        if mapping.options.no_detect {
            return false;
        }
        // A spreadsheet fills a short line up with delimiters.
        let line =
            str::from_utf8(row.text).unwrap_or_default().trim_matches([' ', '\t', ',', ';', '"']);
        let is_timing = line.starts_with("Completion time: ")
            || line.starts_with("Time: ") && line.contains(" ms");
        let Some(stated) = rows_in_footer(line) else {
            return is_timing && (*rows == 0 || row.cells.len() < self.needed);
        };
        let found = std::mem::take(rows);
        if stated != found {
            mapping.note_on_file("footer", || {
                let (position, found) = (row.position, counted(found, "row", "rows"));
                format!("warning: {position} says {line}, but the table above it has {found}.")
            });
        }
        true
    }

    /// `sqlite3` prints the rest of a long value on a line whose other columns are blank.
    fn is_continuation(&self, row: &Row<'_>, members: &Members, mapping: &Mapping) -> bool {
        matches!(self.format, Format::Aligned(_))
            && row.cells.first().is_some_and(|first| first.text.is_empty())
            && !members.iter().any(|(name, _)| self.is_action_column(name, mapping))
    }

    /// Whether a row names the action's column where the action should be, or several columns.
    fn is_like_a_header(&self, values: &[&str], mapping: &Mapping) -> bool {
        if values.len() > MAX_COLUMNS
            || !values.iter().any(|value| self.is_action_column(value, mapping))
        {
            return false;
        }
        let mut pairs = self.names.iter().zip(values);
        let in_place =
            pairs.any(|(name, value)| self.is_action_column(name, mapping) && alike(name, value));
        let is_named =
            |name: &&String| !name.is_empty() && values.iter().any(|value| alike(name, value));
        in_place || self.names.iter().filter(is_named).count() > 1
    }

    fn is_action_column(&self, text: &str, mapping: &Mapping) -> bool {
        mapping.has_action(&[text])
            || self.detected_action.as_ref().is_some_and(|name| alike(name, text))
    }

    fn members(
        &self,
        row: &Row<'_>,
        mapping: &mut Mapping,
        problems: &mut Vec<Error>,
    ) -> Result<Members> {
        utf8(row.text)?;
        let values: Vec<_> = row.cells.iter().map(|cell| &*cell.text).collect();
        if let Some(fault) = row.fault {
            bail!(fault);
        } else if self.is_like_a_header(&values, mapping) {
            bail!(
                "this looks like a second header, with other columns; give each table a file of \
                 its own"
            );
        }
        let has_escapes = self.check_escapes(row, mapping).map_err(|it| problems.push(it)).is_err();
        let shape = if self.header.is_some() { "the header has" } else { "the table has" };
        let counts = || format!("it has {} fields, and {shape} {}", values.len(), self.needed);
        if values.len() < self.needed {
            bail!("{}; it may be cut short, or have a line break outside quotes", counts());
        } else if values.iter().skip(self.names.len()).any(|extra| !extra.trim().is_empty()) {
            bail!(
                "{}; a value with the delimiter in it needs quotes, with no space before the first",
                counts()
            );
        }
        let (options, mut members, mut marker, mut word) =
            (&mapping.options, Members::new(), None, None);
        for (name, cell) in self.keys.iter().zip(&row.cells) {
            let value = if self.is_padded { unpadded(&cell.text) } else { &cell.text };
            let is_null = !cell.is_literal && options.null.iter().any(|null| null == value.trim());
            let is_undecided = !cell.is_literal
                && !options.no_detect
                && !options.null.iter().any(String::is_empty);
            let is_like =
                |marker: &str| marker.eq_ignore_ascii_case(value.trim()) && value.trim() != r"\n";
            let may_be_null = value.trim() == "NULL" || NULL_MARKERS.into_iter().any(is_like);
            // bcp writes U+0000 for an empty string.
            if value.is_empty() || is_null || value == "\0" && !options.no_detect {
                continue;
            } else if may_be_null && is_undecided {
                marker = marker.or(Some(value.trim()).filter(|_| !has_escapes));
            } else {
                // Null is also a surname.
                word = word.or(Some(value.trim()).filter(|_| is_undecided && is_like("null")));
                members.push((name.clone(), Json::string(value)));
            }
        }
        if let Some(word) = word {
            mapping.note_on_file("null", || {
                format!("warning: {} has {word}, which is stored as text. If it means no value, pass --null {word}.", row.position)
            });
        }
        problems.extend(marker.map(|marker| {
            anyhow!(
                "a cell holds {marker}; if that means no value, pass --null {}, and if it is text, \
                 pass --null ''",
                shell_word(marker)
            )
        }));
        Ok(members)
    }

    /// Refuses a row that looks like the text format of `COPY`. `C:\temp` is too common to refuse.
    fn check_escapes(&self, row: &Row<'_>, mapping: &mut Mapping) -> Result<()> {
        let (Format::Quoted(delimiter) | Format::Plain(delimiter)) = self.format else {
            return Ok(());
        };
        let options = &mapping.options;
        let is_decided = options.no_detect || options.no_escapes || options.no_quotes;
        if is_decided
            || !b"\t|".contains(&delimiter)
            || !lines::may_have_escapes(row.text, delimiter)
        {
            return Ok(());
        }
        // JSON doubles its own backslashes.
        let is_escaped = |cell: &Cell<'_>| {
            cell.text.contains(r"\\") && !cell.is_literal && cell.text.parse::<Json>().is_err()
        };
        let is_null = |cell: &Cell<'_>| cell.text == r"\N";
        let has_null = row.cells.iter().any(is_null) && options.null.is_empty();
        if has_null || row.cells.iter().any(is_escaped) {
            bail!(
                "it has backslash escapes, as Postgres's COPY writes them; pass --escapes to read \
                 them, or --no-escapes if the backslashes are text"
            );
        } else if row.cells.iter().any(|cell| cell.text.contains('\\') && !is_null(cell)) {
            mapping.note_on_file("escapes", || {
                format!(
                    "warning: {} has a backslash, which is stored as written. If it starts an \
                     escape, as Postgres's COPY writes it, pass --escapes.",
                    row.position
                )
            });
        }
        Ok(())
    }
}

/// The number in a footer such as `(3 rows)` or `(3 Zeilen betroffen)`.
fn rows_in_footer(line: &str) -> Option<u64> {
    let (number, words) = line.strip_prefix('(')?.strip_suffix(')')?.split_once(' ')?;
    let is_words = words.chars().all(|c| c.is_alphabetic() || " ()".contains(c));
    number.parse().ok().filter(|_| is_words)
}

fn count(delimiter: u8, bytes: &[u8]) -> usize {
    bytes.iter().filter(|byte| **byte == delimiter).count()
}

/// A cell without the spaces around it, or the quotes that those spaces hid from the parser.
fn unpadded(cell: &str) -> &str {
    let trimmed = cell.trim_start_matches('\u{feff}').trim();
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|inner| cell.starts_with(' ') && !inner.contains('"')).unwrap_or(trimmed)
}
