//! Checks that the index of tails hides no entry from a search, and adds none to a count.
//!
//! A posting of an erased part stays for a moment after each erasure. It only costs a read, and so
//! is no fault.

use sealog_verify::is_sound;

use super::{
    MEMBER_SLOTS, STEP_BLOCKS, TAILS, clean::remove_blocks, members, read_members, state::State,
};
use crate::{
    Error, ErrorKind, Hash, Report, Result,
    index::next_blocks,
    index::{
        Extent, Rows, Slots,
        postings::{self, Block},
        slots_in,
    },
    store::{Store, Stray},
};

const FINDING: &str = "the store's index for searches across tenants hides or miscounts entries";

/// Describes what is wrong with the index. The rows must be a snapshot.
pub(crate) async fn check_tails(rows: &mut dyn Rows) -> Result<Option<Stray>> {
    let state = State::read(rows).await?;
    // Each chain's live members must come once each and in order, and reach its watermark.
    let mut next: Vec<_> = state.chains.iter().map(|(extent, _)| *extent.tail().start()).collect();
    let (mut left, mut hiding) = (state.blocks.clone(), None);
    while !left.is_empty() && hiding.is_none() {
        let blocks = next_blocks(rows, TAILS, &mut left, STEP_BLOCKS).await?;
        let slots = slots_in(&blocks, postings::all_slots().chain(MEMBER_SLOTS));
        let slots = Slots::read(rows, slots).await?;
        for id in blocks {
            let (mut live, mut block) = (members(&slots, id), Block::new());
            live.retain(|(_, member)| state.is_live(*member));
            for (_, (chain, seq)) in &live {
                let Some(at) = state.position(*chain) else { continue };
                hiding = hiding
                    .or((std::mem::replace(&mut next[at], seq + 1) != *seq).then_some(*chain));
            }
            read_members(rows, &live, |offset, entry| block.add_at(offset, entry)).await?;
            let omitted = block.harmful_differences(|slot| slots.get(id, slot));
            live.retain(|(offset, _)| omitted.contains(offset));
            // An entry that was altered is reported for itself.
            let mut first = None;
            read_members(rows, &live, |at, entry| first = first.or(is_sound(entry).then_some(at)))
                .await?;
            let hidden = live.iter().find(|(offset, _)| Some(*offset) == first);
            hiding = hiding.or(hidden.map(|(_, (chain, _))| *chain));
        }
    }
    let is_short = |((extent, watermark), next): &(&(Extent, u64), u64)| {
        *watermark > extent.size || next <= watermark
    };
    let short = state.chains.iter().zip(next).find(is_short).map(|((extent, _), _)| extent.chain);
    let Some(chain) = hiding.or(short) else { return Ok(None) };
    // The key changes with each append. An acknowledgement has the index built again, and so must
    // excuse nothing that is found later.
    let sizes = state.chains.iter().flat_map(|(extent, _)| extent.size.to_le_bytes());
    let key = format!("index-of-tails {}", Hash::of_fault(&sizes.collect::<Vec<_>>()));
    let chains = rows.chains_with_keys(&[chain]).await?;
    let example =
        chains.first().map(|chain| format!(", such as some of {:?}", chain.origin.as_str()));
    let message = format!(
        "{FINDING}{}. A search that names its tenant still finds them. Acknowledging this builds \
         the index again",
        example.unwrap_or_default()
    );
    Ok(Some(Stray::new(key, message)))
}

/// Empties the index if the report finds it at fault. Searches then read the tails, until writers
/// have taken them in again.
pub(crate) async fn reset_if_at_fault(store: &dyn Store, report: &Report) -> Result<()> {
    let is_at_fault = report.problems.iter().any(|problem| problem.message.starts_with(FINDING));
    let Some(store) = store.indexed().filter(|_| is_at_fault) else { return Ok(()) };
    let mut state = State::read(&mut *store.snapshot_rows().await?).await?;
    let [epoch, next_epoch] = state.epoch_rows();
    state.chains.clear();
    state.blocks = std::ops::RangeInclusive::new(1, 0);
    let [blocks, watermarks] = state.rows();
    if !store.replace_tail_rows(&[epoch], &[next_epoch, blocks, watermarks]).await? {
        let message = "the search index was being rewritten; verify and acknowledge again";
        return Err(Error::new(ErrorKind::Busy, message));
    }
    remove_blocks(store).await
}
