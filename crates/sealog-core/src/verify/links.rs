//! Places entries in their chain, and carries on past a fault without blaming its neighbours.

use std::io;

use super::{
    chain::{ChainCheck, Context, Source, Start},
    examine::Examined,
    report::ProblemKind::{EdgeMismatch, LinkBreak, TimeOrder, TreeMismatch},
    words::entries,
};
use crate::{Hash, merkle::Frontier, system::System, write::receipt::Id};

/// Each side of a gap is verified, and kept in memory, as a chain of its own.
const MAX_GAPS: u32 = 10_000;

/// The latest entry, whose leaf is not in the tree yet.
#[derive(Debug)]
pub(super) struct Unsettled {
    /// The hash that it states and the one that it has. They agree if it is sound.
    hashes: [Option<Hash>; 2],
    sound: bool,
    id: Id,
    /// For an acknowledgement, the tree that it says lies before it.
    resumes: Option<Frontier>,
}

impl Unsettled {
    fn damaged(hashes: [Option<Hash>; 2]) -> Option<Self> {
        Some(Self { hashes, sound: false, id: Id::new(), resumes: None })
    }
}

impl ChainCheck {
    fn begin(&mut self, size: u64, edge: Option<(Frontier, Hash)>) {
        (self.last, self.last_hash) = (size, edge.as_ref().map(|edge| edge.1));
        self.tree = edge.as_ref().map(|edge| edge.0.clone());
        self.start = Some(Start { size, edge });
        self.resolve_due();
    }

    /// Starts the chain before entry `seq`, unless it has started.
    pub(super) fn begin_before(&mut self, seq: u64, context: &Context) {
        match self.start {
            Some(_) => {}
            None if seq - 1 <= context.loose.len() as u64 => {
                self.begin(0, Some((Frontier::default(), Hash::ZERO)))
            }
            None => self.begin(seq - 1, None),
        }
    }

    /// Takes a statement of the entries before those that follow. If it skips entries, gives the
    /// chain that goes on after them.
    pub(super) fn base(
        &mut self,
        context: &mut Context,
        tree: Frontier,
        hash: Hash,
    ) -> io::Result<Option<Self>> {
        let size = tree.size();
        let Some(start) = self.start.as_ref().map(|start| start.size) else {
            // An odd size ends the frontier with the last hash itself, and size 0 has none.
            let ends_right = if size == 0 {
                hash == Hash::ZERO
            } else {
                size.is_multiple_of(2) || tree.hashes().last() == Some(&hash)
            };
            if !ends_right {
                self.chain_problem(
                    EdgeMismatch,
                    Some(size),
                    format!("the base before entry {} contradicts itself", size + 1),
                )
                .pinned(size, &[Some(hash), Some(tree.root())]);
            }
            self.begin(size, Some((tree, hash)));
            return Ok(None);
        };
        self.claim_loose(context, size)?;
        self.settle(context, None)?;
        if size > self.last {
            context.gaps += 1;
            if context.gaps > MAX_GAPS {
                return Err(io::Error::other("the files skip entries in over 10,000 places"));
            }
            let mut next = self.split(context, size);
            next.base(context, tree, hash)?;
            return Ok(Some(next));
        } else if size < start {
            let message = format!(
                "the file that starts with entry {} comes after a later one; {ORDER_HINT}",
                size + 1
            );
            self.chain_problem(LinkBreak, Some(size + 1), message);
        } else {
            let (known_tree, known_hash) =
                (self.tree_at(context, size)?, self.leaf_at(context, size)?);
            let differs = known_tree.is_some_and(|known| known != tree)
                || known_hash.is_some_and(|known| known != hash);
            if differs && !self.is_explained_by_a_fault() {
                let message = format!(
                    "the base before entry {} does not match the entries before it",
                    size + 1
                );
                self.chain_problem(EdgeMismatch, Some(size), message);
            }
        }
        Ok(None)
    }

