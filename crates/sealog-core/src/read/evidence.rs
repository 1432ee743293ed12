//! Finds the later entries that explain what a selection lacks.

use std::ops::RangeInclusive;

use super::{Pages, tree};
use crate::{
    Field, Hash, Result,
    field::Part,
    ranges::RangeSet,
    record::Fields,
    store::{Chain, Filter, Page, RawEntry, Snapshot},
    system::{self, System},
};

/// The erasure entries that explain the selection's missing parts; and for a run of entries, what
/// acknowledges its faults, and the latest prune entry if it starts at the lower edge. Those that
/// the selection holds itself are left out.
pub(crate) async fn explaining(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    seqs: &RangeInclusive<u64>,
    filter: &Filter,
) -> Result<Page> {
    let is_run = filter.is_empty();
    let first = if is_run { seqs.end().saturating_add(1) } else { *seqs.start() };
    let mut actions = Filter::default();
    actions.add(Field::Action, system::ERASE);
    if is_run {
        actions.add(Field::Action, system::ACKNOWLEDGE);
    }
    if is_run && chain.base.size() > 0 && *seqs.start() - 1 == chain.base.size() {
        actions.add(Field::Action, system::PRUNE);
    }
    let (mut found, mut missing, mut has_prune) = (Page::default(), None, false);
    let mut pages = Pages { descending: true, ..Pages::new(first..=chain.head.size()) };
    while let Some(page) = pages.next(snapshot, chain, &actions).await? {
        for entry in page.iter() {
            // An unreadable entry explains nothing.
            let Ok(fields) = entry.fields() else { continue };
            if !actions.matches(&fields) || seqs.contains(&entry.seq) && filter.matches(&fields) {
                continue;
            }
            let action = fields.get(Field::Action).unwrap_or_default();
            let explains = match System::parse(&action, fields.record.system, entry.seq) {
                Some(System::Prune(..)) => !std::mem::replace(&mut has_prune, true),
                Some(System::Erase(erased)) => {
                    if missing.is_none() {
                        missing = Some(missing_parts(snapshot, chain, seqs, filter).await?);
                    }
                    let mut pairs = missing.iter().flatten().zip(&erased);
                    pairs.any(|(missing, erased)| {
                        erased.iter().any(|(from, to)| missing.overlaps(from, to))
                    })
                }
                Some(System::Acknowledge(faults, _)) => faults.iter().any(|fault| {
                    fault.from <= seqs.end().saturating_add(1)
                        && fault.to.saturating_add(1) >= *seqs.start()
                }),
                _ => false,
            };
            if explains {
                found.push(entry);
            }
        }
    }
    Ok(found)
}

async fn missing_parts(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    seqs: &RangeInclusive<u64>,
    filter: &Filter,
) -> Result<[RangeSet; 2]> {
    let mut missing = <[RangeSet; 2]>::default();
    let mut note = |entry: RawEntry<'_>, fields: Fields<'_>| {
        for (part, bytes) in Part::BOTH.into_iter().zip([entry.actor, entry.data]) {
            if bytes.is_none() && fields.had(part) {
                missing[part as usize].insert(entry.seq, entry.seq);
            }
        }
    };
    let mut pages = Pages::new(seqs.clone());
    while let Some(page) = pages.next(snapshot, chain, filter).await? {
        for entry in page.iter() {
            if let Some(fields) = entry.fields().ok().filter(|fields| filter.matches(fields)) {
                note(entry, fields);
            }
        }
    }
    Ok(missing)
}

/// Whether an entry that the head vouches for records that the chain was pruned this far.
pub(crate) async fn is_pruned_through(
    snapshot: &mut dyn Snapshot,
    chain: &Chain,
    seq: u64,
) -> Result<bool> {
    let (Ok(head), mut prunes) = (chain.checkpoint(), Filter::default()) else { return Ok(false) };
    prunes.add(Field::Action, system::PRUNE);
    let held = chain.base.size().saturating_add(1)..=chain.head.size();
    let mut pages = Pages { descending: true, limit: 16, ..Pages::new(held) };
    while let Some(page) = pages.next(snapshot, chain, &prunes).await? {
        let latest = page.iter().find_map(|entry| {
            let fields = entry.fields().ok().filter(|fields| prunes.matches(fields))?;
            Some((entry, System::parse(system::PRUNE, fields.record.system, entry.seq)?))
        });
        if let Some((entry, System::Prune(removed, _))) = latest {
            let proofs = tree::inclusions(snapshot, chain, &[entry.seq], &head).await?;
            let hash = Hash::of_record(entry.record);
            return Ok(removed.size() >= seq && proofs.iter().all(|proof| proof.includes(hash)));
        }
    }
    Ok(false)
}
