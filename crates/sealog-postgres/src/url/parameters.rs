//! libpq's connection parameters, from a URL and then from the environment.
//!
//! Each is honoured, has no bearing on Sealog's connections, or is refused by its name. One that asks
//! for more security than Sealog gives is never passed over.

use std::{collections::BTreeMap, env};

use percent_encoding::percent_decode_str;
use sealog_core::{Error, Result};
use tokio_postgres::Config;

use self::Support::{Full, NoEffect, Only};
use super::invalid;

#[derive(Clone, Copy)]
enum Support {
    Full,
    NoEffect,
    /// These values describe what Sealog does anyway, and any other is refused.
    Only(&'static [&'static str]),
}

/// Each parameter, with the variable that stands in for it.
const KNOWN: &[(&str, &str, Support)] = &[
    ("application_name", "PGAPPNAME", Full),
    ("channel_binding", "PGCHANNELBINDING", Full),
    // The client's text is always UTF-8, and the server is told so.
    ("client_encoding", "", NoEffect),
    ("connect_timeout", "PGCONNECT_TIMEOUT", Full),
    ("dbname", "PGDATABASE", Full),
    ("fallback_application_name", "", Full),
    ("gssdelegation", "", NoEffect),
    ("gssencmode", "PGGSSENCMODE", Only(&["disable", "prefer"])),
    ("gsslib", "", NoEffect),
    ("host", "PGHOST", Full),
    ("hostaddr", "PGHOSTADDR", Full),
    ("keepalives", "", Full),
    ("keepalives_count", "", Full),
    ("keepalives_idle", "", Full),
    ("keepalives_interval", "", Full),
    ("keepalives_retries", "", Full),
    ("krbsrvname", "", NoEffect),
    ("load_balance_hosts", "PGLOADBALANCEHOSTS", Full),
    ("max_protocol_version", "", NoEffect),
    ("min_protocol_version", "PGMINPROTOCOLVERSION", Only(&["3.0"])),
    ("options", "PGOPTIONS", Full),
    ("passfile", "PGPASSFILE", Full),
    ("password", "PGPASSWORD", Full),
    ("port", "PGPORT", Full),
    ("require_auth", "PGREQUIREAUTH", Only(&[])),
    ("requirepeer", "PGREQUIREPEER", Only(&[])),
    ("requiressl", "PGREQUIRESSL", Full),
    ("schema", "", Full),
    ("service", "PGSERVICE", Only(&[])),
    ("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION", Only(&["TLSv1.3"])),
    ("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION", Only(&["TLSv1", "TLSv1.1", "TLSv1.2"])),
    ("sslcert", "PGSSLCERT", Full),
    ("sslcertmode", "PGSSLCERTMODE", Only(&["allow"])),
    ("sslcompression", "", NoEffect),
    ("sslcrl", "PGSSLCRL", Only(&[])),
    ("sslcrldir", "PGSSLCRLDIR", Only(&[])),
    ("sslkey", "PGSSLKEY", Full),
    ("sslmode", "PGSSLMODE", Full),
    ("sslnegotiation", "PGSSLNEGOTIATION", Full),
    ("sslpassword", "", Only(&[])),
    ("sslrootcert", "PGSSLROOTCERT", Full),
    ("sslsni", "PGSSLSNI", Only(&["1"])),
    ("target_session_attrs", "PGTARGETSESSIONATTRS", Full),
    ("tcp_user_timeout", "", Full),
    ("user", "PGUSER", Full),
];

#[derive(Default)]
pub(super) struct Parameters {
    values: BTreeMap<&'static str, String>,
    /// Apart from the others, since it need not be UTF-8.
    password: Option<Vec<u8>>,
}

pub(super) fn bad_value(name: &str) -> Error {
    let known = KNOWN.iter().find(|(known, variable, _)| *known == name && !variable.is_empty());
    let variable = known.map(|(_, variable, _)| format!(" (or {variable})")).unwrap_or_default();
    invalid(format!("the Postgres parameter {name}{variable} has a value that is not valid"))
}

