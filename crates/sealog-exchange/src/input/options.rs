//! The flags that say how to read a file. A mapping file holds the same.

use std::str::FromStr;

use anyhow::{Context, Result, bail};
use sealog::{DEFAULT_EVENT_BYTES, Event, Field};

use super::{Preset, Target, labels};

#[derive(Clone, Default)]
#[cfg_attr(feature = "command", derive(clap::Args))]
#[cfg_attr(feature = "command", command(next_help_heading = "Reading"), group(id = "reading"))]
pub struct Options {
    /// Take a field from another column or a dotted path; with an empty PATH, from nowhere
    #[cfg_attr(feature = "command", arg(long, value_name = "FIELD=PATH"))]
    pub map: Vec<Mapped>,
    /// Give a field this value wherever it has none, such as action=signin
    #[cfg_attr(feature = "command", arg(long, value_name = "FIELD=VALUE"))]
    pub default: Vec<DefaultValue>,
    /// Say what a word means, such as severity:P1=critical; with an empty LABEL, nothing
    #[cfg_attr(feature = "command", arg(long, value_name = "FIELD:WORD=LABEL"))]
    pub map_value: Vec<MappedValue>,
    /// Read the events of another system
    #[cfg_attr(feature = "command", arg(long, value_name = "NAME", ignore_case = true))]
    pub preset: Option<Preset>,
    /// Read pages of an API, whose events are in the list with this name or dotted path
    #[cfg_attr(feature = "command", arg(long, value_name = "NAME"))]
    pub list: Option<String>,
    /// The zone of times that have no offset: UTC, Europe/Amsterdam, +01:00 or local
    #[cfg_attr(feature = "command", arg(long, value_name = "ZONE", value_parser = zone_name, allow_hyphen_values = true))]
    pub timezone: Option<String>,
    /// The strftime layout of the times, such as '%d/%m/%Y %H:%M'; or unix-ms, unix-us or unix-ns
    #[cfg_attr(feature = "command", arg(long, value_name = "FORMAT", value_parser = crate::times::layout))]
    pub time_format: Option<String>,
    /// The code page of files that are not Unicode, such as windows-1252
    #[cfg(feature = "command")]
    #[arg(long, value_name = "NAME", value_parser = super::decode::encoding)]
    pub encoding: Option<&'static encoding_rs::Encoding>,
    /// The text that a table has for a missing value, such as NULL; '' says that it has none
    #[cfg_attr(feature = "command", arg(long, value_name = "TEXT", allow_hyphen_values = true))]
    pub null: Vec<String>,
    /// The table has backslash escapes, \N and no quotes, as Postgres's COPY writes it
    #[cfg_attr(feature = "command", arg(long))]
    pub escapes: bool,
    /// A backslash in the table is an ordinary character
    #[cfg_attr(feature = "command", arg(long, conflicts_with = "escapes"))]
    pub no_escapes: bool,
    /// A quote in the table is an ordinary character, as in the output of sqlcmd, bcp or psql -A
    #[cfg_attr(feature = "command", arg(long))]
    pub no_quotes: bool,
    /// The table has no header, and these are its first columns
    #[cfg_attr(feature = "command", arg(long, value_name = "NAME,…", value_delimiter = ','))]
    pub columns: Vec<String>,
    /// The table has no header; name its columns by number, as in --map action=3
    #[cfg_attr(feature = "command", arg(long))]
    pub no_header: bool,
    /// The character between the columns, or tab [default: whichever the first line shows]
    #[cfg_attr(feature = "command", arg(long, value_name = "CHARACTER", value_parser = delimiter))]
    pub delimiter: Option<u8>,
    /// Take fields only by their own names and by --map, and cells as they are written
    #[cfg_attr(feature = "command", arg(long))]
    pub no_detect: bool,
}

impl Options {
    pub fn has_header(&self) -> bool {
        !self.no_header && self.columns.is_empty()
    }

    pub fn has_default(&self, target: Target) -> bool {
        self.default.iter().any(|one| Target::Field(one.field) == target)
    }

    /// These options, with those of `other` for whatever they do not give.
    pub fn or(mut self, mut other: Self) -> Self {
        other.map.retain(|theirs| self.map.iter().all(|own| own.target != theirs.target));
        self.map.extend(other.map);
        other.default.retain(|theirs| self.default.iter().all(|own| own.field != theirs.field));
        self.default.extend(other.default);
        self.map_value.extend(other.map_value);
        let given = |own: Vec<String>, theirs| if own.is_empty() { theirs } else { own };
        Self {
            map: self.map,
            default: self.default,
            map_value: self.map_value,
            preset: self.preset.or(other.preset),
            list: self.list.or(other.list),
            timezone: self.timezone.or(other.timezone),
            time_format: self.time_format.or(other.time_format),
            #[cfg(feature = "command")]
            encoding: self.encoding.or(other.encoding),
            null: given(self.null, other.null),
            escapes: self.escapes || other.escapes && !self.no_escapes,
            no_escapes: self.no_escapes || other.no_escapes && !self.escapes,
            no_quotes: self.no_quotes || other.no_quotes,
            columns: given(self.columns, other.columns),
            no_header: self.no_header || other.no_header,
            delimiter: self.delimiter.or(other.delimiter),
            no_detect: self.no_detect || other.no_detect,
        }
    }
}

#[cfg(feature = "command")]
fn zone_name(name: &str) -> Result<String> {
    crate::times::zone(name).map(|_| name.into())
}

#[cfg(feature = "command")]
fn delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        [byte] if !b"\"\\\r\n".contains(byte) => Ok(*byte),
        _ => bail!("expected tab, or one ASCII character other than a quote or backslash"),
    }
}

/// A `--map FIELD=PATH`.
#[derive(Clone)]
pub struct Mapped {
    pub target: Target,
    pub path: String,
}

impl FromStr for Mapped {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, path) =
            text.split_once('=').context("expected FIELD=PATH, such as actor=user.name")?;
        Ok(Self { target: Target::named(name)?, path: path.into() })
    }
}

/// A `--default FIELD=VALUE`.
#[derive(Clone)]
pub struct DefaultValue {
    pub field: Field,
    pub value: String,
}

impl FromStr for DefaultValue {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, value) =
            text.split_once('=').context("expected FIELD=VALUE, such as source=okta")?;
        match Target::named(name)? {
            Target::Field(field) if !field.is_json() && field != Field::Id => {
                Event::new("any").with(field, value).validate(DEFAULT_EVENT_BYTES)?;
                Ok(Self { field, value: value.into() })
            }
            target => bail!("{} cannot have a default", target.name()),
        }
    }
}

/// A `--map-value FIELD:WORD=LABEL`.
#[derive(Clone)]
pub struct MappedValue {
    pub field: Field,
    pub word: String,
    pub label: Option<String>,
}

impl FromStr for MappedValue {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts =
            text.split_once(':').and_then(|(name, rest)| Some((name, rest.rsplit_once('=')?)));
        let (name, (word, label)) =
            parts.context("expected FIELD:WORD=LABEL, such as severity:P1=critical")?;
        let field = match Target::named(name) {
            Ok(Target::Field(field)) if labels::is_label(field) => field,
            _ => bail!("values can be mapped for severity, outcome, category and classification"),
        };
        let label = Some(label).filter(|label| !label.is_empty());
        let label = label.map(|label| labels::exact(field, label)).transpose()?;
        Ok(Self { field, word: word.trim().into(), label: label.map(Into::into) })
    }
}
