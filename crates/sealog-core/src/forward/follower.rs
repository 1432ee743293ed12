//! Follows a store for one destination: what is to be sent next, and what became of it.
//!
//! It goes by each chain's own numbers, so commits to different chains may land in any order.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    time::Duration,
};

use sealog_format::{export, ranges::RangeSet};
use sealog_verify::Seqs;

use super::{
    batch::{Batch, Delivery, Line, LineKind},
    position::Position,
    segment::{Capacity, Reading},
    status::{DestinationStatus, Health, positions},
};
use crate::{
    Error, ErrorKind, Origin, Query, Result, Timestamp,
    marks::{ASKED, DESTINATION, FORWARDED, whole_store},
    read::evidence,
    store::{Log, Mark, Snapshot, Store},
};

/// The most chains in a batch.
const BATCH_CHAINS: usize = 256;
/// A destination that refuses more separate runs of one chain than this is failing.
const MAX_UNDELIVERED_RUNS: usize = 10_000;

/// What a destination gets.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Which entries.
    pub query: Query,
    /// Whether they lose their parts.
    pub without_parts: bool,
    /// Whether a new destination passes over what the store holds already.
    pub only_new: bool,
}

/// What an operator can ask of whichever instance serves a destination.
#[derive(Clone, Copy, Debug)]
pub enum Request {
    /// Send the undelivered entries again.
    Resend,
    /// Forget them.
    GiveUp,
}

impl Request {
    fn as_str(self) -> &'static str {
        match self {
            Self::Resend => "resend",
            Self::GiveUp => "give-up",
        }
    }

    /// Leaves it in the store.
    pub async fn leave(self, store: &dyn Store, name: &str) -> Result<()> {
        if read_mark(store, DESTINATION, name).await?.is_empty() {
            return Err(Error::invalid(format!("the store has no destination named {name:?}")));
        }
        store.set_marks(&[Mark::new(whole_store(), format!("{ASKED}{name}"), self.as_str())]).await
    }
}

/// The value of a mark that concerns the whole store; empty if there is none.
pub async fn read_mark(store: &dyn Store, kind: &str, name: &str) -> Result<String> {
    let name = format!("{kind}{name}");
    let marks = store.latest().await?.marks(Some(&whole_store()), &name).await?;
    Ok(marks.into_iter().find(|mark| mark.name == name).map(|mark| mark.value).unwrap_or_default())
}

/// A message as one short line, whatever a service put in it.
fn one_line(message: &str) -> String {
    message[..message.floor_char_boundary(400)].replace(char::is_control, " ")
}

impl Selection {
    /// Makes the store wait for this destination from now on, unless it does already.
    pub async fn register(&self, store: &dyn Store, name: &str, now: Timestamp) -> Result<()> {
        let query = &self.query;
        query.fault.clone().map_or(Ok(()), Err)?;
        if query.is_paged() || query.seqs != Seqs::default() {
            return Err(Error::invalid(
                "a destination's filter cannot page, reverse, order or take a range",
            ));
        } else if name.trim().is_empty() || name.len() > 1024 || name.contains(char::is_control) {
            return Err(Error::invalid("a destination's name is one line of at most 1,024 bytes"));
        } else if !read_mark(store, DESTINATION, name).await?.is_empty() {
            return Ok(());
        }
        let mut marks = vec![Health::default().mark(name)];
        // What is gone by now, it has not missed.
        for chain in store.latest().await?.chains(None).await? {
            let through = if self.only_new { chain.head.size() } else { chain.base.size() };
            let position = Position { through, ..Position::default() };
            marks.extend((through > 0).then(|| position.mark(&chain.origin, name, now)));
        }
        store.set_marks(&marks).await
    }
}

/// What a batch came to.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settled {
    /// The entries that arrived.
    pub delivered: u64,
    /// Those that were refused.
    pub refused: u64,
    /// Those that were gone.
    pub missed: u64,
    /// Whether any chain is further than before.
    pub has_moved: bool,
}

