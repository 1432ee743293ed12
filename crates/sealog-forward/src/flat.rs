//! A line as the flat fields that a service searches by.

use sealog_core::{Clock, Entry, Field, Line, SystemClock, Timestamp};

/// The JSON fields are searchable as text in `line`; as fields, each key would become a column.
const FIELDS: [(&str, Field); 20] = [
    ("event_id", Field::Id),
    ("action", Field::Action),
    ("severity", Field::Severity),
    ("category", Field::Category),
    ("outcome", Field::Outcome),
    ("classification", Field::Classification),
    ("component", Field::Source),
    ("resource_type", Field::ResourceType),
    ("resource_id", Field::ResourceId),
    ("actor_id", Field::ActorId),
    ("actor_name", Field::ActorName),
    ("actor_type", Field::ActorType),
    ("actor_address", Field::Ip),
    ("user_agent", Field::UserAgent),
    ("session", Field::Session),
    ("subject", Field::Subject),
    ("on_behalf_of", Field::OnBehalfOf),
    ("correlation_id", Field::CorrelationId),
    ("summary", Field::Summary),
    ("reason", Field::Reason),
];

pub(crate) struct Flat<'a> {
    pub(crate) line: &'a Line,
    pub(crate) entry: Option<Entry>,
}

impl<'a> Flat<'a> {
    pub(crate) fn new(line: &'a Line) -> Self {
        Self { line, entry: line.entry() }
    }

    /// When it was recorded, which unlike an event's own time is never far from its neighbours'.
    pub(crate) fn recorded(&self) -> Timestamp {
        self.entry.as_ref().map_or_else(|| SystemClock.now(), Entry::recorded)
    }

    /// Every field but `seq`, which is a number.
    pub(crate) fn texts(&self) -> Vec<(&'static str, String)> {
        let mut texts = vec![("line_kind", self.line.kind().as_str().to_owned())];
        if let Some(origin) = self.line.origin() {
            texts.extend([("origin", origin.to_string()), ("tenant", origin.tenant().into())]);
        }
        if let Some(entry) = &self.entry {
            texts.extend([
                ("event_time", entry.time().to_string()),
                ("hash", entry.hash().to_string()),
            ]);
            texts.extend(
                FIELDS.iter().filter_map(|(name, field)| Some((*name, entry.get(*field)?.into()))),
            );
        }
        texts.push(("line", self.line.as_str().into()));
        texts
    }

    #[cfg(any(feature = "elasticsearch", feature = "sentinel"))]
    pub(crate) fn object(&self) -> serde_json::Map<String, serde_json::Value> {
        let texts = self.texts().into_iter().map(|(name, text)| (name.into(), text.into()));
        texts.chain([("seq".into(), self.line.seq().into())]).collect()
    }
}
