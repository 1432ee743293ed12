//! What is told to the `metrics` crate. Without that feature, it costs nothing.

#![cfg_attr(not(feature = "metrics"), expect(unused_variables))]

#[cfg(feature = "metrics")]
use metrics::{counter, gauge, histogram};
use sealog_core::{
    DestinationStatus, Report, Result, Verdict,
    internal::{Outcome, Settled},
};

pub(crate) fn appended(events: usize) {
    #[cfg(feature = "metrics")]
    counter!("sealog_appended_events_total").increment(events as u64);
}

pub(crate) fn commit(
    events: usize,
    time: std::time::Duration,
    outcome: &Result<Vec<Option<Outcome>>>,
) {
    #[cfg(feature = "metrics")]
    match outcome {
        Err(_) => counter!("sealog_commit_failures_total").increment(1),
        Ok(outcomes) => {
            let receipts = outcomes.iter().flatten().flatten().flatten();
            appended(receipts.filter(|receipt| !receipt.is_duplicate()).count());
            histogram!("sealog_commit_seconds").record(time);
            histogram!("sealog_commit_events").record(events as f64);
        }
    }
}

pub(crate) fn unwritten(events: usize) {
    #[cfg(feature = "metrics")]
    counter!("sealog_unwritten_events_total").increment(events as u64);
}

pub(crate) fn verified(report: &Report) {
    verdict(report.verdict);
}

pub(crate) fn verdict(verdict: Verdict) {
    #[cfg(feature = "metrics")]
    counter!("sealog_verifications_total", "verdict" => format!("{verdict:?}").to_lowercase())
        .increment(1);
}

#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub(crate) fn outbox(status: &sealog_core::report::OutboxStatus) {
    #[cfg(feature = "metrics")]
    {
        gauge!("sealog_outbox_rows").set(status.waiting as f64);
        gauge!("sealog_outbox_oldest_age_seconds").set(status.oldest_age_seconds.unwrap_or(0.0));
    }
}

pub(crate) fn forwarded(name: &str, settled: Settled) {
    #[cfg(feature = "metrics")]
    for (result, entries) in
        [("delivered", settled.delivered), ("refused", settled.refused), ("missed", settled.missed)]
    {
        counter!("sealog_forward_entries_total", "destination" => name.to_owned(), "result" => result)
            .increment(entries);
    }
}

pub(crate) fn forwarding_failed(name: &str) {
    #[cfg(feature = "metrics")]
    counter!("sealog_forward_failures_total", "destination" => name.to_owned()).increment(1);
}

pub(crate) fn destination(status: impl FnOnce() -> DestinationStatus) {
    #[cfg(feature = "metrics")]
    {
        let DestinationStatus { name, lag, last_success, undelivered, .. } = status();
        let labels = [("destination", name)];
        let undelivered = undelivered.iter().map(|run| (run.to - run.from) as f64 + 1.0);
        gauge!("sealog_forward_lag_entries", &labels).set(lag as f64);
        gauge!("sealog_forward_undelivered_entries", &labels).set(undelivered.sum::<f64>());
        if let Some(time) = last_success {
            gauge!("sealog_forward_last_success_seconds", &labels)
                .set(time.unix_micros() as f64 / 1e6);
        }
    }
}
