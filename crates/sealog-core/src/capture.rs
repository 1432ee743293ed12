//! What automatic capture does to an event: fills it in, and makes it fit.

use crate::{
    Event, Field, Hash,
    field::{MAX_NAME_BYTES, Part},
};

/// What a request or job passes on to every event in it.
const SHARED: [Field; 4] = [Field::Tenant, Field::CorrelationId, Field::Ip, Field::UserAgent];
/// These describe one actor, so they go only to that actor's events.
const PERSONAL: [Field; 5] =
    [Field::ActorId, Field::ActorName, Field::ActorType, Field::Session, Field::OnBehalfOf];

impl Event {
    /// Sets text that may be too long. A field that was cut before stays listed.
    pub(crate) fn set_fitted(&mut self, field: Field, text: &str) {
        let kept = match field.part() {
            Some(Part::Actor | Part::Data) => field.normalise(text).unwrap_or_default().into(),
            None if text.len() <= MAX_NAME_BYTES => text.into(),
            // With a digest, two long tenants or ids still differ.
            None => {
                let start = &text[..text.floor_char_boundary(MAX_NAME_BYTES - 17)];
                format!("{start}~{:.16}", Hash::of_part(text.as_bytes()).to_string())
            }
        };
        self.truncated |= if kept.len() < text.len() { field.bit() } else { 0 };
        self.values.set(field, &kept);
    }

    fn drop_field(&mut self, field: Field) {
        self.values.remove(field);
        self.truncated |= field.bit();
    }

    /// Makes it an event that is valid, and lists what that has cost.
    pub(crate) fn fit(&mut self, max_bytes: usize) {
        self.truncated |= std::mem::take(&mut self.failed);
        self.fault = None;
        self.time.take_if(|time| !time.fits_format());
        let action = self.get(Field::Action).unwrap_or_default();
        if action.is_empty() || action.starts_with("sealog.") {
            self.set_fitted(Field::Action, &format!("_{action}"));
        }
        for field in [Field::Id, Field::Tenant] {
            if self.get(field) == Some("") {
                self.drop_field(field);
            }
        }
        while self.values.bytes() > max_bytes {
            let in_parts = self.values.iter().filter(|(field, _)| field.part().is_some());
            let Some((largest, _)) = in_parts.max_by_key(|(_, value)| value.len()) else { return };
            self.drop_field(largest);
        }
    }
}

/// Gives an event those of its context's tenant, actor and correlation id that it does not have.
pub fn inherit(event: &mut Event, context: &Event) {
    let is_same_actor =
        event.get(Field::ActorId).is_none_or(|own| context.get(Field::ActorId) == Some(own));
    for field in SHARED.into_iter().chain(PERSONAL.into_iter().filter(|_| is_same_actor)) {
        if let (None, Some(value)) =
            (event.get(field), context.get(field).filter(|value| !value.is_empty()))
        {
            event.values.set(field, value);
            event.inherited |= field.bit();
            event.truncated |= (context.truncated | context.failed) & field.bit();
        }
    }
}

/// Makes in a context's event those changes that led from `before` to `after`, and no others.
pub fn carry_changes(event: &mut Event, before: &Event, after: &Event) {
    if before.get(Field::ActorId).is_some_and(|actor| after.get(Field::ActorId) != Some(actor)) {
        // What came with the outer context's actor does not describe this one.
        let inherited = PERSONAL.into_iter().filter(|field| event.inherited & field.bit() != 0);
        inherited.collect::<Vec<_>>().into_iter().for_each(|field| event.values.remove(field));
    }
    for &field in Field::ALL.iter().filter(|field| before.get(**field) != after.get(**field)) {
        match after.get(field) {
            Some(value) => event.values.set(field, value),
            None => event.values.remove(field),
        }
        event.truncated = event.truncated & !field.bit() | after.truncated & field.bit();
        event.inherited &= !field.bit();
    }
    event.failed |= after.failed;
    event.time = if before.time == after.time { event.time } else { after.time };
}

/// Lists a field as cut, where capture has cut something inside it.
pub fn mark_cut(event: &mut Event, field: Field) {
    event.truncated |= field.bit();
}
