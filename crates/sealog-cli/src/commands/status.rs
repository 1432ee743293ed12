//! `sealog status` and `sealog forget`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use sealog::{
    forward::DestinationStatus,
    report::{ChainStatus, Progress},
};

use crate::{
    amounts,
    args::Common,
    store,
    terminal::{self, counted, quoted},
};

pub async fn run(common: &Common, json: bool) -> Result<()> {
    let mut status = store::reading(common, async |log| Ok(log.status().await?)).await?;
    let is_named = |tenant: &String| common.tenant.is_empty() || common.tenant.contains(tenant);
    status.chains.retain(|chain| is_named(&chain.tenant));
    status.holds.retain(|hold| hold.tenant.as_ref().is_none_or(is_named));
    if json {
        return Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&status)?)?);
    }
    let chains = counted(status.chains.len() as u64, "chain", "chains");
    let disk =
        status.disk_bytes.map(|bytes| format!("; the store takes {}", amounts::bytes(bytes)));
    terminal::say(format_args!("Log {}: {chains}{}.", status.log, disk.unwrap_or_default()));
    status.chains.iter().for_each(show_chain);
    status.destinations.iter().for_each(show_destination);
    status.outbox.iter().for_each(super::track::show_outbox);
    if !status.holds.is_empty() {
        terminal::say("");
    }
    status
        .holds
        .iter()
        .for_each(|hold| terminal::say(format_args!("{hold}, since {}", hold.placed)));
    Ok(())
}

fn show_destination(status: &DestinationStatus) {
    let lag = counted(status.lag, "entry", "entries");
    let success = status.last_success.map_or("never".into(), |time| time.to_string());
    terminal::say("");
    terminal::say(format_args!(
        "destination {}: {lag} behind; last success {success}",
        status.name
    ));
    if status.failures > 0 {
        terminal::say(format_args!(
            "  {} in a row",
            counted(status.failures, "failure", "failures")
        ));
    }
    super::forward::shortfalls(status)
        .iter()
        .for_each(|line| terminal::say(format_args!("  {line}")));
}

fn show_chain(chain: &ChainStatus) {
    let (tenant, size) = (quoted(&chain.tenant), amounts::bytes(chain.bytes));
    let line = |what: &str, text: String| terminal::say(format_args!("  {what:<10} {text}"));
    terminal::say("");
    terminal::say(format_args!(
        "tenant {tenant}: {}, about {size}",
        terminal::entry_range(chain.oldest, chain.size)
    ));
    line(
        "oldest",
        chain.oldest_recorded.map_or("unreadable".into(), |time| format!("recorded {time}")),
    );
    if chain.published.is_empty() {
        line("published", "never".into());
    }
    for (what, all) in [
        ("published", &chain.published),
        ("witnessed", &chain.witnessed),
        ("archived", &chain.archived),
    ] {
        for Progress { name, through, time, .. } in all {
            let time = time.map(|time| format!(" at {time}")).unwrap_or_default();
            line(what, format!("through {through}{time}: {name}"));
        }
    }
    let verified = chain.verified.as_ref().map(|last| {
        format!(
            "through {} at {}: {}",
            last.through,
            last.time,
            format!("{:?}", last.verdict).to_lowercase()
        )
    });
    line("verified", verified.unwrap_or("no record".into()));
    chain.future_entries.iter().for_each(|entries| line("warning", entries.to_string()));
}

pub async fn forget(common: &Common, name: &str) -> Result<()> {
    if !common.tenant.is_empty() || common.log.is_some() {
        bail!("a name is forgotten for the whole store, so this takes no --tenant or --log");
    }
    // Paths are kept in full.
    let (kind, path) = name.split_at(
        ["file:", "sqlite:"]
            .iter()
            .find(|kind| name.starts_with(**kind))
            .map_or(0, |kind| kind.len()),
    );
    let in_full = [std::path::absolute(path), std::fs::canonicalize(path)];
    let in_full = in_full.iter().flatten().map(|path| format!("{kind}{}", path.display()));
    let forget = async |log: &sealog::AuditLog| {
        for name in [name.into()].into_iter().chain(in_full) {
            if log.forget(&name).await? {
                return Ok(true);
            }
        }
        Ok(false)
    };
    if !store::noting(common, forget).await? {
        bail!(
            "the store knows nothing of that name; give it as `sealog status` shows it, or a backup's path"
        );
    }
    Ok(())
}
