//! Removes the parts that name a person, and leaves every record.

use std::collections::{BTreeMap, HashMap, HashSet};

use sealog_format::{error::quoted, field::Part, ranges::RangeSet, system};
use sealog_verify::{Scope, is_sound};

use super::{
    Maintenance,
    archival::Archival,
    chain,
    erasure::{Erase, EraseReport, Mention, NearMisses},
    hold::ActiveHold,
    holds::Holds,
    soundness::Soundness,
};
use crate::{
    Error, ErrorKind, Event, Json, Origin, Result,
    index::block_of,
    marks, own_event,
    person::{Certainty, Person},
    read::{self, Pages},
    read_ahead::ReadAhead,
    store::{Chain, Erasure, Filter, Page, RawEntry, Snapshot, Store},
    write::commit::Removal,
};

/// The most that one transaction changes, so that appends wait only briefly.
const BATCH_ENTRIES: usize = 1024;
const BATCH_BLOCKS: usize = 16;
const LISTED_MENTIONS: usize = 10_000;

/// What a reading of some of one chain's entries found.
#[derive(Default)]
struct Found {
    /// The parts to erase.
    parts: [RangeSet; 2],
    near_misses: RangeSet,
    unerasable: RangeSet,
    held: BTreeMap<String, (ActiveHold, RangeSet)>,
    damaged: Option<u64>,
    /// The sure ones and the near misses.
    mentions: [Vec<Mention>; 2],
}

impl Found {
    fn entries(&self) -> RangeSet {
        self.parts.iter().flat_map(RangeSet::iter).collect()
    }

    fn require_no_damage(&self, origin: &Origin) -> Result<()> {
        self.damaged.map_or(Ok(()), |seq| {
            Err(Error::damaged(format_args!(
                "entry {seq} of {origin} names the person but is damaged, so it is kept as evidence"
            )))
        })
    }
}

/// An erasure in progress: first of the store, and then of each copy that the caller can read.
pub struct Erasing<'a> {
    maintenance: Maintenance<'a>,
    erase: &'a Erase,
    person: Person,
    holds: Holds,
    sound: Soundness,
    /// All that has been found of each chain, so that an entry in several copies counts once.
    totals: HashMap<Origin, Found>,
    committed: HashMap<Origin, [RangeSet; 2]>,
    mentions: [Vec<Mention>; 2],
    /// The chains that can record an erasure.
    pub origins: Vec<Origin>,
    /// What has been done so far, but for the counts.
    pub report: EraseReport,
}

impl<'a> Maintenance<'a> {
    /// Erases a person from the store, chain by chain.
    pub async fn erase_in_store(&self, erase: &'a Erase) -> Result<Erasing<'a>> {
        if !erase.dry_run {
            self.writer()?;
        }
        let (holds, sound, totals, committed, mentions, report) = Default::default();
        let (maintenance, person) = (self.clone(), Person::new(&erase.names)?);
        let origins = self.origins(&erase.tenants).await?;
        let mut erasing = Erasing {
            maintenance,
            erase,
            person,
            holds,
            sound,
            totals,
            committed,
            mentions,
            origins,
            report,
        };
        for origin in erasing.origins.clone() {
            let outcome = erasing.chain(&origin).await;
            erasing.note(outcome)?;
        }
        Ok(erasing)
    }
}

impl Erasing<'_> {
    /// Whether it only says what would be erased.
    pub fn is_dry_run(&self) -> bool {
        self.erase.dry_run
    }

    /// Tells whether an entry may name the person, for a caller that must choose which to keep in
    /// memory.
    pub fn candidates(&self) -> impl Fn(&RawEntry<'_>) -> bool + Send + use<> {
        let person = self.person.clone();
        move |entry| match entry.fields() {
            Ok(fields) => {
                person.is_in(&fields, Certainty::NearMiss) || person.is_in_record(&fields)
            }
            Err(_) => true,
        }
    }

    /// Puts a failure in the report, unless the store itself has failed.
    pub fn note(&mut self, outcome: Result<()>) -> Result<()> {
        use ErrorKind::{Closed, ReadOnly, Store};
        match outcome {
            Err(error) if !matches!(error.kind(), Store | ReadOnly | Closed) => {
                self.report.problems.push(error);
                Ok(())
            }
            outcome => outcome,
        }
    }

