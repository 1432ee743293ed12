//! Reads one chain's share of a batch. Damage in the store is passed on or counted, and never
//! holds up what follows it.

use std::ops::RangeInclusive;

use sealog_format::{export, field::Part, ranges::RangeSet};

use super::{
    batch::{Batch, DAMAGED, Line, LineKind, Segment},
    follower::Selection,
    position::Position,
    proved::Proved,
};
use crate::{
    Error, ErrorKind, Result,
    read::{
        Pages, acknowledged,
        evidence::{self, Vouchers},
        length, tree,
    },
    store::{Chain, Log, Page, RawEntry, Read, Snapshot},
};

/// What a batch has room for yet.
pub(super) struct Capacity {
    entries: usize,
    bytes: usize,
    /// Keeps the snapshot short where a filter matches little.
    pages: usize,
}

impl Capacity {
    pub(super) const BATCH: Self = Self { entries: 4096, bytes: 4 << 20, pages: 256 };
    const UNLIMITED: Self = Self { entries: usize::MAX, bytes: usize::MAX, pages: usize::MAX };

    pub(super) fn is_left(&self) -> bool {
        self.entries > 0 && self.bytes > 0 && self.pages > 0
    }
}

pub(super) struct Reading<'a> {
    pub(super) snapshot: &'a mut dyn Snapshot,
    pub(super) selection: &'a Selection,
    pub(super) logs: &'a [Log],
    pub(super) is_ring: bool,
    pub(super) batch: &'a mut Batch,
    pub(super) capacity: Capacity,
    /// Whether anything was missing, which in a view that moves may be no damage.
    pub(super) has_holes: bool,
}

