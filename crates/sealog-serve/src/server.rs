//! The settings with which a log is served.

use std::{fmt, io, sync::Arc};

use axum::{Router, http::request::Parts};
use futures_util::{FutureExt, future::BoxFuture};
use sealog::{AuditLog, Verifier};
use tokio::{net::TcpListener, sync::watch};

use crate::{Grant, Limits, TokenKey, app::App, listen, routes};

/// Serves a log's HTTP API and its viewer.
///
/// ```no_run
/// # async fn example(log: sealog::AuditLog) -> Result<(), Box<dyn std::error::Error>> {
/// use sealog_serve::{Server, TokenKey};
///
/// let key = TokenKey::new(std::fs::read("token.key")?)?;
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:7381").await?;
/// Server::with_tokens(log, key).serve(listener, std::future::pending()).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[must_use]
pub struct Server {
    pub(crate) log: AuditLog,
    pub(crate) login: Login,
    pub(crate) limits: Limits,
    pub(crate) pinned_keys: Vec<String>,
    pub(crate) records_reads: bool,
    pub(crate) is_local: bool,
    pub(crate) is_ending: watch::Sender<bool>,
}

/// How the server learns who is asking.
#[derive(Clone)]
pub(crate) enum Login {
    Tokens(TokenKey),
    Application(Arc<dyn Fn(Parts) -> BoxFuture<'static, Option<Grant>> + Send + Sync>),
}

impl Server {
    fn new(log: AuditLog, login: Login) -> Self {
        let (limits, pinned_keys, records_reads, is_local, is_ending) = Default::default();
        Self { log, login, limits, pinned_keys, records_reads, is_local, is_ending }
    }

    /// Admits the requests that bear a [`Token`](crate::Token) which this key has signed.
    pub fn with_tokens(log: AuditLog, key: TokenKey) -> Self {
        Self::new(log, Login::Tokens(key))
    }

    /// Asks the application what each request may do. It answers with an
    /// [`Access`](sealog::Access) for reading, with a [`Grant`], or with `None` for a 401.
    pub fn with_login<F, G>(
        log: AuditLog,
        login: impl Fn(Parts) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Option<G>> + Send + 'static,
        G: Into<Grant>,
    {
        let login = move |request| login(request).map(|grant| grant.map(Into::into)).boxed();
        Self::new(log, Login::Application(Arc::new(login)))
    }

    /// Has the viewer trust this public key; call it again for each. Without one, the viewer
    /// remembers the key that it meets on its first visit.
    pub fn pin_key(mut self, key: &impl Verifier) -> Self {
        self.pinned_keys.push(key.verifier_key());
        self
    }

    /// Records each search and export of a token's holder as an `audit.query` entry. With
    /// [`with_login`](Self::with_login), use [`Access::recorded_as`](sealog::Access::recorded_as).
    pub fn record_reads(mut self) -> Self {
        self.records_reads = true;
        self
    }

    /// Refuses a request whose `Host` is not this machine's loopback. A web page could otherwise
    /// reach a local server under a name of its own.
    pub fn local_only(mut self) -> Self {
        self.is_local = true;
        self
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// The routes and the page, to mount at any path with [`Router::nest_service`].
    pub fn router(&self) -> Router {
        routes::router(Arc::new(App::new(self.clone())))
    }

    /// Ends the event streams of this server and its clones. Call it when the application begins
    /// to shut down, which would otherwise wait for them.
    pub fn end_streams(&self) {
        self.is_ending.send_replace(true);
    }

    /// Answers plain HTTP until `stop` is ready, and then gives running requests eight seconds to
    /// finish. Shut the log down afterwards.
    ///
    /// # Errors
    /// If the listener is unusable.
    pub async fn serve(
        self,
        listener: TcpListener,
        stop: impl Future<Output = ()>,
    ) -> io::Result<()> {
        let stop = stop.map(|()| self.end_streams());
        listen::serve(listener, self.router(), self.limits.request_time, stop).await
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("limits", &self.limits).finish_non_exhaustive()
    }
}