    /// Takes the next entry. `stored_tree` is what a store keeps beside it.
    pub(super) fn entry(
        &mut self,
        context: &mut Context,
        mut entry: Examined<'_>,
        seq: u64,
        stored_tree: &[u8],
    ) -> io::Result<()> {
        self.begin_before(seq, context);
        self.last_read = seq;
        if seq <= self.last {
            entry.check_later_signature(context.keyring.keys());
            return self.repeated(context, &entry, seq);
        }
        self.fill(context, seq - 1)?;
        self.settle(context, entry.prev)?;
        if let Some(recorded) = entry.recorded {
            self.narrow_to_dates(&context.options, seq, recorded);
            if self.last_recorded.replace(recorded).is_some_and(|before| recorded < before) {
                entry.fail(TimeOrder, "was recorded earlier than the entry before it");
            }
        }
        let resumes = match entry.system.as_deref_mut() {
            Some(System::Acknowledge(_, tree)) => tree.take(),
            _ => None,
        };
        self.system_entry(context, &mut entry, seq, None);
        entry.check_later_signature(context.keyring.keys());
        self.report_own_fault(&entry, seq);
        if self.seqs.contains(seq) {
            self.linked.add(seq);
            for (missing, _) in
                self.missing_parts.iter_mut().zip(entry.missing).filter(|(_, is)| *is)
            {
                missing.insert(seq, seq);
            }
        }
        if let Some(signer) = entry.signer.filter(|_| !self.has_broken_link) {
            self.claims.last_signed_entry.insert(signer, seq);
        }
        let id = entry.id.as_deref().and_then(|id| Id::from(id).ok()).unwrap_or_default();
        self.unsettled =
            Some(Unsettled { hashes: entry.hashes, sound: entry.is_sound(), id, resumes });
        self.stored_tree.clear();
        self.stored_tree.extend_from_slice(stored_tree);
        (self.last, self.own_removals) = (seq, self.removals.len());
        Ok(())
    }

    /// Delivery is at least once, so an entry may come again; but it must be the same one.
    fn repeated(
        &mut self,
        context: &mut Context,
        entry: &Examined<'_>,
        seq: u64,
    ) -> io::Result<()> {
        self.report_own_fault(entry, seq);
        let message = match self.leaf_at(context, seq)? {
            _ if context.source != Source::Files => format!("the store holds entry {seq} twice"),
            Some(leaf) if Some(leaf) != entry.hashes[0] => {
                format!("there are two different entries {seq}: one was inserted")
            }
            _ if self.gaps.overlaps(seq, seq) => {
                format!("entry {seq} comes after later ones; {ORDER_HINT}")
            }
            Some(_) if self.start.as_ref().is_some_and(|start| seq > start.size) => {
                for (missing, _) in
                    self.missing_parts.iter_mut().zip(entry.missing).filter(|(_, is)| !*is)
                {
                    missing.remove(seq, seq);
                }
                return Ok(());
            }
            _ => format!("entry {seq} comes after later ones; {ORDER_HINT}"),
        };
        self.entry_problem(LinkBreak, (seq, seq), entry.id.as_deref(), message)
            .pinned(seq, &[entry.hashes[1]]);
        Ok(())
    }

    /// Takes damaged lines to be the next entries, as far as entry `upto`.
    pub(super) fn claim_loose(&mut self, context: &mut Context, upto: u64) -> io::Result<()> {
        while self.last < upto
            && let Some(loose) = context.loose.pop_front()
        {
            self.settle(context, None)?;
            self.last += 1;
            self.last_read = self.last;
            let (seq, (kind, what)) = (self.last, loose.fault);
            let message = format!("entry {seq} ({}) {what}", loose.place);
            let found = [loose.found.or(loose.hashes[1]), self.last_hash];
            // A reader may take the line for the entry that it shows, whatever its place.
            if self.seqs.contains(seq) || loose.seq.is_some_and(|shown| !self.seqs.contains(shown))
            {
                self.entry_problem(kind, (seq, seq), loose.id.as_deref(), message)
                    .pinned(seq, &found);
            } else {
                self.chain_problem(kind, Some(seq), message).pinned(seq, &found);
            }
            if self.seqs.contains(seq) {
                self.linked.add(seq);
            }
            self.unsettled = Unsettled::damaged(loose.hashes);
        }
        Ok(())
    }

    /// Accounts for every entry as far as `upto`.
    pub(super) fn fill(&mut self, context: &mut Context, upto: u64) -> io::Result<()> {
        if self.last >= upto {
            return Ok(());
        }
        self.claim_loose(context, upto)?;
        let from = self.last + 1;
        if from <= upto {
            self.settle(context, None)?;
            let verb = if from == upto { "is" } else { "are" };
            let cause = if context.source == Source::Files {
                "removed, or out of order (--unordered sorts the lines first)"
            } else {
                "removed"
            };
            let (found, missing) = ([self.last_hash], entries(from, upto));
            self.entry_problem(
                LinkBreak,
                (from, upto),
                None,
                format!("{missing} {verb} missing: {cause}"),
            )
            .pinned(upto, &found);
            self.gaps.insert(from, upto);
            (self.last, self.last_hash, self.has_broken_link) = (upto, None, true);
            if from == upto {
                // The next entry's link supplies the one leaf that is missing.
                self.unsettled = Unsettled::damaged([None; 2]);
            } else {
                self.tree = None;
            }
        }
        Ok(())
    }

