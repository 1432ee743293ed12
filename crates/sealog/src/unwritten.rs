//! Telling the application of events that could not be written.

use std::{
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use sealog_core::{Error, Event};

use crate::meter;

/// Events that were accepted and could not be written.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unwritten {
    /// The events, redacted, each with its id and time if it got as far as the queue. Appending
    /// them again cannot double any that did reach the store.
    pub events: Vec<Event>,
    /// Why not.
    pub error: Error,
}

pub(crate) type OnUnwritten = Arc<dyn Fn(Unwritten) + Send + Sync>;

thread_local! {
    static IS_REPORTING: Cell<bool> = const { Cell::new(false) };
}

/// What the handler logs must not become a further event that cannot be written.
pub(crate) fn is_being_reported() -> bool {
    IS_REPORTING.get()
}

pub(crate) fn report(handler: Option<&OnUnwritten>, events: Vec<Event>, error: Error) {
    tracing::error!(%error, events = events.len(), "audit events could not be written");
    meter::unwritten(events.len());
    if let Some(handler) = handler.filter(|_| !is_being_reported()) {
        IS_REPORTING.set(true);
        // A handler that panics must not stop the writer, or lose the events behind these.
        let _ = catch_unwind(AssertUnwindSafe(|| handler(Unwritten { events, error })));
        IS_REPORTING.set(false);
    }
}
