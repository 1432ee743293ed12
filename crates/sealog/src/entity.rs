//! Events for the creation, change and deletion of an application's entities.

use std::fmt;

use sealog_core::{Category, Event, Field, Json, Outcome, REDACTED};
#[doc(hidden)]
pub use serde::Serialize;

/// An entity whose changes can be recorded. Derive it.
///
/// ```
/// use sealog::{Audited, Field};
///
/// #[derive(Audited, Clone)]
/// struct User {
///     id: u64,
///     role: &'static str,
///     #[audit(sensitive)]
///     birthday: &'static str,
///     #[audit(skip)]
///     last_seen: u64,
/// }
///
/// let old = User { id: 7, role: "viewer", birthday: "1990-01-01", last_seen: 1 };
/// assert!(User { last_seen: 2, ..old.clone() }.updated(&old).is_none());
/// let event = User { role: "editor", ..old.clone() }.updated(&old).unwrap();
/// assert_eq!(event.get(Field::Action), Some("user.updated"));
/// assert_eq!(event.get(Field::New), Some(r#"{"role":"editor"}"#));
/// ```
///
/// The events are [`best_effort`](Event::best_effort), so no value keeps a change out of the log.
pub trait Audited {
    /// The events' resource type, which also starts their actions.
    const RESOURCE_TYPE: &'static str;

    /// Which one this is.
    fn resource_id(&self) -> String;

    /// Its fields.
    fn state(&self) -> State;

    /// The event `<type>.created`, with every field as `new`.
    fn created(&self) -> Event {
        change(self, "created").with_json(Field::New, &shown(self.state().0.iter()))
    }

    /// The event `<type>.updated`, with the fields that differ as `old` and `new`; none if none do.
    /// `append_batch` and `append_batch_in` take the option as it is.
    fn updated(&self, before: &Self) -> Option<Event> {
        let (old, new) = (before.state().0, self.state().0);
        let differing = |values: &[Value], others: &[Value]| {
            let is_same = |value: &Value| others.iter().any(|other| other.is_same(value));
            shown(values.iter().filter(|value| !is_same(value)))
        };
        let (old, new) = (differing(&old, &new), differing(&new, &old));
        let has_changed = [&old, &new].iter().any(|values| values.as_str() != "{}");
        has_changed.then(|| {
            change(self, "updated").with_json(Field::Old, &old).with_json(Field::New, &new)
        })
    }

    /// The event `<type>.deleted`, with every field as `old`.
    fn deleted(&self) -> Event {
        change(self, "deleted").with_json(Field::Old, &shown(self.state().0.iter()))
    }
}

fn change<T: Audited + ?Sized>(entity: &T, verb: &str) -> Event {
    Event::new(format!("{}.{verb}", T::RESOURCE_TYPE))
        .resource(T::RESOURCE_TYPE, entity.resource_id())
        .category(Category::DataModification)
        .outcome(Outcome::Success)
        .best_effort()
}

/// An entity's fields, at one moment.
#[derive(Default)]
pub struct State(Vec<Value>);

struct Value {
    name: &'static str,
    /// `None` if it cannot be serialised.
    json: Option<Json>,
    is_sensitive: bool,
}

impl Value {
    /// One that cannot be compared may have changed.
    fn is_same(&self, other: &Self) -> bool {
        self.name == other.name && self.json.is_some() && self.json == other.json
    }
}

fn shown<'a>(values: impl Iterator<Item = &'a Value>) -> Json {
    let member = |value: &Value| match &value.json {
        _ if value.is_sensitive => (value.name, Json::string(REDACTED)),
        Some(json) => (value.name, json.clone()),
        None => (value.name, Json::string("[not serialisable]")),
    };
    Json::object(values.map(member)).unwrap_or_else(|_| Json::string("[not serialisable]"))
}

impl State {
    fn push(&mut self, name: &'static str, value: impl Serialize, is_sensitive: bool) {
        self.0.retain(|value| value.name != name);
        self.0.push(Value { name, json: Json::from_serialize(value).ok(), is_sensitive });
    }

    /// Adds a field.
    pub fn add(&mut self, name: &'static str, value: &(impl Serialize + ?Sized)) {
        self.push(name, value, false);
    }

    /// Adds a field that is compared, and whose value is never recorded.
    pub fn add_sensitive(&mut self, name: &'static str, value: &(impl Serialize + ?Sized)) {
        self.push(name, value, true);
    }
}

impl fmt::Debug for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|value| value.name)).finish()
    }
}
