//! `sealog archive`.

use std::{
    fs,
    io::{self, Write},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use sealog::{Archives, Archiving, AuditLog, Expiry, ExpiryReport, Manifest, Retention, Storage};

use super::{
    prune,
    query::{self, Source},
};
use crate::{
    Exit, amounts,
    args::{Common, Range},
    destroying::{self, Consent, Outcome},
    store,
    terminal::{self, counted, quoted},
    trust,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Write closed months, or a range, as compressed exports with signed manifests
    Create {
        #[command(flatten)]
        place: Place,
        /// Archive the months that are at least so many before this one [default: 2]
        #[arg(long, value_name = "N", conflicts_with_all = ["from", "to"],
            value_parser = clap::value_parser!(u32).range(1..))]
        months_back: Option<u32>,
        /// Archive only this UTC month, which must have ended
        #[arg(long, value_name = "YYYY-MM", conflicts_with_all = ["months_back", "from", "to"],
            value_parser = year_and_month)]
        month: Option<(u16, u8)>,
        #[command(flatten)]
        range: Range,
        /// Who does it, for the manifests
        #[arg(long, value_name = "WHO")]
        by: Option<String>,
        /// The policy that they are kept under, such as SOX-7y
        #[arg(long)]
        label: Option<String>,
        /// Only say what would be archived
        #[arg(long)]
        dry_run: bool,
    },
    /// Remove from the store what is in archives, once each has been read back and verified
    Purge {
        #[command(flatten)]
        place: Place,
        /// How long an archive must have existed [default: 1d]
        #[arg(long, value_name = "SPAN", value_parser = amounts::span)]
        purge_after: Option<Duration>,
        /// Only entries that were also recorded longer ago, such as 1y
        #[arg(long, value_name = "SPAN", value_parser = amounts::span)]
        older_than: Option<Duration>,
        #[command(flatten)]
        consent: Consent,
    },
    /// Delete the oldest archives once their time is up, and record that in the log
    #[command(group = clap::ArgGroup::new("limit").required(true))]
    Expire {
        #[command(flatten)]
        place: Place,
        /// The archives whose last entry was recorded longer ago, such as 7y
        #[arg(long, value_name = "SPAN", value_parser = amounts::span, group = "limit")]
        older_than: Option<Duration>,
        /// The archives that end with this entry or before it, of the default tenant or --tenant
        #[arg(long, value_name = "SEQ", group = "limit")]
        through: Option<u64>,
        /// The archives were moved here from the place that they were written to
        #[arg(long)]
        moved: bool,
        /// Who does it, for the log's entry
        #[arg(long, value_name = "WHO")]
        by: Option<String>,
        /// Why, for the log's entry
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
        #[command(flatten)]
        consent: Consent,
    },
    /// List the archives in a place
    List {
        #[command(flatten)]
        place: Place,
        /// One JSON line each
        #[arg(long)]
        json: bool,
    },
    /// List archived entries
    #[command(mut_arg("follow", |follow| follow.hide(true)))]
    Query {
        #[command(flatten)]
        place: Place,
        #[command(flatten)]
        query: Box<query::Args>,
    },
    /// Count archived entries, in all or by a field
    Count {
        #[command(flatten)]
        place: Place,
        #[command(flatten)]
        count: Box<query::CountArgs>,
    },
}

#[derive(clap::Args)]
pub struct Place {
    /// A directory, or s3://bucket/prefix, gs://bucket/prefix or az://container/prefix [default:
    /// [archive] in --config]
    place: Option<PathBuf>,
}

impl Place {
    fn path(&self, common: &Common) -> Result<PathBuf> {
        let set = common.settings.archive.as_ref().map(|table| common.settings.locate(&table.to));
        self.place.clone().or(set).context("name the archives' PLACE, or set [archive] in --config")
    }

