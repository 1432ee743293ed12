//! Cuts a table that is laid out for people into rows, as `psql`, `sqlcmd` and `sqlite3` print it.
//!
//! The rule under the header shows where each column is. So a value may hold any character.

use std::{borrow::Cow, io::BufRead, ops::Range};

use anyhow::{Context, Result, bail};
use unicode_width::UnicodeWidthChar;

use super::{Cell, MAX_COLUMNS, MAX_DELIMITERS, Position, Row, lines};

fn is_dash(c: char) -> bool {
    matches!(c, '-' | '=' | ':' | '─')
}

/// Whether a line only draws a border, or is blank.
pub fn is_rule(line: &str) -> bool {
    line.chars().all(|c| is_dash(c) || matches!(c, '+' | '|' | ' ' | '\u{2500}'..='\u{257f}'))
}

pub struct Layout {
    /// The positions that each column takes.
    spans: Vec<Range<usize>>,
    /// What the header has between the columns.
    separator: char,
    /// How long a row must be, in a table that pads even its last column.
    width: usize,
    /// Whether a `+` at a column's right edge says that its value goes on in the next line.
    has_continuations: bool,
}

impl Layout {
    /// The layout and the names of the columns, if the second line is the rule under the first.
    pub fn find(header: &[u8], rule: &[u8]) -> Option<(Self, Vec<String>)> {
        let [header, rule] =
            [header, rule].map(|line| str::from_utf8(lines::without_line_end(line)));
        let (header, rule, mut spans) = (header.ok()?, rule.ok()?, Vec::<Range<usize>>::new());
        for (at, c) in rule.trim_end().chars().enumerate() {
            let is_too_wide = spans.len() == MAX_COLUMNS;
            match spans.last_mut() {
                _ if c.is_alphanumeric() => return None,
                _ if !is_dash(c) => {}
                Some(span) if span.end == at => span.end += 1,
                _ if is_too_wide => return None,
                _ => spans.push(at..at + 1),
            }
        }
        // With one column, only its padding tells a header from an underlined title.
        let is_single = spans.len() == 1 && header.trim() != header;
        let gap = spans.get(usize::from(!is_single)).and(spans.first())?.end;
        let has_continuations = rule.contains("-+-") || is_single && header.starts_with(' ');
        let width = if header.ends_with(' ') && !has_continuations { spans.last()?.end } else { 0 };
        let mut layout = Self { spans, separator: ' ', width, has_continuations };
        let names = [display_width, |_| 1].into_iter().find_map(|width: fn(char) -> usize| {
            let mut at = 0;
            let mut rest = header.chars().skip_while(|c| {
                at += width(*c);
                at <= gap
            });
            layout.separator = rest.next().or(is_single.then_some(' '))?;
            layout.cut_by(header, width).filter(|_| " |│,;\t".contains(layout.separator))
        })?;
        // `sqlcmd -W` also draws a rule, but pads nothing.
        let is_padded = layout.separator == ' ' || names.iter().any(|name| name.trim() != *name);
        is_padded.then(|| (layout, names.iter().map(|name| name.trim().into()).collect()))
    }

