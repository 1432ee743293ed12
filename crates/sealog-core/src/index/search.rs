//! Uses and checks the index of one chain.

use std::ops::RangeInclusive;

use sealog_format::system::{ACKNOWLEDGE, ARCHIVE, ERASE, EXPIRE, HOLD, PRUNE, RELEASE, SUCCESSOR};

use super::{
    Rows, Slots, indexed_among, indexed_through,
    plan::Plan,
    postings::{self, BLOCK_ENTRIES, Block},
    slots_in,
};
use crate::{
    Field, Result,
    read_ahead::ReadAhead,
    store::{Chain, Page, Read},
};

const PAGE_ENTRIES: usize = BLOCK_ENTRIES as usize;
/// The most blocks whose index is read at once.
const LONGEST_STRIDE: usize = 1024;
/// The actions that each sweep looks for in a whole chain. Few entries have them.
const UPKEEP: [&str; 8] = [ACKNOWLEDGE, ARCHIVE, ERASE, EXPIRE, HOLD, PRUNE, RELEASE, SUCCESSOR];

/// All of [`Snapshot::read`](crate::store::Snapshot::read), for a store that keeps the index.
pub async fn read_indexed(rows: &mut dyn Rows, chain: &Chain, read: &Read<'_>) -> Result<Page> {
    let mut page = search(rows, chain, read).await?;
    if read.check_search {
        check(rows, chain, &mut page).await?;
    }
    Ok(page)
}

/// Notes each entry of the page, which is in rising order, that a search could miss.
async fn check(rows: &mut dyn Rows, chain: &Chain, page: &mut Page) -> Result<()> {
    let Some((first, last)) =
        page.iter().next().zip(page.iter().next_back()).map(|(a, b)| (a.seq, b.seq))
    else {
        return Ok(());
    };
    let indexed = || page.iter().filter(|entry| entry.seq <= indexed_through(chain.head.size()));
    let mut ids: Vec<_> =
        indexed().map(|entry| (chain.key, postings::block_of(entry.seq))).collect();
    ids.dedup();
    // The database reads its index and checks its own copies while this thread computes the index.
    let mut stored = ReadAhead::new(async {
        let slots = Slots::read(rows, slots_in(&ids, postings::all_slots())).await?;
        Result::<_>::Ok((slots, rows.altered_copies(chain.key, &(first..=last)).await?))
    });
    let mut blocks = Vec::<(u64, Block)>::new();
    for (index, entry) in indexed().enumerate() {
        if index % 16 == 0 {
            stored.nudge().await;
        }
        let number = postings::block_of(entry.seq);
        if blocks.last().is_none_or(|(open, _)| *open != number) {
            blocks.push((number, Block::new()));
        }
        blocks.last_mut().into_iter().for_each(|(_, block)| block.add(&entry));
    }
    let (slots, altered) = stored.finish().await?;
    altered.into_iter().for_each(|(seq, what)| page.note_mismatch(seq, what));
    for (number, block) in blocks {
        for offset in block.differences(|slot| slots.get((chain.key, number), slot)) {
            page.note_mismatch(postings::seqs_of(number).start() + offset as u64, "search index");
        }
    }
    Ok(())
}

/// The numbers of all the entries that may match, if an index of the database's own lists them.
async fn listed(rows: &mut dyn Rows, chain: &Chain, read: &Read<'_>) -> Result<Option<Vec<u64>>> {
    let values = |wanted| read.filter.conditions().find(|(field, _)| *field == wanted);
    if let Some((_, ids)) = values(Field::Id) {
        let ids: Vec<_> = ids.iter().map(String::as_str).collect();
        let found = rows.with_ids(&[chain.key], &ids).await?;
        return Ok(Some(found.into_iter().map(|(_, seq)| seq).collect()));
    }
    let is_upkeep = |action: &String| UPKEEP.contains(&action.as_str());
    match values(Field::Action).filter(|(_, actions)| actions.iter().all(is_upkeep)) {
        Some((_, actions)) => rows.with_own_actions(chain.key, &read.seqs, actions).await,
        None => Ok(None),
    }
}

