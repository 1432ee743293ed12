//! What the HTTP destinations share: the connection, and what a reply means.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use sealog_core::{Error, ErrorKind, Result};
use sealog_net::reqwest::{
    Client, RequestBuilder, Url,
    header::{HeaderMap, HeaderName, HeaderValue, RETRY_AFTER},
};

use crate::request_size::SharedSize;

/// Enough for an answer on every line of the largest request.
const MAX_REPLY_BYTES: usize = 8 << 20;

/// Where an HTTP destination is, and how to reach it.
///
/// Its certificate is always checked, and no redirect is followed. No message shows its path,
/// query, password or headers.
#[derive(Clone)]
#[must_use]
pub struct Endpoint {
    pub(crate) url: Url,
    pub(crate) client: Client,
    headers: HeaderMap,
    pub(crate) timeout: Duration,
    pub(crate) max_request_bytes: Option<usize>,
    pub(crate) request_size: Arc<SharedSize>,
    secrets: Vec<String>,
}

impl Endpoint {
    /// At this `https` or `http` URL. A user and password in it are sent as basic authentication.
    ///
    /// # Errors
    /// If it is no such URL.
    pub fn new(url: &str) -> Result<Self> {
        let url = sealog_net::url(url)?;
        let mut secrets: Vec<String> = url.query_pairs().map(|(_, value)| value.into()).collect();
        let in_path = url.path().split('/').filter(|part| part.len() >= 16);
        secrets.extend(url.password().into_iter().chain(in_path).map(Into::into));
        let (client, timeout) = (client(None)?, Duration::from_secs(30));
        Ok(Self {
            url,
            client,
            headers: HeaderMap::new(),
            timeout,
            max_request_bytes: None,
            request_size: Arc::default(),
            secrets,
        })
    }

    /// Trusts the certificates in this PEM text, in place of the system's.
    ///
    /// # Errors
    /// If it holds none.
    pub fn private_ca(mut self, pem: &[u8]) -> Result<Self> {
        self.client = client(Some(pem))?;
        Ok(self)
    }

    /// Sends this header with each request, such as `Authorization`.
    ///
    /// # Errors
    /// If the name or value cannot stand in a header.
    pub fn header(mut self, name: &str, value: &str) -> Result<Self> {
        let name = HeaderName::try_from(name.trim())
            .map_err(|_| invalid("that is not a header's name"))?;
        self.headers.insert(name, secret_header(value)?);
        self.secrets.extend(value.split_whitespace().last().map(Into::into));
        Ok(self)
    }

    /// How long a request may take; 30 seconds by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// The largest request, before compression, in place of the service's default.
    pub fn max_request_bytes(mut self, bytes: usize) -> Self {
        self.max_request_bytes = Some(bytes);
        self
    }

    /// Its URL with these further segments, unless that ends in them already.
    #[cfg(any(
        feature = "elasticsearch",
        feature = "otlp",
        feature = "sentinel",
        feature = "splunk"
    ))]
    pub(crate) fn below(&self, segments: &[&str]) -> Url {
        let mut url = self.url.clone();
        let is_there =
            url.path().trim_end_matches('/').ends_with(&format!("/{}", segments.join("/")));
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments.iter().filter(|_| !is_there));
        }
        url
    }

    pub(crate) fn post(&self, url: &Url, content_type: &str) -> RequestBuilder {
        let request = self.client.post(url.clone()).headers(self.headers.clone());
        request.header("content-type", content_type)
    }

    pub(crate) async fn ask(&self, request: RequestBuilder) -> Result<Reply> {
        let response = request.timeout(self.timeout).send().await.map_err(sealog_net::failed)?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Ok(Reply { status, headers, body: sealog_net::bytes(response, MAX_REPLY_BYTES).await? })
    }

    /// A service's words, without any secret that it has echoed.
    pub(crate) fn without_secrets(&self, words: &str) -> String {
        let secrets = self.secrets.iter().filter(|secret| secret.len() > 3);
        secrets.fold(words.into(), |words, secret| words.replace(secret, "…"))
    }
}

fn client(private_ca: Option<&[u8]>) -> Result<Client> {
    let tls = private_ca.map_or_else(sealog_net::tls, sealog_net::private_tls)?;
    sealog_net::http(tls).build().map_err(sealog_net::failed)
}

pub(crate) fn secret_header(value: &str) -> Result<HeaderValue> {
    let unfit = |_| invalid("a token or header has a character that cannot stand in a header");
    let mut value = HeaderValue::try_from(value.trim()).map_err(unfit)?;
    value.set_sensitive(true);
    Ok(value)
}

pub(crate) fn invalid(message: &str) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let origin = self.url.origin().ascii_serialization();
        f.debug_struct("Endpoint").field("origin", &origin).finish_non_exhaustive()
    }
}

pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    #[cfg_attr(
        not(any(
            feature = "elasticsearch",
            feature = "otlp",
            feature = "sentinel",
            feature = "splunk"
        )),
        expect(dead_code)
    )]
    pub(crate) body: Vec<u8>,
}

impl Reply {
    fn retry_after(&self) -> Option<Duration> {
        let text = self.headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
        let date = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
        text.parse().ok().map(Duration::from_secs).or_else(date)
    }

    #[cfg(any(
        feature = "elasticsearch",
        feature = "otlp",
        feature = "sentinel",
        feature = "splunk"
    ))]
    pub(crate) fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap_or_default()
    }

    /// Only a service's code is shown, since its text may quote an entry, which erasure would miss.
    pub(crate) fn describe(&self, code: &str) -> String {
        let hint = match self.status {
            300..=399 => "; redirects are not followed, so give the final URL",
            401 | 403 => "; check its credentials",
            404 | 405 => "; check its URL",
            _ => "",
        };
        let code = if code.is_empty() { String::new() } else { format!(" ({code})") };
        format!("it answered {}{code}{hint}", self.status)
    }

    pub(crate) fn later(&self, code: &str) -> Answer {
        Answer::Later(self.describe(code), self.retry_after())
    }

    /// What a status means unless the service says more.
    pub(crate) fn answer(&self, code: &str) -> Answer {
        match self.status {
            200..=299 => Answer::Taken,
            413 => Answer::TooLarge,
            400 | 422 => Answer::Rejected(self.describe(code)),
            _ => self.later(code),
        }
    }
}

pub(crate) enum Answer {
    /// All that are still pending have arrived.
    Taken,
    /// Those that are still pending are to be sent again at once.
    #[cfg_attr(not(any(feature = "otlp", feature = "sentinel")), expect(dead_code))]
    Again,
    TooLarge,
    /// One of those that are still pending is at fault.
    Rejected(String),
    /// A setting to mend, or a passing failure. Nothing is skipped.
    Later(String, Option<Duration>),
}
