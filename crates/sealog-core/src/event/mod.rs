//! What a caller gives to be recorded.

mod fit;

use sealog_format::{
    error::quoted,
    field::{MAX_EVENT_BYTES, MAX_NAME_BYTES},
};
use serde::Serialize;

use crate::{
    Category, Classification, Error, Field, Json, Outcome, Result, Severity, Timestamp,
    values::Values,
};

/// The source of a tracked table's entries. Tables are checked against those, so no caller may use it.
pub const TRACK_SOURCE: &str = "sealog.track";

/// Something that happened, ready to be appended. Only the action is required.
///
/// Building never fails: a value that cannot be recorded is reported by `append`, which names the
/// field. Text that describes a person or a resource is cut at 8 KiB and the entry says so.
///
/// ```
/// # use sealog_core::{Event, Outcome};
/// let event = Event::new("order.create")
///     .actor("user-7")
///     .resource("order", "42")
///     .outcome(Outcome::Success)
///     .details(serde_json::json!({ "total": 19.5 }));
/// ```
#[derive(Clone, Debug)]
#[must_use = "an event is recorded only when it is appended"]
pub struct Event {
    pub(crate) values: Values,
    pub(crate) time: Option<Timestamp>,
    /// One bit for each field that was cut.
    pub(crate) truncated: u32,
    /// Set only on the log's own events.
    pub(crate) system: Option<Json>,
    pub(crate) fault: Option<Error>,
    /// The fields whose values could not be kept as they were given.
    pub(crate) failed: u32,
    /// Those that come from a context, and so may differ in a retry.
    pub(crate) inherited: u32,
    pub(crate) is_best_effort: bool,
}

