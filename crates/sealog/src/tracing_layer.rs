//! Turns `tracing` events into entries.

use std::{collections::BTreeMap, fmt};

use sealog_core::{Event, Field, Json, Severity};
use tracing::{
    Level, Subscriber,
    field::{self, Visit},
};
use tracing_subscriber::layer::{Context, Layer};

use crate::{AuditLog, unwritten};

/// A `tracing` layer that records each event whose target is `audit`, or below it.
///
/// Fields that are named as an event's own set those, with `actor` for the actor's id. The message is
/// the summary, and all else goes to the details. Without an `action`, that is the target.
///
/// It never waits, so entries are [enqueued](AuditLog::enqueue). Filter your other layers one by one:
/// a filter on the whole subscriber would drop audit events too.
#[derive(Clone, Debug)]
#[must_use]
pub struct TracingLayer {
    log: AuditLog,
    target: String,
}

impl TracingLayer {
    /// Records in this log.
    pub fn new(log: AuditLog) -> Self {
        Self { log, target: "audit".into() }
    }

    /// Takes this target in place of `audit`. Sealog's own are never taken.
    pub fn target(mut self, target: impl Into<String>) -> Self {
        self.target = target.into();
        self
    }
}

impl<S: Subscriber> Layer<S> for TracingLayer {
    fn on_event(&self, traced: &tracing::Event<'_>, _: Context<'_, S>) {
        let target = traced.metadata().target();
        let is_below = |parent: &str| {
            target
                .strip_prefix(parent)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
        };
        let is_own = is_below("sealog") || target.starts_with("sealog_");
        if !is_below(&self.target) || is_own || unwritten::is_being_reported() {
            return;
        }
        let severity = match *traced.metadata().level() {
            Level::ERROR => Severity::High,
            Level::WARN => Severity::Medium,
            _ => Severity::Low,
        };
        let mut values = Values::default();
        traced.record(&mut values);
        let (mut event, mut details) =
            (Event::new(target).severity(severity).best_effort(), Vec::new());
        for (name, value) in values.0 {
            match own_field(name).filter(|field| fits(*field, &value)) {
                Some(field) => event = event.with_json(field, &value),
                None => details.push((name, value)),
            }
        }
        if let Some(details) =
            Some(details).filter(|all| !all.is_empty()).and_then(|all| Json::object(all).ok())
        {
            event = event.with_json(Field::Details, &details);
        }
        self.log.enqueue(event);
    }
}

/// `id` stays a detail: as the entry's id, it would make a second event with that value a conflict.
fn own_field(name: &str) -> Option<Field> {
    match name {
        "message" => Some(Field::Summary),
        "actor" => Some(Field::ActorId),
        "id" | "details" => None,
        _ => Field::ALL.iter().copied().find(|field| field.name() == name),
    }
}

/// A value that is none of a label's is kept among the details.
fn fits(field: Field, value: &Json) -> bool {
    let is_label =
        matches!(field, Field::Severity | Field::Category | Field::Outcome | Field::Classification);
    !is_label || Event::new("_").with_json(field, value).validate(usize::MAX).is_ok()
}

#[derive(Default)]
struct Values(BTreeMap<&'static str, Json>);

macro_rules! record_as_json {
    ($($method:ident: $type:ty),+) => {$(
        fn $method(&mut self, field: &field::Field, value: $type) {
            self.0.extend(Json::from_serialize(value).ok().map(|json| (field.name(), json)));
        }
    )+};
}

impl Visit for Values {
    record_as_json!(record_str: &str, record_bool: bool, record_i64: i64, record_u64: u64, record_f64: f64);

    fn record_debug(&mut self, field: &field::Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
