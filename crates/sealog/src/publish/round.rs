//! One round: hold each chain against what is published, have it cosigned, and write it.

use std::{
    collections::HashSet,
    sync::OnceLock,
    time::{Duration, Instant},
};

use futures_util::{StreamExt, stream};
use sealog_archive::{Storage, internal::Shelf};
use sealog_core::{
    Checkpoint, Clock, Error, ErrorKind, Handover, Origin, Result, SystemClock,
    internal::{self, PUBLISHED, Since},
    store::{Chain, Mark},
};

use super::{Publication, PublishReport};
use crate::background::Engine;

pub(super) const CHAINS_AT_ONCE: usize = 8;

pub(crate) struct Publisher {
    pub(super) publication: Publication,
    pub(super) engine: Engine,
    /// For each place, what it holds. Kept between rounds, and read again after a failure, and each
    /// hour for what other instances have added.
    shelves: Vec<Option<Shelf>>,
    listed_at: Instant,
    /// Whether a recent cosignature of an unchanged chain will do.
    #[cfg_attr(not(feature = "witness"), expect(dead_code))]
    pub(super) spares_witnesses: bool,
}

/// A round in progress.
#[derive(Default)]
pub(super) struct Round {
    /// What is still to be published.
    pub(super) checkpoints: Vec<Checkpoint>,
    pub(super) marks: Vec<Mark>,
    pub(super) report: PublishReport,
}

impl Publisher {
    pub(crate) fn new(publication: Publication, engine: Engine) -> Self {
        let shelves = publication.places.iter().map(|_| None).collect();
        Self { publication, engine, shelves, listed_at: Instant::now(), spares_witnesses: false }
    }

    pub(crate) fn sparing_witnesses(self) -> Self {
        Self { spares_witnesses: true, ..self }
    }

    pub(crate) async fn round(&mut self) -> Result<PublishReport> {
        let (mut round, places) = (Round::default(), self.publication.places.clone());
        if self.listed_at.elapsed() > Duration::from_hours(1) {
            self.shelves.fill_with(|| None);
            self.listed_at = Instant::now();
        }
        // Before the heads: what another instance publishes later must not seem to be ahead.
        for (place, shelf) in places.iter().zip(&mut self.shelves).filter(|(_, s)| s.is_none()) {
            *shelf = round.unless_failed(Shelf::open(place, &self.engine.name).await);
        }
        let (chains, handovers) = self.read_heads(&mut round).await?;
        for (index, place) in places.iter().enumerate() {
            let Some(shelf) = self.shelves[index].take() else { continue };
            let checked = self.check_against(&shelf, place, &chains, &mut round).await;
            self.shelves[index] = round.unless_failed(checked).map(|()| shelf);
        }
        #[cfg(feature = "witness")]
        self.cosign(&mut round).await?;
        for (place, slot) in places.iter().zip(&mut self.shelves) {
            let Some(mut shelf) = slot.take() else { continue };
            let written = write(&mut shelf, place, &handovers, &mut round).await;
            *slot = round.unless_failed(written).map(|()| shelf);
        }
        if !round.marks.is_empty() {
            match self.engine.store.set_marks(&round.marks).await {
                // The places have it all; only the store's own note of that is lacking.
                Err(error) if error.kind() == ErrorKind::ReadOnly && !places.is_empty() => {}
                Err(error) => {
                    let message =
                        format!("the store keeps no cosignature or note of this round: {error}");
                    round.report.problems.push(Error::new(error.kind(), message));
                }
                Ok(()) => {}
            }
        }
        Ok(round.report)
    }

    /// Only heads that are committed, since a checkpoint can never be taken back.
    async fn read_heads(&self, round: &mut Round) -> Result<(Vec<Chain>, Vec<Handover>)> {
        let Engine { store, name, writer, .. } = &self.engine;
        let mut snapshot = store.snapshot().await?;
        let mut chains = snapshot.chains(None).await?;
        chains.retain(|chain| chain.origin.log() == &**name);
        round.report.chains = chains.len() as u64;
        let handovers = internal::handovers(&mut *snapshot).await?;
        let keys = internal::present_keys(&self.publication.keys, &handovers);
        let is_signed = |head: &Checkpoint| {
            self.publication.keys.is_empty() || keys.iter().any(|key| head.is_signed_by(&**key))
        };
        for chain in &chains {
            let vouched = match writer {
                Some(writer) => writer.vouch(&mut *snapshot, chain).await,
                None => Ok(()),
            };
            let head = vouched.and_then(|()| internal::sound_head(chain));
            let head = head
                .and_then(|head| if is_signed(&head) { Ok(head) } else { Err(unsigned(&head)) });
            let head = round.unless_failed(head);
            round.checkpoints.extend(head);
        }
        Ok((chains, handovers))
    }

