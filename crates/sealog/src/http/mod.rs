//! A tower layer that records each HTTP request.

mod client;
mod describe;
mod service;

use std::{fmt, sync::Arc, time::Duration};

use axum::{
    extract::FromRequestParts,
    http::{HeaderName, StatusCode, request::Parts},
};
use ipnet::IpNet;
use sealog_core::{Error, ErrorKind, Result};

pub use self::service::AuditService;
use crate::{AuditLog, Context};

type Identify = dyn Fn(&Parts, &Context) + Send + Sync;

/// Records one entry for each request, with an action such as `GET /orders/{id}`, and runs the
/// handler within the request's [`Context`], which handlers can also extract.
///
/// Add it with axum's `Router::layer`, after the routes, and serve with
/// `into_make_service_with_connect_info::<SocketAddr>()` for the client's address.
#[derive(Clone)]
#[must_use]
pub struct AuditLayer {
    log: AuditLog,
    identify: Option<Arc<Identify>>,
    skipped: Vec<String>,
    proxies: Vec<IpNet>,
    forwarding_header: HeaderName,
    fails_requests: bool,
    patience: Duration,
    /// Whether the last entry found the log down.
    is_down: Arc<std::sync::atomic::AtomicBool>,
}

impl AuditLayer {
    /// Records in this log. While that is down, requests fail with 503.
    pub fn new(log: AuditLog) -> Self {
        Self {
            log,
            identify: None,
            skipped: Vec::new(),
            proxies: Vec::new(),
            forwarding_header: HeaderName::from_static("x-forwarded-for"),
            fails_requests: true,
            patience: Duration::from_secs(5),
            is_down: Arc::default(),
        }
    }

    /// Says who makes a request, from what an outer layer has authenticated. An inner layer or an
    /// extractor sets the same on the context itself.
    pub fn identify(mut self, identify: impl Fn(&Parts, &Context) + Send + Sync + 'static) -> Self {
        self.identify = Some(Arc::new(identify));
        self
    }

    /// Records no entry for this route, such as `/health` or `GET /orders/{id}`. Its handler still
    /// has a context.
    pub fn skip(mut self, route: impl Into<String>) -> Self {
        self.skipped.push(route.into());
        self
    }

    /// Believes what this proxy, such as `10.0.0.0/8` or `::1`, says of the client's address.
    ///
    /// # Errors
    /// If it is no address or network.
    pub fn trust_proxy(mut self, network: &str) -> Result<Self> {
        let parsed = network
            .parse()
            .ok()
            .or_else(|| network.parse::<std::net::IpAddr>().ok().map(IpNet::from));
        let invalid =
            || Error::new(ErrorKind::InvalidInput, format!("{network:?} is no address or network"));
        self.proxies.push(parsed.ok_or_else(invalid)?);
        Ok(self)
    }

    /// The header that those proxies write, such as `Forwarded`; `X-Forwarded-For` by default. Only
    /// that one is read, since a client can send the others.
    pub fn forwarding_header(mut self, header: HeaderName) -> Self {
        self.forwarding_header = header;
        self
    }

    /// Lets requests go on while the log is down. Their entries go to the builder's `on_unwritten`,
    /// and to `tracing`.
    pub fn go_on_when_log_is_down(mut self) -> Self {
        self.fails_requests = false;
        self
    }

    /// How long a response waits for its entry before the log counts as down; 5 seconds by default.
    /// The entry is still written if the log comes back.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.patience = timeout;
        self
    }
}

impl<S> tower_layer::Layer<S> for AuditLayer {
    type Service = AuditService<S>;

    fn layer(&self, inner: S) -> AuditService<S> {
        AuditService { inner, layer: Arc::new(self.clone()) }
    }
}

impl fmt::Debug for AuditLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AuditLayer").field("log", &self.log).finish_non_exhaustive()
    }
}

impl<S: Sync> FromRequestParts<S> for Context {
    type Rejection = (StatusCode, &'static str);

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Self::Rejection> {
        let missing = (StatusCode::INTERNAL_SERVER_ERROR, "this route is not under an AuditLayer");
        parts.extensions.get().cloned().ok_or(missing)
    }
}
