//! `sealog checkpoint`, and reading what it printed.

use std::{
    io::{self, Write},
    path::Path,
};

use anyhow::{Context, Result, bail};
use sealog::{Checkpoint, DEFAULT_TENANT, Json, MAX_LINE_BYTES};

use crate::{
    Exit,
    args::Common,
    input::decode::Source,
    store,
    terminal::{self, quoted},
};

pub async fn run(common: &Common, all: bool) -> Result<Exit> {
    if all && !common.tenant.is_empty() {
        bail!("give either --all or --tenant");
    }
    let tenant = common.one_tenant()?.unwrap_or(DEFAULT_TENANT);
    let checkpoints = store::reading(common, async |log| match all {
        true => Ok(log.checkpoints().await?),
        false => Ok(Vec::from_iter(log.tenant(tenant).checkpoint().await?)),
    });
    let checkpoints = checkpoints.await?;
    if checkpoints.is_empty() {
        terminal::note(match all {
            true => "The log has no entries, so it has no checkpoint.".into(),
            false => format!(
                "Tenant {} has no entries, so it has no checkpoint; --tenant or --all picks \
                 others.",
                quoted(tenant)
            ),
        });
        return Ok(Exit::UnprovenOrEmpty);
    }
    let mut out = io::stdout().lock();
    for checkpoint in checkpoints {
        match all {
            true => writeln!(
                out,
                "{}",
                Json::object([("checkpoint", Json::string(checkpoint.as_str()))])?
            )?,
            false => write!(out, "{checkpoint}")?,
        }
    }
    Ok(Exit::Done)
}

/// Reads a file of one note, or of the lines that `--all` prints.
pub fn read(path: &Path) -> Result<Vec<Checkpoint>> {
    let source = Source::new(path)?;
    let text = source.small_text(MAX_LINE_BYTES)?;
    if !text.trim_start().starts_with("{\"") {
        return Ok(vec![text.parse().with_context(|| source.name.clone())?]);
    }
    let checkpoint = |line: &str| -> Result<Checkpoint> {
        let members = line.parse::<Json>()?.members().unwrap_or_default();
        let (_, note) = members
            .into_iter()
            .find(|(name, _)| name == "checkpoint")
            .context("not a checkpoint")?;
        Ok(note.to_text().parse()?)
    };
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
    lines
        .map(|(number, line)| {
            checkpoint(line).with_context(|| format!("{} line {number}", source.name))
        })
        .collect()
}
