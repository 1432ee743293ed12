//! Reads short ranges of many chains in one trip to the database.

use std::collections::VecDeque;

use super::{Pages, length};
use crate::{
    Result,
    store::{Page, indexed::Rows},
};

/// Ranges of at most so many entries are read together, whichever chains they are in.
pub(super) const SHORT_RANGE: u64 = 64;

/// Whether the next two ranges are short.
pub(super) fn is_scattered<C>(queue: &VecDeque<(C, Pages)>) -> bool {
    queue.iter().take(2).take_while(|(_, pages)| length(&pages.seqs) <= SHORT_RANGE).count() == 2
}

/// Reads about so many entries from the short ranges that come next, and gives the chain of each.
pub(super) async fn read<C: Clone>(
    rows: &mut dyn Rows,
    queue: &mut VecDeque<(C, Pages)>,
    key_of: impl Fn(&C) -> u64,
    most: usize,
) -> Result<(Page, Vec<C>)> {
    let (mut wanted, mut chains) = (Vec::new(), Vec::new());
    for (chain, Pages { seqs, descending, .. }) in &*queue {
        if length(seqs) > SHORT_RANGE || wanted.len() >= most {
            break;
        }
        let seq = |at| if *descending { seqs.end() - at } else { seqs.start() + at };
        wanted.extend((0..length(seqs)).map(|at| (key_of(chain), seq(at))));
        chains.resize(wanted.len(), chain.clone());
    }
    let (page, positions) = rows.among(&wanted).await?;
    let chains = positions.iter().filter_map(|at| chains.get(*at).cloned()).collect();
    let mut done = positions.last().map_or(wanted.len(), |last| last + 1) as u64;
    while done > 0
        && let Some((_, pages)) = queue.front_mut()
    {
        let passed = length(&pages.seqs).min(done);
        pages.pass(passed);
        done -= passed;
        queue.pop_front_if(|(_, pages)| pages.seqs.is_empty());
    }
    Ok((page, chains))
}
