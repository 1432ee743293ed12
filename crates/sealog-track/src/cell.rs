//! One value of a tracked row: as it is digested, and as an entry shows it.

use std::borrow::Cow;

use sealog_core::{Json, internal::database::Value};
use sha2::{Digest, Sha256};

use crate::definition::Form;

/// How much an entry keeps of a value that is cut.
pub(crate) const KEPT_BYTES: usize = 256;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Cell {
    Whole(Value),
    /// A value that was too long for the outbox.
    Cut {
        start: String,
        bytes: u64,
        sha256: String,
    },
    /// The trigger could not read the column, which a migration may have dropped.
    Unknown,
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    let nibbles = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    nibbles.map(|nibble| char::from(b"0123456789abcdef"[usize::from(nibble)])).collect()
}

pub(crate) fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut bytes = (text.len() == 2 * N).then_some([0; N])?;
    for (index, byte) in bytes.iter_mut().enumerate() {
        *byte = u8::from_str_radix(text.get(2 * index..2 * index + 2)?, 16).ok()?;
    }
    Some(bytes)
}

/// An object whose names are known to differ.
pub(crate) fn object<K: AsRef<str>>(members: impl IntoIterator<Item = (K, Json)>) -> Json {
    Json::object(members).unwrap_or_else(|error| Json::string(&error.to_string()))
}

pub(crate) fn json(value: impl serde::Serialize) -> Json {
    Json::from_serialize(value).unwrap_or_else(|error| Json::string(&error.to_string()))
}

impl Cell {
    pub(crate) fn text(text: impl Into<Vec<u8>>) -> Self {
        Self::Whole(Value::Text(text.into()))
    }

    /// Feeds it to a digest, in a way that no other list of cells shares.
    pub(crate) fn digest_into(&self, digest: &mut Sha256) {
        let mut add = |kind: u8, bytes: &[u8]| {
            digest.update([kind]);
            digest.update((bytes.len() as u64).to_be_bytes());
            digest.update(bytes);
        };
        match self {
            Self::Whole(Value::Null) => add(0, &[]),
            Self::Whole(Value::Integer(number)) => add(1, &number.to_be_bytes()),
            // SQLite may drop the sign of a zero when it stores one. Adding zero does the same.
            Self::Whole(Value::Real(number)) => add(2, &(number + 0.0).to_be_bytes()),
            Self::Whole(Value::Text(bytes)) => add(3, bytes),
            Self::Whole(Value::Blob(bytes)) => add(4, bytes),
            Self::Cut { sha256, .. } => add(5, sha256.as_bytes()),
            Self::Unknown => add(6, &[]),
        }
    }

    /// Its length, if it is text or bytes.
    pub(crate) fn bytes(&self) -> u64 {
        match self {
            Self::Whole(Value::Text(bytes) | Value::Blob(bytes)) => bytes.len() as u64,
            Self::Cut { bytes, .. } => *bytes,
            _ => 0,
        }
    }

    /// As a key, a tenant or a subject. `NULL` is none.
    pub(crate) fn to_text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Whole(Value::Null) | Self::Unknown => return None,
            Self::Whole(Value::Integer(number)) => number.to_string().into(),
            Self::Whole(Value::Real(number)) => format!("{number:?}").into(),
            Self::Whole(Value::Text(bytes)) => String::from_utf8_lossy(bytes),
            Self::Whole(Value::Blob(bytes)) => hex(bytes).into(),
            Self::Cut { start, .. } => start.into(),
        })
    }

    pub(crate) fn to_json(&self, form: Form) -> Json {
        match self {
            Self::Whole(Value::Null) => json(()),
            Self::Whole(Value::Integer(number)) => json(number),
            Self::Whole(Value::Real(number)) => json(number),
            Self::Whole(Value::Text(bytes)) => match str::from_utf8(bytes) {
                Ok(text) => typed(text, form).unwrap_or_else(|| Json::string(text)),
                Err(_) => object([("hex", json(hex(bytes))), ("text", json(self.to_text()))]),
            },
            Self::Whole(Value::Blob(bytes)) => object([("hex", json(hex(bytes)))]),
            Self::Cut { .. } => self.to_cut_json(),
            Self::Unknown => object([("unknown", json(true))]),
        }
    }

    /// Its start and its length.
    pub(crate) fn to_cut_json(&self) -> Json {
        let start = match self {
            Self::Whole(Value::Text(bytes)) => {
                String::from_utf8_lossy(&bytes[..bytes.len().min(KEPT_BYTES)])
            }
            Self::Whole(Value::Blob(bytes)) => {
                hex(&bytes[..bytes.len().min(KEPT_BYTES / 2)]).into()
            }
            other => other.to_text().unwrap_or_default(),
        };
        object([("cut", json(start)), ("bytes", json(self.bytes()))])
    }
}

/// The JSON that a value's text stands for, unless only a string can hold it exactly.
fn typed(text: &str, form: Form) -> Option<Json> {
    match form {
        Form::Text | Form::Formatted => None,
        Form::Boolean => ["f", "t"].iter().position(|word| *word == text).map(|at| json(at == 1)),
        Form::Number | Form::Float => text.parse().ok(),
        // The value will lie one level deeper, in the object of its row.
        Form::Json => text
            .parse()
            .ok()
            .filter(|value: &Json| Json::array([value.clone()]).check_depth().is_ok()),
    }
}
