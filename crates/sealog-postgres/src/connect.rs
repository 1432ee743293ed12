//! Opens one connection: to the first server that will do, with or without TLS as `sslmode` asks.

use std::{
    error::Error as _,
    hash::{BuildHasher, RandomState},
    io,
    time::Duration,
};

use futures_util::future::BoxFuture;
use sealog_core::Result;
use tokio::task::JoinHandle;
use tokio_postgres::{
    Client, Config, Error,
    config::{Host, LoadBalanceHosts, SslMode},
    error::SqlState,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{
    tls::Mode,
    url::{PasswordFile, Role, Url},
};

type Connected = Result<(Client, JoinHandle<()>), Error>;

pub(crate) struct Connector {
    servers: Vec<Config>,
    roles: &'static [Role],
    password_file: PasswordFile,
    mode: Mode,
    tls: MakeRustlsConnect,
}

impl Connector {
    pub(crate) fn new(url: &Url) -> Result<Self> {
        Ok(Self {
            servers: url.servers.clone(),
            roles: url.roles,
            password_file: url.password_file.clone(),
            mode: url.tls.mode,
            tls: MakeRustlsConnect::new(url.tls.client_config()?),
        })
    }

    /// How long trying every server may take.
    pub(crate) fn timeout(&self) -> Duration {
        let each = self.servers.iter().filter_map(Config::get_connect_timeout);
        let round = each.fold(Duration::ZERO, |sum, one| sum.saturating_add(*one));
        round.saturating_mul(self.roles.len() as u32)
    }

    fn in_order(&self) -> Vec<&Config> {
        let (mut servers, random) =
            (Vec::from_iter(self.servers.iter().enumerate()), RandomState::new());
        servers.sort_by_key(|(index, server)| {
            (server.get_load_balance_hosts() == LoadBalanceHosts::Random)
                .then(|| random.hash_one(index))
        });
        servers.into_iter().map(|(_, server)| server).collect()
    }

    async fn connect_to(&self, server: &Config, role: Role) -> Connected {
        let mut server = server.clone();
        if server.get_password().is_none_or(<[u8]>::is_empty)
            && let Some(password) = self.password_file.find(&server)
        {
            server.password(password);
        }
        let (first, second) = self.ssl_modes(&server);
        let (client, task) = match (self.attempt(&mut server, first).await, second) {
            (Err(error), Some(second)) if is_about_tls(&error) => {
                self.attempt(&mut server, second).await.map_err(|_| error)?
            }
            (connected, _) => connected?,
        };
        require_role(&client, role).await.map(|()| (client, task))
    }

    fn ssl_modes(&self, server: &Config) -> (SslMode, Option<SslMode>) {
        let is_socket = server.get_hostaddrs().is_empty()
            && !server.get_hosts().iter().any(|host| matches!(host, Host::Tcp(_)));
        match self.mode {
            // libpq uses no TLS on a Unix socket either.
            _ if is_socket => (SslMode::Disable, None),
            Mode::Disable => (SslMode::Disable, None),
            Mode::Allow => (SslMode::Disable, Some(SslMode::Require)),
            Mode::Prefer => (SslMode::Prefer, Some(SslMode::Disable)),
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => (SslMode::Require, None),
        }
    }

    async fn attempt(&self, server: &mut Config, mode: SslMode) -> Connected {
        let (client, connection) = server.ssl_mode(mode).connect(self.tls.clone()).await?;
        // Its errors reach whoever uses the client next.
        Ok((client, tokio::spawn(async { drop(connection.await) })))
    }
}

/// The server raises the refusal, since the pool takes only the driver's errors, which we cannot make.
async fn require_role(client: &Client, role: Role) -> Result<(), Error> {
    let (is_standby, other) = match role {
        Role::Any => return Ok(()),
        Role::Primary => ("", "a standby"),
        Role::Standby => ("NOT", "not a standby"),
    };
    let check = format!(
        "DO $$ BEGIN IF {is_standby} pg_catalog.pg_is_in_recovery() THEN
            RAISE 'the server is {other}, and no other host suits target_session_attrs';
         END IF; END $$"
    );
    client.batch_execute(&check).await
}

/// Whether the server was there, and objected to the presence or absence of TLS.
fn is_about_tls(error: &Error) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION)
        || cause.is_some_and(|cause| cause.kind() == io::ErrorKind::InvalidData)
}

impl deadpool_postgres::Connect for Connector {
    fn connect(&self, empty: &Config) -> BoxFuture<'_, Connected> {
        let mut empty = empty.clone();
        Box::pin(async move {
            let mut failure = None;
            for role in self.roles {
                for server in self.in_order() {
                    match self.connect_to(server, *role).await {
                        Ok(connected) => return Ok(connected),
                        Err(error) => failure = Some(error),
                    }
                }
            }
            match failure {
                Some(error) => Err(error),
                // With no server at all, the driver says so.
                None => self.attempt(&mut empty, SslMode::Disable).await,
            }
        })
    }
}
