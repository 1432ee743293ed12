//! An application that lets rustls pick its provider from the crate's features.

use rustls::{ClientConfig, RootCertStore, crypto::CryptoProvider};
use sealog::{
    AuditLog, Event, PostgresOptions,
    forward::{Endpoint, Syslog},
};

async fn use_sealog() -> Result<(), Box<dyn std::error::Error>> {
    // These set up TLS, and connect to nothing.
    let _ = (Endpoint::new("https://localhost")?, Syslog::tls("localhost:6514")?);
    let url = std::env::var("SEALOG_TEST_POSTGRES_URL")?;
    let store = PostgresOptions::new().schema("sealog_install").open(&url).await?;
    let log = AuditLog::builder(store).open().await?;
    log.append(Event::new("install.check")).await?;
    Ok(log.shutdown().await?)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    use_sealog().await?;
    assert!(CryptoProvider::get_default().is_none(), "Sealog has installed a provider");
    // This panics if the features name two providers.
    #[allow(deprecated, reason = "it is what applications and their libraries call")]
    ClientConfig::builder().with_root_certificates(RootCertStore::empty()).with_no_client_auth();
    use_sealog().await
}
