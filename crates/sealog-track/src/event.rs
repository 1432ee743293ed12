//! The JSON of an event in the outbox, which is also that of a transaction's context.

use std::collections::BTreeMap;

use sealog_core::{
    Error, Event, Field, Json, Outcome, Result, Timestamp,
    internal::{Writer, cut_fields, inherit, mark_cut},
};

use crate::{
    cell::{json, object},
    engine::Row,
};

const SOURCE: &str = "sealog.outbox";
/// How much of a row that is not an event its entry keeps.
const KEPT_BYTES: usize = 8 << 10;

/// The names of the actor's fields, which are also those of `Event`'s setters.
const ACTOR: [(&str, Field); 6] = [
    ("actor", Field::ActorId),
    ("actor_name", Field::ActorName),
    ("actor_type", Field::ActorType),
    ("ip", Field::Ip),
    ("user_agent", Field::UserAgent),
    ("session", Field::Session),
];

fn name_of(field: Field) -> &'static str {
    ACTOR.iter().find(|(_, own)| *own == field).map_or(field.name(), |(name, _)| name)
}

fn field_named(name: &str) -> Option<Field> {
    Field::ALL.iter().copied().find(|field| field.name() == name || name_of(*field) == name)
}

/// The JSON that a drain reads as this event.
pub fn to_json(event: &Event) -> Result<String> {
    let mut members = Vec::new();
    for &field in Field::ALL {
        match event.get(field) {
            Some("") if field == Field::Action => {}
            Some(value) if field.is_json() => members.push((name_of(field), value.parse()?)),
            Some(value) => members.push((name_of(field), Json::string(value))),
            None => {}
        }
    }
    members.extend(event.get_time().map(|time| ("time", json(time.to_string()))));
    let cut: Vec<_> = cut_fields(event).map(Field::name).collect();
    members.extend((!cut.is_empty()).then(|| ("truncated", json(cut))));
    Ok(Json::object(members)?.to_string())
}

/// Members that are no field go to the details, as they do in `sealog append`.
fn parse(text: &[u8]) -> Result<Event> {
    let text = str::from_utf8(text).map_err(|_| Error::invalid("it is not UTF-8"))?;
    let members = text.parse::<Json>()?.members();
    let mut members = members.ok_or_else(|| Error::invalid("it is not a JSON object"))?;
    if let Some(at) = members.iter().position(|(name, value)| name == "actor" && value.is_object())
    {
        let actor = members.remove(at).1.members().unwrap_or_default();
        members.extend(actor.into_iter().map(|(name, value)| (format!("actor.{name}"), value)));
    }
    let (mut event, mut details, mut cut) = (Event::new(""), Vec::new(), Vec::new());
    let mut others = Vec::new();
    for (name, value) in members.into_iter().filter(|(_, value)| !value.is_null()) {
        match field_named(&name) {
            Some(Field::Details) if value.is_object() => {
                details = value.members().unwrap_or_default();
            }
            Some(field) if !field.is_json() && value.as_str().starts_with(['{', '[']) => {
                return Err(Error::invalid(format!("{name} must be text")));
            }
            Some(field) => event = event.with_json(field, &value),
            None if name == "time" => event = event.time(value.to_text().parse::<Timestamp>()?),
            None if name == "truncated" && value.elements().is_some() => {
                cut = value.elements().unwrap_or_default();
            }
            None => others.push((name, value)),
        }
    }
    for field in cut.iter().filter_map(|name| field_named(&name.to_text())) {
        mark_cut(&mut event, field);
    }
    let details = merged(details, others);
    Ok(match details.is_empty() {
        true => event,
        false => event.with_json(Field::Details, &Json::object(details)?),
    })
}

/// All members of two objects. One of the second whose name is taken gets a suffix such as `_2`.
fn merged(first: Vec<(String, Json)>, second: Vec<(String, Json)>) -> BTreeMap<String, Json> {
    let mut all = BTreeMap::from_iter(first);
    for (name, value) in second {
        let mut names =
            std::iter::once(name.clone()).chain((2..).map(|n: u64| format!("{name}_{n}")));
        let free = names.find(|name| !all.contains_key(name)).unwrap_or_default();
        all.insert(free, value);
    }
    all
}