    /// Puts the latest entry into the tree. `link` is the `prev` of a sound entry after it.
    pub(super) fn settle(&mut self, context: &mut Context, link: Option<Hash>) -> io::Result<()> {
        let (seq, next) = (self.last, self.last + 1);
        let Some(Unsettled { hashes, sound, id, .. }) = &self.unsettled else {
            if link.zip(self.last_hash).is_some_and(|(link, hash)| link != hash) {
                self.has_broken_link = true;
                self.entry_problem(
                    LinkBreak,
                    (next, next),
                    None,
                    format!("entry {next} does not link to what comes before it"),
                )
                .pinned(next, &[link]);
            }
            return Ok(());
        };
        let (sound, mut candidates) = (*sound, hashes.iter().flatten().copied());
        let confirmed = match link {
            Some(link) => candidates.find(|hash| *hash == link),
            None if sound => candidates.next(),
            None => candidates.find(|hash| self.completes_a_claim(*hash)),
        };
        let is_here = hashes[1].is_some();
        let leaf = confirmed.or(link).or(hashes[0]).or(hashes[1]);
        if sound && confirmed.is_none() {
            let (id, found) = (*id, [hashes[1], link]);
            let message =
                format!("entry {seq} is not the one that the chain goes on from: it was replaced");
            self.entry_problem(LinkBreak, (seq, seq), Some(&id), message).pinned(seq, &found);
        }
        if confirmed.is_none() {
            // A checkpoint may yet confirm the leaf, but not what this entry says.
            self.removals.retain(|removal| removal.seq != seq || removal.proved_in.is_some());
            self.doubt_acknowledgement(seq);
            self.tree_in_doubt = true;
        }
        self.has_broken_link |= confirmed.is_none() || !sound;
        let resumes = self.unsettled.take().and_then(|entry| entry.resumes);
        if let Some(tree) = resumes.filter(|_| sound && confirmed.is_some()) {
            self.resume_tree(tree);
        }
        self.last_hash = leaf;
        let Some(leaf) = leaf else {
            self.tree = None;
            return Ok(());
        };
        if let Some(scratch) = &mut context.scratch {
            self.history.push(&mut **scratch, seq, leaf, self.tree.as_ref())?;
        }
        if let Some(tree) = &mut self.tree {
            let (mut stored, mut agrees) = (self.stored_tree.chunks(32), true);
            tree.push(leaf, |root| agrees &= stored.next() == Some(root.as_bytes()));
            if context.source != Source::Files && is_here && !(agrees && stored.next().is_none()) {
                let message =
                    format!("the tree hashes stored with entry {seq} do not match the entries");
                let found = [Some(leaf), Some(Hash::of_fault(&self.stored_tree))];
                match self.tree_in_doubt {
                    true => self.doubtful_findings.add(
                        TreeMismatch,
                        Some(&self.origin),
                        Some(seq),
                        None,
                        message,
                    ),
                    false => self.entry_problem(TreeMismatch, (seq, seq), None, message),
                }
                .pinned(seq, &found);
            }
            self.resolve_due();
        }
        Ok(())
    }

    /// Whether a mismatch follows from a fault that has been reported, and so needs no report.
    pub(super) fn is_explained_by_a_fault(&mut self) -> bool {
        let explained = self.tree_in_doubt && self.entry_findings.corrupted > 0;
        self.claims.has_unreported_mismatch |= explained;
        explained
    }

    pub(super) fn leaf_at(&self, context: &mut Context, seq: u64) -> io::Result<Option<Hash>> {
        if let Some(Start { edge, .. }) = self.start.as_ref().filter(|start| start.size == seq) {
            return Ok(edge.as_ref().map(|edge| edge.1));
        }
        match (&self.unsettled, &mut context.scratch) {
            (Some(latest), _) if seq == self.last => Ok(latest.hashes[0]),
            (_, Some(scratch)) => self.history.leaf(&mut **scratch, seq),
            _ => Ok(None),
        }
    }

    /// The tree at a size that has been settled, if it is known.
    pub(super) fn tree_at(&self, context: &mut Context, size: u64) -> io::Result<Option<Frontier>> {
        let at_start =
            self.start.as_ref().and_then(|start| start.edge.as_ref()).map(|edge| &edge.0);
        match (
            self.tree.iter().chain(at_start).find(|tree| tree.size() == size),
            &mut context.scratch,
        ) {
            (Some(tree), _) => Ok(Some(tree.clone())),
            (None, Some(scratch)) => self.history.tree(&mut **scratch, size),
            (None, None) => Ok(None),
        }
    }
}

const ORDER_HINT: &str = "if the order was lost on the way, use --unordered";
