//! Opens one connection, trying with and without TLS in the order that `sslmode` asks for.

use std::{error::Error as _, io};

use futures_util::future::BoxFuture;
use sealog_core::Result;
use tokio::task::JoinHandle;
use tokio_postgres::{
    Client, Config, Error,
    config::{Host, SslMode},
    error::SqlState,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{tls::Mode, url::Url};

pub(crate) struct Connector {
    tls: MakeRustlsConnect,
    first: SslMode,
    second: Option<SslMode>,
}

impl Connector {
    pub(crate) fn new(url: &Url) -> Result<Self> {
        let hosts = url.config.get_hosts();
        let is_socket = url.config.get_hostaddrs().is_empty()
            && !hosts.iter().any(|host| matches!(host, Host::Tcp(_)));
        let (first, second) = match url.tls.mode {
            // libpq uses no TLS on a Unix socket either.
            _ if is_socket => (SslMode::Disable, None),
            Mode::Disable => (SslMode::Disable, None),
            Mode::Allow => (SslMode::Disable, Some(SslMode::Require)),
            Mode::Prefer => (SslMode::Prefer, Some(SslMode::Disable)),
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => (SslMode::Require, None),
        };
        Ok(Self { tls: MakeRustlsConnect::new(url.tls.client_config()?), first, second })
    }

    async fn attempt(
        &self,
        config: &Config,
        mode: SslMode,
    ) -> Result<(Client, JoinHandle<()>), Error> {
        let (client, connection) = config.clone().ssl_mode(mode).connect(self.tls.clone()).await?;
        // Its errors reach whoever uses the client next.
        Ok((client, tokio::spawn(async { drop(connection.await) })))
    }
}

/// Whether the server was there, and objected to the presence or absence of TLS.
fn is_about_tls(error: &Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
        || cause.is_some_and(|cause| cause.kind() == io::ErrorKind::InvalidData)
}

impl deadpool_postgres::Connect for Connector {
    fn connect(&self, config: &Config) -> BoxFuture<'_, Result<(Client, JoinHandle<()>), Error>> {
        let config = config.clone();
        Box::pin(async move {
            match (self.attempt(&config, self.first).await, self.second) {
                (Err(error), Some(second)) if is_about_tls(&error) => {
                    self.attempt(&config, second).await.map_err(|_| error)
                }
                (connected, _) => connected,
            }
        })
    }
}
