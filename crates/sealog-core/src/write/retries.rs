//! Recognises an event that has been appended before.

use std::borrow::Cow;

use super::{draft::Draft, receipt::Place};
use crate::{
    Error, ErrorKind, Field, Hash, Result, Timestamp,
    error::quoted,
    field::Part,
    store::{Chain, RawEntry},
};

/// Checks a draft against the stored entry that has its id, and gives that entry's place.
pub(super) fn same_as_stored(draft: &Draft, chain: &Chain, entry: &RawEntry<'_>) -> Result<Place> {
    let fields = entry.fields()?;
    let hash = Hash::of_record(entry.record);
    // Acknowledging a retry on the strength of a planted row would lose the event.
    if entry.hash != hash.as_bytes()
        || entry.seq > chain.head.size()
        || crate::json::scan::integer(fields.record.seq) != Some(entry.seq)
        || fields.get(Field::Id).as_deref() != Some(draft.id())
    {
        let (seq, origin) = (entry.seq, &chain.origin);
        return Err(Error::damaged(format_args!(
            "entry {seq} of {origin} has this event's id but is altered"
        )));
    }
    let erased =
        |part: Part| fields.had(part) && [entry.actor, entry.data][part as usize].is_none();
    match difference(draft, fields.time(), |field| fields.get(field), erased) {
        Some(field) => Err(conflict(draft, field, format_args!("entry {}", entry.seq))),
        None => Ok(Place {
            origin: chain.origin.clone(),
            seq: entry.seq,
            hash,
            recorded: fields.recorded(),
        }),
    }
}

/// Checks a draft against an earlier one in the same commit that has its id.
pub(super) fn same_as_draft(draft: &Draft, first: &Draft) -> Result<()> {
    let severity = |field| (field == Field::Severity).then_some("none");
    let value = |field| first.event.get(field).or_else(|| severity(field)).map(Cow::Borrowed);
    let differing = difference(draft, first.time, value, |_| false);
    differing.map_or(Ok(()), |field| Err(conflict(draft, field, "an event just before it")))
}

/// The first field that differs. Only what the caller gave, and has not been erased, is compared.
fn difference<'a>(
    draft: &Draft,
    time: Timestamp,
    value: impl Fn(Field) -> Option<Cow<'a, str>>,
    erased: impl Fn(Part) -> bool,
) -> Option<&'static str> {
    let mut compared = draft.event.values.iter().filter(|(field, _)| {
        !matches!(field, Field::Id | Field::Tenant) && !field.part().is_some_and(&erased)
    });
    let field = compared.find(|(field, given)| value(*field).as_deref() != Some(given));
    field.map(|(field, _)| field.name()).or(draft
        .event
        .time
        .filter(|given| *given != time)
        .map(|_| "time"))
}

fn conflict(draft: &Draft, field: &str, holder: impl std::fmt::Display) -> Error {
    let id = quoted(draft.id());
    let message = format!(
        "id {id} is taken by {holder}, which differs in {field}; give each event its own id"
    );
    Error::new(ErrorKind::IdConflict, message)
}