    async fn chain(&mut self, origin: &Origin) -> Result<()> {
        let found = loop {
            let mut snapshot = self.maintenance.store.snapshot().await?;
            let chain = chain(&mut *snapshot, origin).await?;
            self.holds.refresh(&self.maintenance, &mut *snapshot, origin).await?;
            let found = self.search_chain(&mut *snapshot, &chain).await?;
            self.require_sound(&mut *snapshot, origin, &found).await?;
            drop(snapshot);
            if self.remove(origin, &found.parts, true).await? {
                break found;
            }
        };
        self.add(origin, None, &found);
        found.require_no_damage(origin)
    }

    /// Finds the person in a copy of some of a chain's entries, and gives the parts that the copy must
    /// lose. The chain records the erasure of those that the store no longer holds.
    pub async fn copy(
        &mut self,
        name: &str,
        origin: &Origin,
        page: &Page,
    ) -> Result<[RangeSet; 2]> {
        let mut found = Found::default();
        self.search(origin, page.iter(), &mut found);
        while !found.entries().is_empty() || !found.held.is_empty() {
            let mut snapshot = self.maintenance.store.snapshot().await?;
            let removed = RangeSet::of(1, chain(&mut *snapshot, origin).await?.base.size());
            self.holds.refresh(&self.maintenance, &mut *snapshot, origin).await?;
            found = Found::default();
            self.search(origin, page.iter(), &mut found);
            self.require_sound(&mut *snapshot, origin, &found).await?;
            drop(snapshot);
            let done = self.committed.entry(origin.clone()).or_default();
            let new = [0, 1].map(|part| found.parts[part].within(&removed).without(&done[part]));
            if self.remove(origin, &new, false).await? {
                break;
            }
        }
        self.add(origin, Some(name), &found);
        self.report.problems.extend(found.require_no_damage(origin).err());
        Ok(found.parts)
    }