/// One destination's progress. Only the instance that serves the destination has one.
#[derive(Debug)]
pub struct Follower {
    name: String,
    selection: Selection,
    health: Health,
    positions: HashMap<Origin, Position>,
    /// Each chain's size when it was last looked at.
    sizes: HashMap<Origin, u64>,
    resending: HashMap<Origin, RangeSet>,
    /// The ended chains whose last checkpoint a filtered copy has yet to get.
    unproved: HashSet<Origin>,
    /// Whether a handover has been sent since the last look.
    has_sent_handover: bool,
    /// The chains whose turn is still to come in this round, so that a backlog starves none.
    round: VecDeque<Origin>,
    unsaved: Option<HashSet<Origin>>,
}

impl Follower {
    /// Goes on from where the store says that the destination is.
    pub async fn load(store: &dyn Store, name: &str, selection: Selection) -> Result<Self> {
        let marks = store.latest().await?.marks(None, &format!("{FORWARDED}{name}")).await?;
        Ok(Self {
            name: name.into(),
            selection,
            health: Health::parse(&read_mark(store, DESTINATION, name).await?),
            positions: positions(&marks, name),
            sizes: HashMap::new(),
            resending: HashMap::new(),
            unproved: HashSet::new(),
            has_sent_handover: false,
            round: VecDeque::new(),
            unsaved: None,
        })
    }

    fn through(&self, origin: &Origin) -> u64 {
        self.positions.get(origin).map_or(0, |position| position.through)
    }

    fn change(&mut self, origin: &Origin) -> &mut Position {
        self.unsaved.get_or_insert_default().insert(origin.clone());
        self.positions.entry(origin.clone()).or_default()
    }

    /// Goes back to where the destination says that it is, as after it has been restored.
    pub fn go_back_to(&mut self, held: &HashMap<Origin, u64>) {
        let held = |origin: &Origin| held.get(origin).copied().unwrap_or(0);
        let lacking =
            self.positions.iter().filter(|(origin, at)| at.has_begun && held(origin) < at.through);
        for origin in lacking.map(|(origin, _)| origin.clone()).collect::<Vec<_>>() {
            *self.change(&origin) = Position { through: held(&origin), ..Position::default() };
        }
    }

    /// Does what an operator has asked since the last call.
    pub async fn take_request(&mut self, store: &dyn Store) -> Result<()> {
        let asked = read_mark(store, ASKED, &self.name).await?;
        let done = Mark::new(whole_store(), format!("{ASKED}{}", self.name), "");
        if asked.is_empty() || !store.replace_mark(&done, &asked).await? {
            return Ok(());
        }
        let refused = self.positions.iter().filter(|(_, at)| !at.undelivered.is_empty());
        self.resending =
            refused.map(|(origin, at)| (origin.clone(), at.undelivered.clone())).collect();
        if asked == Request::GiveUp.as_str() {
            for origin in std::mem::take(&mut self.resending).into_keys() {
                self.change(&origin).undelivered = RangeSet::default();
            }
        }
        Ok(())
    }

    /// Looks at how far every chain has got, and starts a round of those that are ahead.
    ///
    /// Tells whether a handover has been sent since the last look. The copy then verifies only once
    /// it has each chain as it is now, with the new key's signature.
    pub async fn look(&mut self, store: &dyn Store) -> Result<bool> {
        let mut latest = store.latest().await?;
        let (mut chains, logs) = (latest.chains(None).await?, latest.logs().await?);
        let is_ring = store.in_memory().is_some();
        // A mirror's chain is passed on once it has its genuine checkpoint.
        chains
            .retain(|chain| is_ring || !chain.checkpoint().is_ok_and(|head| head.is_unfinished()));
        self.sizes = chains.into_iter().map(|chain| (chain.origin, chain.head.size())).collect();
        // A successor vouches only for the very head at which its log ended.
        let proved =
            self.positions.iter().filter_map(|(origin, at)| Some((origin, at.proved.as_ref()?)));
        let short = proved.filter(|(origin, proved)| {
            evidence::may_have_ended(&logs, origin.log())
                && self.sizes.get(*origin) > Some(&proved.size)
        });
        self.unproved = short.map(|(origin, _)| origin.clone()).collect();
        let is_due = |(origin, size): &(&Origin, &u64)| {
            **size > self.through(origin)
                || self.resending.contains_key(*origin)
                || self.unproved.contains(*origin)
        };
        let mut due: Vec<_> = self.sizes.iter().filter(is_due).map(|(o, _)| o.clone()).collect();
        due.sort_unstable();
        self.round = due.into();
        Ok(std::mem::take(&mut self.has_sent_handover))
    }

