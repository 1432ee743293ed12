//! Turns `--to DEST` and its options into a forwarder.

use std::{
    env,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, Result, bail};
use sealog::{
    MAX_NOTE_BYTES, PostgresStore, SqliteStore,
    forward::{
        AzureCredential, Elasticsearch, Endpoint, Forwarder, Mirror, NdjsonFile, Otlp, Sentinel,
        Splunk, Syslog, Webhook,
    },
};
use sha2::{Digest, Sha256};

use crate::{amounts, args::Common, input::decode::Source, store, trust};

const FORMS: &str = "\
file:PATH                        an NDJSON file, rotated
sqlite:PATH, postgres://…        a mirror
https://HOST/PATH                a webhook
otlp+https://HOST:4318           OpenTelemetry
splunk+https://HOST:8088         Splunk's HTTP Event Collector
elasticsearch+https://HOST/INDEX Elasticsearch; or opensearch+https
sentinel+https://HOST/dataCollectionRules/ID/streams/NAME
syslog+tcp://HOST:PORT           syslog; or syslog+tls, syslog+udp";

#[derive(clap::Args)]
pub struct Target {
    /// Where to; --help lists the forms
    #[arg(long, value_name = "DEST", env = "SEALOG_FORWARD_TO", hide_env_values = true, long_help = FORMS)]
    to: String,
    /// Holds the token, API key, or webhook's secret [default: SEALOG_FORWARD_TOKEN]
    #[arg(long, value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// A file of further HTTP headers, `Name: value` on each line
    #[arg(long, value_name = "FILE")]
    header_file: Option<PathBuf>,
    /// Trust the certificates in this PEM file, in place of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// The largest request, syslog message, or file before it is rotated, such as 64KiB
    #[arg(long, value_name = "SIZE", value_parser = amounts::size)]
    max_size: Option<u64>,
    /// Syslog: write CEF rather than JSON
    #[arg(long)]
    cef: bool,
    /// Sentinel: use the machine's identity rather than AZURE_CLIENT_SECRET
    #[arg(long)]
    managed_identity: bool,
    /// Mirror: take only what this public key has signed [default: that of --signing-key]
    #[arg(long)]
    key: Vec<String>,
    /// Mirror: remove what the log prunes
    #[arg(long)]
    follow_pruning: bool,
}

pub struct Opened {
    /// Safe to show and to store.
    pub name: String,
    pub forwarder: Arc<dyn Forwarder>,
}

fn opened(name: String, forwarder: impl Forwarder) -> Result<Opened> {
    Ok(Opened { name, forwarder: Arc::new(forwarder) })
}

fn read(flag: &'static str, file: &Option<PathBuf>) -> Result<Option<String>> {
    let text = |file: &PathBuf| Source::new(file)?.small_text(MAX_NOTE_BYTES);
    file.as_ref().map(text).transpose().context(flag)
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.trim().is_empty())
}

pub async fn open(common: &Common, target: &Target) -> Result<Opened> {
    // No message shows the text, since it may hold a password.
    let (scheme, rest) = target.to.trim().split_once(':').unwrap_or_default();
    let scheme = scheme.to_ascii_lowercase();
    let (kind, transport) = scheme.split_once('+').unwrap_or((&scheme, &scheme));
    let is_mirror = matches!(kind, "sqlite" | "postgres" | "postgresql");
    let is_http = matches!(transport, "http" | "https");
    for (flag, is_given, fits) in [
        ("--token-file", target.token_file.is_some(), is_http),
        ("--header-file", target.header_file.is_some(), is_http),
        ("--ca", target.ca.is_some(), matches!(transport, "https" | "tls")),
        ("--max-size", target.max_size.is_some(), !is_mirror),
        ("--cef", target.cef, kind == "syslog"),
        ("--managed-identity", target.managed_identity, kind == "sentinel"),
        ("--key", !target.key.is_empty(), is_mirror),
        ("--follow-pruning", target.follow_pruning, is_mirror),
    ] {
        if is_given && !fits {
            bail!("{flag} does not apply to this kind of destination");
        }
    }
    let rest = rest.strip_prefix("//").unwrap_or(rest);
    let path = || std::path::absolute(Path::new(rest)).context("--to names no file");
    match (kind, transport) {
        ("file", "file") => {
            let file =
                target.max_size.into_iter().fold(NdjsonFile::new(path()?)?, NdjsonFile::rotate_at);
            opened(format!("file:{}", path()?.display()), file)
        }
        ("sqlite", "sqlite") => {
            let store = SqliteStore::open(path()?).await?;
            mirror(common, target, format!("sqlite:{}", path()?.display()), Mirror::new(store))
        }
        _ if is_mirror => {
            let store = PostgresStore::open(target.to.trim()).await?;
            mirror(common, target, store.to_string(), Mirror::new(store))
        }
        ("syslog", "tcp" | "tls" | "udp") => syslog(target, transport, rest.trim_end_matches('/')),
        ("http" | "https", _) if is_http => http(target, "webhook", transport, rest),
        ("otlp" | "splunk" | "elasticsearch" | "opensearch" | "sentinel", _) if is_http => {
            http(target, kind, transport, rest)
        }
        _ => bail!(
            "--to has none of the forms that `sealog forward --help` lists, such as file:audit.ndjson"
        ),
    }
}

