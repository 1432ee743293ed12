//! Keys, events and exports that several test modules share.

use std::path::Path;

use sealog::{
    AuditLog, Builder, Event, FileVerifier, ProblemKind, Query, Report, RingStore, SigningKey,
    Verify, store::Store,
};

pub const LOG: &str = "example.test/audit";

/// The key of RFC 8032's test 1, which signed the vectors.
pub fn key() -> SigningKey {
    "PRIVATE+KEY+example.test/audit+825596f1+AZ1hsZ3v/VpguoRK9JLsLMREScVpezJpGXA7rAMcrn9g"
        .parse()
        .unwrap()
}

pub fn trusting_key() -> Verify {
    Verify::new().key(key().public_key())
}

pub fn signed(store: impl Store) -> Builder {
    AuditLog::builder(store).name(LOG).signer(key())
}

pub fn event(number: u64) -> Event {
    Event::new("login")
        .id(format!("e{number}"))
        .actor(format!("user-{number}"))
        .summary(format!("attempt {number}"))
}

/// A signed log in memory with so many entries.
pub async fn filled(entries: u64) -> AuditLog {
    let log = signed(RingStore::new()).open().await.unwrap();
    log.append_batch((1..=entries).map(event)).await.unwrap();
    log
}

pub async fn export(log: &AuditLog, what: Query) -> String {
    let mut lines = Vec::new();
    log.export(what, &mut lines).await.unwrap();
    String::from_utf8(lines).unwrap()
}

pub fn verify_text(text: impl AsRef<[u8]>, options: Verify) -> Report {
    FileVerifier::new(options).unwrap().read("export", text.as_ref()).unwrap().finish().unwrap()
}

pub fn problems(report: &Report) -> Vec<(ProblemKind, Option<u64>)> {
    report.problems.iter().map(|problem| (problem.kind, problem.seq)).collect()
}

/// One of the project's own vectors.
pub fn vector(name: &str) -> String {
    std::fs::read_to_string(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/vectors/format-v1").join(name),
    )
    .unwrap()
}

/// Waits for something that another task or process brings about.
pub async fn until(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(std::time::Duration::from_secs(60), waiting).await.unwrap();
}
