//! Takes the lines of chains into a store, byte for byte, once they have been checked.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    Checkpoint, Error, ErrorKind, Handover, Hash, Origin, Result, Verifier,
    field::Part,
    json::scan,
    merkle::{self, Frontier},
    read::{evidence::is_pruned_through, lines::push_line, tree},
    record::{self, Record},
    store::{
        Base, Chain, Erasure, Extension, Head, Lock, Locked, Log, Lookup, Page, RawEntry, Store,
        Transaction,
    },
    system::System,
    verify::{is_sound, keyring::present_keys},
};

/// What has come of one chain since the last commit.
#[derive(Default)]
struct Arrival {
    edge: Option<(Frontier, Hash)>,
    page: Page,
    /// The checkpoint after the last entry, and the proof that leads to it.
    head: Option<(Checkpoint, Vec<Hash>)>,
}

/// Collects lines, and commits them together.
pub struct Receiver {
    keys: Vec<Arc<dyn Verifier>>,
    follows_pruning: bool,
    arrivals: BTreeMap<Origin, Arrival>,
    handovers: Vec<Handover>,
}

/// What the entries of a commit record.
#[derive(Clone, Copy, Debug, Default)]
pub struct Received {
    /// An erasure.
    pub has_erasure: bool,
    /// A pruning.
    pub has_pruning: bool,
}

fn forked(origin: &Origin, why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Forked, format!("{origin} is not copied: {why}"))
}

impl Receiver {
    /// If keys are given, each checkpoint must be signed by one, or by its heir.
    pub fn new(keys: Vec<Arc<dyn Verifier>>, follows_pruning: bool) -> Self {
        Self { keys, follows_pruning, arrivals: BTreeMap::new(), handovers: Vec::new() }
    }

    /// The log of a line that has come.
    pub fn log(&self) -> Option<&str> {
        self.arrivals.keys().map(Origin::log).chain(self.handovers.iter().map(Handover::log)).next()
    }

    /// Takes the next line.
    pub fn push(&mut self, line: &str) -> Result<()> {
        let unreadable = || Error::damaged("a line to be copied is unreadable");
        self.read(line).ok_or_else(unreadable)
    }

    fn read(&mut self, line: &str) -> Option<()> {
        let [record, base, note, proof, handover] =
            scan::pick(line, ["record", "base", "checkpoint", "consistency", "handover"])?;
        if !record.is_empty() {
            let record = Record::parse(record.as_bytes())?;
            let arrival = self.arrivals.entry((*scan::text(record.origin)?).into()).or_default();
            let last = arrival.page.iter().next_back().map_or(0, |entry| entry.seq);
            if scan::integer(record.seq)? > last {
                arrival.head = None;
                push_line(&mut arrival.page, line).then_some(())?;
            }
        } else if !base.is_empty() {
            let [origin, size, hash, hashes] =
                scan::pick(base, ["origin", "size", "hash", "frontier"])?;
            let edge = (
                Frontier::new(scan::integer(size)?, record::hashes(hashes)?)?,
                record::hash(hash)?,
            );
            let arrival = self.arrivals.entry((*scan::text(origin)?).into()).or_default();
            if arrival.page.is_empty() {
                arrival.edge = Some(edge);
            }
        } else if !note.is_empty() {
            let head = Checkpoint::parse_exact(&scan::text(note)?).ok()?;
            let proof = if proof.is_empty() { Vec::new() } else { record::hashes(proof)? };
            let arrival = self.arrivals.entry(head.origin().clone()).or_default();
            arrival.head = Some((head, proof));
        } else {
            self.handovers.push(Handover::parse_exact(&scan::text(handover)?).ok()?);
        }
        Some(())
    }