fn mirror(common: &Common, target: &Target, name: String, mut mirror: Mirror) -> Result<Opened> {
    for key in &target.key {
        mirror = trust::keys("--key", key, common.key_name.as_deref())?
            .into_iter()
            .fold(mirror, Mirror::key);
    }
    if let Some(key) = store::signing_key(common)?.filter(|_| target.key.is_empty()) {
        mirror = mirror.key(key.public_key());
    }
    opened(name, if target.follow_pruning { mirror.follow_pruning() } else { mirror })
}

fn syslog(target: &Target, transport: &str, address: &str) -> Result<Opened> {
    if address.contains(['@', '/', '?']) {
        bail!("a syslog destination has only a host and a port");
    }
    let has_port = address.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
    let port = if transport == "tls" { 6514 } else { 514 };
    let address = if has_port { address.into() } else { format!("{address}:{port}") };
    let mut syslog = match transport {
        "tcp" => Syslog::tcp(&address),
        "udp" => Syslog::udp(&address),
        _ => Syslog::tls(&address, read("--ca", &target.ca)?.as_deref().map(str::as_bytes))?,
    };
    if let Some(bytes) = target.max_size {
        syslog = syslog.max_message_bytes(bytes as usize);
    }
    opened(format!("syslog:{address}"), if target.cef { syslog.cef() } else { syslog })
}

fn endpoint(target: &Target, url: &str) -> Result<Endpoint> {
    let mut endpoint = Endpoint::new(url).context("--to")?;
    if let Some(pem) = read("--ca", &target.ca)? {
        endpoint = endpoint.private_ca(pem.as_bytes())?;
    }
    let headers = read("--header-file", &target.header_file)?.unwrap_or_default();
    for line in headers.split(['\r', '\n']).filter(|line| !line.trim().is_empty()) {
        let (name, value) =
            line.split_once(':').context("--header-file has a line without a colon")?;
        endpoint = endpoint.header(name, value).context("--header-file")?;
    }
    Ok(target.max_size.into_iter().fold(endpoint, |at, bytes| at.max_request_bytes(bytes as usize)))
}

fn http(target: &Target, kind: &str, transport: &str, rest: &str) -> Result<Opened> {
    let token =
        read("--token-file", &target.token_file)?.or_else(|| variable("SEALOG_FORWARD_TOKEN"));
    let token = token.as_deref().map(str::trim);
    let located = rest.split(['?', '#']).next().unwrap_or_default().trim_end_matches('/');
    let (authority, path) = located.split_once('/').unwrap_or((located, ""));
    let at = |rest: &str| endpoint(target, &format!("{transport}://{rest}"));
    let authorized = |endpoint: Endpoint, scheme: &str| {
        token.into_iter().try_fold(endpoint, |at, token| {
            at.header("authorization", &format!("{scheme} {token}"))
        })
    };
    // A path can be a secret, and yet tells two receivers on one host apart.
    let digest =
        Sha256::digest(path).iter().take(4).map(|byte| format!("{byte:02x}")).collect::<String>();
    let host = authority.rsplit('@').next().unwrap_or_default();
    let name =
        if path.is_empty() { format!("{kind}:{host}") } else { format!("{kind}:{host}/{digest}") };
    match kind {
        "webhook" => {
            opened(name, token.into_iter().try_fold(Webhook::new(at(rest)?), Webhook::secret)?)
        }
        "otlp" => {
            let otlp = Otlp::new(authorized(at(rest)?, "Bearer")?);
            opened(name, variable("OTEL_SERVICE_NAME").into_iter().fold(otlp, Otlp::service_name))
        }
        "splunk" => {
            let token =
                token.context("Splunk needs its token in SEALOG_FORWARD_TOKEN, or --token-file")?;
            opened(name, Splunk::new(at(rest)?, token)?)
        }
        "sentinel" => {
            let ["dataCollectionRules", rule, "streams", stream] =
                *path.split('/').collect::<Vec<_>>()
            else {
                bail!("Sentinel's URL ends in /dataCollectionRules/ID/streams/NAME");
            };
            opened(
                name,
                Sentinel::new(at(authority)?, rule, stream, azure_credential(target, token)?),
            )
        }
        _ => {
            let (cluster, index) =
                located.rsplit_once('/').context("the URL must end in the index's name")?;
            opened(name, Elasticsearch::new(authorized(at(cluster)?, "ApiKey")?, index)?)
        }
    }
}

fn azure_credential(target: &Target, token: Option<&str>) -> Result<AzureCredential> {
    let client = variable("AZURE_CLIENT_ID");
    if target.managed_identity {
        return Ok(AzureCredential::managed_identity(client.as_deref()));
    }
    let secret = token.map(Into::into).or_else(|| variable("AZURE_CLIENT_SECRET"));
    let (Some(tenant), Some(client), Some(secret)) = (variable("AZURE_TENANT_ID"), client, secret)
    else {
        bail!(
            "Sentinel needs AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_CLIENT_SECRET, or --managed-identity"
        );
    };
    let authority = variable("AZURE_AUTHORITY_HOST").map(|url| Endpoint::new(&url)).transpose();
    let credential = AzureCredential::client_secret(&tenant, &client, &secret);
    Ok(authority
        .context("AZURE_AUTHORITY_HOST")?
        .into_iter()
        .fold(credential, AzureCredential::endpoint))
}
