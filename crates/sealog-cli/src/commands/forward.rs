//! `sealog forward`.

use std::{env, path::PathBuf};

use anyhow::{Result, bail};
use futures_util::future::join_all;
use sealog::{
    AuditLog, Settings,
    config::{ForwardTable, Size, Span},
    forward::{Destination, DestinationStatus},
};

use crate::{
    Exit,
    args::{Common, Matching},
    destroying, store,
    terminal::{self, counted, quoted},
    trust,
};

const TOKEN_VARIABLE: &str = "SEALOG_FORWARD_TOKEN";
const FORMS: &str = "\
file:PATH                         an NDJSON file, rotated
stdout                            standard output, as NDJSON
sqlite:PATH, postgres://…         a mirror
webhook+https://HOST/PATH         a webhook; or just https
otlp+https://HOST:4318            OpenTelemetry
splunk+https://HOST:8088          Splunk's HTTP Event Collector
elastic+https://HOST/INDEX        Elasticsearch; or elasticsearch+https, opensearch+https
azure+https://HOST/dataCollectionRules/ID/streams/NAME
syslog+tcp://HOST:PORT            syslog; or syslog+tls, syslog+udp

A URL may end in an option:
#format=json                      a webhook gets one JSON document, as Standard Webhooks expects
#framing=newline                  syslog messages end with a newline rather than start with a length
#time=sent                        OpenTelemetry records are dated when they are sent, as Loki needs
#audience=URL                     what Sentinel's token is for, if its host does not tell

Without it, every [[forward]] of --config is served.";

#[derive(clap::Args)]
#[group(id = "forward")]
pub struct Args {
    /// Where to; --help lists the forms [default: each of --config]
    #[arg(long, value_name = "DEST", env = "SEALOG_FORWARD_TO", hide_env_values = true, long_help = FORMS)]
    to: Option<String>,
    /// Keep forwarding, through any failure, until interrupted
    #[arg(long)]
    follow: bool,
    /// What the store keeps the progress under [default: from DEST, without its secrets]
    #[arg(long)]
    name: Option<String>,
    /// Send again the entries that it refused
    #[arg(long)]
    resend: bool,
    /// Forget those entries, so that pruning no longer waits for them
    #[arg(long, conflicts_with = "resend")]
    give_up: bool,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    matching: Matching,
}

#[derive(clap::Args)]
#[group(id = "destination", requires = "to")]
struct Options {
    /// Leave out the parts that can name a person
    #[arg(long)]
    without_parts: bool,
    /// If the destination is new, pass over the entries that are there already
    #[arg(long)]
    only_new: bool,
    /// How long after this process has died another may take over [default: 15s]
    #[arg(long, value_name = "SPAN")]
    takeover_after: Option<Span>,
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
    #[arg(long, value_name = "SIZE")]
    max_size: Option<Size>,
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

impl Args {
    fn table(&self, common: &Common, to: &str) -> Result<ForwardTable> {
        let (mut table, given) = (ForwardTable::default(), &self.options);
        (table.to, table.name) = (to.into(), self.name.clone());
        (table.token_file, table.header_file) =
            (given.token_file.clone(), given.header_file.clone());
        let needs_token = to.starts_with("splunk")
            || env::var(TOKEN_VARIABLE).is_ok_and(|token| !token.is_empty());
        table.token_variable = needs_token.then(|| TOKEN_VARIABLE.into());
        (table.ca, table.max_size, table.cef) = (given.ca.clone(), given.max_size, given.cef);
        (table.managed_identity, table.follow_pruning) =
            (given.managed_identity, given.follow_pruning);
        (table.without_parts, table.only_new) = (given.without_parts, given.only_new);
        table.takeover_after = given.takeover_after;
        for key in &given.key {
            let keys = trust::keys("--key", key, common.key_name.as_deref())?;
            table.keys.extend(keys.iter().map(ToString::to_string));
        }
        Ok(table)
    }

    /// Whether entries may go to standard output, which must then hold nothing else.
    fn takes_stdout(&self, common: &Common) -> bool {
        let Some(to) = &self.to else {
            return common.settings.forward.iter().any(ForwardTable::is_stdout);
        };
        let mut table = ForwardTable::default();
        table.to = to.clone();
        table.is_stdout()
    }

