//! `sealog forward`.

use std::time::Duration;

use anyhow::{Result, bail};
use sealog::{
    AuditLog,
    forward::{Destination, DestinationStatus},
};

use crate::{
    Exit, amounts,
    args::{Common, Matching},
    destination::{self, Target},
    store,
    terminal::{self, counted, quoted},
};

#[derive(clap::Args)]
#[group(id = "forward")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Keep forwarding, through any failure, until interrupted
    #[arg(long)]
    follow: bool,
    /// What the store keeps the progress under [default: from DEST, without its secrets]
    #[arg(long)]
    name: Option<String>,
    /// Leave out the parts that can name a person
    #[arg(long)]
    without_parts: bool,
    /// If the destination is new, pass over the entries that are there already
    #[arg(long)]
    only_new: bool,
    /// Send again the entries that it refused
    #[arg(long)]
    resend: bool,
    /// Forget those entries, so that pruning no longer waits for them
    #[arg(long, conflicts_with = "resend")]
    give_up: bool,
    /// How long after this process has died another may take over
    #[arg(long, value_name = "SPAN", default_value = "15s", value_parser = amounts::span)]
    takeover_after: Duration,
    #[command(flatten)]
    matching: Matching,
}

pub async fn run(common: &Common, args: Args) -> Result<Exit> {
    let query = args.matching.query(common)?;
    let selects = query.has_filters() || !common.tenant.is_empty() || common.log.is_some();
    if selects && args.name.is_none() {
        bail!(
            "what a filter passes over is never sent under that name, so give this one its own --name"
        );
    }
    store::noting(common, async |log| {
        let opened = destination::open(common, &args.target).await?;
        let name = args.name.clone().unwrap_or(opened.name);
        let mut to = Destination::new(&name, opened.forwarder)
            .filter(query)
            .takeover_after(args.takeover_after);
        if args.without_parts {
            to = to.without_parts();
        }
        if args.only_new {
            to = to.only_new();
        }
        let exit = deliver(log, &to, &args).await;
        to.close().await?;
        exit
    })
    .await
}

async fn deliver(log: &AuditLog, to: &Destination, args: &Args) -> Result<Exit> {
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
    let report = log.forward(to).await?;
    let delivered = counted(report.delivered, "entry", "entries");
    terminal::say(format_args!("Forwarded {delivered} to {}.", to.name()));
    shortfalls(&report.status).iter().for_each(|line| terminal::say(format_args!("  {line}")));
    Ok(if report.status.undelivered.is_empty() { Exit::Done } else { Exit::Failed })
}

/// What a destination lacks, a line each.
pub fn shortfalls(status: &DestinationStatus) -> Vec<String> {
    let (mut lines, entries) = (Vec::new(), |count| counted(count, "entry", "entries"));
    for run in status.undelivered.iter().take(10) {
        let (from, to, tenant) = (run.from, run.to, quoted(&run.origin.tenant()));
        let which =
            if from == to { format!("entry {from}") } else { format!("entries {from} to {to}") };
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
