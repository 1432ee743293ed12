//! `sealog checkpoint`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use sealog::{DEFAULT_TENANT, Json};

use crate::{
    Exit,
    args::Common,
    store,
    terminal::{self, quoted},
};

pub async fn run(common: &Common, all: bool) -> Result<Exit> {
    if all && !common.tenant.is_empty() {
        bail!("give either --all or --tenant");
    }
    let tenant = common.one_tenant()?.unwrap_or(DEFAULT_TENANT);
    let found = store::reading(common, async |log| match all {
        true => Ok((log.checkpoints().await?, log.handovers().await?)),
        false => Ok((Vec::from_iter(log.tenant(tenant).checkpoint().await?), Vec::new())),
    });
    let (checkpoints, handovers) = found.await?;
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
    let handovers = handovers.iter().map(|note| ("handover", note.as_str()));
    for (kind, note) in
        handovers.chain(checkpoints.iter().map(|note| ("checkpoint", note.as_str())))
    {
        match all {
            true => writeln!(out, "{}", Json::object([(kind, Json::string(note))])?)?,
            false => write!(out, "{note}")?,
        }
    }
    Ok(Exit::Done)
}
