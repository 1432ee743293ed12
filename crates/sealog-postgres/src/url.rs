//! Reads a connection URL as libpq does. No message here repeats any value in it.

mod parameters;
mod password_file;

use std::{path::PathBuf, time::Duration};

use sealog_core::{Error, ErrorKind, Result};
use tokio_postgres::{Config, config::Host};

use self::parameters::Parameters;
pub(crate) use self::password_file::PasswordFile;
use crate::tls::TlsSettings;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Which of several servers will do.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Any,
    Primary,
    Standby,
}

pub(crate) struct Url {
    /// The settings for each host, of which there is at least one.
    pub(crate) servers: Vec<Config>,
    /// All servers are tried for the first role, and then for any further one.
    pub(crate) roles: &'static [Role],
    pub(crate) tls: TlsSettings,
    pub(crate) password_file: PasswordFile,
    pub(crate) schema: Option<String>,
}

pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidInput, message)
}

impl Url {
    pub(crate) fn parse(url: &str) -> Result<Self> {
        let mut given = Parameters::read(url)?;
        let mut mode = given.take("sslmode");
        let may_be_plain = matches!(mode.as_deref(), None | Some("disable" | "allow" | "prefer"));
        if given.take("requiressl").is_some_and(|switch| switch == "1") && may_be_plain {
            mode = Some("require".into());
        }
        let tls = TlsSettings::new(
            mode.as_deref(),
            given.take("sslrootcert"),
            given.take("sslcert").map(PathBuf::from),
            given.take("sslkey").map(PathBuf::from),
        )?;
        let (schema, password_file) =
            (given.take("schema"), PasswordFile::new(given.take("passfile")));
        let roles: &[Role] = match given.get("target_session_attrs") {
            Some("primary") => &[Role::Primary],
            Some("standby") => &[Role::Standby],
            Some("prefer-standby") => &[Role::Standby, Role::Any],
            _ => &[Role::Any],
        };
        if roles != [Role::Any] {
            given.take("target_session_attrs");
        }
        Ok(Self { servers: servers(given)?, roles, tls, password_file, schema })
    }

    /// The first server and the database, for messages.
    pub(crate) fn name(&self) -> String {
        let [host, port, database, _] = self.servers.first().map(address).unwrap_or_default();
        format!("postgres://{host}:{port}/{database}")
    }
}

/// A server's host, port, database and user, with the last two empty if they are the defaults.
fn address(server: &Config) -> [String; 4] {
    let host = match server.get_hosts().first() {
        Some(Host::Tcp(host)) => host.clone(),
        #[cfg(unix)]
        Some(Host::Unix(folder)) => folder.display().to_string(),
        None => server.get_hostaddrs().first().map(ToString::to_string).unwrap_or_default(),
    };
    let (port, user) = (server.get_ports().first().unwrap_or(&5432), server.get_user());
    let database = server.get_dbname().or(user);
    [host, port.to_string(), database.unwrap_or_default().into(), user.unwrap_or_default().into()]
}

fn servers(mut given: Parameters) -> Result<Vec<Config>> {
    let [hosts, addresses, ports] = ["host", "hostaddr", "port"].map(|name| {
        given
            .take(name)
            .iter()
            .flat_map(|list| list.split(','))
            .map(String::from)
            .collect::<Vec<_>>()
    });
    let count = hosts.len().max(addresses.len());
    if count == 0 {
        return Err(invalid(
            "the Postgres URL names no host, and PGHOST is not set; for a socket, add \
             ?host=/var/run/postgresql",
        ));
    } else if [&hosts, &addresses].iter().any(|list| ![0, count].contains(&list.len()))
        || ![0, 1, count].contains(&ports.len())
    {
        return Err(invalid(
            "the Postgres URL's lists of host, hostaddr and port differ in length",
        ));
    }
    let application = given.take("fallback_application_name").unwrap_or_else(|| "sealog".into());
    let mut shared = given.into_config()?;
    shared.connect_timeout(shared.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT));
    if shared.get_application_name().is_none() {
        shared.application_name(application);
    }
    let server = |index: usize| {
        let mut server = shared.clone();
        if let Some(host) = hosts.get(index) {
            server.host(host);
        }
        if let Some(address) = addresses.get(index).filter(|address| !address.is_empty()) {
            server.hostaddr(address.parse().map_err(|_| parameters::bad_value("hostaddr"))?);
        }
        if let Some(port) = ports.get(index).or(ports.first()).filter(|port| !port.is_empty()) {
            server.port(port.parse().map_err(|_| parameters::bad_value("port"))?);
        }
        Ok(server)
    };
    (0..count).map(server).collect()
}
