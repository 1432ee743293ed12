//! Reads a connection URL as libpq does. No message here repeats any of it.

use std::{collections::HashMap, env, path::PathBuf};

use percent_encoding::percent_decode_str;
use sealog_core::{Error, ErrorKind, Result};
use tokio_postgres::{Config, config::Host};

use crate::tls::TlsSettings;

/// The parameters that tokio-postgres does not know, or not fully, and libpq's variable for each.
const OWN: [(&str, &str); 5] = [
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("schema", ""),
];

pub(crate) struct Url {
    pub(crate) config: Config,
    pub(crate) tls: TlsSettings,
    pub(crate) schema: Option<String>,
}

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

impl Url {
    pub(crate) fn parse(url: &str) -> Result<Self> {
        let url = url.trim();
        let rest =
            ["postgres://", "postgresql://"].iter().find_map(|scheme| url.strip_prefix(scheme));
        let rest = rest.ok_or_else(|| invalid("a Postgres URL starts with postgres://"))?;
        // Otherwise part of a password would be taken for a host, and be shown.
        if rest.rsplit_once('@').is_some_and(|(login, _)| login.contains(['@', '/', '?'])) {
            return Err(invalid(
                "in the Postgres URL, write @ as %40, / as %2F and ? as %3F in names and passwords",
            ));
        }
        let (place, query) = url.split_once('?').unwrap_or((url, ""));
        if place.rsplit_once('@').map_or(place, |(_, after)| after).contains(['=', '&']) {
            return Err(invalid("in the Postgres URL, parameters must follow a ?"));
        }
        let (mut own, mut others) = (HashMap::new(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=').filter(|(name, _)| OWN.iter().any(|(own, _)| own == name)) {
                Some((name, value)) => drop(
                    own.insert(name, percent_decode_str(value).decode_utf8_lossy().into_owned()),
                ),
                None => others.push(pair),
            }
        }
        let known =
            if others.is_empty() { place.into() } else { format!("{place}?{}", others.join("&")) };
        let mut config: Config = known.parse().map_err(|_| {
            invalid(
                "the Postgres URL is malformed or has an unknown parameter; its form is \
                 postgres://user:password@host:5432/database?sslmode=verify-full",
            )
        })?;
        if config.get_password().is_none()
            && let Ok(password) = env::var("PGPASSWORD")
        {
            config.password(password);
        }
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(invalid(
                "the Postgres URL names no host; for a socket, add ?host=/var/run/postgresql",
            ));
        }
        let [mode, root, certificate, key, schema] = OWN.map(|(name, variable)| {
            let from_environment = || {
                Some(variable).filter(|name| !name.is_empty()).and_then(|name| env::var(name).ok())
            };
            own.remove(name).or_else(from_environment).filter(|value| !value.is_empty())
        });
        let tls = TlsSettings::new(
            mode.as_deref(),
            root,
            certificate.map(PathBuf::from),
            key.map(PathBuf::from),
        )?;
        Ok(Self { config, tls, schema })
    }

    /// The server and database, for messages.
    pub(crate) fn name(&self) -> String {
        let host = match self.config.get_hosts().first() {
            Some(Host::Tcp(host)) => host.clone(),
            #[cfg(unix)]
            Some(Host::Unix(folder)) => folder.display().to_string(),
            None => {
                self.config.get_hostaddrs().first().map(ToString::to_string).unwrap_or_default()
            }
        };
        let port = self.config.get_ports().first().unwrap_or(&5432);
        let database = self.config.get_dbname().or(self.config.get_user()).unwrap_or_default();
        format!("postgres://{host}:{port}/{database}")
    }
}