    async fn destinations(&self, common: &Common) -> Result<Vec<Destination>> {
        let query = self.matching.query(common)?;
        let selects = query.has_filters() || !common.tenant.is_empty() || common.log.is_some();
        if selects && (self.name.is_none() || self.to.is_none()) {
            bail!(
                "a destination with a filter or --tenant keeps its own progress, so give --to its own --name"
            );
        } else if let Some(to) = &self.to {
            let mut flags = Settings::default();
            (flags.signing_key, flags.key_name) =
                (common.signing_key.clone(), common.key_name.clone());
            return Ok(vec![flags.destination(&self.table(common, to)?).await?.filter(query)]);
        }
        let mut all = Vec::new();
        for table in &common.settings.forward {
            all.push(common.settings.destination(table).await?);
        }
        all.retain(|to| self.name.as_ref().is_none_or(|name| name == to.name()));
        if all.is_empty() {
            bail!(
                "say where to: --to, or a [[forward]] in --config, of that --name if you give one"
            );
        }
        Ok(all)
    }
}

pub async fn run(common: &Common, args: Args) -> Result<Exit> {
    store::noting(common, async |log| {
        let destinations = args.destinations(common).await?;
        let say = if args.takes_stdout(common) { terminal::note } else { terminal::say };
        let delivered = destinations.iter().map(async |to| {
            let exit = deliver(log, to, &args, say).await;
            to.close().await.map_err(Into::into).and(exit)
        });
        let (mut exit, mut failures) = (Exit::Done, Vec::new());
        for outcome in join_all(delivered).await {
            match outcome {
                Ok(Exit::Done) => {}
                Ok(other) => exit = other,
                Err(error) => failures.push(error.downcast::<sealog::Error>()?),
            }
        }
        Ok(if failures.is_empty() { exit } else { destroying::problems(&failures) })
    })
    .await
}

async fn deliver(log: &AuditLog, to: &Destination, args: &Args, say: fn(String)) -> Result<Exit> {
    if args.resend {
        log.resend_undelivered(to.name()).await?;
    } else if args.give_up {
        log.give_up_undelivered(to.name()).await?;
    }
    if args.follow {
        let interrupted = terminal::interrupted()?;
        terminal::note(format_args!("Forwarding to {} until interrupted.", to.name()));
        log.forward_until(to, interrupted).await?;
        return Ok(Exit::Done);
    }
    let report = log.forward(to).await.inspect_err(|_| {
        terminal::note(format_args!(
            "Pruning waits for it, until `sealog forget {}`.",
            quoted(to.name())
        ));
    })?;
    let delivered = counted(report.delivered, "entry", "entries");
    say(format!("Forwarded {delivered} to {}.", to.name()));
    shortfalls(&report.status).iter().for_each(|line| say(format!("  {line}")));
    Ok(if report.status.undelivered.is_empty() { Exit::Done } else { Exit::Failed })
}

/// What a destination lacks, a line each.
pub fn shortfalls(status: &DestinationStatus) -> Vec<String> {
    let (mut lines, entries) = (Vec::new(), |count| counted(count, "entry", "entries"));
    for run in status.undelivered.iter().take(10) {
        let (from, to, tenant) = (run.from, run.to, quoted(&run.origin.tenant()));
        let which = terminal::entry_range(from, to);
        lines.push(format!("undelivered: {which} of tenant {tenant}"));
    }
    if !status.undelivered.is_empty() {
        let all = status
            .undelivered
            .iter()
            .fold(0u64, |sum, run| sum.saturating_add(run.to - run.from + 1));
        lines.push(format!(
            "{} undelivered in all; forward with --resend, or --give-up",
            entries(all)
        ));
    }
    lines.extend(status.last_error.iter().map(|error| format!("last error: {error}")));
    if status.shortened > 0 {
        lines.push(format!("{} went without parts, being too large", entries(status.shortened)));
    }
    if status.missed > 0 {
        lines.push(format!("{} had left the store before being sent", entries(status.missed)));
    }
    lines
}
