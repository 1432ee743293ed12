//! What a listing can show of an entry.

use std::borrow::Cow;

use anyhow::{Result, anyhow};
use jiff::tz::TimeZone;
use sealog::{Change, Entry, Field, Timestamp};

use crate::text::quoted;

#[derive(Clone, Debug, PartialEq)]
pub enum Column {
    Seq,
    Time,
    Recorded,
    Field(Field),
    Path(Field, String),
    /// The resource's type and id together.
    Resource,
    Changes,
    Truncated,
    Hash,
}

impl Column {
    /// Everything that an entry holds.
    pub fn all() -> Vec<Self> {
        let fields = Field::ALL.iter().copied().map(Self::Field);
        let before = [Self::Seq, Self::Time, Self::Recorded].into_iter();
        before.chain(fields).chain([Self::Truncated, Self::Hash]).collect()
    }

    pub fn named(name: &str) -> Result<Self> {
        let plain = |name: &str| name.trim().to_lowercase().replace(['-', '.'], "_");
        let all = [Self::all(), vec![Self::Resource, Self::Changes]].concat();
        let find = |name: &str| {
            let forms = [plain(name), format!("actor_{}", plain(name))];
            let named = |form: &String| all.iter().find(|column| plain(&column.name()) == *form);
            let actor = (forms[0] == "actor_id").then_some(Self::Field(Field::ActorId));
            forms.iter().find_map(named).cloned().or(actor)
        };
        match name.split_once('.').and_then(|(first, path)| Some((find(first)?, path))) {
            Some((Self::Field(field), path)) if field.is_json() => {
                Ok(Self::Path(field, path.into()))
            }
            _ => find(name).ok_or_else(|| {
                let names = Vec::from_iter(all.iter().map(Self::name)).join(", ");
                anyhow!(
                    "{} is not a column; the columns are {names}, and paths such as details.id",
                    quoted(name)
                )
            }),
        }
    }

    pub fn name(&self) -> Cow<'static, str> {
        Cow::Borrowed(match self {
            Self::Seq => "seq",
            Self::Time => "time",
            Self::Recorded => "recorded",
            Self::Field(Field::ActorId) => "actor",
            Self::Field(field) => field.name(),
            Self::Path(field, path) => return format!("{field}.{path}").into(),
            Self::Resource => "resource",
            Self::Changes => "changes",
            Self::Truncated => "truncated",
            Self::Hash => "hash",
        })
    }

    pub fn time_of(&self, entry: &Entry) -> Option<Timestamp> {
        match self {
            Self::Time => Some(entry.time()),
            Self::Recorded => Some(entry.recorded()),
            _ => None,
        }
    }

    /// The exact value, if the entry has one.
    pub fn of<'a>(&self, entry: &'a Entry) -> Option<Cow<'a, str>> {
        let text = match self {
            Self::Field(field) => return entry.get(*field).map(Cow::Borrowed),
            Self::Path(field, path) => return entry.get_at(*field, path),
            Self::Seq => entry.seq().to_string(),
            Self::Time | Self::Recorded => self.time_of(entry)?.to_string(),
            Self::Resource => {
                let both = [Field::ResourceType, Field::ResourceId].map(|field| entry.get(field));
                Vec::from_iter(both.into_iter().flatten()).join(" ")
            }
            Self::Changes => Vec::from_iter(entry.changes().iter().map(describe)).join("; "),
            Self::Truncated => entry.truncated().join(" "),
            Self::Hash => entry.hash().to_string(),
        };
        (!text.is_empty()).then_some(text.into())
    }

    /// Whether the part that would hold the value is gone.
    pub fn is_erased(&self, entry: &Entry) -> bool {
        match self {
            Self::Field(field) | Self::Path(field, _) => entry.is_erased(*field),
            Self::Resource | Self::Changes => entry.is_erased(Field::ResourceId),
            _ => false,
        }
    }
}

pub fn describe(Change { path, old, new, .. }: &Change<'_>) -> String {
    let [old, new] = [old, new].map(|side| side.unwrap_or("(none)"));
    format!("{path}{}{old} → {new}", if path.is_empty() { "" } else { ": " })
}

/// A time on the zone's clocks, in a `strftime` layout.
pub fn local_time(time: Timestamp, zone: &TimeZone, layout: &str) -> String {
    let instant = jiff::Timestamp::from_microsecond(time.unix_micros());
    instant.map_or(time.to_string(), |at| {
        at.to_zoned_datetime(zone.clone()).strftime(layout).to_string()
    })
}