/// Gives an event what the row's transaction said of itself. A context that cannot be read is kept
/// as text, since it may still tell a reader who acted.
pub(crate) fn in_context(mut event: Event, row: &Row) -> Event {
    match row.context.as_deref().filter(|text| !text.is_empty()).map(|text| (parse(text), text)) {
        Some((Ok(context), _)) => {
            inherit(&mut event, &context);
            let reason = context.get(Field::Reason).filter(|_| event.get(Field::Reason).is_none());
            event = reason.into_iter().fold(event, Event::reason);
        }
        Some((Err(_), text)) if event.get(Field::Reason).is_none() => {
            let text = String::from_utf8_lossy(text);
            event = event.reason(format!("the transaction's context is unreadable: {text}"));
        }
        _ => {}
    }
    if let Some(transaction) = &row.transaction {
        inherit(&mut event, &Event::new("").correlation_id(transaction));
    }
    event
}

/// Adds members to an event's details. A caller's member of the same name gets out of their way.
pub(crate) fn with_details(event: Event, own: Vec<(&str, Json)>) -> Event {
    let given = event.get(Field::Details).and_then(|text| text.parse::<Json>().ok()?.members());
    let own = own.into_iter().map(|(name, value)| (name.into(), value)).collect();
    event.with_json(Field::Details, &object(merged(own, given.unwrap_or_default())))
}

/// The member of the details that says how an entry came.
pub(crate) fn provenance(row: &Row) -> (&'static str, Json) {
    ("outbox", object(row.role.iter().map(|role| ("role", Json::string(role)))))
}

/// The event that an application has inserted.
pub(crate) fn inserted(writer: &Writer, row: &Row) -> Result<Event> {
    let text = row.event.as_deref().ok_or_else(|| Error::invalid("its event is NULL"))?;
    if row.event_bytes > text.len() as u64 {
        let (bytes, limit) = (row.event_bytes, writer.max_event_bytes());
        return Err(Error::invalid(format!("it is {bytes} bytes and the limit is {limit}")));
    }
    let event = writer.admitted(in_context(parse(text)?, row))?;
    let event = if event.get(Field::Source).is_some() { event } else { event.source(SOURCE) };
    Ok(with_details(event, vec![provenance(row)]))
}

/// The event that records a row which could not be recorded as it is.
pub(crate) fn invalid(
    writer: &Writer,
    row: &Row,
    tenant: Option<&str>,
    why: &Error,
) -> Result<Event> {
    let claimed = row.event.as_deref().and_then(|text| parse(text).ok());
    let tenant = tenant.or(claimed.as_ref().and_then(|claimed| claimed.get(Field::Tenant)));
    let event = Event::new("outbox.invalid").source(SOURCE).outcome(Outcome::Error);
    let event = tenant.into_iter().fold(event, Event::tenant).reason(why.to_string());

    // Redaction comes before the cut, which could part a secret from the name that gives it away.
    let whole = row.describe();
    let read = &whole[..whole.floor_char_boundary(16 * KEPT_BYTES)];
    let mut quoting = Event::new("").details(serde_json::json!({ "text": read }));
    writer.redaction().apply(&mut quoting);
    let redacted =
        quoting.get(Field::Details).and_then(|text| text.parse::<Json>().ok()?.members());
    let redacted = redacted.and_then(|mut members| members.pop()).map(|(_, text)| text);
    let text = redacted.as_ref().map(Json::to_text).unwrap_or_default();
    let kept = &text[..text.floor_char_boundary(KEPT_BYTES)];

    let mut event = writer.admitted(in_context(event, row).best_effort())?;
    if kept.len() < text.len() || read.len() < whole.len() {
        mark_cut(&mut event, Field::Details);
    }
    Ok(with_details(event, vec![("text", Json::string(kept)), provenance(row)]))
}
