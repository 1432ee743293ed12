//! Writes CSV in which users' text stays text.

use std::{
    borrow::Cow,
    io::{self, Write},
};

/// Excel recognises UTF-8 by it.
pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub fn write_row<'a>(
    out: &mut impl Write,
    cells: impl Iterator<Item = Cow<'a, str>>,
) -> io::Result<()> {
    let inert = |cell: Cow<'a, str>| {
        // A spreadsheet would run these as formulas.
        let is_formula = cell.starts_with(['\t', '\r', '\n'])
            || cell.trim_start().starts_with(['=', '+', '-', '@']);
        if is_formula { Cow::Owned(format!("'{cell}")) } else { cell }
    };
    let cells: Vec<_> = cells.map(inert).collect();
    let mut row = csv::WriterBuilder::new().buffer_capacity(1024).from_writer(Vec::new());
    row.write_record(cells.iter().map(|cell| cell.as_bytes()))?;
    out.write_all(&row.into_inner().map_err(|fault| fault.into_error())?)
}
