//! Prints entries in columns: whole for a pipe, or fitted to a terminal.

use std::io::{self, Write};

use jiff::tz::TimeZone;
use sealog::{Entry, Field};
use unicode_width::UnicodeWidthStr;

use super::{
    columns::{Column, describe, local_time},
    fitting::{GAP, Seen, cut, fit},
};
use crate::terminal::escaped;

/// How many rows are held back to size the columns, and how wide that makes one in a pipe at most.
const SIZING_ROWS: usize = 500;
const WIDEST_COLUMN: usize = 44;

struct Row {
    cells: Vec<String>,
    changes: Vec<String>,
}

pub(super) struct Table {
    seen: Vec<Seen>,
    are_columns_chosen: bool,
    with_changes: bool,
    /// The terminal's width, and the zone of the times there.
    screen: Option<(usize, TimeZone)>,
    rows: Vec<Row>,
    /// The widths under the last heading that was printed.
    widths: Option<Vec<usize>>,
}

impl Table {
    pub(super) fn new(
        mut columns: Vec<Column>,
        with_changes: bool,
        screen: Option<(usize, TimeZone)>,
    ) -> Self {
        let are_columns_chosen = !columns.is_empty();
        if !are_columns_chosen {
            columns.extend([Column::Field(Field::Tenant), Column::Seq, Column::Time]);
            columns.extend(
                [Field::Severity, Field::Outcome, Field::ActorId, Field::Action].map(Column::Field),
            );
            columns.push(Column::Resource);
            columns.extend(screen.iter().map(|_| Column::Field(Field::Summary)));
        }
        let seen = |column: Column| Seen {
            width: column.name().width(),
            column,
            first: None,
            varies: false,
        };
        let seen = columns.into_iter().map(seen).collect();
        Self { seen, are_columns_chosen, with_changes, screen, rows: Vec::new(), widths: None }
    }

    pub(super) fn push(&mut self, entry: &Entry, out: &mut impl Write) -> io::Result<()> {
        let zone = self.screen.as_ref().map(|(_, zone)| zone);
        let cells: Vec<_> = self.seen.iter().map(|seen| cell(&seen.column, entry, zone)).collect();
        for (seen, cell) in self.seen.iter_mut().zip(&cells) {
            seen.width = seen.width.max(cell.width());
            seen.varies |= seen.first.get_or_insert_with(|| cell.clone()) != cell;
        }
        let changes = if self.with_changes { entry.changes() } else { Vec::new() };
        let changes =
            changes.iter().map(|one| format!("    {}", escaped(&describe(one)))).collect();
        self.rows.push(Row { cells, changes });
        if self.rows.len() >= SIZING_ROWS { self.flush(out) } else { Ok(()) }
    }

    pub(super) fn flush(&mut self, out: &mut impl Write) -> io::Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let room = self.screen.as_ref().map(|(room, _)| *room);
        let widths = match room {
            Some(room) => fit(&self.seen, room, self.are_columns_chosen),
            None => self.seen.iter().map(|seen| seen.width.min(WIDEST_COLUMN)).collect(),
        };
        // On a terminal, later rows can bring back a column that the first did not need.
        let before = self.widths.replace(widths.clone());
        if before.is_none_or(|before| room.is_some() && before != widths) {
            let cells = self.seen.iter().map(|seen| self.heading(&seen.column)).collect();
            self.rows.insert(0, Row { cells, changes: Vec::new() });
        }
        for Row { cells, changes } in self.rows.drain(..) {
            let mut line = String::new();
            for ((cell, seen), &width) in cells.into_iter().zip(&self.seen).zip(&widths) {
                if width > 0 {
                    let cell =
                        if room.is_some() { cut(Some(&seen.column), &cell, width) } else { cell };
                    line += &format!("{cell}{:1$}", "", width.saturating_sub(cell.width()) + GAP);
                }
            }
            writeln!(out, "{}", line.trim_end())?;
            for change in changes {
                writeln!(out, "{}", cut(None, &change, room.unwrap_or(usize::MAX)))?;
            }
        }
        Ok(())
    }

    fn heading(&self, column: &Column) -> String {
        let name = escaped(&column.name()).to_uppercase();
        match self.screen.as_ref().filter(|_| matches!(column, Column::Time | Column::Recorded)) {
            Some((_, zone)) if *zone == TimeZone::UTC => name + " (UTC)",
            _ => name,
        }
    }
}

fn cell(column: &Column, entry: &Entry, zone: Option<&TimeZone>) -> String {
    if let Some((time, zone)) = column.time_of(entry).zip(zone) {
        return local_time(time, zone, "%Y-%m-%d %H:%M:%S");
    }
    let mut text = column.of(entry).unwrap_or_default();
    if column.is_erased(entry) {
        text += if text.is_empty() { "(erased)" } else { " (erased)" };
    }
    match &*text {
        "" => "-".into(),
        // Padding would hide the difference.
        text if text != text.trim() => format!("\"{}\"", escaped(text)),
        text => escaped(text).into(),
    }
}