impl Parameters {
    pub(super) fn read(url: &str) -> Result<Self> {
        let rest = ["postgres://", "postgresql://"]
            .iter()
            .find_map(|start| url.trim().strip_prefix(start));
        let rest = rest.ok_or_else(|| invalid("a Postgres URL starts with postgres://"))?;
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        // Otherwise part of a password would be taken for a host, and be shown.
        if login.contains(['@', '/', '?']) {
            return Err(invalid(
                "in the Postgres URL, write @ as %40, / as %2F and ? as %3F in names and passwords",
            ));
        }
        let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
        if location.contains(['=', '&']) {
            return Err(invalid("in the Postgres URL, parameters must follow a ?"));
        }
        let (hosts, database) = location.split_once('/').unwrap_or((location, ""));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let (hosts, ports): (Vec<_>, Vec<_>) = hosts.split(',').map(host_and_port).unzip();
        let (hosts, ports, mut given) = (hosts.join(","), ports.join(","), Self::default());
        for (name, value) in [
            ("user", user),
            ("password", password),
            ("host", &hosts),
            ("port", &ports),
            ("dbname", database),
        ] {
            if !value.is_empty() {
                given.set(name, value)?;
            }
        }
        given.read_query(query)?;
        given.complete().map(|()| given)
    }

    fn set(&mut self, name: &'static str, encoded: &str) -> Result<()> {
        let decoded = percent_decode_str(encoded);
        if name == "password" {
            self.password = Some(decoded.collect());
        } else {
            self.values.insert(name, decoded.decode_utf8().map_err(|_| bad_value(name))?.into());
        }
        Ok(())
    }

    fn read_query(&mut self, query: &str) -> Result<()> {
        let mut seen = BTreeMap::<&str, String>::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or(("", ""));
            let Some((name, ..)) = KNOWN.iter().find(|(known, ..)| *known == name) else {
                // After a password, it may be the rest of a password that has an unescaped &.
                return Err(invalid(match name.is_empty() || seen.keys().any(|seen| seen.ends_with("password")) {
                    true => "the Postgres URL has an unknown parameter; in a password, write & as %26".into(),
                    false => format!("the Postgres URL has the unknown parameter {name:.40?}"),
                }));
            };
            let value = match seen.get(name) {
                Some(earlier) if ["host", "hostaddr", "port"].contains(name) => {
                    format!("{earlier},{value}")
                }
                _ => value.into(),
            };
            self.set(name, &value)?;
            seen.insert(name, value);
        }
        Ok(())
    }

    /// Fills in from the environment, and leaves only what has an effect.
    fn complete(&mut self) -> Result<()> {
        for (name, variable, support) in KNOWN {
            let in_url = self.values.remove(name);
            let source = if in_url.is_some() { "the URL" } else { variable };
            let from_environment = || (!variable.is_empty()).then(|| env::var(variable).ok())?;
            let Some(value) = in_url.or_else(from_environment).filter(|value| !value.is_empty())
            else {
                continue;
            };
            match support {
                Full if *name == "password" => drop(self.password.get_or_insert(value.into())),
                Full => drop(self.values.insert(name, value)),
                Only(values) if !values.contains(&&*value) => {
                    let but = if values.is_empty() { "" } else { ", except as " };
                    return Err(invalid(format!(
                        "the Postgres parameter {name}, which {source} sets, is not supported{but}{}",
                        values.join(" or ")
                    )));
                }
                NoEffect | Only(_) => {}
            }
        }
        Ok(())
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.values.get(name).map(String::as_str)
    }

    pub(super) fn take(&mut self, name: &str) -> Option<String> {
        self.values.remove(name)
    }

    /// Hands all that has not been taken to the driver.
    pub(super) fn into_config(self) -> Result<Config> {
        let mut all = String::new();
        for (name, value) in &self.values {
            let drivers = if *name == "keepalives_count" { "keepalives_retries" } else { name };
            let pair = format!("{drivers}='{}' ", value.replace('\\', r"\\").replace('\'', r"\'"));
            // One by one, to know which is at fault.
            pair.parse::<Config>().map_err(|_| bad_value(name))?;
            all += &pair;
        }
        let mut config: Config =
            all.parse().map_err(|_| invalid("the Postgres URL is malformed"))?;
        if let Some(password) = self.password {
            config.password(password);
        }
        Ok(config)
    }
}

fn host_and_port(text: &str) -> (&str, &str) {
    match text.strip_prefix('[').and_then(|bracketed| bracketed.split_once(']')) {
        Some((address, rest)) => (address, rest.strip_prefix(':').unwrap_or(rest)),
        None => text.split_once(':').unwrap_or((text, "")),
    }
}
