//! Takes new entries into the index of tails.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{
    FEWEST_CHAINS, MEMBER_SLOTS, Member, STEP_BLOCKS, TAILS, encode_members, members, read_members,
    state::State,
};
use crate::{
    Result,
    index::{
        Indexed, Rows, Slots, place,
        postings::{self, BLOCK_ENTRIES, Block},
        slots_in,
    },
};

/// Fewer new entries than this cost a search too little to be worth a commit.
pub const FEWEST_TO_INDEX: u64 = 64;

/// Tells a writer when to look whether the tails have enough new entries for a block.
#[derive(Debug)]
pub struct Backlog {
    entries: AtomicU64,
    /// Looking reads every chain's edges, so it is done less often where there are very many.
    due_at: AtomicU64,
}

impl Default for Backlog {
    /// It starts anywhere, so that processes which each append a few entries also take their turn.
    fn default() -> Self {
        Self { entries: rand::random_range(0..BLOCK_ENTRIES).into(), due_at: BLOCK_ENTRIES.into() }
    }
}

impl Backlog {
    /// Counts appended entries, and tells whether [`extend_tails`] is due.
    pub fn add(&self, entries: usize) -> bool {
        self.entries.fetch_add(entries as u64, Relaxed);
        self.is_due()
    }

    /// Whether [`extend_tails`] is due.
    pub fn is_due(&self) -> bool {
        self.entries.load(Relaxed) >= self.due_at.load(Relaxed)
    }
}

/// Writes as many whole blocks as the tails have new entries for.
pub async fn extend_tails(store: &dyn Indexed, backlog: &Backlog) -> Result<()> {
    backlog.entries.store(0, Relaxed);
    if !store.has_tails().await? {
        return Ok(());
    }
    loop {
        let Step { chains, left, is_stored } = step(store, Taking::WholeBlocks).await?;
        backlog.due_at.store(BLOCK_ENTRIES.max(chains as u64 / 4), Relaxed);
        // Whoever got in first goes on with the rest.
        if !is_stored || left < BLOCK_ENTRIES {
            let waiting = if chains < FEWEST_CHAINS { 0 } else { left.min(BLOCK_ENTRIES * 3 / 4) };
            backlog.entries.fetch_add(waiting, Relaxed);
            return Ok(());
        }
    }
}

/// Also takes in the new entries that fill no block, which a search would otherwise read.
pub async fn catch_up_tails(store: &dyn Indexed) -> Result<()> {
    if store.has_tails().await? { step(store, Taking::Most).await.map(drop) } else { Ok(()) }
}

/// Takes in every entry of every tail, however few they are. This is for tests.
pub async fn index_all_tails(store: &dyn Indexed) -> Result<()> {
    while step(store, Taking::All).await?.left > 0 {}
    Ok(())
}

enum Taking {
    WholeBlocks,
    /// All new entries, unless they are very few.
    Most,
    All,
}

struct Step {
    chains: usize,
    /// How many entries are still in no block.
    left: u64,
    is_stored: bool,
}

async fn step(store: &dyn Indexed, taking: Taking) -> Result<Step> {
    let mut rows = store.snapshot_rows().await?;
    let mut state = State::read(&mut *rows).await?;
    let (chains, all) = (
        state.chains.len(),
        state
            .unindexed()
            .map(|(_, seqs)| seqs.end() - seqs.start() + 1)
            .fold(0, u64::saturating_add),
    );
    let mut listed = open_members(&mut *rows, &state).await?;
    let kept = listed.len() as u64;
    let total = kept.saturating_add(all);
    let total = match taking {
        Taking::All => total,
        _ if chains < FEWEST_CHAINS || all < FEWEST_TO_INDEX => 0,
        Taking::Most => total,
        Taking::WholeBlocks => total - total % BLOCK_ENTRIES,
    };
    // Where there are very many chains, the watermarks are much to write for a few blocks.
    let count =
        total.min(BLOCK_ENTRIES * STEP_BLOCKS.max(chains / 4096) as u64).saturating_sub(kept);
    if count == 0 {
        return Ok(Step { chains, left: all, is_stored: false });
    }
    let new = state.unindexed().flat_map(|(chain, seqs)| seqs.map(move |seq| (chain, seq)));
    listed.extend(new.take(count as usize));
    let (first, mut changed) = (state.blocks.end() + u64::from(kept == 0), Vec::new());
    for (number, members) in (first..).zip(listed.chunks(BLOCK_ENTRIES as usize)) {
        let (members, mut block) =
            (Vec::from_iter(members.iter().copied().enumerate()), Block::new());
        read_members(&mut *rows, &members, |offset, entry| block.add_at(offset, entry)).await?;
        let mut slots = block.encode();
        // Whatever a tamperer has left there must not become part of the block.
        let unused =
            postings::all_slots().filter(|slot| slots.iter().all(|(used, _)| used != slot));
        let unused: Vec<_> = unused.map(|slot| (slot, Vec::new())).collect();
        slots.extend(unused.into_iter().chain(encode_members(&members)));
        changed.extend(slots.into_iter().map(|(slot, bytes)| (place(number, slot), bytes)));
        state.blocks = *state.blocks.start()..=number;
    }
    drop(rows);
    for (chain, seq) in listed.drain(kept as usize..) {
        state.position(chain).into_iter().for_each(|at| state.chains[at].1 = seq);
    }
    changed.extend(state.rows());
    let is_stored = store.replace_tail_rows(&state.expected_rows(), &changed).await?;
    Ok(Step { chains, left: if is_stored { all - count } else { all }, is_stored })
}

/// The live members of the last block, if it has room for more. It is then written again with them.
async fn open_members(rows: &mut dyn Rows, state: &State) -> Result<Vec<Member>> {
    let Some(last) = state.blocks.clone().next_back().map(|number| (TAILS, number)) else {
        return Ok(Vec::new());
    };
    let listed = members(&Slots::read(rows, slots_in(&[last], MEMBER_SLOTS)).await?, last);
    let has_room = listed.len() < BLOCK_ENTRIES as usize;
    Ok(listed
        .into_iter()
        .map(|(_, member)| member)
        .filter(|one| has_room && state.is_live(*one))
        .collect())
}
