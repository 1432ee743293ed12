//! Takes a store, as one snapshot shows it.

use std::collections::{BTreeSet, HashSet};

use sealog_format::{
    Checkpoint, Handover, Hash, Origin, RawEntry, Result, fault::digest, merkle::Frontier,
    proof::Inclusion, system::System,
};

use super::Verification;
use crate::{
    Seqs,
    finding::{Finding, What},
    read::{
        Context, Source,
        chain::{Chain, Stored},
        checkpoints::{Role, State, Tree},
        examine::Examined,
    },
    report::Report,
    verdict::StoreFacts,
};

/// A log that a store lists.
#[derive(Clone, Copy, Debug)]
pub struct StoredLog<'a> {
    /// Its name.
    pub name: &'a str,
    /// Whether the store writes it.
    pub is_written: bool,
    /// Whether it came there as a copy.
    pub is_copy: bool,
    /// The text of its handover notes.
    pub handovers: &'a str,
}

/// A chain's upper edge, as it is stored.
#[derive(Clone, Debug)]
pub struct StoredHead<'a> {
    /// The number of the last entry.
    pub size: u64,
    /// The stored hashes that extend the tree.
    pub frontier: &'a [u8],
    /// The tree and the last hash that those give, if they have the right length.
    pub tree: Option<(Frontier, Hash)>,
    /// The checkpoint's text.
    pub note: &'a str,
}

/// What the store has announced.
#[derive(Debug, Default)]
pub(super) struct Listing {
    is_open: bool,
    facts: StoreFacts,
    is_ring: bool,
    copies: BTreeSet<String>,
    handovers: HashSet<String>,
    /// The chains that were asked for and have not been opened.
    unread: BTreeSet<Origin>,
}

impl Listing {
    /// `None` if it is not a store that is verified.
    pub(super) fn facts(&self) -> Option<StoreFacts> {
        self.is_open.then(|| self.facts.clone())
    }
}

impl Verification {
    /// Takes what a store says of itself, and the origins of its chains.
    pub fn open_store<'a>(
        &mut self,
        logs: &[StoredLog<'_>],
        chains: impl IntoIterator<Item = &'a Origin>,
        (is_ring, is_standby): (bool, bool),
    ) {
        let (store, scope) = (&mut self.store, &self.context.options.scope);
        (store.is_open, store.is_ring, store.facts.is_standby) = (true, is_ring, is_standby);
        store.unread.extend(chains.into_iter().filter(|origin| scope.covers(origin)).cloned());
        store.facts.written = logs.iter().find(|log| log.is_written).map(|log| log.name.into());
        for log in logs {
            self.logs.insert(log.name.into());
            store.copies.extend(log.is_copy.then(|| log.name.into()));
            store.facts.lagging.extend((log.is_copy && !log.is_written).then(|| log.name.into()));
            for handover in Handover::stored(log.handovers) {
                match handover {
                    Ok(handover) => {
                        self.context.keyring.learn(&handover);
                        store.handovers.insert(handover.as_str().into());
                    }
                    Err(why) => {
                        let finding =
                            Finding::from(What::HandoverUnreadable { log: log.name.into(), why });
                        self.findings.add(
                            finding
                                .identified(0, &[Some(Hash::of_fault(log.handovers.as_bytes()))]),
                        );
                    }
                }
            }
        }
    }

    /// Whether anything has been found that belongs to no chain.
    pub fn has_store_findings(&self) -> bool {
        !self.findings.is_empty()
    }

