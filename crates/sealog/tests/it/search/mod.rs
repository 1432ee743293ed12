//! The search language, the timeline and counts, on every kind of store.

mod index;
mod model;
mod readers;
mod terms;

use std::rc::Rc;

use sealog::{AuditLog, CountBy, Entry, Query};
use tempfile::TempDir;

use crate::{
    fixtures::*,
    histories::database::{Database, Engine},
};

async fn new_log(engine: Engine) -> (TempDir, Rc<Database>, AuditLog) {
    let folder = TempDir::new().unwrap();
    let database = Database::new(engine, folder.path().join("audit.db"));
    let log = database.builder().await.unwrap().name(LOG).signer(key()).open().await.unwrap();
    database.set_writer(log.clone());
    (folder, database, log)
}

fn search(text: &str) -> Query {
    text.parse().unwrap()
}

async fn found(log: &AuditLog, query: Query) -> Vec<Entry> {
    log.query(query).into_vec().await.unwrap()
}

async fn counts(log: &AuditLog, query: Query, by: &str) -> String {
    let counts = log.count_by(query, by.parse::<CountBy>().unwrap()).await.unwrap();
    let each =
        counts.iter().map(|one| format!("{} {}", one.count, one.value.as_deref().unwrap_or("-")));
    each.collect::<Vec<_>>().join(", ")
}