    /// Keeps back each chain that does not go on from what the place has, and names those that
    /// have vanished.
    async fn check_against(
        &self,
        shelf: &Shelf,
        place: &Storage,
        chains: &[Chain],
        round: &mut Round,
    ) -> Result<()> {
        let origins: Vec<_> = chains.iter().map(|chain| &chain.origin).collect();
        let vanished = shelf.others(&origins).await?;
        let changed = round.checkpoints.iter().filter(|head| !shelf.has(head));
        let changed: Vec<_> = changed.chain(&vanished).map(|head| head.origin().clone()).collect();
        let mut checks = stream::iter(changed)
            .map(|origin| async { (self.check_chain(shelf, &origin).await, origin) })
            .buffered(CHAINS_AT_ONCE);
        let mut held_back = HashSet::new();
        while let Some((checked, origin)) = checks.next().await {
            match checked {
                Err(error) if matches!(error.kind(), ErrorKind::Remote | ErrorKind::Io) => {
                    return Err(error);
                }
                Err(error) => {
                    let message = format!("not published to {place}: {}", with_way_out(&error));
                    round.report.problems.push(Error::new(error.kind(), message));
                    held_back.insert(origin);
                }
                Ok(()) => {}
            }
        }
        round.checkpoints.retain(|head| !held_back.contains(head.origin()));
        Ok(())
    }

    async fn check_chain(&self, shelf: &Shelf, origin: &Origin) -> Result<()> {
        for last in shelf.latest(origin).await? {
            let since = Since::Checkpoint(&last);
            match internal::prove_consistency(&*self.engine.store, origin, since, None).await {
                // The ring has dropped what would show it, one way or the other.
                Err(error) if error.kind() == ErrorKind::Pruned => {}
                Ok(proof) if has_signature(&last) && !has_signature(proof.checkpoint()) => {
                    return Err(unsigned(proof.checkpoint()));
                }
                proof => drop(proof?),
            }
        }
        Ok(())
    }
}

fn has_signature(checkpoint: &Checkpoint) -> bool {
    checkpoint.as_str().contains("\n\n")
}

fn unsigned(head: &Checkpoint) -> Error {
    let message =
        format!("the head of {} lacks the log's signature; verify the log", head.origin());
    Error::new(ErrorKind::Damaged, message)
}

pub(super) fn with_way_out(error: &Error) -> String {
    match error.kind() {
        ErrorKind::Damaged | ErrorKind::Pruned => {
            format!("{error}. If it can never be tied to that checkpoint, start a successor log")
        }
        _ => error.to_string(),
    }
}

async fn write(
    shelf: &mut Shelf,
    place: &Storage,
    handovers: &[Handover],
    round: &mut Round,
) -> Result<()> {
    // First, so that no checkpoint is there without the way to its key.
    for handover in handovers {
        shelf.add_handover(handover).await?;
    }
    let (failure, listed) = (OnceLock::new(), &*shelf);
    let new: Vec<_> = round.checkpoints.iter().filter(|head| !listed.has(head)).cloned().collect();
    let writes = stream::iter(new).map(|head| async {
        // After a failure, the rest would each wait for the same timeout.
        let added = if failure.get().is_none() { Some(listed.add(&head).await) } else { None };
        Some((added?.map_err(|error| failure.set(error)).ok()?, head))
    });
    let written: Vec<_> = writes.buffered(CHAINS_AT_ONCE).collect().await;
    let mut marked = HashSet::new();
    for (is_new, head) in written.into_iter().flatten().rev() {
        shelf.added(&head);
        round.report.written += u64::from(is_new);
        if marked.insert(head.origin().clone()) {
            let (origin, now) = (head.origin().clone(), SystemClock.now());
            round.marks.push(internal::progress(
                origin,
                PUBLISHED,
                &place.identity(),
                head.size(),
                now,
            ));
        }
    }
    failure.into_inner().map_or(Ok(()), Err)
}

impl Round {
    pub(super) fn unless_failed<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.report.problems.push(error)).ok()
    }
}