    /// Programs count a wide character as two positions or as one.
    fn cut<'a>(&self, line: &'a str) -> Option<Vec<&'a str>> {
        self.cut_by(line, display_width).or_else(|| self.cut_by(line, |_| 1))
    }

    /// Each column's text with its padding, if the separators are where they belong.
    fn cut_by<'a>(&self, line: &'a str, width: fn(char) -> usize) -> Option<Vec<&'a str>> {
        let (mut cells, mut at, mut chars) = (Vec::new(), 0, line.char_indices().peekable());
        let has_border = self.spans[0].start > 0 && self.separator != ' ';
        for (index, span) in self.spans.iter().enumerate() {
            while at < span.start {
                match chars.next() {
                    Some((_, c)) if c == self.separator || c == ' ' && at + 1 < span.start => {}
                    None if self.separator == ' ' && self.width == 0 => break,
                    _ => return None,
                }
                at += 1;
            }
            let offset = |chars: &mut std::iter::Peekable<std::str::CharIndices<'_>>| {
                chars.peek().map_or(line.len(), |(offset, _)| *offset)
            };
            let (start, is_open) =
                (offset(&mut chars), index + 1 == self.spans.len() && !has_border);
            while let Some((_, c)) =
                chars.next_if(|(_, c)| is_open || at < span.end || width(*c) == 0)
            {
                at += width(c);
            }
            cells.push(&line[start..offset(&mut chars)]);
        }
        let rest: String = chars.map(|(_, c)| c).collect();
        let is_closed = !has_border || rest.trim_end().chars().eq([self.separator]);
        (is_closed && at >= self.width).then_some(cells)
    }

    /// Reads every row, from the one at `position` on.
    pub fn read(
        &self,
        mut position: Position,
        mut input: impl BufRead,
        take: &mut dyn FnMut(Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut text, mut values, mut next) = (Vec::new(), Vec::<String>::new(), position.line);
        let mut start = 0;
        while lines::read_line(&mut input, &mut text).with_context(|| position.to_string())? {
            next += 1;
            let (row, bytes) =
                (lines::without_line_end(&text), lines::without_line_end(&text[start..]));
            let line = String::from_utf8_lossy(bytes);
            match self.cut(&line) {
                Some(cells) if self.add(&mut values, &cells) => {
                    start = text.len();
                    continue;
                }
                Some(_) => {
                    let cell = |value: String| Cell { text: Cow::Owned(value), is_literal: false };
                    let cells = values.drain(..).map(cell).collect();
                    take(Row { position: &position, text: row, cells, fault: None })?;
                }
                None if start > 0 => {
                    bail!("{position}: the row goes on in a line that does not fit the columns")
                }
                None if is_rule(&line) => {}
                None => take(self.ragged(&position, row, &line)?)?,
            }
            (position.line, start) = (next, 0);
            text.clear();
        }
        if start > 0 {
            bail!("{position}: the file ends inside this row; it was cut short");
        }
        Ok(())
    }

    /// Adds one line of a row to its values, and tells whether another line follows.
    fn add(&self, values: &mut Vec<String>, cells: &[&str]) -> bool {
        values.resize(cells.len(), String::new());
        let mut goes_on = false;
        for ((value, cell), span) in values.iter_mut().zip(cells).zip(&self.spans) {
            let is_full = || cell.chars().map(display_width).sum::<usize>() == span.len();
            let continued = cell.strip_suffix('+').filter(|_| self.has_continuations && is_full());
            let piece = continued.unwrap_or(cell).trim_end();
            *value += if value.is_empty() {
                piece.trim_start()
            } else {
                piece.strip_prefix(' ').unwrap_or(piece)
            };
            value.extend(continued.map(|_| '\n'));
            goes_on |= continued.is_some();
        }
        goes_on
    }

    /// A row of a Markdown table need not line up with its header.
    fn ragged<'a>(&self, position: &'a Position, text: &'a [u8], line: &'a str) -> Result<Row<'a>> {
        if line.matches(self.separator).count() > MAX_DELIMITERS {
            bail!("{position}: a row has over 2,000,000 delimiters");
        }
        let cell = |text: &'a str| Cell { text: super::unpadded(text).into(), is_literal: false };
        if self.separator == ' ' {
            let fault = "it does not line up with the header; a value may have a line break, so \
                export the table as CSV";
            return Ok(Row { position, text, cells: vec![cell(line)], fault: Some(fault) });
        }
        let inner = if self.spans[0].start > 0 {
            line.trim_start().strip_prefix(self.separator)
        } else {
            None
        };
        let cells = inner.unwrap_or(line).split(self.separator).map(cell).collect();
        Ok(Row { position, text, cells, fault: None })
    }
}

fn display_width(c: char) -> usize {
    c.width().unwrap_or(1)
}
