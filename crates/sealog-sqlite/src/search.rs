//! Uses and checks the search index.
//!
//! Only complete blocks are indexed. A search reads the rest of a chain, its *tail*, whole.

use std::{
    collections::HashMap,
    ops::{Range, RangeInclusive},
};

use futures_util::future::join;
use sealog_core::{
    Field,
    store::{Chain, Filter, Page, Read},
};
use sqlx::{Result, SqliteConnection, sqlite::SqliteRow};

use crate::{
    keys,
    postings::{self, BLOCK_ENTRIES, Block, SPAN_SLOT, TIMES_SLOT, Term},
    rows,
};

/// Rows of the index, by block and slot.
struct Slots {
    packed: SqliteRow,
    spans: HashMap<i64, Range<usize>>,
    chain: u64,
}

impl Slots {
    async fn read(
        connection: &mut SqliteConnection,
        chain: u64,
        wanted: &[(u64, u8)],
    ) -> Result<Self> {
        let query = sqlx::query(
            "SELECT group_concat(postings, ''), group_concat(s.key, ' '),
                group_concat(ifnull(octet_length(postings), 0), ' ')
             FROM json_each(?) j CROSS JOIN sealog_search s ON s.key = j.value",
        );
        let list = keys::list(wanted.iter().map(|(block, slot)| keys::slot(chain, *block, *slot)));
        let (packed, mut end) = (query.bind(list).fetch_one(connection).await?, 0);
        let spans = rows::numbers(&packed, 2)?.into_iter().map(|length| {
            let start = end;
            end += length as usize;
            start..end
        });
        let spans = rows::numbers(&packed, 1)?.into_iter().zip(spans).collect();
        Ok(Self { packed, spans, chain })
    }

    fn get(&self, block: u64, slot: u8) -> &[u8] {
        let span = self.spans.get(&keys::slot(self.chain, block, slot));
        span.and_then(|span| rows::bytes(&self.packed, 0).ok()?.get(span.clone()))
            .unwrap_or_default()
    }
}

/// The last entry that the index covers.
fn indexed_through(size: u64) -> u64 {
    size.min(keys::MAX_SEQ) / BLOCK_ENTRIES * BLOCK_ENTRIES
}

/// Notes each entry of the page, which is in rising order, that a search could miss.
pub(crate) async fn check(
    connection: &mut SqliteConnection,
    chain: &Chain,
    page: &mut Page,
) -> Result<()> {
    let Some((first, last)) =
        page.iter().next().zip(page.iter().next_back()).map(|(a, b)| (a.seq, b.seq))
    else {
        return Ok(());
    };
    let compute = async {
        let mut blocks = Vec::<(u64, Block)>::new();
        for entry in page.iter().filter(|entry| entry.seq <= indexed_through(chain.head.size())) {
            let number = postings::block_of(entry.seq);
            if blocks.last().is_none_or(|(open, _)| *open != number) {
                blocks.push((number, Block::new()));
            }
            blocks.last_mut().into_iter().for_each(|(_, block)| block.add(&entry));
        }
        blocks
    };
    // SQLite's thread looks up the ids while this one computes the index.
    let (lost, blocks) =
        join(rows::lost_by_id(connection, chain.key, &(first..=last)), compute).await;
    lost?.into_iter().for_each(|seq| page.note_mismatch(seq, "index of ids"));
    for (number, block) in blocks {
        let wanted: Vec<_> = postings::all_slots().map(|slot| (number, slot)).collect();
        let slots = Slots::read(connection, chain.key, &wanted).await?;
        for offset in block.differences(|slot| slots.get(number, slot)) {
            page.note_mismatch(postings::seqs_of(number).start() + offset as u64, "search index");
        }
    }
    Ok(())
}

/// The next entries that may match.
pub(crate) async fn read(
    connection: &mut SqliteConnection,
    chain: &Chain,
    read: &Read<'_>,
) -> Result<Page> {
    let (first, last) = (*read.seqs.start(), *read.seqs.end());
    if let Some((_, ids)) = read.filter.conditions().find(|(field, _)| *field == Field::Id) {
        let found =
            rows::keys_of_ids(connection, chain.key, ids.iter().map(String::as_str)).await?;
        let seqs: Vec<_> =
            found.into_iter().map(keys::seq).filter(|seq| read.seqs.contains(seq)).collect();
        return rows::among(connection, chain.key, &seqs, read.descending).await;
    }
    let Some(plan) = Plan::new(read.filter) else {
        // Ending with a block spares verifying from reading any block's index twice.
        let to_block_end = (BLOCK_ENTRIES - first.saturating_sub(1) % BLOCK_ENTRIES) as usize;
        let limit = if read.check_search {
            to_block_end
        } else if read.filter.is_empty() {
            read.limit
        } else {
            usize::MAX
        };
        return rows::in_range(connection, chain.key, &read.seqs, read.descending, limit).await;
    };
    let through = indexed_through(chain.head.size());
    let (indexed, tail) = (first..=last.min(through), first.max(through + 1)..=last);
    for in_tail in [read.descending, !read.descending] {
        let page = match in_tail {
            true if !tail.is_empty() => {
                rows::in_range(connection, chain.key, &tail, read.descending, usize::MAX).await?
            }
            false if !indexed.is_empty() => {
                plan.read(connection, chain.key, &indexed, read).await?
            }
            _ => continue,
        };
        if !page.is_empty() {
            return Ok(page);
        }
    }
    Ok(Page::default())
}