    /// Each chain's size at the last look.
    pub fn sizes(&self) -> HashMap<Origin, u64> {
        self.sizes.clone()
    }

    /// Whether it has dealt with everything up to these sizes, and with all that is to be resent.
    pub fn has_reached(&self, sizes: &HashMap<Origin, u64>) -> bool {
        self.resending.is_empty()
            && self.unproved.is_empty()
            && !self.has_sent_handover
            && sizes.iter().all(|(origin, size)| self.through(origin) >= *size)
    }

    /// The next batch of this round, if any is left.
    pub async fn next_batch(&mut self, store: &dyn Store) -> Result<Option<Batch>> {
        if self.round.is_empty() {
            return Ok(None);
        }
        // A snapshot of the ring is a copy of it, so that is for when it has moved under the reading.
        let (mut read, is_ring) = (None, store.in_memory().is_some());
        if is_ring {
            read =
                Some(self.read(&mut *store.latest().await?, is_ring).await?).filter(|read| !read.2);
        }
        let (batch, chains, _) = match read {
            Some(read) => read,
            None => self.read(&mut *store.snapshot().await?, is_ring).await?,
        };
        self.round.drain(..chains);
        Ok(Some(batch))
    }

    /// Gives the batch, how many chains of the round it covers, and whether anything was missing.
    async fn read(
        &self,
        snapshot: &mut dyn Snapshot,
        is_ring: bool,
    ) -> Result<(Batch, usize, bool)> {
        let Self { selection, .. } = self;
        let is_whole = selection.query.filter.is_empty() && !selection.without_parts;
        let mut batch = Batch { is_whole, ..Batch::default() };
        let logs = snapshot.logs().await?;
        for handover in logs.iter().flat_map(Log::readable_handovers) {
            let write = |out: &mut _| export::write_handover(out, &handover);
            batch.handovers.push(Line::new(LineKind::Handover, None, 0, write));
        }
        if batch.handovers.len() != self.health.handovers {
            batch.lines.clone_from(&batch.handovers);
        }
        let origins: Vec<_> = self.round.iter().take(BATCH_CHAINS).cloned().collect();
        let chains = snapshot.chains(Some(&origins)).await?;
        let (mut covered, capacity) = (0, Capacity::BATCH);
        let mut reading = Reading {
            snapshot,
            selection,
            logs: &logs,
            is_ring,
            batch: &mut batch,
            capacity,
            has_holes: false,
        };
        while let Some(origin) = origins.get(covered).filter(|_| reading.capacity.is_left()) {
            covered += 1;
            let Some(chain) = chains.iter().find(|chain| chain.origin == *origin) else { continue };
            let again = self.resending.get(origin).and_then(|runs| runs.iter().next());
            let size = chain.head.size().min(1 << 62);
            let (from, to) = again.unwrap_or((self.through(origin).saturating_add(1), size));
            if from <= to || self.unproved.contains(origin) {
                reading
                    .segment(chain, from..=to, self.positions.get(origin), again.is_some())
                    .await?;
            }
        }
        let has_holes = reading.has_holes;
        Ok((batch, covered, has_holes))
    }