    /// Stores what has come, or none of it.
    pub async fn commit(&mut self, store: &dyn Store) -> Result<Received> {
        let (arrivals, mut notes) =
            (std::mem::take(&mut self.arrivals), std::mem::take(&mut self.handovers));
        let is_new = |logs: &[Log], note: &Handover| {
            !logs.iter().any(|log| log.handovers.contains(note.as_str()))
        };
        let known = store.latest().await?.logs().await?;
        notes.retain(|note| is_new(&known, note));
        let origins: Vec<_> = arrivals.keys().cloned().collect();
        let lock = Lock { whole_log: !notes.is_empty(), ..Lock::new(&origins) };
        let Locked { mut transaction, chains, .. } = store.begin(&lock).await?;

        let (mut logs, is_ring) = (transaction.logs().await?, store.in_memory().is_some());
        for name in notes.iter().map(Handover::log).chain(origins.iter().map(Origin::log)) {
            match logs.iter().find(|log| log.name == name) {
                Some(log) if is_ring || log.is_copy && !log.is_written => {}
                Some(_) => {
                    let message = format!(
                        "the mirror has a log {name:?} of its own, which no copy may extend"
                    );
                    return Err(Error::invalid(message));
                }
                None => {
                    transaction.add_copy(name).await?;
                    logs.push(Log::new(name, false, "").copied(true));
                }
            }
        }
        for note in &notes {
            if is_new(&logs, note)
                && let Some(log) = logs.iter_mut().find(|log| log.name == note.log())
            {
                log.handovers += &note.to_stored();
                transaction.add_handover(note.log(), &note.to_stored()).await?;
            }
        }
        let (mut extensions, mut received) = (Vec::new(), Received::default());
        for (origin, arrival) in &arrivals {
            let Some((head, proof)) = &arrival.head else {
                return Err(Error::damaged(format_args!(
                    "no checkpoint covers the entries of {origin}"
                )));
            };
            self.check_signature(head, &logs, &known)?;
            let chain = chains.iter().find(|chain| chain.origin == *origin);
            let removals: Vec<_> =
                arrival.page.iter().filter_map(|entry| removal(&entry)).collect();
            received.has_erasure |=
                removals.iter().any(|(_, what)| matches!(what, System::Erase(_)));
            received.has_pruning |=
                removals.iter().any(|(_, what)| matches!(what, System::Prune(..)));
            let Some(mut extension) = extend(chain, arrival, (head, proof), &removals)? else {
                continue;
            };
            if let Some(chain) = chain {
                extension.removes =
                    self.remove(&mut *transaction, chain, &extension, &removals, is_ring).await?;
            }
            extensions.push(extension);
        }
        transaction.commit(&extensions).await.map(|()| received)
    }

    fn check_signature(&self, head: &Checkpoint, logs: &[Log], before: &[Log]) -> Result<()> {
        let notes =
            |logs: &[Log]| logs.iter().flat_map(Handover::stored).flatten().collect::<Vec<_>>();
        let (all, log) = (notes(logs), head.origin().log());
        // A log that ended before the change of key keeps the old one, but no new one starts with it.
        let earlier =
            if before.iter().any(|known| known.name == log) { Vec::new() } else { notes(before) };
        let own: Vec<_> = all
            .iter()
            .filter(|note| note.log() == log || earlier.contains(note))
            .cloned()
            .collect();
        let is_signed = |notes: &Vec<_>| {
            present_keys(&self.keys, notes).iter().any(|key| head.is_signed_by(&**key))
        };
        if self.keys.is_empty() || [own, all].iter().any(is_signed) {
            return Ok(());
        }
        Err(forked(head.origin(), "its checkpoint is not signed by a key that was given"))
    }

    /// Does to the entries that are here what the new ones record. Tells whether that is anything.
    async fn remove(
        &self,
        transaction: &mut dyn Transaction,
        chain: &Chain,
        extension: &Extension,
        removals: &[(u64, System)],
        is_ring: bool,
    ) -> Result<bool> {
        let (held, mut pruned, mut erases) = (chain.base.size() + 1..=chain.head.size(), 0, false);
        for (_, removal) in removals.iter().filter(|(seq, _)| seq > held.end()) {
            match removal {
                System::Prune(tree, _) => pruned = pruned.max(tree.size().min(*held.end())),
                System::Erase(parts) => {
                    let [actor, data] = parts.each_ref().map(|runs| {
                        let here = runs
                            .iter()
                            .flat_map(|(from, to)| from.max(*held.start())..=to.min(*held.end()));
                        here.collect()
                    });
                    transaction.erase(chain, &Erasure { actor, data }).await?;
                    erases = true;
                }
                _ => {}
            }
        }
        if is_ring {
            return Ok(erases);
        }
        // The source forgets an id with its entry, and may take it again.
        let mut lookup = Lookup::new(chain);
        lookup.ids.extend(extension.entries().filter_map(|entry| str::from_utf8(entry.id).ok()));
        let taken = transaction
            .look_up(&[lookup])
            .await?
            .iter()
            .flat_map(Page::iter)
            .map(|entry| entry.seq)
            .max();
        if let Some(seq) = taken {
            if seq > pruned && !is_pruned_through(transaction, chain, seq).await? {
                return Err(forked(
                    &chain.origin,
                    format_args!("it has the id of entry {seq} twice"),
                ));
            } else if !self.follows_pruning {
                let message = format!(
                    "{} has pruned entry {seq} and used its id again, so the mirror must follow its \
                     pruning to go on",
                    chain.origin
                );
                return Err(Error::new(ErrorKind::IdConflict, message));
            }
            pruned = pruned.max(seq);
        }
        let prunes = self.follows_pruning && held.contains(&pruned);
        if prunes {
            let (tree, hash) = tree::edge(transaction, chain, pruned).await?;
            transaction.prune(chain, &Base::after(&tree, hash)).await?;
        }
        Ok(erases || prunes)
    }
}