    /// Starts on one of the store's chains. One that was not asked for may be opened too, to give
    /// those of its entries that speak of the others.
    pub fn open_chain(
        &mut self,
        origin: &Origin,
        head: &StoredHead<'_>,
    ) -> Option<StoredChain<'_>> {
        let index = self
            .indexes
            .get(origin)
            .copied()
            .flatten()
            .or_else(|| self.add_chain(origin.clone(), true))?;
        let chain = self.chains.get_mut(index)?;
        self.store.unread.remove(origin);
        if !self.logs.contains(origin.log()) {
            chain.report(Finding::from(What::LogUnlisted).identified(0, &[]));
        }
        let parsed = Checkpoint::parse_exact(head.note);
        let tree = head.tree.as_ref().map(|(tree, hash)| ((tree.size(), tree.root()), *hash));
        let fault = match &parsed {
            Err(why) => Some(What::HeadUnreadable(why)),
            Ok(other) if other.origin() != origin => {
                Some(What::HeadOfOtherChain(other.origin().clone()))
            }
            Ok(own) => tree.is_none_or(|(tree, _)| tree != own.tree()).then_some(What::HeadDiffers),
        };
        let found = [head.note.as_bytes(), head.frontier].map(|bytes| Some(Hash::of_fault(bytes)));
        chain
            .findings
            .extend(fault.map(|fault| Finding::from(fault).identified(head.size, &found)));
        let stated = parsed.as_ref().ok().map(Checkpoint::tree);
        let checkpoint = parsed.ok().filter(|checkpoint| checkpoint.origin() == origin);
        let is_copy = self.store.copies.contains(origin.log());
        let stored = Stored {
            // Where the two disagree, the checkpoint is the one that can be signed.
            size: checkpoint.as_ref().map_or(head.size, Checkpoint::size).min(1 << 62),
            head: stated,
            last_hash: tree
                .filter(|(tree, _)| checkpoint.as_ref().is_some_and(|own| own.root() == tree.1))
                .map(|(_, hash)| hash),
            is_copy,
            is_unfinished: is_copy && checkpoint.as_ref().is_some_and(Checkpoint::is_unfinished),
            is_unreadable: false,
        };
        chain.stored = Some(stored);
        Some(StoredChain {
            chain,
            context: &mut self.context,
            source: if self.store.is_ring { Source::Ring } else { Source::Store },
            handovers: &self.store.handovers,
            stored,
            checkpoint,
            beyond: None,
        })
    }

    /// Gives the report on the store.
    ///
    /// `strays` are the key and the words of each thing that is wrong outside the chains: data that
    /// belongs to none, and altered database objects. If the store could not be read that far, they
    /// are the reason why.
    pub fn finish_store(
        mut self,
        strays: std::result::Result<Vec<(String, String)>, String>,
    ) -> Result<Report> {
        match strays {
            Err(why) => self.findings.add(What::Unreadable(why)),
            Ok(strays) => {
                for (key, message) in strays {
                    let found = [Some(Hash::of_fault(key.as_bytes()))];
                    self.findings.add(Finding::from(What::Stray(message)).identified(0, &found));
                }
                let unread = self.store.unread.iter();
                self.findings
                    .extend(unread.map(|origin| What::Unchecked { to: u64::MAX }.at(1).of(origin)));
            }
        }
        let facts = std::mem::take(&mut self.store.facts);
        self.conclude(Some(facts))
    }
}

/// Takes one chain of a store: first what stands alone, then a lower edge, entries, and the head.
pub struct StoredChain<'a> {
    chain: &'a mut Chain,
    context: &'a mut Context,
    source: Source,
    handovers: &'a HashSet<String>,
    stored: Stored,
    checkpoint: Option<Checkpoint>,
    /// The first entry beyond the head, and a digest of all such entries.
    beyond: Option<(u64, Hash)>,
}

