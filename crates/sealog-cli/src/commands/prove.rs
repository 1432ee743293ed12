//! `sealog prove`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use sealog::DEFAULT_TENANT;

use crate::{args::Common, store, trust};

#[derive(clap::Args)]
#[group(id = "prove")]
pub struct Args {
    /// Prove this entry, as a C2SP tlog-proof
    #[arg(long, value_name = "N", required_unless_present = "consistency")]
    seq: Option<u64>,
    /// Prove that the chain goes on from this checkpoint
    #[arg(long, value_name = "OLD_CHECKPOINT", conflicts_with = "seq")]
    consistency: Option<PathBuf>,
    /// Lead to this checkpoint, or the latest in a published place [default: the present one]
    #[arg(long, value_name = "PLACE")]
    checkpoint: Option<PathBuf>,
    /// Lead to the latest cosigned checkpoint
    #[arg(long, conflicts_with = "checkpoint")]
    witnessed: bool,
}

pub async fn run(common: &Common, args: Args) -> Result<()> {
    let read = async |place: &Option<PathBuf>| match place {
        Some(place) => trust::one_checkpoint(common, place).await.map(Some),
        None => Ok(None),
    };
    let (old, mut to) = (read(&args.consistency).await?, read(&args.checkpoint).await?);
    let (tenant, seq) = (common.one_tenant()?.unwrap_or(DEFAULT_TENANT), args.seq.unwrap_or(0));
    let proof = store::reading(common, async |log| {
        if args.witnessed {
            let tenant = old.as_ref().map_or(tenant.into(), |old| old.origin().tenant());
            let own = trust::witnessed(log)
                .await?
                .into_iter()
                .find(|one| one.origin().tenant() == tenant);
            to = Some(own.context("no witness has cosigned that tenant's chain")?);
        }
        Ok(match (&old, &to) {
            (Some(old), to) => log.prove_consistency(old, to.as_ref()).await?.to_string(),
            (None, Some(to)) => log.prove_at(seq, to).await?.to_string(),
            (None, None) => log.tenant(tenant).prove(seq).await?.to_string(),
        })
    });
    Ok(write!(io::stdout(), "{}", proof.await?)?)
}
