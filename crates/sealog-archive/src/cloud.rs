//! Sets up the clients of S3, GCS and Azure storage.

use std::{sync::Arc, time::Duration};

use object_store::{
    ClientConfigKey, ClientOptions, ObjectStore, RetryConfig,
    client::{HttpClient, HttpConnector},
};
use sealog_core::Result;

use crate::storage::invalid;

/// Uses Sealog's TLS set-up, where the stock connector would need a process-wide default.
#[derive(Debug)]
struct Connector;

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let failed = |source| object_store::Error::Generic { store: "HTTP", source };
        let allow_http = options.get_config_value(&ClientConfigKey::AllowHttp).unwrap_or_default();
        let allow_http = ["1", "true", "on", "yes", "y"].contains(&&*allow_http.to_lowercase());
        let client = sealog_net::http(sealog_net::tls().map_err(|cause| failed(cause.into()))?)
            .https_only(!allow_http)
            .timeout(Duration::from_secs(120))
            .read_timeout(Duration::from_secs(30));
        client.build().map(HttpClient::new).map_err(|cause| failed(cause.into()))
    }
}

macro_rules! provider {
    ($feature:literal, $function:ident, $builder:ty, $bucket:ident) => {
        #[cfg(feature = $feature)]
        pub(crate) fn $function(
            bucket: &str,
            options: Vec<(String, String)>,
        ) -> Result<Arc<dyn ObjectStore>> {
            let refused = |cause: object_store::Error| invalid(cause.to_string());
            // A later run tries again, so minutes of retries would only hide the failure.
            let retry_timeout = Duration::from_secs(20);
            let retry = RetryConfig { max_retries: 3, retry_timeout, ..RetryConfig::default() };
            let mut builder = <$builder>::from_env().$bucket(bucket).with_retry(retry);
            for (name, value) in options {
                builder = builder.with_config(name.to_lowercase().parse().map_err(refused)?, value);
            }
            Ok(Arc::new(builder.with_http_connector(Connector).build().map_err(refused)?))
        }
    };
}

provider!("s3", s3, object_store::aws::AmazonS3Builder, with_bucket_name);
provider!("gcs", gcs, object_store::gcp::GoogleCloudStorageBuilder, with_bucket_name);
provider!("azure", azure, object_store::azure::MicrosoftAzureBuilder, with_container_name);
