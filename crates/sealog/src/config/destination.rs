//! Turns a `[[forward]]` table into a destination. No message shows its `to`, which may hold a secret.

#![allow(unused_variables, unreachable_code, reason = "what is needed depends on many features")]

#[cfg(any(
    feature = "elasticsearch",
    feature = "otlp",
    feature = "sentinel",
    feature = "splunk",
    feature = "webhook"
))]
mod http;

use std::path::PathBuf;

use sealog_core::{Field, Query, Result, internal};

use super::{ForwardTable, Settings, invalid, needs, text};
use crate::forward::{self, Destination, Forwarder};

/// The options that may follow a `#` in `to`: for which feature, the name, and the values, of which
/// the first is the default. No values stand for any.
const OPTIONS: [(&str, &str, &[&str]); 4] = [
    ("otlp", "time", &["event", "sent"]),
    ("sentinel", "audience", &[]),
    ("syslog", "framing", &["length", "newline"]),
    ("webhook", "format", &["ndjson", "json"]),
];
/// Paths that lead to standard output, which cannot be synced or rotated as a file is.
const STDOUT_PATHS: [&str; 3] = ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"];

impl ForwardTable {
    /// Whether it writes to standard output, so that a program must print its own words elsewhere.
    pub fn is_stdout(&self) -> bool {
        Target::new(&Settings::default(), self).is_stdout()
    }
}

impl Settings {
    /// Sets up the destination that a `[[forward]]` table describes, with these settings' folder and
    /// keys. A mirror's store is opened.
    ///
    /// # Errors
    /// If the table is wrong, a file cannot be read, or its feature is off.
    pub async fn destination(&self, table: &ForwardTable) -> Result<Destination> {
        let mut query = Query::new();
        for (name, values) in &table.filter {
            if let ("min_severity", [least]) = (&**name, &**values) {
                query = query.min_severity(least.parse()?);
                continue;
            }
            let field = Field::ALL
                .iter()
                .find(|field| field.name() == name || name == "actor" && **field == Field::ActorId);
            let field = field.filter(|_| !values.is_empty());
            let field = field.ok_or_else(|| {
                invalid(format!("the filter {name:?} needs a field's name, and values"))
            })?;
            query = values.iter().fold(query, |query, value| query.with(*field, value));
        }
        if !table.filter.is_empty() && table.name.is_none() {
            return Err(invalid(
                "a filtered destination keeps its own progress, so it needs a name",
            ));
        }
        let mut to = Target::new(self, table).open().await?.filter(query);
        to = table.takeover_after.iter().fold(to, |to, span| to.takeover_after(span.0));
        to = if table.without_parts { to.without_parts() } else { to };
        Ok(if table.only_new { to.only_new() } else { to })
    }

    /// The name that the store knows a destination by. This needs none of its tokens.
    ///
    /// # Errors
    /// If the table is wrong.
    pub async fn destination_name(&self, table: &ForwardTable) -> Result<String> {
        let target = Target::new(self, table);
        if table.name.is_some() || target.feature()? != "postgres" {
            return target.name();
        }
        let mirror = target.open().await?;
        mirror.close().await.map(|()| mirror.name().into())
    }
}

struct Target<'a> {
    settings: &'a Settings,
    table: &'a ForwardTable,
    kind: String,
    transport: String,
    /// What follows the scheme.
    rest: &'a str,
    /// What follows a URL's `#`. It is no part of the name, so changing it sends nothing again.
    options: &'a str,
}

impl<'a> Target<'a> {
    fn new(settings: &'a Settings, table: &'a ForwardTable) -> Self {
        let (scheme, rest) = table.to.trim().split_once(':').unwrap_or((table.to.trim(), ""));
        let (kind, transport) = scheme.split_once('+').unwrap_or((scheme, scheme));
        let [kind, transport] = [kind, transport].map(str::to_ascii_lowercase);
        let rest = rest.strip_prefix("//").unwrap_or(rest);
        // A path or a Postgres password may have a `#` of its own.
        let is_url = transport != kind || kind.starts_with("http");
        let split = rest.split_once('#').filter(|(_, options)| is_url && options.contains('='));
        let (rest, options) = split.unwrap_or((rest, ""));
        Self { settings, table, kind, transport, rest, options }
    }

    fn is_stdout(&self) -> bool {
        self.kind == "stdout" && self.rest.is_empty()
            || self.kind == "file" && STDOUT_PATHS.contains(&self.rest)
    }

