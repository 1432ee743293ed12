//! Verifies a store, on one snapshot.

use std::ops::RangeInclusive;

use super::{
    chain::{ChainCheck, Context, Source},
    examine::{Examined, Pieces, examine},
    options::Verify,
    report::{ProblemKind::*, Report},
    run::Run,
};
use crate::{
    Checkpoint, Error, ErrorKind, Handover, Hash, Result, Timestamp,
    error::quoted,
    handover::Step,
    read::{self, Pages, ahead::ReadAhead, evidence, length, tree, witnessed::Cosigned},
    record::Record,
    store::{Chain, Filter, Log, Page, RawEntry, Read, Snapshot, Store},
};

/// Verifies what the store holds now, while writers go on.
pub async fn verify_store(store: &dyn Store, options: Verify) -> Result<Report> {
    let source = if store.in_memory().is_some() { Source::Ring } else { Source::Store };
    let mut run = Run::new(options, source, None)?;
    if let Err(error) = check_chains(&mut run, &mut *store.snapshot().await?).await {
        run.findings.add(Unreadable, None, None, None, damage(error)?);
    }
    run.finish()
}

/// What is damaged, if that is what the error says.
fn damage(error: Error) -> Result<String> {
    if error.kind() != ErrorKind::Damaged {
        return Err(error);
    }
    Ok(error.what_failed().replace(char::is_control, "?"))
}

async fn check_chains(run: &mut Run, snapshot: &mut dyn Snapshot) -> Result<()> {
    let logs = snapshot.logs().await?;
    run.logs.extend(logs.iter().map(|log| log.name.clone()));
    check_handovers(run, &logs);
    let options = &run.context.options;
    let mut chains = read::chains(snapshot, &options.scope).await?;
    let lengths = chains.iter().map(|chain| length(&options.seqs.within(chain)));
    let (mut done, total) = (0, lengths.fold(0, u64::saturating_add));
    let mut cosigned = match options.witnesses.is_empty() {
        true => Cosigned::default(),
        false => Cosigned::read(snapshot, &chains).await?,
    };
    for chain in &mut chains {
        let Some((check, context)) = run.chain(chain.origin.as_str()) else { continue };
        if !logs.iter().any(|log| log.name == chain.origin.log()) {
            let message =
                format!("the store does not list this chain's log, {}", quoted(chain.origin.log()));
            check.chain_problem(HeadMismatch, None, message).pinned(0, &[]);
        }
        let head = check_head(check, chain)?;
        // Where the two disagree, the checkpoint is the one that can be signed.
        chain.head.size = head.as_ref().map_or(chain.head.size, Checkpoint::size).min(1 << 62);
        for checkpoint in cosigned.take(snapshot, chain).await? {
            let signer = check.signer_of(context, &checkpoint);
            check.claim_from_source(context, &checkpoint, signer)?;
        }
        let mut walk = Walk { snapshot, chain, check, context, done: &mut done, total };
        if let Err(error) = walk.run(head).await {
            let (read, found) = (walk.check.last, [walk.check.last_hash]);
            walk.check.chain_problem(Unreadable, None, damage(error)?).pinned(read, &found);
        }
    }
    if run.context.options.scope.tenants.is_empty() {
        for stray in snapshot.strays().await? {
            let found = [Some(Hash::of_fault(stray.as_bytes()))];
            run.findings.add(HeadMismatch, None, None, None, stray).pinned(0, &found);
        }
    }
    Ok(())
}

fn check_handovers(run: &mut Run, logs: &[Log]) {
    let is_written = |name: &str| logs.iter().any(|log| log.is_written && log.name == name);
    for (log, handover) in logs.iter().flat_map(|log| Handover::stored(log).map(move |h| (log, h)))
    {
        let name = quoted(&log.name);
        let message = match handover {
            Err(why) => format!("a handover note of the log {name} is unreadable: {why}"),
            Ok(handover) => {
                run.context.keyring.learn(&handover);
                match handover.step() {
                    Step::Log { old, .. } if is_written(old) => {
                        format!("the store is writing the log that {name} has replaced")
                    }
                    _ => continue,
                }
            }
        };
        let found = [Some(Hash::of_fault(log.handovers.as_bytes()))];
        run.findings.add(BadHandover, None, None, None, message).pinned(0, &found);
    }
}

