//! Prints entries as a table, CSV or export lines. Users' text stays text in each.

use std::{
    borrow::Cow,
    io::{self, BufWriter, IsTerminal, Write},
};

use sealog::{Entry, Field};
use unicode_width::UnicodeWidthStr;

use crate::{args::Format, terminal::escaped};

const TABLE_HEADER: [&str; 8] =
    ["TENANT", "SEQ", "TIME", "SEVERITY", "OUTCOME", "ACTOR", "ACTION", "RESOURCE"];
/// How many rows are held back to size the columns, and how wide that makes one at most.
const SIZING_ROWS: usize = 500;
const WIDEST_COLUMN: usize = 44;

pub struct Listing<W: Write> {
    format: Format,
    out: BufWriter<W>,
    on_terminal: bool,
    rows: Vec<[String; 8]>,
    /// `None` until the table's header has been printed.
    widths: Option<[usize; 8]>,
}

impl<W: Write> Listing<W> {
    pub fn new(format: Format, out: W) -> io::Result<Self> {
        let (out, on_terminal) =
            (BufWriter::with_capacity(64 << 10, out), io::stdout().is_terminal());
        let mut listing = Self { format, out, on_terminal, rows: Vec::new(), widths: None };
        if matches!(format, Format::Csv) {
            let fields = Field::ALL
                .iter()
                .map(|field| if *field == Field::ActorId { "actor" } else { field.name() });
            listing.csv_row(
                ["seq", "time", "recorded"].into_iter().chain(fields).chain(["truncated", "hash"]),
            )?;
        }
        Ok(listing)
    }

    pub fn push(&mut self, entry: &Entry) -> io::Result<()> {
        match self.format {
            Format::Ndjson if self.on_terminal => {
                writeln!(self.out, "{}", escaped(entry.as_line()))
            }
            Format::Ndjson => writeln!(self.out, "{}", entry.as_line()),
            Format::Csv => {
                let before = [
                    entry.seq().to_string(),
                    entry.time().to_string(),
                    entry.recorded().to_string(),
                ];
                let after = [entry.truncated().join(" "), entry.hash().to_string()];
                let fields = Field::ALL.iter().map(|field| entry.get(*field).unwrap_or_default());
                self.csv_row(
                    before
                        .iter()
                        .map(String::as_str)
                        .chain(fields)
                        .chain(after.iter().map(String::as_str)),
                )
            }
            Format::Table => {
                self.rows.push(table_row(entry));
                if self.rows.len() >= SIZING_ROWS { self.flush() } else { Ok(()) }
            }
        }
    }

    fn csv_row<'a>(&mut self, cells: impl Iterator<Item = &'a str>) -> io::Result<()> {
        let inert = |cell: &'a str| {
            let cell = if self.on_terminal { escaped(cell) } else { cell.into() };
            // A spreadsheet would run these as formulas.
            let is_formula = cell.starts_with(['\t', '\r', '\n'])
                || cell.trim_start().starts_with(['=', '+', '-', '@']);
            if is_formula { Cow::Owned(format!("'{cell}")) } else { cell }
        };
        let cells: Vec<_> = cells.map(inert).collect();
        let mut row = csv::WriterBuilder::new().buffer_capacity(1024).from_writer(Vec::new());
        row.write_record(cells.iter().map(|cell| cell.as_bytes()))?;
        self.out.write_all(&row.into_inner().map_err(|fault| fault.into_error())?)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if self.widths.is_none() && !self.rows.is_empty() {
            self.rows.insert(0, TABLE_HEADER.map(String::from));
            self.widths = Some([0; 8]);
        }
        if let Some(widths) = &mut self.widths {
            for (column, cell) in self.rows.iter().flat_map(|row| row.iter().enumerate()) {
                widths[column] = widths[column].max(cell.width().min(WIDEST_COLUMN));
            }
            for row in self.rows.drain(..) {
                let padded = |(cell, width): (&String, &usize)| {
                    format!("{cell}{:1$}", "", width.saturating_sub(cell.width()) + 2)
                };
                writeln!(
                    self.out,
                    "{}",
                    row.iter().zip(&*widths).map(padded).collect::<String>().trim_end()
                )?;
            }
        }
        self.out.flush()
    }
}

fn table_row(entry: &Entry) -> [String; 8] {
    let text = |field| entry.get(field).or(entry.is_erased(field).then_some("(erased)"));
    let resource: Vec<_> =
        [Field::ResourceType, Field::ResourceId].into_iter().filter_map(text).collect();
    let (seq, time, resource) =
        (entry.seq().to_string(), entry.time().to_string(), resource.join(" "));
    let [severity, outcome, actor] = [Field::Severity, Field::Outcome, Field::ActorId]
        .map(|field| text(field).unwrap_or_default());
    let cells = [entry.tenant(), &seq, &time, severity, outcome, actor, entry.action(), &resource];
    cells.map(|cell| match cell {
        "" => "-".into(),
        // Padding would hide the difference.
        _ if cell != cell.trim() => format!("\"{}\"", escaped(cell)),
        _ => escaped(cell).into(),
    })
}