impl StoredChain<'_> {
    /// The number of the chain's last entry.
    pub fn size(&self) -> u64 {
        self.stored.size
    }

    /// The head's checkpoint, if it is one of this chain.
    pub fn checkpoint(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_ref()
    }

    /// The entries that were asked for.
    pub fn asked(&self) -> Seqs {
        self.chain.asked
    }

    /// Takes a checkpoint that the store keeps beside the chain, such as a cosigned one.
    pub fn other_checkpoint(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        Ok(self.chain.state(self.context, checkpoint, Role::Lasting)?)
    }

    fn examine<'a>(&mut self, raw: &RawEntry<'a>, altered_index: Option<&str>) -> Examined<'a> {
        let entry = Examined::of_stored(
            raw,
            &self.chain.origin,
            altered_index,
            self.context.keyring.keys(),
        );
        if let Some(System::Key(handover)) = entry.own.as_ref().map(|own| &own.system)
            && !self.handovers.contains(handover.as_str())
        {
            self.chain.report(What::HandoverLost.at(raw.seq).identified(raw.seq, &[]));
        }
        entry
    }

    /// Takes an entry that explains others, with its proof.
    pub fn alone(&mut self, raw: &RawEntry<'_>, proof: Inclusion) -> Result<()> {
        let mut entry = self.examine(raw, None);
        Ok(self.chain.alone(self.context, (&mut entry, raw.seq), Some(proof))?)
    }

    /// Takes the tree and the last hash before the entries that follow.
    pub fn base(&mut self, tree: Frontier, hash: Hash) -> Result<()> {
        Ok(self.chain.base(self.context, self.source, tree, hash)?)
    }

    /// Takes the next entry. `altered_index` names what the store searches by, if that disagrees.
    pub fn entry(&mut self, raw: &RawEntry<'_>, altered_index: Option<&str>) -> Result<()> {
        if raw.seq > self.stored.size {
            let (_, found) = self.beyond.get_or_insert((raw.seq, Hash::ZERO));
            let columns = raw.columns().map(|column| column.map(Hash::of_fault));
            *found = digest(&[Some(*found), Some(digest(&columns))]);
            return Ok(());
        }
        let mut entry = self.examine(raw, altered_index);
        Ok(self.chain.entry(self.context, self.source, (&mut entry, raw.seq.max(1)), raw.tree)?)
    }

    /// Says that the entries up to `last` have been given, as far as the store has them.
    pub fn end_entries(&mut self, last: u64) -> Result<()> {
        let size = self.stored.size;
        if let Some((seq, found)) = self.beyond.take() {
            self.chain.report(What::BeyondHead { size }.at(seq).identified(seq, &[Some(found)]));
        }
        let Some((run, mut around)) = self.chain.open(self.context) else { return Ok(()) };
        run.fill(&mut around, last)?;
        if let Some(hash) = self.stored.last_hash.filter(|_| last == size) {
            // The next entry will link to this, and a fault must read the same before and after.
            run.settle(&mut around, Some(hash))?;
        }
        Ok(())
    }

    /// Says that an entry after those that were given has an event inside the range of dates. The
    /// report passes that on, and the verdict does not depend on it.
    pub fn event_in_range(&mut self, seq: u64) {
        if let Some((run, _)) = self.chain.open(self.context) {
            run.note_event_in_range(seq);
        }
    }

    /// Compares the entries with the head, through the proof that leads from them to it.
    pub fn head(&mut self, proof: &[Hash]) -> Result<()> {
        let Some(head) = &self.checkpoint else { return Ok(()) };
        Ok(self.chain.checkpoint(self.context, self.source, head, Some(proof))?)
    }

    /// The trees of at least this size that the entries did not pass, and that only a proof can tie to
    /// the head. There are none unless the head is confirmed.
    pub fn outside_trees(&self, at_least: u64) -> Vec<Tree> {
        let (run, head) = (self.chain.run(), self.checkpoint.as_ref().map(Checkpoint::tree));
        let Some(head) = head.filter(|head| run.is_none_or(|run| run.confirmed() == Some(*head)))
        else {
            return Vec::new();
        };
        let is_passed = |size| run.is_some_and(|run| (run.start()..=run.last()).contains(&size));
        let trees = self.chain.checkpoints.within(at_least.max(1).min(head.0)..=head.0);
        let outside = trees.filter(|(tree, one)| {
            *tree != head && !is_passed(tree.0) && one.state != State::Refuted
        });
        outside.map(|(tree, _)| tree).collect()
    }

    /// Takes the proof from one of those trees to the head.
    pub fn tie(&mut self, tree: Tree, proof: &[Hash]) {
        let Some(head) = self.checkpoint.as_ref().map(Checkpoint::tree) else { return };
        if !self.chain.checkpoints.extend(tree, head, proof)
            && let Some((run, around)) = self.chain.open(self.context)
        {
            run.contradict(around.checkpoints, tree, run.last());
        }
    }

    /// Says that the store is too damaged to read any further in this chain.
    pub fn unreadable(&mut self, why: String) {
        let (read, found) = self.chain.run().map_or((0, None), |run| (run.last(), run.last_hash()));
        self.chain.stored = Some(Stored { is_unreadable: true, ..self.stored });
        self.chain.report(Finding::from(What::Unreadable(why)).identified(read, &[found]));
    }
}

impl std::fmt::Debug for StoredChain<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("StoredChain").field("origin", &self.chain.origin).finish_non_exhaustive()
    }
}
