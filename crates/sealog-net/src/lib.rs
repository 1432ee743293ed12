//! The TLS and HTTP set-up that Sealog's own crates share. It is not public API, and may change in
//! any release.

#![doc(hidden)]

use std::{
    error::Error as StdError,
    sync::{Arc, OnceLock},
    time::Duration,
};

pub use reqwest;
use reqwest::{ClientBuilder, Response, Url, redirect::Policy};
use rustls::{
    ClientConfig, RootCertStore, crypto,
    pki_types::{CertificateDer, pem::PemObject},
};
use sealog_core::{Error, ErrorKind, Result};

/// Trusts the system's roots, or those that `SSL_CERT_FILE` or `SSL_CERT_DIR` names.
///
/// The provider is the application's own if it has installed one. None is installed for it.
pub fn tls() -> Result<ClientConfig> {
    static ROOTS: OnceLock<Arc<RootCertStore>> = OnceLock::new();
    let roots = ROOTS.get_or_init(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(roots)
    });
    trusting(roots.clone())
}

/// Trusts only the certificates in a PEM text.
pub fn private_tls(pem: &[u8]) -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    // Editors on Windows put a byte-order mark before the first line.
    let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(pem);
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
    if roots.is_empty() {
        return Err(Error::new(
            ErrorKind::InvalidInput,
            "the private CA holds no certificate in PEM",
        ));
    }
    trusting(roots.into())
}

fn trusting(roots: Arc<RootCertStore>) -> Result<ClientConfig> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds in seconds")]
    let ring = || Arc::new(crypto::ring::default_provider());
    let provider = crypto::CryptoProvider::get_default().cloned().unwrap_or_else(ring);
    let versions =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let versions = versions.map_err(|cause| remote(format!("cannot set up TLS: {cause}")))?;
    Ok(versions.with_root_certificates(roots).with_no_client_auth())
}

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
    remote(cause + hint)
}

/// An error of the other end, or of the way there.
pub fn remote(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Remote, message)
}
