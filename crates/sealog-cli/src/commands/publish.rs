//! `sealog publish`.

use std::{
    io::{self, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, bail};
use sealog::{AuditLog, ErrorKind, Publication, Storage, Witness};

use crate::{
    Exit,
    args::Common,
    store,
    terminal::{self, counted},
    trust,
};

const PROBLEMS_SHOWN: usize = 20;

#[derive(clap::Args)]
#[group(id = "publish")]
pub struct Args {
    /// A directory, or s3://bucket/prefix, gs://bucket/prefix or az://container/prefix
    #[arg(long, value_name = "PLACE", required_unless_present = "witness")]
    to: Vec<PathBuf>,
    /// A witness to cosign: its public key, or a file that holds it, and its URL
    #[arg(long, value_name = "KEY=URL")]
    witness: Vec<String>,
}

pub fn publication(places: &[PathBuf], witnesses: &[String]) -> Result<Publication> {
    let mut publication = Publication::new();
    for place in places {
        publication = publication.to(Storage::new(place)?);
    }
    for witness in witnesses {
        let at = ["=https://", "=http://"].iter().filter_map(|start| witness.find(start)).min();
        let (key, url) = witness.split_at(
            at.context("--witness takes KEY=URL, such as w.pub=https://witness.example")?,
        );
        let [key] = &*trust::keys("--witness", key, None)? else {
            bail!("--witness {key} holds several keys; a witness has one");
        };
        publication =
            publication.witness(Witness::new(&url[1..], key.clone()).context("--witness")?);
    }
    Ok(publication)
}

pub async fn run(common: &Common, args: Args) -> Result<Exit> {
    if !common.tenant.is_empty() {
        bail!("publish covers every tenant, which is how a vanished one is noticed");
    }
    let publication = publication(&args.to, &args.witness)?;
    let publish = async |log: &AuditLog| Ok(log.publish(&publication).await?);
    let report = match common.signing_key {
        // With the key, only heads that it signed go out.
        Some(_) => store::writing(common, publish).await?,
        None => store::noting(common, publish).await?,
    };
    if report.chains == 0 && report.is_complete() {
        terminal::note("The log has no entries, so it has no checkpoint.");
        return Ok(Exit::UnprovenOrEmpty);
    }
    let mut done = vec![counted(report.chains, "chain", "chains")];
    if !args.to.is_empty() {
        done.push(counted(report.written, "new checkpoint written", "new checkpoints written"));
    }
    if !args.witness.is_empty() {
        done.push(counted(report.cosigned, "cosignature", "cosignatures"));
    }
    let mut problems = report.problems;
    problems.sort_by_key(|problem| problem.kind() != ErrorKind::Forked);
    problems
        .iter()
        .take(PROBLEMS_SHOWN)
        .for_each(|problem| terminal::error(&problem.clone().into()));
    if let more @ 1.. = problems.len().saturating_sub(PROBLEMS_SHOWN) {
        terminal::note(format_args!("and {more} more."));
    }
    // Whoever stopped reading must still get a fork from the exit code.
    let _ = writeln!(io::stdout(), "{}.", done.join("; "));
    Ok(match problems.first().map(sealog::Error::kind) {
        None => Exit::Done,
        Some(ErrorKind::Forked) => Exit::Tampered,
        Some(_) => Exit::Failed,
    })
}
