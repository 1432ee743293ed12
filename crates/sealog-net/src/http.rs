//! The HTTP client, and its errors.

use std::{error::Error as StdError, time::Duration};

use reqwest::{ClientBuilder, Response, Url, redirect::Policy};
use rustls::ClientConfig;
use sealog_core::{Error, ErrorKind, Result};

use crate::{explained, remote};

/// A client that follows no redirect, and so never sends a credential elsewhere.
pub fn http(tls: ClientConfig) -> ClientBuilder {
    ClientBuilder::new()
        .tls_backend_preconfigured(tls)
        .redirect(Policy::none())
        .connect_timeout(Duration::from_secs(5))
        .user_agent(concat!("sealog/", env!("CARGO_PKG_VERSION")))
}

/// Reads an `http` or `https` URL. The error does not show it, since it may hold a secret.
pub fn url(text: &str) -> Result<Url> {
    let parsed =
        Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    parsed.ok_or_else(|| {
        Error::new(
            ErrorKind::InvalidInput,
            "that is not a URL that starts with https:// or http://",
        )
    })
}

/// The start of an answer's body, as text.
pub async fn body(response: Response, limit: usize) -> Result<String> {
    Ok(String::from_utf8_lossy(&bytes(response, limit).await?).into())
}

/// The start of an answer's body.
pub async fn bytes(mut response: Response, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while bytes.len() < limit
        && let Some(chunk) = response.chunk().await.map_err(failed)?
    {
        bytes.extend_from_slice(&chunk[..chunk.len().min(limit - bytes.len())]);
    }
    Ok(bytes)
}

/// Says why a request failed, without its URL.
pub fn failed(error: reqwest::Error) -> Error {
    if error.is_timeout() {
        return remote("it did not answer in time");
    }
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn StdError), |error| (*error).source());
    let cause = causes.last().map(ToString::to_string).unwrap_or_default();
    let hint =
        if cause.contains("InvalidContentType") { "; it may speak only http://" } else { "" };
    remote(explained(cause) + hint)
}