/// The head's checkpoint, if it is one for this chain.
fn check_head(check: &mut ChainCheck, chain: &Chain) -> Result<Option<Checkpoint>> {
    let Chain { origin, head, .. } = chain;
    let note = head.checkpoint(origin)?;
    let checkpoint = Checkpoint::parse_exact(&note);
    let fault = match &checkpoint {
        Err(why) => format!("the chain's stored checkpoint is unreadable: {why}"),
        Ok(other) if other.origin() != origin => {
            format!("the chain's stored checkpoint is that of {}", quoted(other.origin().as_str()))
        }
        Ok(own) if head.tree().is_none_or(|(tree, _)| (tree.size(), tree.root()) != own.tree()) => {
            "the chain's stored head does not match its checkpoint".into()
        }
        Ok(_) => return Ok(checkpoint.ok()),
    };
    let found = [note.as_bytes(), head.frontier()].map(|bytes| Some(Hash::of_fault(bytes)));
    check.chain_problem(HeadMismatch, None, fault).pinned(head.size(), &found);
    Ok(checkpoint.ok().filter(|checkpoint| checkpoint.origin() == origin))
}

struct Walk<'a> {
    snapshot: &'a mut dyn Snapshot,
    chain: &'a Chain,
    check: &'a mut ChainCheck,
    context: &'a mut Context,
    done: &'a mut u64,
    total: u64,
}

