//! `sealog serve`.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail};
use sealog::{AuditLog, Builder, ErrorKind};
use sealog_serve::{Limits, Scope, Server, Token, TokenKey};
use tokio::net::TcpListener;

use super::token;
use crate::{
    amounts,
    args::Common,
    store::{self, Access, Place},
    terminal, trust,
};

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:7381";
/// How long the link of a server without a token key works.
const LINK_LIFETIME: Duration = Duration::from_hours(12);

#[derive(clap::Args)]
#[group(id = "serving")]
pub struct Args {
    /// The address to answer plain HTTP on. Without --token-key, it must be on loopback
    #[arg(long, value_name = "ADDRESS", default_value = DEFAULT_ADDRESS)]
    listen: String,
    /// A file with the secret that signs tokens, of at least 32 bytes [default: print a link with
    /// a fresh token]
    #[arg(long, env = "SEALOG_TOKEN_KEY_FILE", hide_env_values = true, value_name = "FILE")]
    token_key: Option<PathBuf>,
    /// A public key for the viewer to trust, or a file that holds one
    #[arg(long, value_name = "PUBLIC")]
    key: Vec<String>,
    /// The name of a new log, such as example.com/audit [default: sealog/<uuid>]
    #[arg(long, value_name = "LOG", conflicts_with = "log")]
    name: Option<String>,
    /// Take no events, and change nothing in the store
    #[arg(long, conflicts_with_all = ["record_reads", "name"])]
    read_only: bool,
    /// Record each search and export in the log
    #[arg(long)]
    record_reads: bool,
    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// The largest body of a request [default: 8MiB]
    #[arg(long, value_name = "SIZE", value_parser = amounts::size)]
    max_body_size: Option<u64>,
    /// How long a request may take until its answer starts [default: 30s]
    #[arg(long, value_name = "SPAN", value_parser = amounts::span)]
    max_request_time: Option<Duration>,
    /// How long an event stream lasts before its client must connect again [default: 15min]
    #[arg(long, value_name = "SPAN", value_parser = amounts::span)]
    max_stream_time: Option<Duration>,
    /// How many event streams may be open [default: 64]
    #[arg(long, value_name = "N")]
    max_streams: Option<usize>,
    /// How many exports may run at once [default: 3]
    #[arg(long, value_name = "N")]
    max_exports: Option<usize>,
}

impl LimitArgs {
    fn limits(&self) -> Limits {
        let body_bytes = self.max_body_size.map(|bytes| bytes.try_into().unwrap_or(usize::MAX));
        let mut limits = body_bytes.into_iter().fold(Limits::new(), Limits::body_bytes);
        limits = self.max_request_time.into_iter().fold(limits, Limits::request_time);
        limits = self.max_stream_time.into_iter().fold(limits, Limits::stream_time);
        limits = self.max_streams.into_iter().fold(limits, Limits::streams);
        self.max_exports.into_iter().fold(limits, Limits::exports)
    }
}

pub async fn run(common: &Common, args: Args) -> Result<()> {
    let given_key = args.token_key.as_deref().map(token::load_key).transpose()?;
    if given_key.is_some() && !common.tenant.is_empty() {
        bail!("each token names its own tenants, so --token-key takes no --tenant");
    }
    let pem_name = common.key_name.as_deref();
    let pinned = args.key.iter().map(|key| trust::keys("--key", key, pem_name));
    let pinned = pinned.collect::<Result<Vec<_>>>()?.concat();
    let listener = listen(&args.listen, given_key.is_none()).await?;
    let (log, takes_events) = open(common, &args).await?;
    store::closing(log, async |log| {
        if args.record_reads && !takes_events {
            bail!("--record-reads writes to the log, so it needs the log's --signing-key");
        }
        let key = given_key.clone().map_or_else(TokenKey::generate, Ok)?;
        let server = Server::with_tokens(log.clone(), key.clone()).limits(args.limits.limits());
        let mut server = pinned.iter().fold(server, Server::pin_key);
        server = if args.record_reads { server.record_reads() } else { server };
        let what = if takes_events { "and taking events" } else { "for reading only" };
        terminal::note(format_args!("Serving the log {} {what}, until interrupted.", log.name()));
        match given_key {
            Some(_) => serve(server, listener, "").await,
            None => serve_locally(server, listener, &key, &common.tenant).await,
        }
    })
    .await
}

pub async fn listen(address: &str, is_local: bool) -> Result<TcpListener> {
    let address = super::listening_address(address);
    let cannot = || format!("cannot listen on {address}");
    let resolved: Vec<_> = tokio::net::lookup_host(&address).await.with_context(cannot)?.collect();
    if is_local && !resolved.iter().all(|one| one.ip().is_loopback()) {
        bail!("{address} can be reached from other machines, so `sealog serve` needs --token-key");
    }
    TcpListener::bind(&*resolved).await.with_context(cannot)
}

/// Serves whoever has the link that this prints.
pub async fn serve_locally(
    server: Server,
    listener: TcpListener,
    key: &TokenKey,
    tenants: &[String],
) -> Result<()> {
    let token = Token::new("local").scope(Scope::Read).scope(Scope::Append);
    let token = key.sign(&token::for_tenants(token, tenants).lifetime(LINK_LIFETIME));
    serve(server.local_only(), listener, &format!("#token={token}")).await
}

async fn serve(server: Server, listener: TcpListener, fragment: &str) -> Result<()> {
    // Before the link, since whoever waits for the link may send a signal at once.
    let interrupted = terminal::interrupted()?;
    terminal::say(format_args!("http://{}/{fragment}", listener.local_addr()?));
    Ok(server.serve(listener, interrupted).await?)
}

/// Opens the log for writing if it can be written, and tells whether that is so.
async fn open(common: &Common, args: &Args) -> Result<(AuditLog, bool)> {
    let (key, exists) = (store::signing_key(common)?, Place::of(common)?.exists().await?);
    if args.read_only || exists && !may_write(common, key.clone()).await? {
        if common.config.is_some() {
            terminal::note(
                "warning: the settings' forwarding, publishing and retention do not run while the log is only read",
            );
        }
        return Ok((store::open(common, Access::Reading).await?.0.open_read_only().await?, false));
    }
    let (builder, store_name) = store::open(common, Access::Writing).await?;
    let mut settings = common.settings.clone();
    // The flag wins, and the file that the settings name may not be here.
    settings.signing_key = None;
    let builder = args.name.iter().fold(settings.apply(builder).await?, Builder::name);
    let log = key.into_iter().fold(builder, Builder::signer).open().await?;
    if !exists {
        terminal::note(format_args!("Made a new log in {store_name}."));
    }
    Ok((log, true))
}

/// Tries the key without migrating the store, which would lock an earlier release out.
async fn may_write(common: &Common, key: Option<sealog::SigningKey>) -> Result<bool> {
    let has_key = key.is_some();
    if has_key && !Place::of(common)?.is_outdated().await {
        return Ok(true);
    }
    let builder = match store::open(common, Access::Noting).await {
        Ok((builder, _)) => builder,
        // A role or user that may only read. Any other cause shows again when the store is read.
        Err(_) if !has_key => return Ok(false),
        Err(error) => return Err(error),
    };
    match key.into_iter().fold(builder, Builder::signer).open().await {
        Ok(log) => Ok(log.shutdown().await.map(|()| true)?),
        Err(error) if has_key || error.kind() == ErrorKind::Busy => Err(error.into()),
        Err(error) => {
            terminal::note(format_args!(
                "No events are taken: {}",
                store::with_key_hint(error, false)
            ));
            Ok(false)
        }
    }
}