fn removal(entry: &RawEntry<'_>) -> Option<(u64, System)> {
    let record = Some(entry.record).filter(|record| record.starts_with(br#"{"action":"sealog."#));
    let record = Record::parse(record?)?;
    Some((entry.seq, System::parse(&record.text(crate::Field::Action)?, record.system, entry.seq)?))
}

/// Links the entries that are new to the stored chain, and holds them against their checkpoint.
fn extend(
    chain: Option<&Chain>,
    arrival: &Arrival,
    (head, proof): (&Checkpoint, &[Hash]),
    removals: &[(u64, System)],
) -> Result<Option<Extension>> {
    let origin = head.origin();
    let start = match chain {
        Some(chain) => chain.head.tree(),
        None => Some(arrival.edge.clone().unwrap_or((Frontier::default(), Hash::ZERO))),
    };
    let (mut tree, mut hash) = start.ok_or_else(|| {
        Error::damaged(format_args!("the mirror's head of {origin} is unreadable"))
    })?;
    let size = tree.size();
    if head.size() < size || head.size() == size && head.root() != tree.root() {
        let why =
            format!("its {} entries do not go on from the {size} that the mirror has", head.size());
        return Err(forked(origin, why));
    }
    let mut extension = Extension::new(origin.clone(), chain.map(|chain| chain.key));
    extension.previous = chain.map(|chain| chain.head.clone()).unwrap_or_default();
    extension.base = (chain.is_none() && size > 0).then(|| Base::after(&tree, hash));
    let reaches_head = arrival.page.iter().next_back().is_some_and(|last| last.seq == head.size());
    let (mut frontier, mut completed) = (Vec::new(), Vec::new());
    for entry in arrival.page.iter().filter(|entry| entry.seq > size) {
        let (seq, next) = (entry.seq, tree.size() + 1);
        if seq != next {
            let message = format!(
                "the mirror lacks the entries of {origin} from {next} to {}; start a new one",
                seq - 1
            );
            return Err(Error::new(ErrorKind::Pruned, message));
        } else if !is_sound(&entry) {
            return Err(forked(origin, format_args!("entry {seq} was altered")));
        } else if Record::parse(entry.record).and_then(|r| record::hash(r.prev)) != Some(hash) {
            return Err(forked(
                origin,
                format_args!("entry {seq} does not link to the one before it"),
            ));
        }
        hash = Hash::of_record(entry.record);
        frontier.clear();
        frontier.extend(tree.hashes().iter().chain([&hash]).flat_map(Hash::as_bytes));
        completed.clear();
        tree.push(hash, |root| completed.extend_from_slice(root.as_bytes()));
        // A journal still has the parts that a later entry erases.
        let is_kept = |part: usize| {
            let erases = |(_, what): &(u64, System)| matches!(what, System::Erase(parts) if parts[part].overlaps(seq, seq));
            !removals.iter().any(erases)
        };
        let has_lost = |fields: crate::record::Fields<'_>| {
            let mut parts = Part::BOTH.into_iter().zip([entry.actor, entry.data]);
            parts.any(|(part, bytes)| bytes.is_none() && fields.had(part) && is_kept(part as usize))
        };
        // Only with the rest of the chain is it known that no erasure is to come.
        if reaches_head
            && (entry.actor.is_none() || entry.data.is_none())
            && entry.fields().is_ok_and(has_lost)
        {
            return Err(forked(origin, format_args!("entry {seq} has lost a part")));
        }
        let (actor, data) = (entry.actor.filter(|_| is_kept(0)), entry.data.filter(|_| is_kept(1)));
        extension.entries.push(RawEntry { tree: &completed, actor, data, ..entry });
    }
    if extension.entries.is_empty() {
        // All of them are here already. The next that is new shows whether they were the same.
        return Ok(None);
    }
    let own = (tree.size(), tree.root());
    if own != head.tree() && !merkle::proves_consistency(proof, own, head.tree()) {
        return Err(forked(origin, "its entries do not match their checkpoint"));
    }
    let note =
        if own == head.tree() { head.to_string() } else { Checkpoint::unfinished(origin, own) };
    extension.head = Head::new(own.0, frontier, &note);
    Ok(Some(extension))
}

impl std::fmt::Debug for Receiver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}
