//! Sends every entry on to other systems, in order and at least once.
//!
//! A [`Destination`] is a name and a [`Forwarder`]. The store keeps how far each has got, so an
//! outage or a restart loses nothing, and no append ever waits for one.

mod destination;
mod lease;
mod serve;

use std::pin::pin;

use futures_util::future::{Either, select};
pub use sealog_core::{Batch, DestinationStatus, Forwarder, Line, LineKind, Undelivered};
use sealog_core::{Result, internal::Request};
#[cfg(feature = "elasticsearch")]
pub use sealog_forward::Elasticsearch;
#[cfg(any(
    feature = "elasticsearch",
    feature = "otlp",
    feature = "sentinel",
    feature = "splunk",
    feature = "webhook"
))]
pub use sealog_forward::Endpoint;
#[cfg(feature = "mirror")]
pub use sealog_forward::Mirror;
#[cfg(feature = "otlp")]
pub use sealog_forward::Otlp;
#[cfg(feature = "splunk")]
pub use sealog_forward::Splunk;
#[cfg(feature = "syslog")]
pub use sealog_forward::Syslog;
#[cfg(feature = "webhook")]
pub use sealog_forward::Webhook;
#[cfg(feature = "sentinel")]
pub use sealog_forward::{AzureCredential, Sentinel};
#[cfg(feature = "ndjson")]
pub use sealog_forward::{NdjsonFile, Stdout};

pub use self::destination::Destination;
pub(crate) use self::serve::Serving;
use crate::{AuditLog, background::Shutdown};

/// What a run of forwarding did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use = "a report can say that entries are undelivered"]
pub struct ForwardReport {
    /// How many entries it delivered.
    pub delivered: u64,
    /// How the destination stands now.
    pub status: DestinationStatus,
}

impl AuditLog {
    /// Delivers what the store has now and the destination has not had. That needs no key, but a
    /// store that can be written.
    ///
    /// # Errors
    /// The last of five failures in a row, or one that asks for a pause of over a minute; or
    /// [`Busy`](crate::ErrorKind::Busy) if another instance serves the destination.
    /// What was delivered by then is not sent again.
    pub async fn forward(&self, destination: &Destination) -> Result<ForwardReport> {
        destination.register(self.shared()).await?;
        Serving::new(self.shared().clone(), destination.clone()).once().await
    }

    /// Keeps delivering, through any failure, until `stop` is ready. The builder's
    /// [`forward`](crate::Builder::forward) does this in the background.
    ///
    /// # Errors
    /// If the destination cannot be registered.
    pub async fn forward_until(&self, destination: &Destination, stop: impl Future) -> Result<()> {
        destination.register(self.shared()).await?;
        let (ending, shutdown) = Shutdown::new();
        let serving = Serving::new(self.shared().clone(), destination.clone()).follow(shutdown);
        if let Either::Left((_, serving)) = select(pin!(stop), pin!(serving)).await {
            ending.send_replace(true);
            serving.await;
        }
        Ok(())
    }

    /// How each destination stands, whichever instance serves it.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn destinations(&self) -> Result<Vec<DestinationStatus>> {
        self.shared().maintenance().destinations().await
    }

    /// Has the destination's undelivered entries sent again, by whichever instance serves it next.
    ///
    /// # Errors
    /// If there is no such destination, or the store cannot be written.
    pub async fn resend_undelivered(&self, destination: &str) -> Result<()> {
        Request::Resend.leave(self.store(), destination).await
    }

    /// Has them forgotten instead, so that retention no longer waits for them.
    ///
    /// # Errors
    /// As [`resend_undelivered`](Self::resend_undelivered).
    pub async fn give_up_undelivered(&self, destination: &str) -> Result<()> {
        Request::GiveUp.leave(self.store(), destination).await
    }
}
