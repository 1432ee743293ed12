//! Sets up the destinations that are reached over HTTP, with their tokens and headers.

use std::env;

use sealog_core::Result;

use super::{Target, invalid};
use crate::forward;

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.trim().is_empty())
}

impl Target<'_> {
    #[cfg(feature = "webhook")]
    pub(super) fn webhook(&self) -> Result<forward::Webhook> {
        let webhook = forward::Webhook::new(self.endpoint(self.rest)?);
        let webhook = if self.option("format") == Some("json") { webhook.json() } else { webhook };
        self.token()?.iter().try_fold(webhook, |webhook, secret| webhook.secret(secret))
    }

    #[cfg(feature = "otlp")]
    pub(super) fn otlp(&self) -> Result<forward::Otlp> {
        let otlp = forward::Otlp::new(self.authorized(self.rest, "Bearer")?);
        let otlp = if self.option("time") == Some("sent") { otlp.sending_time() } else { otlp };
        Ok(variable("OTEL_SERVICE_NAME").into_iter().fold(otlp, forward::Otlp::service_name))
    }

    #[cfg(feature = "splunk")]
    pub(super) fn splunk(&self) -> Result<forward::Splunk> {
        let token = self.token()?.ok_or_else(|| self.lacks_token())?;
        forward::Splunk::new(self.endpoint(self.rest)?, &token)
    }

    #[cfg(feature = "elasticsearch")]
    pub(super) fn elasticsearch(&self) -> Result<forward::Elasticsearch> {
        let split = self.located().rsplit_once('/');
        let (cluster, index) =
            split.ok_or_else(|| invalid("the URL must end in the index's name"))?;
        let query = self.rest.find('?').map_or("", |start| &self.rest[start..]);
        forward::Elasticsearch::new(self.authorized(&format!("{cluster}{query}"), "ApiKey")?, index)
    }

    #[cfg(feature = "sentinel")]
    pub(super) fn sentinel(&self) -> Result<forward::Sentinel> {
        let [host, "dataCollectionRules", rule, "streams", stream] =
            *self.located().split('/').collect::<Vec<_>>()
        else {
            return Err(invalid("Sentinel's URL ends in /dataCollectionRules/ID/streams/NAME"));
        };
        let audience = self.option("audience").into_iter();
        let credential =
            audience.fold(self.azure_credential()?, forward::AzureCredential::audience);
        Ok(forward::Sentinel::new(self.endpoint(host)?, rule, stream, credential))
    }

    /// The URL without its scheme and query.
    #[cfg(any(feature = "elasticsearch", feature = "sentinel"))]
    fn located(&self) -> &str {
        self.rest.split(['?', '#']).next().unwrap_or_default().trim_end_matches('/')
    }

    fn lacks_token(&self) -> sealog_core::Error {
        let variable = self.table.token_variable.as_deref().unwrap_or("a token variable");
        invalid(format!("the destination needs its token, in {variable} or a token file"))
    }

    fn token(&self) -> Result<Option<String>> {
        let named = self
            .table
            .token_variable
            .as_deref()
            .map(|name| variable(name).ok_or_else(|| self.lacks_token()));
        match self.read(&self.table.token_file)?.map(Ok).or(named).transpose()? {
            Some(token) if token.trim().is_empty() => Err(invalid("the token file is empty")),
            token => Ok(token.map(|token| token.trim().into())),
        }
    }

    fn endpoint(&self, rest: &str) -> Result<forward::Endpoint> {
        let mut endpoint = forward::Endpoint::new(&format!("{}://{rest}", self.transport))?;
        if let Some(pem) = self.read(&self.table.ca)? {
            endpoint = endpoint.private_ca(pem.as_bytes())?;
        }
        for line in self
            .read(&self.table.header_file)?
            .unwrap_or_default()
            .lines()
            .filter(|line| !line.trim().is_empty())
        {
            let (name, value) = line
                .split_once(':')
                .ok_or_else(|| invalid("the header file has a line without a colon"))?;
            endpoint = endpoint.header(name, value)?;
        }
        Ok(self
            .table
            .max_size
            .iter()
            .fold(endpoint, |at, size| at.max_request_bytes(size.0 as usize)))
    }

    #[cfg(any(feature = "elasticsearch", feature = "otlp"))]
    fn authorized(&self, rest: &str, scheme: &str) -> Result<forward::Endpoint> {
        self.token()?.iter().try_fold(self.endpoint(rest)?, |at, token| {
            at.header("authorization", &format!("{scheme} {token}"))
        })
    }

    #[cfg(feature = "sentinel")]
    fn azure_credential(&self) -> Result<forward::AzureCredential> {
        use forward::{AzureCredential, Endpoint};
        let client = variable("AZURE_CLIENT_ID");
        if self.table.managed_identity {
            return Ok(AzureCredential::managed_identity(client.as_deref()));
        }
        let secret = self.token()?.or_else(|| variable("AZURE_CLIENT_SECRET"));
        let (Some(tenant), Some(client), Some(secret)) =
            (variable("AZURE_TENANT_ID"), client, secret)
        else {
            return Err(invalid(
                "Sentinel needs AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_CLIENT_SECRET, or a managed identity",
            ));
        };
        let authority =
            variable("AZURE_AUTHORITY_HOST").map(|url| Endpoint::new(&url)).transpose()?;
        Ok(authority.into_iter().fold(
            AzureCredential::client_secret(&tenant, &client, &secret),
            AzureCredential::endpoint,
        ))
    }
}
