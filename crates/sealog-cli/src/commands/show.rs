//! `sealog show`.

use std::io::Write;

use anstyle::{AnsiColor, Style};
use anyhow::{Context, Result, bail};
use jiff::tz::TimeZone;
use sealog::{AuditLog, DEFAULT_TENANT, Entry, Field, Json, Query};

use crate::{
    args::{Common, Zone},
    listing::{Column, local_time},
    store,
    terminal::{escaped, quoted, shell_word},
};

#[derive(clap::Args)]
#[command(mut_arg("timezone", |zone| zone.help("The zone to show times in")))]
pub struct Args {
    /// The entry's number in its chain
    #[arg(required_unless_present = "id", conflicts_with = "id")]
    seq: Option<u64>,
    /// The event's id
    #[arg(long, allow_hyphen_values = true)]
    id: Option<String>,
    #[command(flatten)]
    zone: Zone,
}

/// The width of the names on the left.
const LABELS: usize = 18;

pub async fn run(common: &Common, args: Args) -> Result<()> {
    let entry = store::reading(common, async |log| find(common, log, &args).await).await?;
    print(&entry, &args.zone.timezone, &mut anstream::stdout().lock())
}

async fn find(common: &Common, log: &AuditLog, args: &Args) -> Result<Entry> {
    let mut query = common.log.iter().fold(Query::new(), Query::log);
    query =
        args.seq.iter().fold(args.id.iter().fold(query, Query::id), |q, seq| q.range(seq..=seq));
    let tenant = common.one_tenant()?;
    let usual = query.clone().tenant(tenant.unwrap_or(DEFAULT_TENANT));
    let mut found = log.query(usual).into_vec().await?;
    if found.is_empty() && tenant.is_none() {
        found = log.query(query.limit(4)).into_vec().await?;
    } else if let Some(at) = found.iter().position(|entry| entry.origin().log() == log.name()) {
        return Ok(found.swap_remove(at));
    }
    let what = match &args.id {
        Some(id) => format!("entry with the id {}", quoted(id)),
        None => format!("entry {}", args.seq.unwrap_or_default()),
    };
    if let [first, second, ..] = &found[..] {
        let flag = |entry: &Entry| match first.tenant() == second.tenant() {
            true => format!("--log {}", shell_word(entry.origin().log())),
            false => format!("--tenant {}", shell_word(entry.tenant())),
        };
        bail!(
            "more than one chain has an {what}; choose one, as with {} or {}",
            flag(first),
            flag(second)
        );
    }
    let holder = tenant.map_or("the store".into(), |tenant| format!("tenant {}", quoted(tenant)));
    found.pop().with_context(|| format!("{holder} has no {what}"))
}

fn print(entry: &Entry, zone: &TimeZone, out: &mut impl Write) -> Result<()> {
    let bold = Style::new().bold();
    let (seq, origin) = (entry.seq(), escaped(entry.origin().as_str()));
    writeln!(out, "{bold}Entry {seq} of {origin}{bold:#}\n")?;
    for column in Column::all() {
        let value = match (&column, column.time_of(entry)) {
            (Column::Seq, _) => None,
            (Column::Field(field), _) if field.is_json() => None,
            (_, Some(time)) => Some(local_time(time, zone, "%Y-%m-%d %H:%M:%S%.f %Z").into()),
            (Column::Field(Field::ActorId | Field::ResourceId), _) if column.is_erased(entry) => {
                Some("(erased)".into())
            }
            _ => column.of(entry),
        };
        if let Some(value) = value {
            writeln!(out, "{:LABELS$}{}", column.name(), escaped(&value))?;
        }
    }
    if let Some(details) = entry.get(Field::Details) {
        writeln!(out, "\n{bold}details{bold:#}")?;
        for (path, value) in leaves(&details.parse()?, true) {
            writeln!(out, "  {}", line(&path, value.as_str()))?;
        }
    }
    if let Some(last) = entry.get(Field::New).or(entry.get(Field::Old)) {
        writeln!(out, "\n{bold}old (-) and new (+){bold:#}")?;
        diff(entry, &last.parse()?, out)?;
    }
    Ok(())
}

/// Prints what has changed among what has not, in the order of the paths.
fn diff(entry: &Entry, last: &Json, out: &mut impl Write) -> Result<()> {
    let changes = entry.changes();
    let mut lines = Vec::new();
    for change in &changes {
        let sides = [('-', AnsiColor::Red, change.old), ('+', AnsiColor::Green, change.new)];
        for (sign, colour, value) in sides {
            let style = colour.on_default();
            let text = value.map(|v| format!("{style}{sign} {}{style:#}", line(&change.path, v)));
            lines.extend(text.map(|text| (change.path.clone(), text)));
        }
    }
    let changed: std::collections::HashSet<_> = changes.iter().map(|one| &*one.path).collect();
    for (path, value) in leaves(last, false) {
        let mut enclosing = path.match_indices('.').map(|(at, _)| &path[..at]).chain(["", &path]);
        if !enclosing.any(|path| changed.contains(path)) {
            lines.push((path.clone(), format!("  {}", line(&path, value.as_str()))));
        }
    }
    lines.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(lines.iter().try_for_each(|(_, text)| writeln!(out, "{text}"))?)
}

fn line(path: &str, json: &str) -> String {
    escaped(&format!("{path}{}{json}", if path.is_empty() { "" } else { ": " })).into()
}

/// Each value that has no members, with the path by which a search finds it.
fn leaves(value: &Json, into_lists: bool) -> Vec<(String, Json)> {
    let mut members = value.members().unwrap_or_default();
    let elements = value.elements().filter(|_| into_lists).unwrap_or_default();
    if elements.iter().any(|element| element.as_str().starts_with('{')) {
        members.extend(elements.into_iter().enumerate().map(|(at, one)| (at.to_string(), one)));
    }
    if members.is_empty() {
        return vec![(String::new(), value.clone())];
    }
    let below = |(key, value): (String, Json)| {
        leaves(&value, into_lists).into_iter().map(move |(path, leaf)| {
            (if path.is_empty() { key.clone() } else { format!("{key}.{path}") }, leaf)
        })
    };
    members.into_iter().flat_map(below).collect()
}
