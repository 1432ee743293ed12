//! The keys that count for each log: those that were given, and those that they handed over to.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{
    findings::Findings,
    report::{KeyChange, ProblemKind::BadHandover},
};
use crate::{
    Handover, Hash, Verifier,
    error::quoted,
    handover::{Step, key_label},
    note::Signed,
};

/// How many notes may wait for their key to be trusted. Honest ones come in order.
const MAX_WAITING: usize = 1000;

/// A key's position in the keyring, which never changes.
pub(super) type KeyNumber = usize;

#[derive(Default)]
pub(super) struct Keyring {
    keys: Vec<Arc<dyn Verifier>>,
    /// The first so many were given, and are trusted for every log.
    given: usize,
    logs: HashMap<String, LogKeys>,
    waiting: Vec<Handover>,
    /// Every chain has its own copy of a note, which is checked once.
    followed: HashSet<Hash>,
    pub(super) changes: Vec<KeyChange>,
    pub(super) findings: Findings,
}

#[derive(Default)]
struct LogKeys {
    inherited: HashSet<KeyNumber>,
    /// Each with the verifier key that took over.
    retired: HashMap<KeyNumber, String>,
    /// The log that this one goes on from, and the key that says so.
    predecessor: Option<(String, KeyNumber)>,
}

impl Keyring {
    pub(super) fn new(given: &[Arc<dyn Verifier>]) -> Self {
        let mut keyring = Self::default();
        for key in given {
            if keyring.find(&key.verifier_key()).is_none() {
                keyring.keys.push(key.clone());
            }
        }
        keyring.given = keyring.keys.len();
        keyring
    }

    /// All that are known, whether or not they count.
    pub(super) fn keys(&self) -> &[Arc<dyn Verifier>] {
        &self.keys
    }

    fn find(&self, verifier_key: &str) -> Option<KeyNumber> {
        self.keys.iter().position(|key| key.verifier_key() == verifier_key)
    }

    /// Whether the key is trusted for this log, or was until it was retired.
    pub(super) fn is_trusted(&self, log: &str, key: KeyNumber) -> bool {
        key < self.given || self.logs.get(log).is_some_and(|keys| keys.inherited.contains(&key))
    }

    /// A log and those before it, nearest first.
    fn lineage(&self, log: &str) -> impl Iterator<Item = &LogKeys> {
        let earlier = |keys: &&LogKeys| self.logs.get(&keys.predecessor.as_ref()?.0);
        // Forged notes can make a circle.
        std::iter::successors(self.logs.get(log), earlier).take(self.logs.len())
    }

    /// Whether the key's signature vouches for this log's entries now.
    pub(super) fn counts(&self, log: &str, key: KeyNumber) -> bool {
        self.is_trusted(log, key) && self.lineage(log).all(|keys| !keys.retired.contains_key(&key))
    }

    /// Whether entries of `log` may acknowledge faults of `other`: it is that log, or succeeds it.
    pub(super) fn speaks_for(&self, log: &str, other: &str) -> bool {
        let steps = self.lineage(log).map_while(|keys| keys.predecessor.as_ref());
        let mut attested = steps.take_while(|(earlier, key)| self.counts(earlier, *key));
        log == other || self.keys.is_empty() || attested.any(|(earlier, _)| earlier == other)
    }

    pub(super) fn label(&self, key: KeyNumber) -> String {
        key_label(&self.keys[key].verifier_key()).into()
    }

    /// Takes a note, from anywhere: it changes nothing unless a trusted key has signed it.
    pub(super) fn learn(&mut self, handover: &Handover) {
        if self.keys.is_empty() {
            return;
        } else if !self.follow(handover) {
            if self.waiting.len() < MAX_WAITING && !self.waiting.contains(handover) {
                self.waiting.push(handover.clone());
            }
            return;
        }
        loop {
            let mut waiting = std::mem::take(&mut self.waiting);
            let before = waiting.len();
            waiting.retain(|handover| !self.follow(handover));
            self.waiting = waiting;
            if self.waiting.len() == before {
                return;
            }
        }
    }

    /// Tells whether the note has been dealt with, rather than being by a key that is not trusted.
    fn follow(&mut self, handover: &Handover) -> bool {
        let digest = Hash::of_part(handover.as_str().as_bytes());
        if self.followed.contains(&digest) {
            return true;
        }
        let followed = match handover.step() {
            Step::Key { log, old, new } => {
                let from = self.find(old).filter(|key| self.is_trusted(log, *key));
                from.map(|from| self.change_key(handover, log, from, new))
            }
            Step::Log { old, new } => self.succeed(handover, old, new),
        };
        let Some(outcome) = followed else { return false };
        if let Err(message) = outcome {
            self.findings.add(BadHandover, None, None, None, message).pinned(0, &[Some(digest)]);
        }
        self.followed.insert(digest);
        true
    }

    fn change_key(
        &mut self,
        handover: &Handover,
        log: &str,
        from: KeyNumber,
        new: &str,
    ) -> Result<(), String> {
        let (old, to) = (self.keys[from].clone(), quoted(key_label(new)));
        let next = self.find(new).map(|known| self.keys[known].clone());
        let next = next.or_else(|| old.read_successor(new).map(Arc::from));
        if [&old]
            .into_iter()
            .chain(&next)
            .any(|key| handover.note().signed(&**key) != Signed::Truly)
        {
            return Err(format!("the note that hands the log over to the key {to} is not genuine"));
        }
        let label = self.label(from);
        match self.logs.entry(log.into()).or_default().retired.insert(from, new.into()) {
            Some(first) if first == new => return Ok(()),
            Some(first) => {
                let first = quoted(key_label(&first));
                return Err(format!(
                    "the key {label} handed the log over both to {first} and to {to}, so someone \
                     else holds it too"
                ));
            }
            None => {}
        }
        if let Some(next) = next {
            let number = self.find(new).unwrap_or_else(|| {
                self.keys.push(next);
                self.keys.len() - 1
            });
            self.logs.entry(log.into()).or_default().inherited.insert(number);
        }
        self.changes.push(KeyChange { log: log.into(), from: old.verifier_key(), to: new.into() });
        Ok(())
    }

    fn succeed(&mut self, handover: &Handover, old: &str, new: &str) -> Option<Result<(), String>> {
        let trusted = (0..self.keys.len()).filter(|key| self.is_trusted(old, *key));
        let mut verdicts = trusted.map(|key| (key, handover.note().signed(&*self.keys[key])));
        let (key, verdict) = verdicts.find(|(_, verdict)| *verdict != Signed::NotByThisKey)?;
        if verdict == Signed::Falsely {
            return Some(Err(format!(
                "the note that starts the log {} is not genuine",
                quoted(new)
            )));
        }
        let successor = self.logs.entry(new.into()).or_default();
        successor.inherited.insert(key);
        successor.predecessor.get_or_insert((old.into(), key));
        Some(Ok(()))
    }
}
