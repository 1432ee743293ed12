//! `sealog erase`.

use anyhow::Result;
use sealog::{Erase, EraseReport};

use crate::{
    Exit,
    args::Common,
    destroying::{self, Consent, Outcome},
    terminal::{self, counted},
};

#[derive(clap::Args)]
#[group(id = "erase")]
pub struct Args {
    /// The person's id
    #[arg(long, value_name = "ID")]
    subject: String,
    /// Another name of the same person, such as an e-mail address
    #[arg(long, value_name = "NAME")]
    alias: Vec<String>,
    /// Who asked for it; not recorded if it names the person
    #[arg(long, value_name = "WHO")]
    by: Option<String>,
    /// Why, such as the request's number; likewise
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Leave rewriting a SQLite file, for which appends wait, to the next erasure
    #[arg(long)]
    defer_scrub: bool,
    #[command(flatten)]
    consent: Consent,
}

pub async fn run(common: &Common, args: Args) -> Result<Exit> {
    let mut erase = args.alias.iter().fold(Erase::subject(args.subject), Erase::alias);
    erase = common.tenant.iter().fold(erase, Erase::tenant);
    erase = args.reason.iter().fold(args.by.iter().fold(erase, Erase::by), Erase::reason);
    if args.defer_scrub {
        erase = erase.defer_scrub();
    }
    let work = async |log: &sealog::AuditLog, is_dry: bool| {
        let erase = if is_dry { erase.clone().dry_run() } else { erase.clone() };
        Ok(show(&log.erase(erase).await?, is_dry))
    };
    args.consent.run(common, work).await
}

fn show(report: &EraseReport, is_dry: bool) -> Outcome {
    let entries = |count| counted(count, "entry", "entries");
    terminal::say(format_args!(
        "{} {} and {}, in {}.",
        if is_dry { "Would erase" } else { "Erased" },
        counted(report.actor_parts, "actor part", "actor parts"),
        counted(report.data_parts, "data part", "data parts"),
        entries(report.entries)
    ));
    for (hold, count) in &report.held {
        terminal::say(format_args!("Kept {}, for {hold}.", entries(*count)));
    }
    if report.unerasable > 0 {
        terminal::say(format_args!(
            "The id, action, source or resource type of {} names the person, and can never be erased.",
            entries(report.unerasable)
        ));
    }
    terminal::say("Copies may remain in:");
    report.copies.iter().for_each(|copy| terminal::say(format_args!("  - {copy}")));
    terminal::say("  - any export, or backup by another tool");
    let exit = match destroying::problems(&report.problems) {
        Exit::Done if !report.is_complete() && !is_dry => Exit::Failed,
        exit => exit,
    };
    Outcome { entries: report.entries, exit }
}
