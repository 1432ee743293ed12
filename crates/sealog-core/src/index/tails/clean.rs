//! Takes removed values out of the index of tails, which would otherwise keep bits of their hashes.
//! Dead members go with them.

use std::ops::RangeInclusive;

use super::{
    FEWEST_CHAINS, MEMBER_SLOTS, Member, STEP_BLOCKS, TAILS, encode_members, members, read_members,
    state::State,
};
use crate::{
    Result,
    index::next_blocks,
    index::{
        BlockId, Indexed, Rows, Slots, dictionary,
        offsets::Offsets,
        place,
        postings::{self, POSTING_SLOTS},
        slots_in,
    },
};

/// The most blocks that are read from one snapshot.
const SNAPSHOT_BLOCKS: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Goal {
    /// Rewrites the blocks that have a pruned member, or more dead members than live ones.
    Pruned,
    /// Rewrites every block that has a dead member or an erased part.
    Erased,
    /// Removes the blocks that no longer count.
    Abandoned,
}

/// Follows a pruning.
pub async fn clean_tails(store: &dyn Indexed) -> Result<()> {
    if start_epoch(store).await? { clean(store, Goal::Pruned).await } else { Ok(()) }
}

/// Follows an erasure.
pub async fn scrub_tails(store: &dyn Indexed) -> Result<()> {
    if !start_epoch(store).await? {
        return Ok(());
    }
    clean(store, Goal::Erased).await?;
    remove_blocks(store).await
}

/// Refuses any block that is being built, since that may have been read before the removal. Says no
/// if the store has no use for this index.
async fn start_epoch(store: &dyn Indexed) -> Result<bool> {
    while store.has_tails().await? {
        let state = State::read(&mut *store.snapshot_rows().await?).await?;
        let [epoch, next_epoch] = state.epoch_rows();
        if !state.exists() && state.chains.len() < FEWEST_CHAINS {
            break;
        } else if store.replace_tail_rows(&[epoch], &[next_epoch]).await? {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(super) async fn remove_blocks(store: &dyn Indexed) -> Result<()> {
    clean(store, Goal::Abandoned).await
}

async fn clean(store: &dyn Indexed, goal: Goal) -> Result<()> {
    let (mut done, mut last) = (0, None);
    loop {
        let mut rows = store.snapshot_rows().await?;
        let state = State::read(&mut *rows).await?;
        // Blocks that are added meanwhile need no cleaning.
        let mut left = match goal {
            Goal::Abandoned => done.max(*state.blocks.end()) + 1..=u64::from(u32::MAX),
            _ => (done + 1).max(*state.blocks.start())..=*last.get_or_insert(*state.blocks.end()),
        };
        // The last block can be filled meanwhile. It has a turn of its own, which is short enough to
        // succeed between two of those.
        let (open, end) = (*state.blocks.end(), *left.end());
        let stop = if *left.start() < open { end.min(open - 1) } else { end };
        left = *left.start()..=stop;
        let changed = rewrite_some(&mut *rows, &state, &mut left, goal).await?;
        drop(rows);
        let ([_, next_epoch], [epoch, blocks]) = (state.epoch_rows(), state.expected_rows());
        // An abandoned block's number is used again.
        let expected =
            if goal == Goal::Abandoned || stop == open { vec![epoch, blocks] } else { vec![epoch] };
        let is_stored = changed.is_empty()
            || store.replace_tail_rows(&expected, &[changed, vec![next_epoch]].concat()).await?;
        match is_stored {
            true if left.is_empty() && stop == end => return Ok(()),
            true if left.is_empty() => done = stop,
            true => done = left.start() - 1,
            false => {}
        }
    }
}

/// Takes blocks from the start of the range, and gives as many changed rows as one transaction should
/// store.
async fn rewrite_some(
    rows: &mut dyn Rows,
    state: &State,
    left: &mut RangeInclusive<u64>,
    goal: Goal,
) -> Result<Vec<(u64, Vec<u8>)>> {
    // Reading the state again for each few blocks would cost most where there are very many chains.
    let most = STEP_BLOCKS.max(state.chains.len() / 1024);
    let (mut changed, mut rewritten, mut read) = (Vec::new(), 0, 0);
    while !left.is_empty() && rewritten < most && read < SNAPSHOT_BLOCKS {
        let blocks = next_blocks(rows, TAILS, left, STEP_BLOCKS).await?;
        let listed = Slots::read(rows, slots_in(&blocks, MEMBER_SLOTS)).await?;
        read += blocks.len();
        for block in blocks {
            let all = members(&listed, block);
            let mut live = all.clone();
            live.retain(|(_, member)| goal != Goal::Abandoned && state.is_live(*member));
            let is_pruned = |(_, (chain, seq)): &(usize, Member)| {
                state.position(*chain).is_some_and(|at| *seq <= state.chains[at].0.base)
            };
            let mut erased = [Vec::new(), Vec::new()];
            if goal == Goal::Erased {
                read_members(rows, &live, |offset, entry| {
                    let parts = erased.iter_mut().zip([entry.actor, entry.data]);
                    parts.for_each(|(lacking, part)| {
                        lacking.extend(part.is_none().then_some(offset))
                    });
                })
                .await?;
            }
            let is_due = match goal {
                Goal::Pruned => all.iter().any(is_pruned) || live.len() * 2 < all.len(),
                Goal::Erased => live.len() < all.len() || erased.iter().any(|one| !one.is_empty()),
                Goal::Abandoned => !all.is_empty(),
            };
            if is_due {
                let own = rewrite(rows, block, &live, &erased).await?;
                rewritten += usize::from(!own.is_empty());
                changed.extend(own);
            }
        }
    }
    Ok(changed)
}

/// The rows that change if a block keeps only these members, and the `erased` offsets lose their
/// actor and data parts. It adds nothing, so it cannot mend what a tamperer has removed.
async fn rewrite(
    rows: &mut dyn Rows,
    block: BlockId,
    kept: &[(usize, Member)],
    erased: &[Vec<usize>; 2],
) -> Result<Vec<(u64, Vec<u8>)>> {
    let slots = slots_in(&[block], postings::all_slots().chain(MEMBER_SLOTS));
    let (stored, mut after) = (Slots::read(rows, slots).await?, encode_members(kept));
    let live = Offsets::from_iter(kept.iter().map(|(offset, _)| *offset));
    let with_part = erased.each_ref().map(|gone| live & !Offsets::from_iter(gone.iter().copied()));
    for slot in POSTING_SLOTS {
        let kept = postings::part_of(slot).map_or(live, |part| with_part[part as usize]);
        after.push((slot, postings::retained(stored.get(block, slot), kept)));
    }
    match kept.is_empty() {
        true => {
            let others = postings::all_slots().filter(|slot| !POSTING_SLOTS.contains(slot));
            after.extend(others.map(|slot| (slot, Vec::new())));
        }
        false => after.extend(dictionary::retained(|slot| stored.get(block, slot), live)),
    }
    after.retain(|(slot, bytes)| bytes != stored.get(block, *slot));
    Ok(after.into_iter().map(|(slot, bytes)| (place(block.1, slot), bytes)).collect())
}
