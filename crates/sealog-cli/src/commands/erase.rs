//! `sealog erase`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use sealog::{AuditLog, Copies, Erase, EraseReport, NearMisses, Storage, report::Mention};

use super::verify::archive_locations;
use crate::{
    Exit,
    args::Common,
    destroying::{self, Consent, Outcome},
    store,
    terminal::{self, counted},
};

/// A dry run lists all that the report has.
const NEAR_MISSES_SHOWN: usize = 20;

#[derive(clap::Args)]
#[group(id = "erase")]
pub struct Args {
    /// The person's id
    #[arg(long, value_name = "ID")]
    subject: String,
    /// Another name of the same person, such as an e-mail address
    #[arg(long, value_name = "NAME")]
    alias: Vec<String>,
    /// Also erase the near misses: the name in another letter case, inside a longer word, or as a
    /// bare number
    #[arg(long)]
    near_misses: bool,
    /// Keep the near misses, having checked that they are not the person
    #[arg(long, conflicts_with = "near_misses")]
    keep_near_misses: bool,
    /// Also replace the archives in this place that name the person; repeat it for each place
    #[arg(long, value_name = "PLACE")]
    archive: Vec<PathBuf>,
    /// Also look in this mirror for entries that the log has pruned; repeat it for each mirror
    #[arg(long, value_name = "STORE")]
    mirror: Vec<PathBuf>,
    /// Who asked for it; not recorded if it names the person
    #[arg(long, value_name = "WHO")]
    by: Option<String>,
    /// Why, such as the request's number; likewise
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Leave stray bytes in the store to the next erasure, which saves time in a series
    #[arg(long)]
    defer_scrub: bool,
    #[command(flatten)]
    consent: Consent,
}

pub async fn run(common: &Common, args: Args) -> Result<Exit> {
    let mut erase = args.alias.iter().fold(Erase::subject(&args.subject), Erase::alias);
    erase = common.tenant.iter().fold(erase, Erase::tenant);
    erase = args.reason.iter().fold(args.by.iter().fold(erase, Erase::by), Erase::reason);
    erase = erase.near_misses(match (args.near_misses, args.keep_near_misses) {
        (true, _) => NearMisses::Erase,
        (_, true) => NearMisses::Keep,
        _ => NearMisses::Report,
    });
    if args.defer_scrub {
        erase = erase.defer_scrub();
    }
    let mut locations = archive_locations(&args.archive)?;
    if let Some(table) = &common.settings.archive {
        locations.push(Storage::new(common.settings.locate(&table.to))?);
    }
    let mirrors = open_mirrors(common, &args.mirror).await?;
    let copies = locations.into_iter().fold(Copies::new(), Copies::archives);
    let copies = mirrors.iter().fold(copies, |copies, (name, log)| copies.mirror(name, log));
    let work = async |log: &AuditLog, is_dry: bool| {
        let erase = if is_dry { erase.clone().dry_run() } else { erase.clone() };
        Ok(show(&log.erase_with(erase, &copies).await?, is_dry, args.keep_near_misses))
    };
    let exit = args.consent.run(common, work).await;
    for (_, mirror) in mirrors {
        mirror.shutdown().await?;
    }
    exit
}

/// The mirrors that are named, and the SQLite files that the log is forwarded to.
async fn open_mirrors(common: &Common, named: &[PathBuf]) -> Result<Vec<(String, AuditLog)>> {
    let known = store::reading(common, async |log| Ok(log.destinations().await?)).await?;
    let files = known.iter().filter_map(|one| one.name.strip_prefix("sqlite:")).map(Path::new);
    let files = files.map(Path::to_owned);
    let mut mirrors = Vec::new();
    for (store, is_named) in
        named.iter().map(|one| (one.clone(), true)).chain(files.map(|one| (one, false)))
    {
        let opened = async {
            let (builder, name) =
                store::open(&Common { store, log: None, ..common.clone() }, store::Access::Reading)
                    .await?;
            anyhow::Ok((name, builder.open_read_only().await?))
        };
        match opened.await {
            Ok(mirror) => mirrors.push(mirror),
            Err(error) if is_named => return Err(error).context("cannot read the mirror"),
            Err(error) => terminal::note(format_args!(
                "warning: a mirror is not searched, so erase again once it can be read: {error}"
            )),
        }
    }
    Ok(mirrors)
}

fn list<'a>(mentions: impl Iterator<Item = &'a Mention>) {
    for Mention { origin, seq, field, excerpt, copy, .. } in mentions {
        let copy = copy.as_ref().map(|copy| format!(", in {copy}")).unwrap_or_default();
        let line = format!("  {seq}@{origin}  {field}: {excerpt:?}{copy}");
        terminal::say(terminal::escaped(&line));
    }
}

fn show(report: &EraseReport, is_dry: bool, keeps_near_misses: bool) -> Outcome {
    let entries = |count| counted(count, "entry", "entries");
    terminal::say(format_args!(
        "{} {} and {}, in {}.",
        if is_dry { "Would erase" } else { "Erased" },
        counted(report.actor_parts, "actor part", "actor parts"),
        counted(report.data_parts, "data part", "data parts"),
        entries(report.entries)
    ));
    let erased = || report.mentions.iter().filter(|one| one.is_erased && is_dry);
    list(erased());
    if is_dry && (erased().count() as u64) < report.entries {
        terminal::say("  and more, which `sealog query --person` lists.");
    }
    if report.waiting > 0 {
        let rows = counted(report.waiting, "row", "rows");
        terminal::say(format_args!(
            "Would first drain {rows} of the outbox, and search those too."
        ));
    }
    for file in &report.archives {
        let verb = if is_dry { "Would replace" } else { "Replaced" };
        terminal::say(format_args!("{verb} the archive {}.", terminal::escaped(file)));
    }
    for (hold, count) in &report.held {
        terminal::say(format_args!("Kept {}, for {hold}.", entries(*count)));
    }
    if report.near_misses > 0 {
        let count = counted(report.near_misses, "near miss", "near misses");
        terminal::say(format_args!("Kept {count}, in which the person may be named:"));
        let kept = report.mentions.iter().filter(|one| one.is_near_miss && !one.is_erased);
        let shown = if is_dry { usize::MAX } else { NEAR_MISSES_SHOWN };
        list(kept.clone().take(shown));
        if (kept.take(shown).count() as u64) < report.near_misses {
            terminal::say("  and more, which `sealog query --person --near-misses` lists.");
        }
        if !keeps_near_misses {
            terminal::say(
                "The erasure is incomplete until you decide: erase them with --near-misses, or keep \
                 them with --keep-near-misses. --alias erases one spelling.",
            );
        }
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
    if report.copies.iter().any(|copy| copy.starts_with("the archives in")) {
        terminal::say(
            "Those archives were not searched. To erase there too, pass --archive PLACE.",
        );
    }
    let exit = match destroying::problems(&report.problems) {
        Exit::Done if !report.is_complete() && !is_dry => Exit::Failed,
        exit => exit,
    };
    Outcome { entries: report.entries + report.waiting, exit }
}
