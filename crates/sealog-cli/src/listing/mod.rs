//! Prints entries as a table, CSV or export lines. Users' text stays text in each.

mod fitting;
mod table;

use std::{
    borrow::Cow,
    io::{self, BufWriter, IsTerminal, Write},
};

use anyhow::{Result, bail};
use clap::ValueEnum;
use jiff::tz::TimeZone;
use sealog::Entry;

pub use sealog_exchange::columns::{Column, local_time};
use sealog_exchange::{columns, spreadsheet};

use self::table::Table;
use crate::terminal::escaped;

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Ndjson,
    Csv,
}

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Output")]
pub struct Look {
    /// `ndjson` prints the entry lines of an export
    #[arg(long, default_value = "table", ignore_case = true)]
    pub format: Format,
    /// The columns of a table or of CSV, such as time,actor,ip,details.order.total
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = Column::named)]
    columns: Vec<Column>,
    /// Also show what differs between each entry's old and new values
    #[arg(long)]
    changes: bool,
    /// Start CSV with the byte-order mark by which Excel recognises UTF-8
    #[arg(long)]
    bom: bool,
}

enum Shape {
    Table(Table),
    Csv(Vec<Column>),
    Lines,
}

pub struct Listing<W: Write> {
    shape: Shape,
    out: BufWriter<W>,
    on_terminal: bool,
}

impl<W: Write> Listing<W> {
    pub fn new(look: &Look, zone: &TimeZone, out: W) -> Result<Self> {
        let (mut out, on_terminal) =
            (BufWriter::with_capacity(64 << 10, out), io::stdout().is_terminal());
        let mut columns = look.columns.clone();
        let shape = match look.format {
            Format::Ndjson if look.changes || !columns.is_empty() => {
                bail!("--format ndjson prints whole entries, so it takes no --columns or --changes")
            }
            Format::Table | Format::Ndjson if look.bom => bail!("--bom is for --format csv"),
            Format::Ndjson => Shape::Lines,
            Format::Table => {
                let screen = terminal_width().map(|width| (width, zone.clone()));
                Shape::Table(Table::new(columns, look.changes, screen))
            }
            Format::Csv => {
                if columns.is_empty() {
                    columns = Column::all();
                }
                columns.extend(look.changes.then_some(Column::Changes));
                out.write_all(if look.bom { spreadsheet::BYTE_ORDER_MARK } else { &[] })?;
                csv_row(&mut out, columns.iter().map(Column::name), on_terminal)?;
                Shape::Csv(columns)
            }
        };
        Ok(Self { shape, out, on_terminal })
    }

    pub fn push(&mut self, entry: &Entry) -> io::Result<()> {
        match &mut self.shape {
            Shape::Lines if self.on_terminal => writeln!(self.out, "{}", escaped(entry.as_line())),
            Shape::Lines => writeln!(self.out, "{}", entry.as_line()),
            Shape::Csv(columns) => {
                let cells = columns.iter().map(|column| column.of(entry).unwrap_or_default());
                csv_row(&mut self.out, cells, self.on_terminal)
            }
            Shape::Table(table) => table.push(entry, &mut self.out),
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if let Shape::Table(table) = &mut self.shape {
            table.flush(&mut self.out)?;
        }
        self.out.flush()
    }
}

/// How many columns standard output has, if it is a terminal.
fn terminal_width() -> Option<usize> {
    let measured = || console::Term::stdout().size_checked().map(|(_, columns)| columns.into());
    let set = || std::env::var("COLUMNS").ok()?.parse().ok().filter(|columns| *columns > 0);
    io::stdout().is_terminal().then(|| measured().or_else(set).unwrap_or(80))
}

fn csv_row<'a>(
    out: &mut impl Write,
    cells: impl Iterator<Item = Cow<'a, str>>,
    on_terminal: bool,
) -> io::Result<()> {
    let shown = |cell: Cow<'a, str>| match on_terminal {
        true => escaped(&cell).into_owned().into(),
        false => cell,
    };
    spreadsheet::write_row(out, cells.map(shown))
}
