//! `sealog backup`.

use std::path::PathBuf;

use anyhow::{Result, bail};

use super::verify;
use crate::{Exit, args::Common, store, terminal, trust::Trust};

#[derive(clap::Args)]
#[group(id = "backup")]
pub struct Args {
    /// The new file
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    trust: Trust,
    /// Exit 0 despite faults that the log acknowledges
    #[arg(long)]
    accept_acknowledged: bool,
}

pub async fn run(common: &Common, args: Args) -> Result<Exit> {
    if !common.tenant.is_empty() || common.log.is_some() {
        bail!("a backup is of the whole database, so it takes no --tenant or --log");
    }
    let mut options = args.trust.options(common, false).await?;
    options = store::signing_key(common)?.iter().fold(options, |o, key| o.key(key.public_key()));
    options = if args.accept_acknowledged { options.accept_acknowledged() } else { options };
    let report =
        store::noting(common, async |log| Ok(log.backup(&args.out, options).await?)).await?;
    terminal::note(format_args!(
        "Copied the database to {}, and verified the copy:",
        args.out.display()
    ));
    verify::conclude(&report, false)
}
