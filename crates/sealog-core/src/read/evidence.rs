//! Finds the later entries that explain what a selection lacks.

use std::ops::RangeInclusive;

use super::Pages;
use crate::{
    Field, Result,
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
                    fault.key.from <= seqs.end().saturating_add(1)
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
