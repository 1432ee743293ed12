//! `sealog track` and `sealog drain`.

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::{Result, bail};
use sealog::{
    AuditLog, Builder, Verdict,
    track::{
        OutboxStatus, TableProblemKind, TableReport, Track, TrackReport, TrackedTable, Untrack,
    },
};

use crate::{
    Exit,
    args::Common,
    store::{self, Access, Place},
    terminal::{self, Unit, counted},
    trust::Trust,
};

const DRAIN_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create the outbox, into which any program can insert events in its own transactions
    Init,
    /// Record each change of these tables from now on, and their rows as a baseline
    Add(Add),
    /// Drop the tables' triggers, and record that
    Remove {
        #[arg(value_name = "TABLE", required = true)]
        tables: Vec<String>,
        #[command(flatten)]
        why: Why,
    },
    /// List the tracked tables
    List {
        /// One JSON line each
        #[arg(long)]
        json: bool,
    },
    /// Verify the log, and name each row that was changed without a record
    Verify(Verify),
}

#[derive(clap::Args)]
pub struct Add {
    /// A table that is tracked already keeps its options, and gets a new baseline
    #[arg(value_name = "TABLE", required = true)]
    tables: Vec<String>,
    /// Neither record nor verify this column; TABLE.COLUMN means it in only one of the tables
    #[arg(long, value_name = "COLUMN")]
    exclude: Vec<String>,
    /// Record only that this column changed, as for those that are named like secrets
    #[arg(long, value_name = "COLUMN")]
    mask: Vec<String>,
    /// Identify rows by this unique column in place of the primary key; again for each
    #[arg(long, value_name = "COLUMN")]
    key_column: Vec<String>,
    /// Take each entry's tenant from this column
    #[arg(long, value_name = "COLUMN")]
    tenant_column: Option<String>,
    /// Take each entry's subject from this column, so that an erasure finds it
    #[arg(long, value_name = "COLUMN")]
    subject_column: Option<String>,
    /// Make the database refuse a change whose transaction has named no actor
    #[arg(long)]
    require_actor: bool,
    /// Print the statements for a migration tool, and leave the tables alone
    #[arg(long)]
    sql: bool,
    #[command(flatten)]
    why: Why,
}

