//! `sealog query` and `sealog count`.

use std::{
    io::{self, Write},
    time::Duration,
};

use anyhow::Result;
use sealog::{Entries, Query};

use super::listing::Listing;
use crate::{
    args::{Common, Filters, Format, QueryArgs},
    store, terminal,
};

const FOLLOW_INTERVAL: Duration = Duration::from_millis(200);
/// How long output is held back in the hope of more.
const PATIENCE: Duration = Duration::from_millis(100);

pub async fn count(common: &Common, filters: &Filters) -> Result<()> {
    let query = filters.query(common)?;
    let count = store::reading(common, async |log| Ok(log.count(query).await?)).await?;
    Ok(writeln!(io::stdout(), "{count}")?)
}

pub async fn run(common: &Common, args: QueryArgs) -> Result<()> {
    store::reading(common, async |log| print(common, &args, |query| log.query(query)).await).await
}

/// Prints what `search` gives for the query that the flags make.
pub async fn print(
    common: &Common,
    args: &QueryArgs,
    search: impl FnOnce(Query) -> Entries,
) -> Result<()> {
    let mut query =
        args.after.iter().cloned().fold(args.filters.query(common)?.skip(args.skip), Query::after);
    query = if args.desc { query.descending() } else { query };
    // One more than is printed shows whether a cursor is worth giving.
    query = args
        .limit
        .iter()
        .fold(query, |query, limit| query.limit(limit.saturating_add((!args.follow).into())));
    let mut entries =
        if args.follow { search(query).follow(FOLLOW_INTERVAL) } else { search(query) };
    let mut listing = Listing::new(args.format, io::stdout().lock())?;
    let (mut printed, mut cursor) = (0, None);
    loop {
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
            last => {
                listing.flush()?;
                match (last.transpose()?, cursor) {
                    (Some(_), Some(cursor)) => {
                        terminal::note(format_args!("There are more: --after {cursor}"))
                    }
                    (None, None) if matches!(args.format, Format::Table) => {
                        terminal::note("No entry matches.")
                    }
                    _ => {}
                }
                return Ok(());
            }
        }
    }
}