impl Walk<'_> {
    async fn run(&mut self, head: Option<Checkpoint>) -> Result<()> {
        let (chain, size) = (self.chain, self.chain.head.size());
        let seqs = self.range_to_read(size).await?;
        let (first, last) = (*seqs.start(), *seqs.end());

        if let Some(head) = &head {
            let found = evidence::explaining(self.snapshot, chain, &seqs, Filter::NONE).await?;
            let found_seqs: Vec<_> = found.iter().map(|entry| entry.seq).collect();
            for (raw, proof) in
                found.iter().zip(tree::inclusions(self.snapshot, chain, &found_seqs, head).await?)
            {
                let entry = examine_stored(&raw, &found, chain, self.context);
                self.check.standalone_entry(self.context, entry, raw.seq, Some(proof))?;
            }
        }
        let (tree, hash) = tree::edge(self.snapshot, chain, first - 1).await?;
        self.check.base(self.context, tree, hash)?;
        self.entries(first..=if last >= size { u64::MAX } else { last }, size).await?;
        self.check.fill(self.context, last)?;
        self.check.last_read = last;

        let Some(head) = head else { return Ok(()) };
        if let Some((tree, hash)) = chain.head.tree().filter(|_| last == size)
            && tree.root() == head.root()
        {
            // The next entry will link to this, and a fault must read the same before and after.
            self.check.settle(self.context, Some(hash))?;
        }
        let proof = tree::consistency(self.snapshot, chain, last, size).await?;
        self.check.checkpoint(self.context, &head, Some(&proof))?;
        if self.check.claims.confirmed == Some(head.tree()) {
            for old in self.check.outside_claims(chain.base.size().max(1).min(size)..=size) {
                let proof = tree::consistency(self.snapshot, chain, old, size).await?;
                self.check.bridge(old, &proof, head.tree());
            }
        }
        Ok(())
    }

    /// The range that was asked for, with its neighbours, as far as the chain holds it.
    async fn range_to_read(&mut self, size: u64) -> Result<RangeInclusive<u64>> {
        let (oldest, asked) = (self.chain.base.size().saturating_add(1), self.check.seqs);
        let (mut first, mut last) = (asked.from - 1, asked.to.saturating_add(1));
        if let Some(since) = self.context.options.since {
            first = first.max(self.first_recorded(since, oldest..=size, true).await? - 1);
        }
        if let Some(until) = self.context.options.until {
            last = last.min(self.first_recorded(until, oldest..=size, false).await?);
        }
        let first = first.min(size).max(oldest);
        Ok(first..=last.max(first).min(size))
    }

    /// The first entry recorded at or after `time`. An unreadable one counts as `assume_later`,
    /// which widens the range; the neighbours that this finds are verified with it.
    async fn first_recorded(
        &mut self,
        time: Timestamp,
        seqs: RangeInclusive<u64>,
        assume_later: bool,
    ) -> Result<u64> {
        let (mut low, mut high) = (*seqs.start(), seqs.end() + 1);
        while low < high {
            let middle = low.midpoint(high);
            let page = self.snapshot.read(self.chain, &Read::all(middle..=middle)).await?;
            let sound =
                page.iter().find(|entry| entry.hash == Hash::of_record(entry.record).as_bytes());
            let recorded = sound.and_then(|entry| entry.recorded());
            if recorded.map_or(assume_later, |recorded| recorded >= time) {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        Ok(low)
    }

    async fn entries(&mut self, seqs: RangeInclusive<u64>, size: u64) -> Result<()> {
        let (mut pages, chain) = (Pages { check_search: true, ..Pages::new(seqs) }, self.chain);
        let mut next = pages.next(self.snapshot, chain, Filter::NONE).await?;
        while let Some(page) = next {
            let mut ahead = ReadAhead::new(pages.next(self.snapshot, chain, Filter::NONE));
            for (index, raw) in page.iter().enumerate() {
                if index % 16 == 0 {
                    ahead.nudge().await;
                }
                let seq = raw.seq;
                if seq > size {
                    let message = format!(
                        "entry {seq} lies beyond the chain's head at {size}: it was inserted, or \
                         the head was put back"
                    );
                    let found = [Some(Hash::of_record(raw.record))];
                    self.check.chain_problem(LinkBreak, Some(seq), message).pinned(seq, &found);
                    return ahead.finish().await.map(drop);
                }
                let entry = examine_stored(&raw, &page, chain, self.context);
                self.check.entry(self.context, entry, seq.max(1), raw.tree)?;
            }
            *self.done += page.len() as u64;
            self.context.options.progress.report(*self.done, self.total);
            next = ahead.finish().await?;
        }
        Ok(())
    }
}

fn examine_stored<'a>(
    raw: &RawEntry<'a>,
    page: &Page,
    chain: &Chain,
    context: &Context,
) -> Examined<'a> {
    let record = Record::parse(raw.record);
    let pieces = Pieces {
        record: raw.record,
        parsed: record.as_ref(),
        hash: Hash::from_slice(raw.hash),
        parts: [raw.actor, raw.data],
        sig: raw.sig,
        may_respell: false,
    };
    let mut entry = examine(&pieces, context.keyring.keys());
    if !entry.is_sound() {
        return entry;
    }
    if entry.seq != Some(raw.seq) || entry.origin.as_deref() != Some(chain.origin.as_str()) {
        let (seq, origin) =
            (entry.seq.unwrap_or(0), quoted(entry.origin.as_deref().unwrap_or_default()));
        entry.discredit(
            LinkBreak,
            format!("was moved here: it was written as entry {seq} of {origin}"),
        );
    } else if entry.id.as_deref().is_some_and(|id| id.as_bytes() != raw.id) {
        entry.fail(SearchMismatch, "is intact, but the store's copy of its id was altered");
    } else if let Some(what) = page.mismatch(raw.seq) {
        let what =
            format!("is intact, but the store's {what} was altered, so a search may miss it");
        entry.fail(SearchMismatch, what);
    }
    entry
}