    fn options(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = self.options.split('&').filter(|pair| !pair.is_empty());
        pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")))
    }

    fn option(&self, name: &str) -> Option<&str> {
        self.options().filter(|(given, _)| *given == name).last().map(|(_, value)| value)
    }

    fn check_options(&self, feature: &str) -> Result<()> {
        let own = OPTIONS.iter().find(|(of, ..)| *of == feature && self.transport != "udp");
        for (name, value) in self.options() {
            let Some((_, known, values)) = own else {
                return Err(invalid("this kind of destination takes no option after a #"));
            };
            if name != *known || value.is_empty() || !values.is_empty() && !values.contains(&value)
            {
                let values = if values.is_empty() { "URL".into() } else { values.join(" or ") };
                return Err(invalid(format!(
                    "after its #, this destination takes only {known}={values}"
                )));
            }
        }
        Ok(())
    }

    /// A Postgres mirror that is given no name has that of its store instead.
    fn name(&self) -> Result<String> {
        if let Some(name) = &self.table.name {
            return Ok(name.clone());
        }
        let kind = match self.feature()? {
            "ndjson" if self.kind == "stdout" => return Ok("stdout".into()),
            "ndjson" | "sqlite" => return Ok(format!("{}:{}", self.kind, self.path()?.display())),
            "syslog" => return Ok(format!("syslog+{}:{}", self.transport, self.address()?)),
            "elasticsearch" => &self.kind,
            feature => feature,
        };
        let (authority, path) =
            self.rest.split_at(self.rest.find(['/', '?', '#']).unwrap_or(self.rest.len()));
        let (host, path) =
            (authority.rsplit('@').next().unwrap_or_default(), path.trim_matches('/'));
        // A path or query can be a secret, and yet tells two receivers on one host apart.
        let digest = (!path.is_empty()).then(|| {
            format!("/{:.8}", sealog_format::manifest::sha256(path.as_bytes()).to_string())
        });
        Ok(format!("{kind}:{host}{}", digest.unwrap_or_default()))
    }

    fn named(&self, forwarder: impl Forwarder) -> Result<Destination> {
        Ok(Destination::new(self.name()?, forwarder))
    }

