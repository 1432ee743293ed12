//! Reads the sources on a thread of their own, and hands over whatever has arrived.

use std::{io::IsTerminal, sync::Arc, thread, time::Duration};

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use tokio::{
    runtime::Handle,
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot},
};

use crate::{
    input::{
        self, Mapping, Record,
        decode::{Source, decode},
    },
    terminal::{self, Unit},
};

/// How far reading may run ahead. A record counts for at least `RECORD_BYTES`.
const AHEAD_BYTES: usize = 3 << 20;
const RECORD_BYTES: usize = 1 << 10;
const FEW_RECORDS: usize = 256;

#[derive(Clone)]
pub struct Reading {
    pub sources: Vec<Source>,
    pub mapping: Mapping,
    pub redaction: sealog::Redaction,
}

pub struct Feed {
    records: mpsc::UnboundedReceiver<(Record, OwnedSemaphorePermit)>,
    ended: oneshot::Receiver<(Mapping, Vec<String>)>,
    bar: Bar,
    is_of_files: bool,
}

/// Clears the bar even though the reading thread may still hold it.
struct Bar(ProgressBar);

impl Drop for Bar {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

impl Feed {
    /// If it `goes_on`, a source that cannot be read to its end does not stop the later ones.
    pub fn start(reading: Reading, doing: &'static str, goes_on: bool) -> Self {
        let Reading { sources, mut mapping, redaction } = reading;
        let total = Source::total(&sources);
        let is_typed = total.is_none() && std::io::stdin().is_terminal();
        let bar = if is_typed {
            ProgressBar::hidden()
        } else {
            terminal::progress(doing, Unit::Bytes, total)
        };
        let ((sender, records), (end, ended)) = (mpsc::unbounded_channel(), oneshot::channel());
        let (room, runtime, progress) =
            (Arc::new(Semaphore::new(AHEAD_BYTES)), Handle::current(), bar.clone());
        thread::spawn(move || {
            let (limit, encoding) = (mapping.max_event_bytes, mapping.options.encoding);
            let mut send = |mut record: Record| {
                if let Ok(event) = &mut record.event {
                    let redacted = redaction.apply_and_report(event, &mut record.redacted);
                    // What replaces a short secret is longer.
                    if let Some(Err(error)) = (redacted > 0).then(|| event.validate(limit)) {
                        record.event = Err(vec![error.to_string()]);
                    }
                }
                let bytes = record.text.len().clamp(RECORD_BYTES, AHEAD_BYTES) as u32;
                let room = match room.clone().try_acquire_many_owned(bytes) {
                    Ok(taken) => taken,
                    Err(_) => runtime.block_on(room.clone().acquire_many_owned(bytes))?,
                };
                sender.send((record, room)).ok().context("nothing takes the events any more")
            };
            let mut read = |source: &Source| {
                let text = decode(progress.wrap_read(source.raw()?), encoding)
                    .with_context(|| source.name.clone())?;
                mapping.is_pipe = source.length.is_none();
                input::read(&source.name, text, &mut mapping, &mut send)
            };
            let failures = sources.iter().filter_map(|source| read(source).err());
            let failures = failures.take(if goes_on { usize::MAX } else { 1 });
            let failures = failures.map(|error| terminal::describe(&error)).collect();
            let _ = end.send((mapping, failures));
        });
        Self { records, ended, bar: Bar(bar), is_of_files: total.is_some() }
    }

    /// Waits for one record, and takes all that are there by then.
    pub async fn next_batch(&mut self) -> Option<Vec<Record>> {
        // Waking for each record of a file would cost more than reading it.
        if self.is_of_files && self.records.len() < FEW_RECORDS && !self.records.is_closed() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        let mut batch = Vec::new();
        self.records.recv_many(&mut batch, AHEAD_BYTES / RECORD_BYTES).await;
        (!batch.is_empty()).then(|| batch.into_iter().map(|(record, _room)| record).collect())
    }

    /// What the mapping learned on the way, and why any source could not be read to its end.
    pub async fn finish(self) -> Result<(Mapping, Vec<String>)> {
        self.ended.await.context("reading stopped unexpectedly")
    }

    pub fn without_bar<T>(&self, print: impl FnOnce() -> T) -> T {
        self.bar.0.suspend(print)
    }
}