    /// Takes a batch that the destination has answered, and moves past it.
    ///
    /// # Errors
    /// If its refusals show a setting to mend. Nothing has moved then.
    pub fn settle(&mut self, batch: &Batch, now: Timestamp) -> Result<Settled> {
        let failing = |message: String| Err(Error::new(ErrorKind::Remote, message));
        for line in &batch.lines {
            let Delivery::Refused(why) = &line.delivery else { continue };
            let position = line.origin().and_then(|origin| self.positions.get(origin));
            if line.kind() == LineKind::Evidence {
                let destination = &self.name;
                tracing::error!(
                    destination,
                    "evidence is undelivered, so the copy may not verify: {}",
                    one_line(why)
                );
            } else if line.kind() != LineKind::Entry {
                return failing(format!("it refuses even a {}: {why}", line.kind().as_str()));
            } else if position.is_some_and(|at| at.undelivered.runs() > MAX_UNDELIVERED_RUNS)
                && !batch.segments.iter().any(|segment| segment.is_resent)
            {
                return failing(format!("it has refused over 10,000 entries of one chain: {why}"));
            }
        }
        let (mut settled, destination) = (Settled::default(), &*self.name.clone());
        for segment in &batch.segments {
            let (origin, mut refusal) = (&segment.origin, None);
            if let Some(runs) = self.resending.get_mut(origin).filter(|_| segment.is_resent) {
                runs.remove(1, segment.through);
                self.resending.retain(|_, runs| !runs.is_empty());
            }
            settled.has_moved |= self.unproved.remove(origin);
            let position = self.change(origin);
            position.proved.clone_from(&segment.proved);
            settled.has_moved |= segment.is_resent || segment.through > position.through;
            position.through = position.through.max(segment.through);
            position.has_begun |= !segment.lines.is_empty();
            position.undelivered.remove(segment.after + 1, segment.through);
            position.missed = position.missed.saturating_add(segment.missed);
            settled.missed = settled.missed.saturating_add(segment.missed);
            if segment.missed > 0 {
                let entries = segment.missed;
                tracing::error!(destination, %origin, entries, "audit entries left the store before they were forwarded");
            }
            let lines = batch.lines[segment.lines.clone()].iter();
            for line in lines.filter(|line| line.kind() == LineKind::Entry) {
                let seq = line.seq();
                if let Delivery::Refused(why) = &line.delivery {
                    let why = refusal.insert(one_line(why));
                    tracing::error!(destination, %origin, seq, "an audit entry is undelivered: {why}");
                    position.undelivered.insert(seq, seq);
                    settled.refused += 1;
                    continue;
                } else if line.is_shortened {
                    tracing::warn!(destination, %origin, seq, "an audit entry is too large, and went without its parts");
                    position.shortened = position.shortened.saturating_add(1);
                }
                settled.delivered += 1;
            }
            self.health.refusal = refusal.unwrap_or(std::mem::take(&mut self.health.refusal));
        }
        if !batch.lines.is_empty() {
            let handovers = batch.handovers.len();
            self.has_sent_handover |= handovers != self.health.handovers;
            self.health =
                Health { handovers, failures: 0, last_success: Some(now), ..self.health.clone() };
        }
        Ok(settled)
    }

    /// Counts a failed attempt, and gives a pause that grows with them, unless a longer was asked.
    pub fn failed(&mut self, error: &Error, batch: Option<&mut Batch>) -> Duration {
        self.health.failures = self.health.failures.saturating_add(1);
        self.health.failure = one_line(&error.to_string());
        self.unsaved.get_or_insert_default();
        let most = (125 << self.health.failures.min(8)).min(30_000);
        let pause = Duration::from_millis(rand::random_range(most / 2..=most));
        batch.and_then(|batch| batch.retry_after.take()).map_or(pause, |asked| asked.max(pause))
    }

    /// Notes that part of a batch has arrived, so that pauses start short again.
    pub fn progressed(&mut self) {
        self.health.failures = 0;
    }

    /// Makes the progress durable.
    pub async fn save(&mut self, store: &dyn Store, now: Timestamp) -> Result<()> {
        let Some(unsaved) = &self.unsaved else { return Ok(()) };
        let mark = |origin| Some(self.positions.get(origin)?.mark(origin, &self.name, now));
        let mut marks: Vec<_> = unsaved.iter().filter_map(mark).collect();
        marks.push(self.health.mark(&self.name));
        store.set_marks(&marks).await?;
        self.unsaved = None;
        Ok(())
    }

    /// How it stands, against the chains as they were at the last look.
    pub fn status(&self) -> DestinationStatus {
        let chains =
            self.sizes.iter().map(|(origin, size)| (origin, *size, self.positions.get(origin)));
        self.health.status(&self.name, chains)
    }
}