    /// Finds the person in the entries that only a mirror still has. The mirror loses those parts
    /// when it is sent the chain's record of the erasure.
    pub async fn mirror(&mut self, name: &str, mirror: &dyn Store) -> Result<()> {
        let own = self.maintenance.store.latest().await?.chains(Some(&self.origins)).await?;
        let own: HashMap<_, _> = own.iter().map(|one| (&one.origin, one)).collect();
        let chains = mirror.latest().await?.chains(Some(&self.origins)).await?;
        let mut lost = 0;
        for chain in chains {
            let Some(own) = own.get(&chain.origin) else { continue };
            let mut pages = Pages::new(*chain.held().start()..=own.base.size());
            while let Some(page) =
                pages.next(&mut *mirror.latest().await?, &chain, Filter::NONE).await?
            {
                self.copy(name, &chain.origin, &page).await?;
            }
            // A mirror is never ahead of an ended log, unless a restore has lost those entries.
            if self.maintenance.has_ended(&chain.origin) {
                let mut pages = Pages::new(own.head.size().saturating_add(1)..=chain.head.size());
                let mut found = Found::default();
                while let Some(page) =
                    pages.next(&mut *mirror.latest().await?, &chain, Filter::NONE).await?
                {
                    self.search(&chain.origin, page.iter(), &mut found);
                }
                lost += found.entries().count();
            }
        }
        if lost > 0 {
            let message = format!(
                "{name} has entries that a restore has lost, and no erasure can reach them; delete \
                 the mirror and start a new one. Such entries that name the person: {lost}"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        self.report.copies.push(format!("{name}, until it is next forwarded to"));
        Ok(())
    }

    async fn require_sound(
        &mut self,
        snapshot: &mut dyn Snapshot,
        origin: &Origin,
        found: &Found,
    ) -> Result<()> {
        if found.parts.iter().all(RangeSet::is_empty) {
            return Ok(());
        }
        self.sound.require(&self.maintenance, snapshot, (origin, &self.holds), "erased").await
    }

    async fn search_chain(&self, snapshot: &mut dyn Snapshot, chain: &Chain) -> Result<Found> {
        let (mut found, mut pages) = (Found::default(), Pages::new(chain.held()));
        let mut next = pages.next(snapshot, chain, Filter::NONE).await?;
        while let Some(page) = next {
            let mut ahead = ReadAhead::new(pages.next(snapshot, chain, Filter::NONE));
            for entries in page.iter().collect::<Vec<_>>().chunks(64) {
                ahead.nudge().await;
                self.search(&chain.origin, entries.iter().copied(), &mut found);
            }
            next = ahead.finish().await?;
        }
        Ok(found)
    }

    fn search<'e>(
        &self,
        origin: &Origin,
        entries: impl Iterator<Item = RawEntry<'e>>,
        found: &mut Found,
    ) {
        let hold_on = self.holds.on(&self.maintenance, origin);
        let erases_near_misses = self.erase.near_misses == NearMisses::Erase;
        for entry in entries.filter(|entry| !self.person.rules_out(entry)) {
            let seq = entry.seq;
            let Ok(fields) = entry.fields() else {
                let mut texts = [entry.actor, entry.data].into_iter().flatten();
                let is_named = texts.any(|t| self.person.may_be_in(&String::from_utf8_lossy(t)));
                found.damaged = found.damaged.or(is_named.then_some(seq));
                continue;
            };
            found.unerasable.extend(self.person.is_in_record(&fields).then_some((seq, seq)));
            for part in Part::BOTH {
                let Some(mention) = self.person.find(&fields, part) else { continue };
                let (is_near_miss, mut is_erased) = (mention.certainty != Certainty::Sure, false);
                if is_near_miss && !erases_near_misses {
                    found.near_misses.insert(seq, seq);
                } else if let Some(hold) = hold_on(seq, Some(&fields)) {
                    let new = || (hold.clone(), RangeSet::default());
                    found.held.entry(hold.id.clone()).or_insert_with(new).1.insert(seq, seq);
                } else if !is_sound(&entry) {
                    found.damaged = found.damaged.or(Some(seq));
                } else {
                    found.parts[part as usize].insert(seq, seq);
                    is_erased = true;
                }
                let listed = &mut found.mentions[usize::from(is_near_miss)];
                if listed.len() < LISTED_MENTIONS {
                    let is_gone = is_erased && !self.erase.dry_run;
                    let excerpt = if is_gone { String::new() } else { mention.excerpt };
                    let (origin, field, copy) = (origin.clone(), mention.field, None);
                    listed.push(Mention {
                        origin,
                        seq,
                        field,
                        excerpt,
                        is_near_miss,
                        is_erased,
                        copy,
                    });
                }
            }
        }
    }

    /// Adds what is new to the totals.
    fn add(&mut self, origin: &Origin, copy: Option<&str>, found: &Found) {
        let total = self.totals.entry(origin.clone()).or_default();
        let held = total.held.values().map(|(_, seqs)| seqs);
        let known: Vec<_> = total.parts.iter().chain([&total.near_misses]).chain(held).collect();
        for (listed, more) in self.mentions.iter_mut().zip(&found.mentions) {
            let new =
                more.iter().filter(|one| known.iter().all(|set| !set.overlaps(one.seq, one.seq)));
            let new = new.map(|one| Mention { copy: copy.map(Into::into), ..one.clone() });
            listed.extend(new.take(LISTED_MENTIONS - listed.len()));
        }
        total.parts.iter_mut().zip(&found.parts).for_each(|(all, more)| all.extend(more.iter()));
        total.near_misses.extend(found.near_misses.iter());
        total.unerasable.extend(found.unerasable.iter());
        for (id, (hold, seqs)) in &found.held {
            let new = || (hold.clone(), RangeSet::default());
            total.held.entry(id.clone()).or_insert_with(new).1.extend(seqs.iter());
        }
    }

    /// Records an erasure, and makes it in the store if that holds the entries. Says no if a hold has
    /// come since the reading.
    async fn remove(
        &mut self,
        origin: &Origin,
        parts: &[RangeSet; 2],
        are_stored: bool,
    ) -> Result<bool> {
        let entries: RangeSet = parts.iter().flat_map(RangeSet::iter).collect();
        let mut seqs = entries.iter().flat_map(|(from, to)| from..=to).peekable();
        while seqs.peek().is_some() && !self.erase.dry_run {
            let (mut batch, mut blocks) = (Vec::<u64>::new(), 0);
            while batch.len() < BATCH_ENTRIES
                && blocks < BATCH_BLOCKS
                && let Some(seq) = seqs.next()
            {
                blocks +=
                    usize::from(batch.last().is_none_or(|last| block_of(*last) != block_of(seq)));
                batch.push(seq);
            }
            let [actor, data] = parts.each_ref().map(|set| {
                batch.iter().copied().filter(|seq| set.overlaps(*seq, *seq)).collect::<Vec<_>>()
            });
            if !self.commit(origin, Erasure { actor, data }, are_stored).await? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn commit(&mut self, origin: &Origin, erasure: Erasure, is_stored: bool) -> Result<bool> {
        let maintenance = &self.maintenance;
        let mut locked = maintenance.lock(origin).await?;
        if self.holds.refresh(maintenance, &mut *locked.transaction, origin).await? {
            return Ok(false);
        }
        let members = [("actor", ranges(&erasure.actor)), ("data", ranges(&erasure.data))];
        let event = maintenance.event_about(origin, system::ERASE, members)?;
        let [by, reason] = [&self.erase.by, &self.erase.reason]
            .map(|text| text.as_ref().filter(|text| !self.person.may_be_in(text)));
        let event =
            reason.into_iter().fold(by.into_iter().fold(event, Event::actor), Event::reason);
        let removal = is_stored.then_some((origin, Removal::Erase(erasure.clone())));
        maintenance.writer()?.commit_removal(locked, vec![event], removal).await?;
        // These count even if a hold or a failure ends the reading that found them.
        let done = self.committed.entry(origin.clone()).or_default().iter_mut();
        for (all, seqs) in done.zip([erasure.actor, erasure.data]) {
            all.extend(seqs.into_iter().map(|seq| (seq, seq)));
        }
        Ok(true)
    }

    /// Overwrites what is left on disk, and completes the report. `reached` are the archive locations
    /// that have been searched.
    pub async fn finish(mut self, reached: &[String]) -> Result<EraseReport> {
        self.name_copies(reached).await?;
        for (origin, parts) in std::mem::take(&mut self.committed) {
            self.add(&origin, None, &Found { parts, ..Found::default() });
        }
        let Self { mut report, erase, .. } = self;
        if !erase.scrub {
            report.copies.push("the store's unused space, until a later erasure".into());
        } else if !erase.dry_run {
            // Also if nothing was found: an earlier run may have been cut short before this.
            match self.maintenance.store.scrub().await {
                Ok(left) => report.copies.extend(left),
                Err(error) => report.problems.push(error),
            }
        }
        let mut held = BTreeMap::new();
        for total in self.totals.into_values() {
            report.entries += total.entries().count();
            report.actor_parts += total.parts[Part::Actor as usize].count();
            report.data_parts += total.parts[Part::Data as usize].count();
            report.near_misses += total.near_misses.count();
            report.unerasable += total.unerasable.count();
            for (id, (hold, seqs)) in total.held {
                held.entry(id).or_insert((hold, 0)).1 += seqs.count();
            }
        }
        (report.held, report.mentions) = (held.into_values().collect(), self.mentions.concat());
        report.are_near_misses_kept = erase.near_misses == NearMisses::Keep;
        Ok(report)
    }

    async fn name_copies(&mut self, reached: &[String]) -> Result<()> {
        let mut snapshot = self.maintenance.store.snapshot().await?;
        let scope = Scope { log: None, tenants: self.erase.tenants.clone() };
        let marks = snapshot.marks(None, "").await?;
        self.report.copies.extend(marks::copies(&marks, &scope, reached));
        // A mirror that was taken over has the chains' records of archives, but not their locations.
        let mut is_location_known =
            !reached.is_empty() || marks.iter().any(|mark| mark.name.starts_with(marks::ARCHIVED));
        let (own, mut others) = (HashSet::<_>::from_iter(&self.origins), BTreeMap::new());
        for chain in read::chains(&mut *snapshot, &scope).await? {
            if !is_location_known && Archival::read(&mut *snapshot, &chain).await?.has_archives() {
                self.report
                    .copies
                    .push("the archives in a location that this store does not know".into());
                is_location_known = true;
            }
            if chain.origin.log() != self.maintenance.log && !own.contains(&chain.origin) {
                let found = self.search_chain(&mut *snapshot, &chain).await?;
                let held = found.held.values().map(|(_, seqs)| seqs.count()).sum::<u64>();
                *others.entry(chain.origin.log().to_owned()).or_insert(0) +=
                    held + found.entries().count();
            }
        }
        for (log, entries) in others.into_iter().filter(|(_, entries)| *entries > 0) {
            let message = format!(
                "the log {} is only a copy in this store, so erase the person in its source; \
                 entries of it that name the person: {entries}",
                quoted(&log)
            );
            self.report.problems.push(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }
}

impl std::fmt::Debug for Erasing<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Erasing").finish_non_exhaustive()
    }
}

fn ranges(seqs: &[u64]) -> Json {
    let runs = seqs.chunk_by(|a, b| a + 1 == *b);
    let ends = |run: &[u64]| {
        Json::array(run.first().into_iter().chain(run.last()).copied().map(own_event::number))
    };
    Json::array(runs.map(ends))
}