    /// A syslog server's host and port.
    fn address(&self) -> Result<String> {
        let address = self.rest.trim_end_matches('/');
        let (host, port) = match address.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
            Some((host, port)) => (host, port.parse::<u16>().ok()),
            None => (address, Some(if self.transport == "tls" { 6514 } else { 514 })),
        };
        let port = port.filter(|_| !host.is_empty() && !host.contains(['@', '/', '?']));
        let port = port.ok_or_else(|| invalid("a syslog destination is a host and a port"))?;
        Ok(format!("{host}:{port}"))
    }

    fn read(&self, file: &Option<PathBuf>) -> Result<Option<String>> {
        file.as_ref().map(|file| text::read(&self.settings.locate(file))).transpose()
    }

    fn path(&self) -> Result<PathBuf> {
        let path = Some(self.rest)
            .filter(|path| !path.is_empty())
            .ok_or_else(|| invalid("the destination names no file"))?;
        Ok(std::path::absolute(self.settings.locate(path))?)
    }

    /// The feature that it needs.
    fn feature(&self) -> Result<&'static str> {
        let has_scheme = self.table.to.contains(':');
        Ok(match (&*self.kind, if has_scheme { &*self.transport } else { "" }) {
            ("stdout", "stdout" | "") if self.is_stdout() => "ndjson",
            ("file", "file") => "ndjson",
            ("sqlite", "sqlite") => "sqlite",
            ("postgres" | "postgresql", same) if same == self.kind => "postgres",
            ("syslog", "tcp" | "tls" | "udp") => "syslog",
            ("syslog", _) => return Err(invalid("write syslog+tcp, syslog+tls or syslog+udp")),
            ("http", "http") | ("https", "https") | ("webhook", "http" | "https") => "webhook",
            ("otlp", "http" | "https") => "otlp",
            ("splunk", "http" | "https") => "splunk",
            ("elastic" | "elasticsearch" | "opensearch", "http" | "https") => "elasticsearch",
            ("azure" | "sentinel", "http" | "https") => "sentinel",
            _ => {
                return Err(invalid(
                    "the destination has none of the forms that `sealog forward --help` lists, such as file:audit.ndjson",
                ));
            }
        })
    }

    async fn open(&self) -> Result<Destination> {
        let (table, feature) = (self.table, self.feature()?);
        let (is_mirror, is_http) =
            (matches!(feature, "sqlite" | "postgres"), self.transport.starts_with("http"));
        for (option, is_given, fits) in [
            ("a token file", table.token_file.is_some(), is_http),
            ("a header file", table.header_file.is_some(), is_http),
            ("a CA", table.ca.is_some(), matches!(&*self.transport, "https" | "tls")),
            ("a largest size", table.max_size.is_some(), !is_mirror && !self.is_stdout()),
            ("CEF", table.cef, feature == "syslog"),
            ("a managed identity", table.managed_identity, feature == "sentinel"),
            ("a key", !table.keys.is_empty(), is_mirror),
            ("following the pruning", table.follow_pruning, is_mirror),
        ] {
            if is_given && !fits {
                return Err(invalid(format!(
                    "{option} does not apply to this kind of destination"
                )));
            }
        }
        self.check_options(feature)?;
        match feature {
            #[cfg(feature = "ndjson")]
            "ndjson" if self.is_stdout() => self.named(forward::Stdout::new()),
            #[cfg(feature = "ndjson")]
            "ndjson" => {
                let file = forward::NdjsonFile::new(self.path()?)?;
                let file = table.max_size.iter().fold(file, |file, size| file.rotate_at(size.0));
                self.named(file)
            }
            #[cfg(all(feature = "mirror", feature = "sqlite"))]
            "sqlite" => self.named(self.mirror(crate::SqliteStore::open(self.path()?).await?)?),
            #[cfg(all(feature = "mirror", feature = "postgres"))]
            "postgres" => {
                let store = crate::PostgresStore::open(table.to.trim()).await?;
                let name = table.name.clone().unwrap_or_else(|| store.to_string());
                Ok(Destination::new(name, self.mirror(store)?))
            }
            #[cfg(feature = "syslog")]
            "syslog" => self.syslog(),
            #[cfg(feature = "webhook")]
            "webhook" => self.named(self.webhook()?),
            #[cfg(feature = "otlp")]
            "otlp" => self.named(self.otlp()?),
            #[cfg(feature = "splunk")]
            "splunk" => self.named(self.splunk()?),
            #[cfg(feature = "elasticsearch")]
            "elasticsearch" => self.named(self.elasticsearch()?),
            #[cfg(feature = "sentinel")]
            "sentinel" => self.named(self.sentinel()?),
            _ if is_mirror => Err(needs(&format!("mirror` and `{feature}"))),
            _ => Err(needs(feature)),
        }
    }

    #[cfg(feature = "mirror")]
    fn mirror(&self, store: impl sealog_core::store::Store) -> Result<forward::Mirror> {
        let mirror = forward::Mirror::new(store);
        #[cfg(feature = "signing")]
        let mirror = {
            let Settings { signing_key, next_signing_key, .. } = self.settings;
            let own =
                [signing_key, next_signing_key].into_iter().filter(|_| self.table.keys.is_empty());
            let own = own
                .filter_map(|file| self.settings.key(file).transpose())
                .map(|key| Ok(key?.public_key()));
            let given = self.table.keys.iter().map(|key| self.settings.public_key(key));
            given
                .chain(own)
                .try_fold(mirror, |mirror, key: Result<_>| key.map(|key| mirror.key(key)))?
        };
        if !self.table.keys.is_empty() && !cfg!(feature = "signing") {
            return Err(needs("signing"));
        }
        Ok(if self.table.follow_pruning { mirror.follow_pruning() } else { mirror })
    }

    #[cfg(feature = "syslog")]
    fn syslog(&self) -> Result<Destination> {
        let address = self.address()?;
        let mut syslog = match &*self.transport {
            "tcp" => forward::Syslog::tcp(&address),
            "udp" => forward::Syslog::udp(&address),
            _ => self
                .read(&self.table.ca)?
                .iter()
                .try_fold(forward::Syslog::tls(&address)?, |tls, pem| {
                    tls.private_ca(pem.as_bytes())
                })?,
        };
        syslog = self
            .table
            .max_size
            .iter()
            .fold(syslog, |to, size| to.max_message_bytes(size.0 as usize));
        if self.option("framing") == Some("newline") {
            syslog = syslog.newline_framing();
        }
        self.named(if self.table.cef { syslog.cef() } else { syslog })
    }
}