/// The first of these entries. Some may have been removed after they were indexed.
async fn first_of(rows: &mut dyn Rows, found: &[(u64, u64)], read: &Read<'_>) -> Result<Page> {
    for candidates in found.chunks(read.limit.clamp(1, PAGE_ENTRIES)) {
        let (page, _) = rows.among(candidates).await?;
        if !page.is_empty() {
            return Ok(page);
        }
    }
    Ok(Page::default())
}

/// The next entries that may match.
async fn search(rows: &mut dyn Rows, chain: &Chain, read: &Read<'_>) -> Result<Page> {
    let (first, last) = (*read.seqs.start(), *read.seqs.end());
    if let Some(mut found) = listed(rows, chain, read).await? {
        found.retain(|seq| read.seqs.contains(seq));
        found.sort_unstable_by_key(|seq| if read.descending { !*seq } else { *seq });
        found.dedup();
        let found: Vec<_> = found.into_iter().map(|seq| (chain.key, seq)).collect();
        return first_of(rows, &found, read).await;
    }
    let plan = Plan::new(read.filter);
    if !plan.narrows() {
        // Ending with a block spares verifying from reading any block's index twice.
        let to_block_end = (BLOCK_ENTRIES - first.saturating_sub(1) % BLOCK_ENTRIES) as usize;
        let limit = if read.check_search {
            to_block_end
        } else if read.filter.is_empty() {
            read.limit.clamp(1, PAGE_ENTRIES)
        } else {
            PAGE_ENTRIES
        };
        return rows.in_range(chain.key, &read.seqs, read.descending, limit).await;
    }
    let through = indexed_through(chain.head.size());
    let (indexed, tail) = (first..=last.min(through), first.max(through + 1)..=last);
    for in_tail in [read.descending, !read.descending] {
        let page = match in_tail {
            true if !tail.is_empty() => {
                rows.in_range(chain.key, &tail, read.descending, PAGE_ENTRIES).await?
            }
            false if !indexed.is_empty() => {
                in_blocks(rows, &plan, chain.key, &indexed, read).await?
            }
            _ => continue,
        };
        if !page.is_empty() {
            return Ok(page);
        }
    }
    Ok(Page::default())
}

/// The next entries that may match, of a range that complete blocks cover.
async fn in_blocks(
    rows: &mut dyn Rows,
    plan: &Plan,
    chain: u64,
    seqs: &RangeInclusive<u64>,
    read: &Read<'_>,
) -> Result<Page> {
    let mut blocks = postings::block_of(*seqs.start())..=postings::block_of(*seqs.end());
    let (mut found, mut stride, limit) = (Vec::new(), 1, read.limit.clamp(1, PAGE_ENTRIES));
    while !blocks.is_empty() {
        let run: Vec<_> = match read.descending {
            true => blocks.by_ref().rev().take(stride).map(|block| (chain, block)).collect(),
            false => blocks.by_ref().take(stride).map(|block| (chain, block)).collect(),
        };
        let is_sparse = stride == LONGEST_STRIDE;
        // A common value is done after one block; a rare one should need few round trips.
        stride = (stride * 8).min(LONGEST_STRIDE);
        for ((_, block), offsets) in plan.candidates(rows, &run).await? {
            let mut offsets: Vec<_> = offsets.iter().collect();
            if read.descending {
                offsets.reverse();
            }
            let start = *postings::seqs_of(block).start();
            let candidates = offsets.into_iter().map(|offset| (chain, start + offset as u64));
            found.extend(candidates.filter(|(_, seq)| seqs.contains(seq)));
        }
        if is_sparse {
            blocks = indexed_among(rows, chain, blocks).await?;
        }
        if found.len() >= limit || blocks.is_empty() {
            let page = first_of(rows, &found, read).await?;
            if !page.is_empty() {
                return Ok(page);
            }
            found.clear();
        }
    }
    Ok(Page::default())
}