#[derive(clap::Args)]
pub struct Why {
    /// Who asks for it [default: the database's role, or on SQLite this user]
    #[arg(long, value_name = "WHO")]
    by: Option<String>,
    /// Why, such as the migration's name
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

#[derive(clap::Args)]
pub struct Verify {
    /// Only these tables [default: all that are tracked]
    #[arg(value_name = "TABLE")]
    tables: Vec<String>,
    #[command(flatten)]
    trust: Trust,
    /// Go on despite faults that the log acknowledges
    #[arg(long)]
    accept_acknowledged: bool,
    /// Then record a new baseline of each table that is not tampered with, as retention calls for
    #[arg(long)]
    renew: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct Drain {
    /// Keep draining until Ctrl-C
    #[arg(long)]
    follow: bool,
}

impl Why {
    /// SQLite knows no users, so the system's name for this one stands in.
    fn who(&self, common: &Common) -> Result<Option<String>> {
        let user =
            || ["USER", "USERNAME", "LOGNAME"].iter().find_map(|one| std::env::var(one).ok());
        let is_file = Place::of(common)?.file().is_some();
        Ok(self.by.clone().or_else(|| is_file.then(user).flatten()))
    }
}

pub async fn run(common: &Common, command: Command) -> Result<Exit> {
    if !common.tenant.is_empty() {
        bail!("a table is tracked for all tenants, so this takes no --tenant; see --tenant-column");
    }
    match command {
        Command::Init => init(common).await?,
        Command::Add(args) => add(common, args).await?,
        Command::Remove { tables, why } => {
            let untrack = why.who(common)?.into_iter().fold(Untrack::tables(tables), Untrack::by);
            let untrack = why.reason.into_iter().fold(untrack, Untrack::reason);
            for table in store::writing(common, async |log| Ok(log.untrack(untrack).await?)).await?
            {
                terminal::say(format_args!("Stopped tracking {table}."));
            }
        }
        Command::List { json } => list(common, json).await?,
        Command::Verify(args) => return verify(common, args).await,
    }
    Ok(Exit::Done)
}

/// The builder of the log in a database that may be the application's, and have no log yet.
async fn builder(common: &Common) -> Result<Builder> {
    if Place::of(common)?.is_outdated().await {
        // This tries the key before it migrates the store.
        store::writing(common, async |_| Ok(())).await?;
    }
    let key = store::signing_key(common)?;
    let (builder, _) = store::open(common, Access::Writing).await?;
    Ok(key.into_iter().fold(store::with_limits(common, builder), Builder::signer))
}

async fn open(common: &Common, builder: Builder) -> Result<AuditLog> {
    let builder =
        common.settings.name.iter().filter(|_| common.log.is_none()).fold(builder, Builder::name);
    builder.open().await.map_err(|error| store::with_key_hint(error, common.signing_key.is_some()))
}

fn require_database(common: &Common) -> Result<()> {
    match Place::of(common)?.file() {
        Some(file) if !file.exists() => bail!("there is no database at {}", file.display()),
        _ => Ok(()),
    }
}

async fn init(common: &Common) -> Result<()> {
    // The outbox holds no entry, so a log that exists needs no key for this.
    let has_log = store::reading(common, async |log| Ok(!log.name().is_empty())).await;
    let builder = builder(common).await?;
    let log = match has_log {
        Ok(true) => builder.open_read_only().await?,
        _ => open(common, builder).await?,
    };
    store::closing(log, async |log| Ok(log.create_outbox().await?)).await?;
    terminal::say("The outbox is ready. `sealog drain --follow` turns its rows into entries.");
    Ok(())
}

async fn add(common: &Common, args: Add) -> Result<()> {
    require_database(common)?;
    let mut track = args.exclude.iter().fold(Track::tables(&args.tables), Track::exclude);
    track =
        args.key_column.iter().fold(args.mask.iter().fold(track, Track::mask), Track::key_column);
    track = args.tenant_column.iter().fold(track, Track::tenant_column);
    track = args.subject_column.iter().fold(track, Track::subject_column);
    track = args.why.reason.iter().fold(track, Track::reason);
    track = if args.require_actor { track.require_actor() } else { track };
    if args.sql {
        // Whoever runs the statements is not this user.
        let track = args.why.by.iter().fold(track, Track::by);
        let access = match store::reading(common, async |_| Ok(())).await {
            Ok(()) => Access::Reading,
            Err(_) => Access::Writing,
        };
        let builder = store::with_limits(common, store::open(common, access).await?.0);
        let printing = async |log: &AuditLog| Ok(log.track_sql(track).await?);
        let script = store::closing(builder.open_read_only().await?, printing).await?;
        return Ok(io::stdout().write_all(script.as_bytes())?);
    }
    let track = args.why.who(common)?.into_iter().fold(track, Track::by);
    let log = open(common, builder(common).await?).await?;
    for table in store::closing(log, async |log| Ok(log.track(track).await?)).await? {
        terminal::say(format_args!("Tracking {}.", describe(&table)));
    }
    Ok(())
}

fn describe(table: &TrackedTable) -> String {
    let lists = [
        ("key", &table.key[..]),
        ("masked", &table.masked),
        ("excluded", &table.excluded),
        ("tenant from", table.tenant_column.as_slice()),
        ("subject from", table.subject_column.as_slice()),
    ];
    let lists = lists.iter().filter(|(_, columns)| !columns.is_empty());
    let mut parts: Vec<_> =
        lists.map(|(what, columns)| format!("{what} {}", columns.join(", "))).collect();
    parts.extend(table.require_actor.then(|| "needs an actor".into()));
    format!("{}: {}", table.table, parts.join("; "))
}

fn show_table(table: &TrackedTable) {
    terminal::say(describe(table));
    table.problems.iter().for_each(|problem| terminal::say(format_args!("  warning: {problem}")));
    if !table.problems.is_empty() {
        terminal::say(
            "  Run `sealog track verify`, and then `sealog track add` for a new baseline.",
        );
    }
}

pub fn show_outbox(outbox: &OutboxStatus) {
    let age = outbox.oldest_age_seconds.map(|age| format!("; the oldest is {age:.0} s old"));
    let waiting = counted(outbox.waiting, "row waits", "rows wait");
    terminal::say("");
    terminal::say(format_args!("outbox: {waiting} for a drain{}", age.unwrap_or_default()));
    outbox.tables.iter().for_each(show_table);
}

async fn list(common: &Common, json: bool) -> Result<()> {
    let outbox = store::reading(common, async |log| Ok(log.outbox_status().await?)).await?;
    for table in outbox.unwrap_or_default().tables {
        match json {
            true => writeln!(io::stdout(), "{}", serde_json::to_string(&table)?)?,
            false => show_table(&table),
        }
    }
    Ok(())
}

async fn verify(common: &Common, args: Verify) -> Result<Exit> {
    let options = args.trust.options(common, false).await?;
    let options = if args.accept_acknowledged { options.accept_acknowledged() } else { options };
    let report = store::reading(common, async |log| {
        let bar = terminal::progress("Verifying", Unit::Entries, None);
        let options = options.on_progress(terminal::follow_entries(&bar));
        Ok(log.verify_tables(&args.tables, options).await?)
    });
    let report = report.await?;
    match args.json {
        // Whoever stopped reading must still get the verdict from the exit code.
        true => drop(writeln!(io::stdout(), "{}", serde_json::to_string(&report)?)),
        false => report.to_string().lines().for_each(terminal::say),
    }
    if args.renew {
        renew(common, &report).await?;
    }
    Ok(match report.verdict {
        Verdict::Valid => Exit::Done,
        Verdict::Tampered => Exit::Tampered,
        _ => Exit::UnprovenOrEmpty,
    })
}

/// A baseline accepts a table as it is, so any other problem is left for a person to look into.
async fn renew(common: &Common, report: &TrackReport) -> Result<()> {
    use TableProblemKind::{HistoryPruned, RowUnproven};
    let is_sound = |table: &&TableReport| {
        table.problems.iter().all(|problem| matches!(problem.kind, HistoryPruned | RowUnproven))
    };
    let sound = report.tables.iter().filter(|_| report.log.is_valid()).filter(is_sound);
    let mut tracks = Vec::new();
    for TableReport { table, rows, unproven_rows, .. } in sound {
        let reason =
            format!("renewed after a verification; {unproven_rows} of {rows} rows were unproven");
        let who = Why { by: None, reason: None }.who(common)?;
        tracks.push(who.into_iter().fold(Track::table(table).reason(reason), Track::by));
    }
    store::writing(common, async |log| {
        for track in tracks {
            for table in log.track(track).await? {
                terminal::note(format_args!("Recorded a new baseline of {}.", table.table));
            }
        }
        Ok(())
    })
    .await
}

pub async fn drain(common: &Common, args: Drain) -> Result<()> {
    if !common.tenant.is_empty() {
        bail!("the outbox is drained for all tenants, so this takes no --tenant");
    }
    // A migration tool may have made the outbox before the log has a name.
    store::reading(common, async |_| Ok(())).await?;
    let interrupted = args.follow.then(terminal::interrupted).transpose()?;
    let interval = common.settings.drain.as_ref().and_then(|table| table.every);
    let interval = args.follow.then(|| interval.map_or(DRAIN_INTERVAL, |span| span.0));
    let builder = interval.into_iter().fold(builder(common).await?, Builder::drain_every);
    store::closing(open(common, builder).await?, async |log| {
        match interrupted {
            Some(_) if log.outbox_status().await?.is_none() => {
                bail!("the database has no outbox; create it (sealog track init)")
            }
            Some(interrupted) => interrupted.await,
            None => {
                let rows = counted(log.drain().await?.recorded, "row", "rows");
                terminal::say(format_args!("Recorded {rows} of the outbox."));
            }
        }
        Ok(())
    })
    .await
}