    fn archiving(&self, common: &Common) -> Result<Archiving> {
        // Another place leaves the other settings as they are.
        let mut settings = common.settings.clone();
        if let Some((table, place)) = settings.archive.as_mut().zip(self.place.clone()) {
            (table.to, settings.folder) = (place, PathBuf::new());
        }
        let archiving = match settings.archiving()? {
            Some(archiving) => archiving,
            None => Archiving::to(Storage::new(self.path(common)?)?),
        };
        Ok(common.tenant.iter().fold(archiving, Archiving::tenant))
    }

    async fn open(&self, common: &Common) -> Result<Archives> {
        let place = self.path(common)?;
        let archives = Archives::open(Storage::new(&place)?).await?;
        if archives.list().next().is_none() {
            bail!("{} holds no archive", place.display());
        }
        Ok(archives)
    }
}

pub async fn run(common: &Common, command: Command) -> Result<Exit> {
    match command {
        Command::Create { place, months_back, month, range, by, label, dry_run } => {
            let mut archiving =
                months_back.into_iter().fold(place.archiving(common)?, Archiving::months_back);
            archiving =
                month.into_iter().fold(archiving, |all, (year, month)| all.month(year, month));
            archiving = range.if_given()?.into_iter().fold(archiving, Archiving::range);
            archiving =
                label.iter().fold(by.iter().fold(archiving, Archiving::by), Archiving::label);
            if dry_run {
                return create(common, archiving.dry_run(), true).await;
            }
            let (exit, path) = (create(common, archiving, false).await?, place.path(common)?);
            // Or `purge` would take the place for a mistyped one until the first month has closed.
            if trust::require_place(&path).is_err() {
                fs::create_dir_all(&path).with_context(|| path.display().to_string())?;
            }
            Ok(exit)
        }
        Command::Purge { place, purge_after, older_than, consent } => {
            let keeps = common.settings.archive.as_ref().is_some_and(|table| table.keep_entries);
            if keeps && purge_after.is_none() {
                bail!("the settings say keep_entries; to purge all the same, pass --purge-after");
            }
            trust::require_place(&place.path(common)?)?;
            let archiving =
                purge_after.into_iter().fold(place.archiving(common)?, Archiving::purge_after);
            let set = common.settings.retention.as_ref().map(Retention::from);
            let retention = match older_than {
                Some(age) => Some(set.unwrap_or_default().max_age(age)),
                None => set,
            };
            let work = async |log: &AuditLog, is_dry: bool| {
                destroying::require_introduced(common, log).await?;
                let archiving =
                    if is_dry { archiving.clone().dry_run() } else { archiving.clone() };
                let report = log.purge_archived(&archiving, retention.clone()).await?;
                if report.chains.is_empty() && report.problems.is_empty() {
                    terminal::note(
                        "No chain's oldest entries are in an archive that is as old as --purge-after.",
                    );
                }
                Ok(prune::show(&report, is_dry))
            };
            consent.run(common, work).await
        }
        Command::Expire { place, older_than, through, moved, by, reason, consent } => {
            let path = place.path(common)?;
            trust::require_place(&path)?;
            let expiry = older_than.map(Expiry::older_than).or(through.map(Expiry::through));
            let expiry = expiry.context("give --older-than SPAN or --through SEQ")?;
            let expiry = if moved { expiry.moved() } else { expiry };
            let expiry = common.log.iter().fold(expiry, Expiry::log);
            let expiry = reason.iter().fold(by.iter().fold(expiry, Expiry::by), Expiry::reason);
            let (expiry, location) =
                (common.tenant.iter().fold(expiry, Expiry::tenant), Storage::new(path)?);
            let work = async |log: &AuditLog, is_dry: bool| {
                let expiry = if is_dry { expiry.clone().dry_run() } else { expiry.clone() };
                Ok(show_expired(&log.expire_archives(&location, expiry).await?, is_dry))
            };
            consent.run(&Common { log: None, ..common.clone() }, work).await
        }
        Command::List { place, json } => {
            list(common, &place.open(common).await?, json).map(|()| Exit::Done)
        }
        Command::Query { query, .. } if query.follow => bail!("archives cannot be followed"),
        Command::Query { place, query } => {
            let archives = place.open(common).await?;
            query::list(common, Source::Archives(&archives), &query).await.map(|()| Exit::Done)
        }
        Command::Count { place, count } => {
            let archives = place.open(common).await?;
            query::count(common, Source::Archives(&archives), *count).await.map(|()| Exit::Done)
        }
    }
}

