//! The pass over the files that writes nothing.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
};

use anyhow::{Context, Result, bail};
use sealog::{AuditLog, DEFAULT_TENANT, Event, Field};
use sha2::{Digest, Sha256};

use super::feed::{Feed, Reading};
use crate::{input::Place, terminal::quoted};

/// Checks every source that can be read twice. With `has_rejects`, a bad record is no error.
pub async fn files(reading: &Reading, log: Option<&AuditLog>, has_rejects: bool) -> Result<()> {
    let mut files = reading.clone();
    files.sources.retain(|source| source.length.is_some());
    if files.sources.is_empty() {
        return Ok(());
    }
    // Eight bytes for each id, so that even a huge file fits; the few that repeat are read again.
    let (hasher, mut fingerprints, mut any) = (RandomState::new(), Vec::new(), false);
    let mut feed = Feed::start(files.clone(), "Checking");
    while let Some(batch) = feed.next_batch().await {
        any = true;
        let (mut places, mut events) = (Vec::new(), Vec::new());
        for record in batch.into_iter().filter(|_| !has_rejects) {
            let event = record.event.with_context(|| record.place.to_string())?;
            fingerprints.extend(identity(&event).map(|identity| hasher.hash_one(identity)));
            places.push(record.place);
            events.push(event);
        }
        if let Some(log) = log.filter(|_| !events.is_empty()) {
            for (place, known) in places.iter().zip(log.contains(events).await?) {
                known.with_context(|| place.to_string())?;
            }
        }
    }
    let mapping = feed.finish().await?;
    if any && files.sources.len() == reading.sources.len() {
        mapping.check_all_found()?;
    }

    fingerprints.sort_unstable();
    let repeated: Vec<_> =
        fingerprints.chunk_by(u64::eq).filter(|run| run.len() > 1).map(|run| run[0]).collect();
    drop(fingerprints);
    if repeated.is_empty() {
        return Ok(());
    }
    repeats_are_equal(files, |identity| repeated.binary_search(&hasher.hash_one(identity)).is_ok())
        .await
}

/// The tenant and id, if the event has an id.
fn identity(event: &Event) -> Option<(&str, &str)> {
    Some((event.get(Field::Tenant).unwrap_or(DEFAULT_TENANT), event.get(Field::Id)?))
}

async fn repeats_are_equal(
    files: Reading,
    may_repeat: impl Fn((&str, &str)) -> bool,
) -> Result<()> {
    let digest = |text: String| <[u8; 32]>::from(Sha256::digest(text));
    let mut first = HashMap::<_, (_, Place)>::new();
    let mut feed = Feed::start(files, "Comparing ids");
    while let Some(batch) = feed.next_batch().await {
        for record in batch {
            let event = record.event.with_context(|| record.place.to_string())?;
            let Some(identity) = identity(&event).filter(|identity| may_repeat(*identity)) else {
                continue;
            };
            let fields = Field::ALL
                .iter()
                .filter(|field| **field != Field::Tenant)
                .map(|field| event.get(*field));
            let content = digest(format!("{:?}", (fields.collect::<Vec<_>>(), event.get_time())));
            let (known, place) = first
                .entry(digest(format!("{identity:?}")))
                .or_insert((content, record.place.clone()));
            if *known != content {
                bail!(
                    "{}: id {} is also on {place}, with other content; give each event its own id",
                    record.place,
                    quoted(identity.1)
                );
            }
        }
    }
    feed.finish().await.map(drop)
}
