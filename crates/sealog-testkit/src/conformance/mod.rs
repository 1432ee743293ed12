//! The cases that `conformance_tests!` expands to.

#![expect(clippy::unwrap_used, reason = "these are tests")]

pub mod acknowledging;
pub mod appending;
pub mod attesting;
mod forgery;
pub mod forwarding;
pub mod reading;
pub mod removing;
pub mod tampering;

use sealog::{
    AuditLog, Builder, Event, Export, FileVerifier, ProblemKind, Query, Report, SigningKey,
    Timestamp, Verdict, Verify, store::Store,
};

use crate::Backend;

const LOG: &str = "example.test/audit";

pub fn run<B: Backend>(case: impl Future<Output = ()>) {
    if B::is_available() {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
        runtime.unwrap().block_on(case);
    }
}

/// A signed log in a new place.
struct Fixture<B> {
    backend: B,
    key: SigningKey,
    log: AuditLog,
}

impl<B: Backend> Fixture<B> {
    async fn new() -> Self {
        Self::with(|builder| builder).await
    }

    async fn with(set_up: impl FnOnce(Builder) -> Builder) -> Self {
        let (backend, key) = (B::create().await, SigningKey::generate(LOG).unwrap());
        let log = set_up(signed(backend.open().await, &key)).open().await.unwrap();
        Self { backend, key, log }
    }

    async fn filled(entries: u64) -> Self {
        let fixture = Self::new().await;
        fixture.log.append_batch(events(1..=entries)).await.unwrap();
        fixture
    }

    async fn another_writer(&self) -> AuditLog {
        signed(self.backend.open().await, &self.key).open().await.unwrap()
    }

    fn trusting_key(&self) -> Verify {
        Verify::new().key(self.key.public_key())
    }

    async fn assert_valid(&self, entries: u64) {
        let reader = AuditLog::builder(self.backend.open().await).open_read_only().await.unwrap();
        let report = reader.verify(self.trusting_key()).await.unwrap();
        assert_eq!((report.verdict, report.entries), (Verdict::Valid, entries), "{report}");
    }
}

fn signed(store: impl Store, key: &SigningKey) -> Builder {
    AuditLog::builder(store).name(LOG).signer(key.clone())
}

fn event(number: u64) -> Event {
    Event::new("order.create")
        .id(format!("e{number}"))
        .actor(format!("user-{number}"))
        .resource("order", number.to_string())
}

fn events(numbers: impl Iterator<Item = u64>) -> impl Iterator<Item = Event> {
    numbers.map(event)
}

fn time(text: &str) -> Timestamp {
    text.parse().unwrap()
}

async fn seqs(log: &AuditLog, query: Query) -> Vec<u64> {
    log.query(query).into_vec().await.unwrap().iter().map(sealog::Entry::seq).collect()
}

async fn verify_export(log: &AuditLog, what: impl Into<Export>, options: Verify) -> Report {
    let mut export = Vec::new();
    log.export(what, &mut export).await.unwrap();
    FileVerifier::new(options).unwrap().read("export", export.as_slice()).unwrap().finish().unwrap()
}

fn problems(report: &Report) -> Vec<(ProblemKind, Option<u64>)> {
    report.problems.iter().map(|problem| (problem.kind, problem.seq)).collect()
}