/// Narrows blocks to the first and last that have an index. A forged head may claim a billion.
async fn indexed_among(
    connection: &mut SqliteConnection,
    chain: u64,
    blocks: RangeInclusive<u64>,
) -> Result<RangeInclusive<u64>> {
    if blocks.is_empty() {
        return Ok(blocks);
    }
    let query = sqlx::query_as(
        "SELECT (SELECT min(key) FROM sealog_search WHERE key BETWEEN ?1 AND ?2),
                (SELECT max(key) FROM sealog_search WHERE key BETWEEN ?1 AND ?2)",
    );
    let query = query.bind(keys::slot(chain, *blocks.start(), 0)).bind(keys::slot(
        chain,
        *blocks.end(),
        u8::MAX,
    ));
    let (first, last): (Option<i64>, Option<i64>) = query.fetch_one(connection).await?;
    Ok(first.map_or(1, keys::block)..=last.map_or(0, keys::block))
}

/// The most blocks whose index is read at once.
const LONGEST_STRIDE: usize = 256;

/// The conditions of a filter that the index can answer.
struct Plan {
    /// One term of each list must match.
    terms: Vec<Vec<Term>>,
    times: Option<RangeInclusive<i64>>,
}

impl Plan {
    fn new(filter: &Filter) -> Option<Self> {
        let terms = |(field, values): (Field, &[String])| {
            values.iter().map(|value| Term::new(field, value)).collect()
        };
        let plan =
            Self { terms: filter.conditions().filter_map(terms).collect(), times: filter.times() };
        (!plan.terms.is_empty() || plan.times.is_some()).then_some(plan)
    }

    async fn read(
        &self,
        connection: &mut SqliteConnection,
        chain: u64,
        seqs: &RangeInclusive<u64>,
        read: &Read<'_>,
    ) -> Result<Page> {
        let mut blocks = postings::block_of(*seqs.start())..=postings::block_of(*seqs.end());
        let (mut found, mut stride, limit) = (Vec::new(), 1, read.limit.clamp(1, 1024));
        while !blocks.is_empty() {
            let run: Vec<_> = match read.descending {
                true => blocks.by_ref().rev().take(stride).collect(),
                false => blocks.by_ref().take(stride).collect(),
            };
            let is_sparse = stride == LONGEST_STRIDE;
            // A common value is done after one block; a rare one should need few round trips.
            stride = (stride * 4).min(LONGEST_STRIDE);
            for (block, mut offsets) in self.candidates(connection, chain, run).await? {
                if read.descending {
                    offsets.reverse();
                }
                let start = *postings::seqs_of(block).start();
                found.extend(
                    offsets
                        .into_iter()
                        .map(|offset| start + offset as u64)
                        .filter(|seq| seqs.contains(seq)),
                );
            }
            if is_sparse {
                blocks = indexed_among(connection, chain, blocks).await?;
            }
            if found.len() >= limit || blocks.is_empty() {
                for candidates in found.chunks(limit) {
                    // Empty only if these were removed after they were indexed.
                    let page = rows::among(connection, chain, candidates, read.descending).await?;
                    if !page.is_empty() {
                        return Ok(page);
                    }
                }
                found.clear();
            }
        }
        Ok(Page::default())
    }

    /// For each block in turn, the rising offsets that meet every condition.
    async fn candidates(
        &self,
        connection: &mut SqliteConnection,
        chain: u64,
        blocks: Vec<u64>,
    ) -> Result<Vec<(u64, Vec<usize>)>> {
        // `None` stands for every offset. Each condition reads only the blocks that are left.
        let mut left: Vec<(u64, Option<Vec<usize>>)> =
            blocks.into_iter().map(|block| (block, None)).collect();
        for terms in &self.terms {
            let wanted: Vec<_> = left
                .iter()
                .flat_map(|(block, _)| terms.iter().map(|term| (*block, term.slot)))
                .collect();
            let slots = Slots::read(connection, chain, &wanted).await?;
            narrow(&mut left, |block| {
                terms.iter().flat_map(|term| term.offsets(slots.get(block, term.slot))).collect()
            });
        }
        if let Some(times) = &self.times {
            let wanted: Vec<_> = left.iter().map(|(block, _)| (*block, SPAN_SLOT)).collect();
            let spans = Slots::read(connection, chain, &wanted).await?;
            let overlaps = |span: RangeInclusive<i64>| {
                span.start() <= times.end() && times.start() <= span.end()
            };
            left.retain(|(block, _)| {
                postings::span(spans.get(*block, SPAN_SLOT)).is_some_and(overlaps)
            });
            let wanted: Vec<_> = left.iter().map(|(block, _)| (*block, TIMES_SLOT)).collect();
            let slots = Slots::read(connection, chain, &wanted).await?;
            narrow(&mut left, |block| {
                let each = postings::times(slots.get(block, TIMES_SLOT))
                    .take(BLOCK_ENTRIES as usize)
                    .enumerate();
                each.filter(|(_, time)| times.contains(time)).map(|(offset, _)| offset).collect()
            });
        }
        Ok(left.into_iter().map(|(block, offsets)| (block, offsets.unwrap_or_default())).collect())
    }
}

fn narrow(left: &mut Vec<(u64, Option<Vec<usize>>)>, matching: impl Fn(u64) -> Vec<usize>) {
    left.retain_mut(|(block, so_far)| {
        let mut offsets = matching(*block);
        offsets.sort_unstable();
        offsets.dedup();
        offsets.retain(|offset| {
            so_far.as_ref().is_none_or(|so_far| so_far.binary_search(offset).is_ok())
        });
        !so_far.insert(offsets).is_empty()
    });
}
