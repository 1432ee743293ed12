//! The keys of a search, which are also what entries can be counted by.

use sealog_format::error::quoted;

use crate::Field;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Key {
    Time,
    Recorded,
    Field(Field),
    /// A path in a JSON field. An empty one stands for the field's own value.
    Path(Field, String),
}

const SHORT_FORMS: [(&str, Field); 4] = [
    ("actor", Field::ActorId),
    ("ip", Field::Ip),
    ("session", Field::Session),
    ("user_agent", Field::UserAgent),
];

/// What other audit logs call things, and the key to suggest for each.
const SYNONYMS: [(&[&str], &str); 8] = [
    (&["user", "who", "by", "principal", "username"], "actor"),
    (&["event", "operation", "verb"], "action"),
    (&["status", "result"], "outcome"),
    (&["level", "priority"], "severity"),
    (&["created", "date", "timestamp", "since", "until", "after", "before", "when"], "time"),
    (&["resource", "object", "target"], "resource_id"),
    (&["address", "addr", "source_ip", "client_ip"], "ip"),
    (&["org", "organization", "organisation"], "tenant"),
];

/// Letter case makes no difference in a key, and neither does `.`, `_` or `-`.
fn letters(name: &str) -> String {
    name.chars().filter(|c| !matches!(c, '.' | '_' | '-')).flat_map(char::to_lowercase).collect()
}

fn known() -> impl Iterator<Item = (&'static str, Key)> {
    let fields = SHORT_FORMS.into_iter().chain(Field::ALL.iter().map(|one| (one.name(), *one)));
    let key = |field: Field| match field.is_json() {
        true => Key::Path(field, String::new()),
        false => Key::Field(field),
    };
    let times = [("time", Key::Time), ("recorded", Key::Recorded)];
    fields.map(move |(name, field)| (name, key(field))).chain(times)
}

impl Key {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let find =
            |name| known().find(|(known, _)| letters(known) == letters(name)).map(|one| one.1);
        match name.split_once('.').and_then(|(first, path)| Some((find(first)?, path))) {
            Some((Self::Path(field, _), path)) => Some(Self::Path(field, path.into())),
            _ => find(name),
        }
    }
}

/// Says that a name is no key, and names the nearest one among the keys and the `further` names.
pub(crate) fn unknown(name: &str, further: &[&'static str]) -> String {
    // Measuring takes long for a name that is far longer than any key.
    let name = &name[..name.floor_char_boundary(100)];
    let distance = |a: &str, b: &str| strsim::osa_distance(&letters(a), &letters(b));
    let (first, path) = name.split_at(name.find('.').unwrap_or(name.len()));
    let names = known().map(|(known, key)| (known, matches!(key, Key::Path(..))));
    let scored = names.chain(further.iter().map(|one| (*one, false))).map(|(known, has_paths)| {
        match has_paths {
            true => (distance(known, first), format!("{known}{path}")),
            false => (distance(known, name), known.into()),
        }
    });
    let synonym = SYNONYMS.iter().find(|(names, _)| names.iter().any(|n| distance(n, name) == 0));
    let nearest = synonym.map(|(_, key)| (0, String::from(*key))).into_iter().chain(scored);
    let (distance, nearest) = nearest.min_by_key(|(distance, _)| *distance).unwrap_or_default();
    let message = format!("{} is not a key; the nearest is {}", quoted(name), quoted(&nearest));
    match distance * 2 > name.len() {
        true => {
            format!("{message}, and a value in details is {}", quoted(&format!("details.{name}")))
        }
        false => message,
    }
}
