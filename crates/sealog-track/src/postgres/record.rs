//! Reads the text in which a trigger has recorded a row.

use sealog_core::internal::database::Value;
use serde::Deserialize;

use crate::cell::Cell;

/// A cell as `sealog_tracked_row` writes it.
#[derive(Deserialize)]
#[serde(untagged)]
enum Written {
    Whole(Option<String>),
    Cut { start: String, bytes: u64, sha256: String },
    Unknown(serde::de::IgnoredAny),
}

/// The cells of a record, such as `(1,"a ""b""",)`, or of the JSON array that `sealog_tracked_row` gives.
/// Other text is one cell, so that the entry for its invalid row can quote it.
pub(super) fn cells(text: &[u8]) -> Vec<Cell> {
    if let [b'(', fields @ .., b')'] = text {
        return record(fields);
    }
    let cell = |written| match written {
        Written::Whole(Some(text)) => Cell::text(text),
        Written::Whole(None) => Cell::Whole(Value::Null),
        Written::Cut { start, bytes, sha256 } => Cell::Cut { start, bytes, sha256 },
        Written::Unknown(_) => Cell::Unknown,
    };
    match serde_json::from_slice::<Vec<Written>>(text) {
        Ok(written) => written.into_iter().map(cell).collect(),
        Err(_) => vec![Cell::text(text)],
    }
}

/// A field without any character is `NULL`. Inside quotes, a quote or a backslash is doubled.
fn record(fields: &[u8]) -> Vec<Cell> {
    let finish = |field: Option<Vec<u8>>| Cell::Whole(field.map_or(Value::Null, Value::Text));
    let (mut cells, mut field, mut is_quoted) = (Vec::new(), None::<Vec<u8>>, false);
    let mut bytes = fields.iter().copied().peekable();
    while let Some(byte) = bytes.next() {
        if byte == b',' && !is_quoted {
            cells.push(finish(field.take()));
            continue;
        }
        let field = field.get_or_insert_default();
        match byte {
            b'\\' => field.extend(bytes.next()),
            b'"' if is_quoted && bytes.next_if_eq(&b'"').is_some() => field.push(byte),
            b'"' => is_quoted = !is_quoted,
            _ => field.push(byte),
        }
    }
    cells.push(finish(field));
    cells
}
