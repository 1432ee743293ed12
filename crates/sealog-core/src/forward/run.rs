//! Reads one chain's share of a batch. Damage in the store is passed on or counted, and never
//! holds up what follows it.

use std::ops::RangeInclusive;

use super::{
    batch::{Batch, DAMAGED, Line, LineKind, Run},
    follower::Selection,
};
use crate::{
    Error, ErrorKind, Result, export,
    read::{Pages, length, tree},
    store::{Chain, RawEntry, Read, Snapshot},
};

/// What a batch has room for yet.
pub(super) struct Room {
    entries: usize,
    bytes: usize,
    /// Keeps the snapshot short where a filter matches little.
    pages: usize,
}

impl Room {
    pub(super) const BATCH: Self = Self { entries: 4096, bytes: 4 << 20, pages: 256 };

    pub(super) fn is_left(&self) -> bool {
        self.entries > 0 && self.bytes > 0 && self.pages > 0
    }
}

pub(super) struct Reading<'a> {
    pub(super) snapshot: &'a mut dyn Snapshot,
    pub(super) selection: &'a Selection,
    pub(super) batch: &'a mut Batch,
    pub(super) room: Room,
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

    /// Adds the first of the `wanted` entries, after a base line if the destination `is_new` to the chain.
    pub(super) async fn run(
        &mut self,
        chain: &Chain,
        wanted: RangeInclusive<u64>,
        is_new: bool,
        is_resent: bool,
    ) -> Result<()> {
        let (asked_after, last, origin) = (wanted.start() - 1, *wanted.end(), &chain.origin);
        let (after, start) = (asked_after.max(chain.base.size()).min(last), self.batch.lines.len());
        let mut run = Run {
            origin: origin.clone(),
            after: asked_after,
            base: None,
            lines: start..start,
            through: last,
            missed: 0,
            is_resent,
        };
        if self.selection.query.scope.covers(origin) {
            run.missed = after - asked_after;
            if self.selection.query.filter.is_empty() {
                self.linked(chain, after, is_new, &mut run).await?;
            } else {
                run.through = self.entries(chain, after + 1..=last).await?;
                let end = Read { descending: true, limit: 1, ..Read::all(1..=run.through) };
                let end =
                    self.snapshot.read(chain, &end).await?.get(0).map_or(after, |entry| entry.seq);
                run.through = if is_resent { run.through } else { run.through.min(end.max(after)) };
            }
            run.lines.end = self.batch.lines.len();
        }
        self.batch.runs.push(run);
        Ok(())
    }

    async fn linked(
        &mut self,
        chain: &Chain,
        after: u64,
        is_new: bool,
        run: &mut Run,
    ) -> Result<()> {
        let (origin, size) = (&chain.origin, chain.head.size());
        let edge = tree::edge(self.snapshot, chain, after).await;
        if let Some((tree, hash)) = self.unless_damaged(edge)? {
            let write = |out: &mut _| export::write_base(out, origin, &tree, hash);
            let base = Line::new(LineKind::Base, Some(origin), after, write);
            run.base = Some(base.as_str().into());
            self.batch.lines.extend((after > run.after || is_new && after > 0).then_some(base));
        }
        let first = self.batch.lines.len();
        run.through = self.entries(chain, after + 1..=run.through).await?;
        // Only a later entry shows that missing ones existed. A forged size must not skip future ones.
        let last = self.batch.lines[first..].last().map_or(after, Line::seq);
        if last < run.through && run.through == size && !run.is_resent {
            (self.has_holes, run.through) = (true, last);
            if last == after {
                self.batch.lines.truncate(run.lines.start);
                (run.through, run.missed) = (run.after, 0);
                return Ok(());
            }
        }
        let holes = length(&(after + 1..=run.through))
            .saturating_sub((self.batch.lines.len() - first) as u64);
        self.has_holes |= holes > 0;
        run.missed = run.missed.saturating_add(holes);

        let proof = match run.through < size {
            true => tree::consistency(self.snapshot, chain, run.through, size).await.map(Some),
            false => Ok(None),
        };
        if let Some(proof) = self.unless_damaged(proof)? {
            let note = chain.head.checkpoint(origin)?;
            let write = |out: &mut _| export::write_checkpoint(out, &note, proof.as_deref());
            self.batch.lines.push(Line::new(LineKind::Checkpoint, Some(origin), size, write));
        }
        Ok(())
    }

    /// Adds those that are selected while there is room, and tells how far it has looked.
    async fn entries(&mut self, chain: &Chain, seqs: RangeInclusive<u64>) -> Result<u64> {
        let (last, filter, mut pages) =
            (*seqs.end(), &self.selection.query.filter, Pages::new(seqs));
        while self.room.is_left() {
            pages.limit = self.room.entries.min(1024);
            let Some(page) = pages.next(self.snapshot, chain, filter).await? else {
                return Ok(last);
            };
            let (mut selected, mut unreadable) = (Vec::new(), Vec::new());
            for entry in page.iter() {
                match (!filter.is_empty()).then(|| entry.fields()) {
                    Some(Ok(fields)) if !filter.matches(&fields) => continue,
                    Some(Err(_)) => unreadable.push(entry.seq),
                    _ => {}
                }
                selected.push(entry);
            }
            let mut proofs = self.proofs(chain, &selected).await?.into_iter();
            for mut entry in selected {
                if self.selection.without_parts {
                    (entry.actor, entry.data) = (None, None);
                }
                let write = |out: &mut Vec<u8>| {
                    out.reserve(entry.content_bytes() as usize + 128);
                    export::write_entry(out, &entry, proofs.next().as_deref());
                };
                let mut line = Line::new(LineKind::Entry, Some(&chain.origin), entry.seq, write);
                if unreadable.contains(&entry.seq) {
                    line.refuse(DAMAGED);
                }
                self.room.entries = self.room.entries.saturating_sub(1);
                self.room.bytes = self.room.bytes.saturating_sub(line.as_str().len());
                self.batch.lines.push(line);
            }
            self.room.pages -= 1;
        }
        Ok(last.min(pages.seqs.start() - 1))
    }

    /// Entries that a filter picks each carry their own.
    async fn proofs(&mut self, chain: &Chain, entries: &[RawEntry<'_>]) -> Result<Vec<String>> {
        if self.selection.query.filter.is_empty() || entries.is_empty() {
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
