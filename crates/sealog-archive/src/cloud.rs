//! Sets up the clients of S3, GCS and Azure storage.

use std::time::Duration;

use object_store::{
    ClientConfigKey, ClientOptions,
    client::{HttpClient, HttpConnector},
};
use sealog_core::{Error, Result};
use sealog_net::reqwest::Client;

#[cfg(any(feature = "azure", feature = "gcs"))]
use crate::storage::Bucket;
use crate::storage::invalid;

/// A later run tries again, so minutes of retries would only hide the failure.
pub(crate) const RETRY_TIMEOUT: Duration = Duration::from_secs(20);
pub(crate) const MAX_RETRIES: usize = 3;

/// Uses Sealog's TLS set-up, where the stock connector would need a process-wide default.
#[derive(Debug)]
struct Connector;

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        http_client(is_on(options.get_config_value(&ClientConfigKey::AllowHttp)))
            .map(HttpClient::new)
            .map_err(|cause| object_store::Error::Generic { store: "HTTP", source: cause.into() })
    }
}

pub(crate) fn http_client(allow_http: bool) -> Result<Client> {
    sealog_net::http(sealog_net::tls()?)
        .https_only(!allow_http)
        .timeout(Duration::from_secs(120))
        .read_timeout(Duration::from_secs(30))
        .build()
        .map_err(sealog_net::failed)
}

/// Reads a switch as `object_store` does.
pub(crate) fn is_on(value: Option<String>) -> bool {
    value.is_some_and(|value| ["1", "true", "on", "yes", "y"].contains(&&*value.to_lowercase()))
}

fn refused(cause: object_store::Error) -> Error {
    invalid(cause.to_string())
}

/// The providers' builders have the same methods, but no trait in common.
macro_rules! configured {
    ($builder:expr, $options:expr) => {{
        let retry = object_store::RetryConfig {
            max_retries: MAX_RETRIES,
            retry_timeout: RETRY_TIMEOUT,
            ..Default::default()
        };
        let mut builder = $builder.with_retry(retry).with_http_connector(Connector);
        for (name, value) in $options {
            builder = builder.with_config(name.to_lowercase().parse().map_err(refused)?, value);
        }
        builder
    }};
}

#[cfg(feature = "s3")]
pub(crate) mod s3;

#[cfg(feature = "gcs")]
pub(crate) fn gcs(bucket: &str, options: Vec<(String, String)>) -> Result<Bucket> {
    let builder = object_store::gcp::GoogleCloudStorageBuilder::from_env().with_bucket_name(bucket);
    configured!(builder, options).build().map(Bucket::new).map_err(refused)
}

#[cfg(feature = "azure")]
pub(crate) fn azure(bucket: &str, options: Vec<(String, String)>) -> Result<Bucket> {
    let builder =
        object_store::azure::MicrosoftAzureBuilder::from_env().with_container_name(bucket);
    configured!(builder, options).build().map(Bucket::new).map_err(refused)
}
