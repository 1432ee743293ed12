//! Lets an application's tests say what must have been audited.

#![expect(clippy::panic, clippy::expect_used, reason = "assertions fail by panicking")]

use sealog::{AuditLog, Entry, Query, RingStore, Verdict, Verify, store::async_trait};

/// An empty log in memory.
pub async fn test_log() -> AuditLog {
    let store = RingStore::with_capacity(1_000_000);
    AuditLog::builder(store).open().await.expect("a ring opens inside a Tokio runtime")
}

/// Assertions on any log. Each first waits for what is queued, and lists the entries if it fails.
///
/// ```
/// # #[tokio::main] async fn main() {
/// use sealog::{Event, Query};
/// use sealog_testkit::{Assertions, test_log};
///
/// let log = test_log().await;
/// log.append(Event::new("login").actor("ann").summary("/login?password=hunter2")).await.unwrap();
///
/// assert_eq!(log.assert_one(Query::new().action("login")).await.actor(), Some("ann"));
/// log.assert_none(Query::new().action("logout")).await;
/// log.assert_nowhere("hunter2").await;
/// # }
/// ```
#[async_trait]
pub trait Assertions {
    /// Gives the one entry that matches, and panics if none or several do.
    async fn assert_one(&self, query: Query) -> Entry;

    /// Panics if any entry matches.
    async fn assert_none(&self, query: Query);

    /// Panics unless the entries that match have just these actions, in this order.
    async fn assert_actions(&self, query: Query, actions: &[&str]);

    /// Panics if this text, such as a secret, is anywhere in the log.
    async fn assert_nowhere(&self, text: &str);

    /// Panics unless the log has entries, and they verify.
    async fn assert_valid(&self, options: Verify);
}

async fn entries(log: &AuditLog, query: Query) -> Vec<Entry> {
    // A log that is only read has no queue.
    let _ = log.flush().await;
    log.query(query).into_vec().await.expect("the log can be read")
}

async fn fail(log: &AuditLog, what: String) -> ! {
    let all = entries(log, Query::new()).await;
    let line = |entry: &Entry| {
        let (tenant, seq, action) = (entry.tenant(), entry.seq(), entry.action());
        format!("\n  {tenant:?} {seq}: {action:?} by {:?}, {:?}", entry.actor(), entry.outcome())
    };
    let shown: String = all.iter().take(50).map(line).collect();
    panic!("{what}\nThe log has {} entries:{shown}", all.len())
}

#[async_trait]
impl Assertions for AuditLog {
    async fn assert_one(&self, query: Query) -> Entry {
        match <[Entry; 1]>::try_from(entries(self, query).await) {
            Ok([entry]) => entry,
            Err(found) => {
                fail(self, format!("expected one entry to match, but {} do", found.len())).await
            }
        }
    }

    async fn assert_none(&self, query: Query) {
        self.assert_actions(query, &[]).await;
    }

    async fn assert_actions(&self, query: Query, actions: &[&str]) {
        let found = entries(self, query).await;
        let found: Vec<_> = found.iter().map(Entry::action).collect();
        if found != actions {
            fail(self, format!("expected the actions {actions:?}, but found {found:?}")).await
        }
    }

    async fn assert_nowhere(&self, text: &str) {
        let quoted = sealog::Json::string(text);
        let escaped = &quoted.as_str()[1..quoted.as_str().len() - 1];
        if let Some(entry) =
            entries(self, Query::new()).await.iter().find(|entry| entry.as_line().contains(escaped))
        {
            fail(self, format!("{text:?} is in {}", entry.as_line())).await
        }
    }

    async fn assert_valid(&self, options: Verify) {
        let _ = self.flush().await;
        let report = self.verify(options).await.expect("the log can be read");
        assert!(report.verdict == Verdict::Valid, "{report}");
    }
}
