//! Forwards to the process's standard output.

use std::io::{self, Write};

use sealog_core::{Batch, Error, ErrorKind, Forwarder, Result, internal, store::async_trait};

use crate::file::joined;

/// The process's standard output, for a container's log collector. It gets the lines of an export.
///
/// Lines count as delivered once they are written. Whether anything keeps them cannot be known.
#[derive(Debug, Default)]
#[must_use]
#[non_exhaustive]
pub struct Stdout;

impl Stdout {
    /// Nothing is written yet.
    pub fn new() -> Self {
        Self
    }
}

#[async_trait]
impl Forwarder for Stdout {
    async fn send(&self, batch: &mut Batch) -> Result<()> {
        let lines = joined(internal::view(batch).lines);
        let written = tokio::task::spawn_blocking(move || {
            // Under one lock, so that the application's own output cannot land inside a line.
            let mut stdout = io::stdout().lock();
            stdout.write_all(&lines).and_then(|()| stdout.flush())
        });
        let written = written.await.map_err(io::Error::other).flatten();
        written.map_err(|cause| Error::new(ErrorKind::Io, format!("cannot write: {cause}")))
    }
}