macro_rules! text_setters {
    ($($(#[$doc:meta])* $method:ident => $field:ident,)+) => {$(
        $(#[$doc])*
        pub fn $method(self, value: impl AsRef<str>) -> Self {
            self.with(Field::$field, value)
        }
    )+};
}

macro_rules! label_setters {
    ($($(#[$doc:meta])* $method:ident => $label:ident,)+) => {$(
        $(#[$doc])*
        pub fn $method(mut self, value: $label) -> Self {
            self.values.set(Field::$label, value.as_str());
            self
        }
    )+};
}

impl Event {
    /// An event with this action, such as `order.create`. The prefix `sealog.` is reserved.
    pub fn new(action: impl AsRef<str>) -> Self {
        let values = Values::with_capacity(256);
        let (time, truncated, system, fault, failed, inherited, is_best_effort) =
            Default::default();
        Self { values, time, truncated, system, fault, failed, inherited, is_best_effort }
            .with(Field::Action, action)
    }

    text_setters! {
        /// Sets the id, which makes a retry safe: the same id and content give one entry.
        id => Id,
        /// Sets the tenant whose chain takes the event.
        tenant => Tenant,
        /// Sets the component or detector that raised the event.
        source => Source,
        /// Sets who acted.
        actor => ActorId,
        /// Sets the actor's name.
        actor_name => ActorName,
        /// Sets the kind of actor, such as `user` or `service`.
        actor_type => ActorType,
        /// Sets the actor's network address.
        ip => Ip,
        /// Sets the actor's session.
        session => Session,
        /// Sets the person whom the event concerns.
        subject => Subject,
        /// Sets whom the actor impersonated.
        on_behalf_of => OnBehalfOf,
        /// Sets the id that ties together the events of one request or job.
        correlation_id => CorrelationId,
        /// Sets one line for people to read.
        summary => Summary,
        /// Sets why it was done, or refused.
        reason => Reason,
    }

    label_setters! {
        /// Sets how much the event matters.
        severity => Severity,
        /// Sets the area that the event belongs to.
        category => Category,
        /// Sets how the action ended.
        outcome => Outcome,
        /// Sets how sensitive the resource is.
        classification => Classification,
    }

    /// Sets when it happened. The default is when it is appended.
    pub fn time(mut self, time: impl Into<Timestamp>) -> Self {
        self.time = Some(time.into());
        self
    }

    /// Sets the kind of thing acted on, and which one.
    pub fn resource(self, kind: impl AsRef<str>, id: impl AsRef<str>) -> Self {
        self.with(Field::ResourceType, kind).with(Field::ResourceId, id)
    }

    /// Sets the actor's client software. It takes a raw header: bytes that are not UTF-8 become
    /// U+FFFD, so that no client can keep its request out of the log.
    pub fn user_agent(self, header: impl AsRef<[u8]>) -> Self {
        self.with(Field::UserAgent, String::from_utf8_lossy(header.as_ref()))
    }

    /// Sets anything else worth keeping. It must serialise as a JSON object.
    pub fn details(self, details: impl Serialize) -> Self {
        self.with_parsed(Field::Details, Json::from_serialize(details))
    }

    /// Sets the values before and after a change. One that serialises as `null` is left out.
    pub fn change(self, old: impl Serialize, new: impl Serialize) -> Self {
        self.with_parsed(Field::Old, Json::from_serialize(old))
            .with_parsed(Field::New, Json::from_serialize(new))
    }

    /// Has it recorded whatever it holds: a value that `append` would refuse is cut or left out
    /// instead, and listed in the entry's `truncated`. Use it where values come from clients.
    pub fn best_effort(mut self) -> Self {
        self.is_best_effort = true;
        self
    }

    /// Sets any field from text: a label's name for a label, and JSON text for a JSON field.
    pub fn with(mut self, field: Field, value: impl AsRef<str>) -> Self {
        let value = value.as_ref();
        if field.is_json() {
            return self.with_parsed(field, value.parse());
        }
        self.inherited &= !field.bit();
        match field.normalise(value) {
            Err(fault) => return self.failed(field, fault),
            Ok(kept) if kept.len() > MAX_NAME_BYTES && field.part().is_none() => {
                let bytes = kept.len();
                let message = format!("{field} is {bytes} bytes; the limit is {MAX_NAME_BYTES}");
                self.set_fitted(field, kept);
                return self.failed(field, Error::invalid(message));
            }
            Ok(kept) => {
                let cut = field.part().is_some() && kept.len() < value.len();
                self.truncated &= !(1 << field as u32);
                self.truncated |= u32::from(cut) << field as u32;
                self.values.set(field, kept);
            }
        }
        self
    }

    /// Sets any field from JSON. `null` leaves the field out.
    pub fn with_json(mut self, field: Field, value: &Json) -> Self {
        if value.is_null() {
            self.values.remove(field);
        } else if !field.is_json() {
            return self.with(field, value.to_text());
        } else if field == Field::Details && !value.is_object() {
            return self.failed(field, Error::invalid("details must be a JSON object"));
        } else if let Err(fault) = value.check_depth() {
            return self.failed(field, Error::invalid(format!("{field}: {fault}")));
        } else if value.as_str().len() > MAX_EVENT_BYTES {
            return self.failed(field, Error::invalid(format!("{field} is over 16 MiB")));
        } else {
            self.values.set(field, value.as_str());
        }
        self
    }

    fn with_parsed(self, field: Field, value: Result<Json>) -> Self {
        match value {
            Ok(value) => self.with_json(field, &value),
            Err(fault) => self.failed(field, Error::invalid(format!("{field}: {fault}"))),
        }
    }

    fn failed(mut self, field: Field, fault: Error) -> Self {
        self.failed |= field.bit();
        self.fault.get_or_insert(fault);
        self
    }

    /// A field's value, if it was set. JSON fields give canonical JSON.
    #[inline]
    pub fn get(&self, field: Field) -> Option<&str> {
        self.values.get(field)
    }

    /// When it happened, if that was set.
    pub fn get_time(&self) -> Option<Timestamp> {
        self.time
    }

    /// Checks the event as `append` does, for a log whose events may be `max_bytes` long.
    ///
    /// # Errors
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput), naming the field at fault.
    pub fn validate(&self, max_bytes: usize) -> Result<()> {
        if let Some(fault) = &self.fault {
            return Err(fault.clone());
        }
        let action = self.get(Field::Action).unwrap_or_default();
        if action.is_empty() {
            return Err(Error::invalid("action is empty"));
        }
        if action.starts_with("sealog.") && self.system.is_none() {
            let action = quoted(action);
            return Err(Error::invalid(format!("action {action} has the reserved prefix sealog.")));
        }
        if self.get(Field::Source) == Some(TRACK_SOURCE) {
            return Err(Error::invalid(format!("source {TRACK_SOURCE} is for tracked tables")));
        }
        if let Some(field) = [Field::Id, Field::Tenant].iter().find(|&&f| self.get(f) == Some("")) {
            return Err(Error::invalid(format!("{field} is empty; leave it out instead")));
        }
        if self.time.is_some_and(|time| !time.fits_format()) {
            return Err(Error::invalid("time is outside the years 0000 to 9999"));
        }
        let bytes = self.values.bytes();
        if bytes > max_bytes {
            let largest = self.values.iter().max_by_key(|(_, value)| value.len());
            let field = largest.map_or(Field::Details, |(field, _)| field);
            return Err(Error::invalid(format!(
                "the event is {bytes} bytes and the limit is {max_bytes}; its largest field is \
                 {field}"
            )));
        }
        Ok(())
    }
}