fn year_and_month(text: &str) -> Result<(u16, u8)> {
    let parts = text.split_once('-').filter(|(year, month)| year.len() == 4 && month.len() == 2);
    let numbers = parts.and_then(|(year, month)| year.parse().ok().zip(month.parse().ok()));
    numbers.filter(|(_, month)| (1..=12).contains(month)).context("not a month, such as 2026-03")
}

fn describe(archive: &Manifest) -> String {
    let [first, last] = [archive.recorded.0, archive.recorded.1].map(|time| format!("{time:.10}"));
    let (tenant, Manifest { from, to, .. }) = (quoted(&archive.origin.tenant()), archive);
    format!("tenant {tenant}: {}, recorded {first} to {last}", terminal::entry_range(*from, *to))
}

async fn create(common: &Common, archiving: Archiving, is_dry: bool) -> Result<Exit> {
    let archive = async |log: &AuditLog| Ok(log.archive(&archiving).await?);
    let report = match (is_dry, &common.signing_key) {
        (true, None) => store::reading(common, archive).await?,
        (true, Some(_)) => store::with_key(common, store::Access::Noting, archive).await?,
        (false, _) => store::writing(common, archive).await?,
    };
    let count = counted(report.archives.len() as u64, "archive", "archives");
    terminal::say(format_args!("{} {count}.", if is_dry { "Would write" } else { "Wrote" }));
    report.archives.iter().for_each(|one| terminal::say(format_args!("  {}", describe(one))));
    if report.archives.is_empty() && report.problems.is_empty() {
        terminal::note("Months go by when entries were recorded; --to SEQ archives a range now.");
    }
    Ok(destroying::problems(&report.problems))
}

fn show_expired(report: &ExpiryReport, is_dry: bool) -> Outcome {
    let count = counted(report.archives.len() as u64, "archive", "archives");
    terminal::say(format_args!("{} {count}.", if is_dry { "Would delete" } else { "Deleted" }));
    report.archives.iter().for_each(|one| terminal::say(format_args!("  {}", describe(one))));
    for file in &report.missing {
        let verb = if is_dry { "would be" } else { "is now" };
        terminal::say(format_args!(
            "{} was gone already, and {verb} recorded as expired.",
            terminal::escaped(file)
        ));
    }
    for (tenant, hold) in &report.kept_by {
        terminal::note(format_args!(
            "warning: tenant {}: further archives are kept by {hold}",
            quoted(tenant)
        ));
    }
    let entries = (report.archives.len() + report.missing.len()) as u64;
    Outcome { entries, exit: destroying::problems(&report.problems) }
}

fn list(common: &Common, archives: &Archives, json: bool) -> Result<()> {
    for (file, archive) in archives.list() {
        let is_asked = common.log.as_ref().is_none_or(|log| log == archive.origin.log())
            && (common.tenant.is_empty()
                || common.tenant.iter().any(|t| *t == archive.origin.tenant()));
        if is_asked && json {
            let mut line = serde_json::to_value(archive)?;
            line["file"] = file.into();
            writeln!(io::stdout(), "{line}")?;
        } else if is_asked {
            let label = archive.label.as_ref().map(|label| format!(", {}", quoted(label)));
            let size = amounts::bytes(archive.bytes);
            terminal::say(format_args!(
                "{}, {size}{}",
                describe(archive),
                label.unwrap_or_default()
            ));
            terminal::say(format_args!("  {file}"));
        }
    }
    Ok(())
}
