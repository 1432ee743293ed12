//! Takes new entries into the index for searches across tenants, beside the appends.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use sealog_core::{
    Result,
    internal::{Backlog, FEWEST_TO_INDEX, catch_up_tails, extend_tails},
    store::Store,
};
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};

use crate::background::Shutdown;

/// How long entries that fill no block wait at least. Each search reads them until then.
const SHORTEST_WAIT: Duration = Duration::from_secs(1);
/// Taking those in may use one part in so many of the time.
const DUTY: u32 = 50;

#[derive(Default)]
pub(crate) struct Indexing {
    backlog: Backlog,
    /// How many entries have been appended since the index last caught up.
    recent: AtomicU64,
    due: Notify,
}

impl Indexing {
    pub(crate) fn note_appended(&self, entries: usize) {
        let before = self.recent.fetch_add(entries as u64, Relaxed);
        let are_enough = (before + 1..=before + entries as u64).contains(&FEWEST_TO_INDEX);
        if self.backlog.add(entries) || are_enough {
            self.due.notify_one();
        }
    }

    pub(crate) async fn run(self: Arc<Self>, store: Arc<dyn Store>, mut shutdown: Shutdown) {
        let Some(store) = store.indexed() else { return };
        let (mut goes_on, mut wait, mut deadline) = (true, SHORTEST_WAIT, None);
        while goes_on {
            let woken = async {
                match deadline {
                    Some(deadline) => drop(timeout_at(deadline, self.due.notified()).await),
                    None => self.due.notified().await,
                }
            };
            goes_on = shutdown.unless_ending(woken).await.is_some();
            if self.backlog.is_due() {
                report(extend_tails(store, &self.backlog).await);
            }
            let now = Instant::now();
            if self.recent.load(Relaxed) >= FEWEST_TO_INDEX
                && (*deadline.get_or_insert(now + wait) <= now || !goes_on)
            {
                self.recent.store(0, Relaxed);
                report(catch_up_tails(store).await);
                (wait, deadline) = (SHORTEST_WAIT.max(now.elapsed() * DUTY), None);
            }
        }
    }
}

fn report(indexed: Result<()>) {
    if let Err(error) = indexed {
        // Searches stay right, and the next round takes these entries too.
        tracing::debug!(%error, "the index for searches across tenants was not extended");
    }
}
