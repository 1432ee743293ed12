//! What `sealog-serve` needs of a log. It is not public API, and may change in any release.

use std::sync::Arc;

use sealog_core::{Event, Receipt, Result, internal::Writer, store::Store};
use tokio::sync::watch;

use crate::{AuditLog, queue::drafts};

impl AuditLog {
    #[doc(hidden)]
    pub fn shared_store(&self) -> &Arc<dyn Store> {
        &self.shared().store
    }

    /// `None` if the log is read-only.
    #[doc(hidden)]
    pub fn shared_writer(&self) -> Option<&Writer> {
        self.shared().writer.as_deref()
    }

    /// Changes with each commit of this process.
    #[doc(hidden)]
    pub fn commits(&self) -> watch::Receiver<()> {
        self.shared().commits.subscribe()
    }

    /// Like [`append_batch`](Self::append_batch), but it waits for the commit in batched mode too.
    #[doc(hidden)]
    pub async fn append_durably(&self, events: Vec<Event>) -> Result<Vec<Receipt>> {
        let queue = self.queue()?;
        let drafts = drafts(&queue.writer, events)?;
        if drafts.is_empty() { Ok(Vec::new()) } else { queue.submit_durably(drafts).await }
    }
}
