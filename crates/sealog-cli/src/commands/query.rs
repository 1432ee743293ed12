//! `sealog query` and `sealog count`, on a store or on archives.

use std::{
    collections::BTreeSet,
    io::{self, BufWriter, IsTerminal, Write},
    time::Duration,
};

use anyhow::Result;
use clap::ValueEnum;
use sealog::{Archives, AuditLog, Count, CountBy, Cursor, Entries, Field, Query};

use crate::{
    args::{Common, Filters},
    listing::{Format, Listing, Look},
    terminal::{self, escaped, quoted},
};

const FOLLOW_INTERVAL: Duration = Duration::from_millis(200);
/// How long output is held back in the hope of more.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// Order all tenants together by when the events happened [default: chain by chain]
    #[arg(long, ignore_case = true, conflicts_with = "desc")]
    order: Option<Order>,
    /// Stop after N entries
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Leave out the first N matches
    #[arg(long, value_name = "N", default_value_t = 0, hide_default_value = true)]
    skip: u64,
    /// Go on after the cursor that an earlier query printed, or after this number in each chain
    #[arg(long, value_name = "CURSOR")]
    after: Option<Cursor>,
    /// Go through the chains backwards, each from its last entry
    #[arg(long)]
    desc: bool,
    /// Keep printing entries as they are appended
    #[arg(long, conflicts_with = "desc")]
    pub follow: bool,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    look: Look,
}

#[derive(Clone, Copy, ValueEnum)]
enum Order {
    Newest,
    Oldest,
}

#[derive(clap::Args)]
pub struct CountArgs {
    /// Count each value of a field, or of a path such as details.region, or each day or hour
    #[arg(long, value_name = "FIELD")]
    by: Option<CountBy>,
    /// Print only the first N values
    #[arg(long, value_name = "N", requires = "by")]
    limit: Option<u64>,
    #[command(flatten)]
    filters: Filters,
}

#[derive(Clone, Copy)]
pub enum Source<'a> {
    Log(&'a AuditLog),
    Archives(&'a Archives),
}

impl Source<'_> {
    fn query(self, query: Query) -> Entries {
        match self {
            Self::Log(log) => log.query(query),
            Self::Archives(archives) => archives.query(query),
        }
    }

    async fn count(self, query: Query) -> sealog::Result<u64> {
        match self {
            Self::Log(log) => log.count(query).await,
            Self::Archives(archives) => archives.count(query).await,
        }
    }

    async fn count_by(self, query: Query, by: CountBy) -> sealog::Result<Vec<Count>> {
        match self {
            Self::Log(log) => log.count_by(query, by).await,
            Self::Archives(archives) => archives.count_by(query, by).await,
        }
    }

    /// For hints, which are left out if this fails.
    async fn tenants(self) -> Option<BTreeSet<String>> {
        Some(match self {
            Self::Log(log) => {
                let counts = log.count_by(Query::new(), Field::Tenant).await.ok()?;
                counts.into_iter().filter_map(|count| count.value).collect()
            }
            Self::Archives(all) => all.list().map(|(_, one)| one.origin.tenant().into()).collect(),
        })
    }

    /// Says why a query may have found nothing.
    pub async fn hint(self, filters: &Filters, query: &Query) {
        filters.hints().into_iter().for_each(terminal::note);
        let named: BTreeSet<_> = query.named_tenants().collect();
        let tenants = if named.is_empty() { None } else { self.tenants().await };
        let Some(tenants) = tenants.filter(|tenants| !tenants.is_empty()) else { return };
        for name in named.into_iter().filter(|name| !tenants.contains(*name)) {
            let mut likely: Vec<_> = tenants.iter().collect();
            likely.sort_by_key(|tenant| !tenant.to_lowercase().contains(&name.to_lowercase()));
            let shown: Vec<_> = likely.iter().take(5).map(|tenant| quoted(tenant)).collect();
            let verb = if tenants.len() > shown.len() { "include" } else { "are" };
            let (name, shown) = (quoted(name), shown.join(", "));
            terminal::note(format_args!("There is no tenant {name}. The tenants {verb} {shown}."));
        }
    }
}

pub async fn count(common: &Common, source: Source<'_>, args: CountArgs) -> Result<()> {
    let (query, mut out) = (args.filters.query(common)?, BufWriter::new(io::stdout()));
    let mut is_empty = true;
    if let Some(by) = args.by {
        let limited = args.limit.into_iter().fold(query.clone(), Query::limit);
        let none = if io::stdout().is_terminal() { "(none)" } else { "" };
        for Count { value, count, .. } in
            source.count_by(limited, by.in_zone(args.filters.zone().rules())).await?
        {
            writeln!(out, "{count}\t{}", escaped(value.as_deref().unwrap_or(none)))?;
            is_empty = false;
        }
    } else {
        let count = source.count(query.clone()).await?;
        writeln!(out, "{count}")?;
        is_empty = count == 0;
    }
    out.flush()?;
    if is_empty {
        source.hint(&args.filters, &query).await;
    }
    Ok(())
}

pub async fn list(common: &Common, source: Source<'_>, args: &Args) -> Result<()> {
    let selection = args.filters.query(common)?;
    let mut query =
        args.after.iter().cloned().fold(selection.clone().skip(args.skip), Query::after);
    query = match args.order {
        Some(Order::Newest) => query.newest_first(),
        Some(Order::Oldest) => query.oldest_first(),
        None if args.desc => query.descending(),
        None => query,
    };
    if args.desc
        && selection.named_tenants().collect::<BTreeSet<_>>().len() != 1
        && source.tenants().await.is_some_and(|tenants| tenants.len() > 1)
    {
        terminal::note(
            "--desc lists one tenant after another. For the newest events of all tenants together, \
             use --order newest.",
        );
    }
    // One more than is printed shows whether a cursor is worth giving.
    let limit = args.limit.map(|limit| limit.saturating_add((!args.follow).into()));
    let entries = source.query(limit.into_iter().fold(query, Query::limit));
    let mut entries = if args.follow { entries.follow(FOLLOW_INTERVAL) } else { entries };
    let mut listing = Listing::new(&args.look, &args.filters.zone().timezone, io::stdout().lock())?;
    let (mut printed, mut cursor) = (0, None);
    let last = loop {
        let next = match tokio::time::timeout(PATIENCE, entries.next()).await {
            Ok(next) => next,
            Err(_) => {
                listing.flush()?;
                entries.next().await
            }
        };
        match next {
            Some(Ok(entry)) if Some(printed) != args.limit => {
                listing.push(&entry)?;
                (printed, cursor) = (printed + 1, Some(entry.cursor()));
            }
            last => break last,
        }
    };
    listing.flush()?;
    match (last.transpose()?, cursor) {
        (Some(_), Some(cursor)) => terminal::note(format_args!("There are more: --after {cursor}")),
        (None, None) => {
            if args.look.format == Format::Table {
                terminal::note("No entry matches.");
            }
            source.hint(&args.filters, &selection).await;
        }
        _ => {}
    }
    Ok(())
}