impl Reading<'_> {
    fn unless_damaged<T>(&mut self, read: Result<T, Error>) -> Result<Option<T>> {
        match read {
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Pruned) => {
                self.has_holes = true;
                Ok(None)
            }
            read => read.map(Some),
        }
    }

    /// Adds the first of the `wanted` entries, with whatever else they need to verify.
    pub(super) async fn segment(
        &mut self,
        chain: &Chain,
        wanted: RangeInclusive<u64>,
        position: Option<&Position>,
        is_resent: bool,
    ) -> Result<()> {
        let (asked_after, last, origin) = (wanted.start() - 1, *wanted.end(), &chain.origin);
        let (after, start) = (asked_after.max(chain.base.size()).min(last), self.batch.lines.len());
        let mut segment = Segment {
            origin: origin.clone(),
            after: asked_after,
            base: None,
            lines: start..start,
            through: last,
            missed: 0,
            is_resent,
            proved: position.and_then(|position| position.proved.clone()),
        };
        let query = &self.selection.query;
        let is_covered = query.covers(origin);
        segment.missed = if is_covered { after - asked_after } else { 0 };
        if is_covered && query.filter.is_empty() {
            let is_new = position.is_none_or(|position| !position.has_begun);
            segment.proved = None;
            if !wanted.is_empty() {
                self.linked(chain, after, is_new, &mut segment).await?;
            }
        } else if query.covers_tenant(origin) {
            self.selected(chain, after, &mut segment).await?;
        }
        segment.lines.end = self.batch.lines.len();
        self.batch.segments.push(segment);
        Ok(())
    }

    /// Adds entries that each carry a proof: those that match, and those that explain them.
    async fn selected(&mut self, chain: &Chain, after: u64, segment: &mut Segment) -> Result<()> {
        let (query, mut lacks_parts) = (&self.selection.query, false);
        if query.covers(&chain.origin) {
            let through = self
                .entries(chain, after + 1..=segment.through, &RangeSet::default(), &mut lacks_parts)
                .await?;
            let end = Read { descending: true, limit: 1, ..Read::all(1..=through) };
            let end =
                self.snapshot.read(chain, &end).await?.get(0).map_or(after, |entry| entry.seq);
            segment.through = if segment.is_resent { through } else { through.min(end.max(after)) };
        }
        let seqs = after + 1..=segment.through;
        if evidence::needs_citations(self.logs, &query.scope) {
            let citations = evidence::citations(self.snapshot, chain, seqs.clone()).await?;
            self.evidence(chain, &citations).await?;
        }
        // Nothing can damage the ring, and searching it reads every entry.
        if query.covers(&chain.origin) && !self.is_ring && !seqs.is_empty() {
            let needed =
                acknowledged::for_batch(self.snapshot, chain, &seqs, &query.filter).await?;
            self.evidence(chain, &needed).await?;
        }
        if lacks_parts && !self.selection.without_parts {
            let selection = evidence::Selection {
                seqs,
                filter: &query.filter,
                with_citations: false,
                is_store: false,
            };
            let erasures = evidence::gather(self.snapshot, chain, &selection).await?.entries;
            self.evidence(chain, &erasures).await?;
        }
        let tied = self.tie(chain, segment).await;
        segment.proved = self.unless_damaged(tied)?.flatten();
        Ok(())
    }

    /// Ties the head to the last checkpoint that the destination has, where that is needed.
    async fn tie(&mut self, chain: &Chain, segment: &Segment) -> Result<Option<Proved>> {
        let has_lines = self.batch.lines.len() > segment.lines.start;
        if !has_lines && segment.proved.is_none() {
            return Ok(None);
        }
        let (head, origin) = (chain.checkpoint()?, &chain.origin);
        let mut proved = segment.proved.clone().unwrap_or_else(|| Proved::new(&head));
        if has_lines
            || !proved.has_signer_of(&head)
            || evidence::may_have_ended(self.logs, origin.log())
        {
            if proved.size < head.size() {
                let line = proved.extension(self.snapshot, chain, &head).await;
                let line = self.unless_damaged(line)?;
                let line = line.map(|line| {
                    Line::new(LineKind::Evidence, Some(origin), head.size(), |out| *out = line)
                });
                self.batch.lines.extend(line);
            }
            proved = Proved::new(&head);
        }
        proved.passing(self.snapshot, chain, segment.through).await.map(Some)
    }

    /// Adds entries that are there only to explain others.
    async fn evidence(&mut self, chain: &Chain, entries: &Page) -> Result<()> {
        let entries: Vec<_> = entries.iter().collect();
        for (entry, proof) in entries.iter().zip(self.proofs(chain, &entries).await?) {
            let write = |out: &mut _| export::write_entry(out, &self.as_sent(*entry), Some(&proof));
            self.batch.lines.push(Line::new(
                LineKind::Evidence,
                Some(&chain.origin),
                entry.seq,
                write,
            ));
        }
        Ok(())
    }

    fn as_sent<'e>(&self, mut entry: RawEntry<'e>) -> RawEntry<'e> {
        if self.selection.without_parts {
            (entry.actor, entry.data) = (None, None);
        }
        entry
    }

    async fn linked(
        &mut self,
        chain: &Chain,
        after: u64,
        is_new: bool,
        segment: &mut Segment,
    ) -> Result<()> {
        let (origin, size) = (&chain.origin, chain.head.size());
        let edge = tree::edge(self.snapshot, chain, after).await;
        // Without a base line, a chain that has lost its first entry would look like a range.
        let starts_late =
            after > 0 || self.snapshot.read(chain, &Read::all(1..=1)).await?.is_empty();
        if let Some((tree, hash)) = self.unless_damaged(edge)? {
            let write = |out: &mut _| export::write_base(out, origin, &tree, hash);
            let base = Line::new(LineKind::Base, Some(origin), after, write);
            segment.base = Some(base.as_str().into());
            self.batch
                .lines
                .extend((after > segment.after || is_new && starts_late).then_some(base));
        }
        let first = self.batch.lines.len();
        let (wanted, mut vouchers) = (segment.through, Vouchers::default());
        // Nothing can damage the ring, and searching it reads every entry.
        if !self.is_ring {
            vouchers = Vouchers::read(self.snapshot, self.logs, chain, after + 1..=wanted).await?;
        }
        let faulty = vouchers
            .faults
            .iter()
            .map(|(fault, _)| (fault.from, fault.to.max(fault.from)))
            .collect();
        segment.through = self.entries(chain, after + 1..=wanted, &faulty, &mut false).await?;
        let needed = vouchers.whole_through(segment.through).min(wanted);
        if needed > segment.through {
            let left = std::mem::replace(&mut self.capacity, Capacity::UNLIMITED);
            segment.through =
                self.entries(chain, segment.through + 1..=needed, &faulty, &mut false).await?;
            self.capacity = left;
        }
        // Only a later entry shows that missing ones existed. A forged size must not skip future ones.
        let last = self.batch.lines[first..].last().map_or(after, Line::seq);
        if last < segment.through && segment.through == size && !segment.is_resent {
            (self.has_holes, segment.through) = (true, last);
            if last == after {
                self.batch.lines.truncate(segment.lines.start);
                (segment.through, segment.missed) = (segment.after, 0);
                return Ok(());
            }
        }
        let holes = length(&(after + 1..=segment.through))
            .saturating_sub((self.batch.lines.len() - first) as u64);
        self.has_holes |= holes > 0;
        segment.missed = segment.missed.saturating_add(holes);

        let proof = match segment.through < size {
            true => tree::consistency(self.snapshot, chain, segment.through, size).await.map(Some),
            false => Ok(None),
        };
        if let Some(proof) = self.unless_damaged(proof)? {
            let note = chain.head.checkpoint(origin)?;
            let write = |out: &mut _| export::write_checkpoint(out, &note, proof.as_deref());
            self.batch.lines.push(Line::new(LineKind::Checkpoint, Some(origin), size, write));
        }
        if vouchers.faults.iter().any(|(fault, _)| fault.from <= segment.through + 1) {
            let mut later = Page::default();
            vouchers
                .acknowledgements
                .iter()
                .filter(|one| one.seq > segment.through)
                .for_each(|one| later.push(one));
            self.evidence(chain, &later).await?;
        }
        for (other, citations) in &vouchers.citations {
            self.evidence(other, citations).await?;
        }
        Ok(())
    }

    /// Adds those that are selected while there is room, and tells how far it has looked.
    async fn entries(
        &mut self,
        chain: &Chain,
        seqs: RangeInclusive<u64>,
        faulty: &RangeSet,
        lacks_parts: &mut bool,
    ) -> Result<u64> {
        let (last, filter, mut pages) =
            (*seqs.end(), &self.selection.query.filter, Pages::new(seqs));
        while self.capacity.is_left() {
            pages.limit = self.capacity.entries.min(1024);
            let Some(page) = pages.next(self.snapshot, chain, filter).await? else {
                return Ok(last);
            };
            let (mut selected, mut unreadable) = (Vec::new(), Vec::new());
            for entry in page.iter() {
                match (!filter.is_empty()).then(|| entry.fields()) {
                    Some(Ok(fields)) if !filter.matches(&fields) => continue,
                    Some(Err(_))
                        if acknowledged::may_skip(self.snapshot, chain, &entry).await? =>
                    {
                        continue;
                    }
                    Some(Err(_)) => unreadable.push(entry.seq),
                    Some(Ok(fields)) => {
                        let mut parts = Part::BOTH.into_iter().zip([entry.actor, entry.data]);
                        *lacks_parts |=
                            parts.any(|(part, bytes)| bytes.is_none() && fields.had(part));
                    }
                    None => {}
                }
                selected.push(entry);
            }
            let with_proofs = if filter.is_empty() { &[] } else { &*selected };
            let mut proofs = self.proofs(chain, with_proofs).await?.into_iter();
            for entry in selected {
                let entry = self.as_sent(entry);
                let write = |out: &mut Vec<u8>| {
                    out.reserve(entry.content_bytes() as usize + 128);
                    match faulty.overlaps(entry.seq, entry.seq) {
                        true => evidence::write_as_stored(out, &chain.origin, &entry),
                        false => export::write_entry(out, &entry, proofs.next().as_deref()),
                    }
                };
                let mut line = Line::new(LineKind::Entry, Some(&chain.origin), entry.seq, write);
                if unreadable.contains(&entry.seq) {
                    line.refuse(DAMAGED);
                }
                self.capacity.entries = self.capacity.entries.saturating_sub(1);
                self.capacity.bytes = self.capacity.bytes.saturating_sub(line.as_str().len());
                self.batch.lines.push(line);
            }
            self.capacity.pages -= 1;
        }
        Ok(last.min(pages.seqs.start() - 1))
    }

    async fn proofs(&mut self, chain: &Chain, entries: &[RawEntry<'_>]) -> Result<Vec<String>> {
        if entries.is_empty() {
            return Ok(Vec::new());
        }
        let seqs: Vec<_> = entries.iter().map(|entry| entry.seq).collect();
        let proofs = match chain.checkpoint() {
            Ok(head) => tree::inclusions(self.snapshot, chain, &seqs, &head).await,
            Err(error) => Err(error),
        };
        Ok(self.unless_damaged(proofs)?.iter().flatten().map(ToString::to_string).collect())
    }
}
