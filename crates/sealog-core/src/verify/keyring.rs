//! The keys that count: those that were given, and those that they handed over to.
//!
//! A handover holds for the whole verification, whichever log it names. Otherwise a retired key
//! could go on under a log name of its thief's choosing.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::{
    findings::Findings,
    report::{KeyChange, ProblemKind::BadHandover},
};
use crate::{Handover, Hash, Verifier, error::quoted, handover::key_label, note::Signed};

/// How many notes may wait for their key to be trusted. Honest ones come in order.
const MAX_WAITING: usize = 1000;

/// A key's position in the keyring, which never changes.
pub(super) type KeyNumber = usize;

#[derive(Default)]
pub(super) struct Keyring {
    keys: Vec<Arc<dyn Verifier>>,
    numbers: HashMap<String, KeyNumber>,
    /// Each with the verifier key that took over.
    retired: HashMap<KeyNumber, String>,
    waiting: Vec<Handover>,
    /// Every chain has its own copy of a note, which is looked at once.
    seen: HashSet<Hash>,
    pub(super) changes: Vec<KeyChange>,
    pub(super) findings: Findings,
}

/// The keys that count once these notes have been followed from the given ones.
pub fn present_keys(given: &[Arc<dyn Verifier>], notes: &[Handover]) -> Vec<Arc<dyn Verifier>> {
    let mut keyring = Keyring::new(given);
    notes.iter().for_each(|note| keyring.learn(note));
    let counting = (0..keyring.keys.len()).filter(|key| keyring.counts(*key));
    counting.map(|key| keyring.keys[key].clone()).collect()
}

fn digest(handover: &Handover) -> Hash {
    Hash::of_fault(handover.as_str().as_bytes())
}

impl Keyring {
    pub(super) fn new(given: &[Arc<dyn Verifier>]) -> Self {
        let mut keyring = Self::default();
        given.iter().for_each(|key| keyring.add(key.clone()));
        keyring
    }

    fn add(&mut self, key: Arc<dyn Verifier>) {
        if *self.numbers.entry(key.verifier_key()).or_insert(self.keys.len()) == self.keys.len() {
            self.keys.push(key);
        }
    }

    /// All that are trusted, or were until they were retired.
    pub(super) fn keys(&self) -> &[Arc<dyn Verifier>] {
        &self.keys
    }

    pub(super) fn counts(&self, key: KeyNumber) -> bool {
        !self.retired.contains_key(&key)
    }

    pub(super) fn label(&self, key: KeyNumber) -> String {
        key_label(&self.keys[key].verifier_key()).into()
    }

    /// Takes a note, from anywhere: it changes nothing unless a trusted key has signed it.
    pub(super) fn learn(&mut self, handover: &Handover) {
        if self.keys.is_empty() || self.seen.contains(&digest(handover)) {
            return;
        } else if !self.numbers.contains_key(handover.old_key()) {
            if self.waiting.len() < MAX_WAITING {
                self.seen.insert(digest(handover));
                self.waiting.push(handover.clone());
            }
            return;
        }
        self.seen.insert(digest(handover));
        let mut next = vec![handover.clone()];
        while let Some(handover) = next.pop() {
            match self.follow(&handover) {
                Ok(()) => {
                    next.extend(self.waiting.extract_if(.., |w| w.old_key() == handover.new_key()))
                }
                Err(message) => {
                    let found = [Some(digest(&handover))];
                    self.findings.add(BadHandover, None, None, None, message).pinned(0, &found);
                }
            }
        }
    }

    fn follow(&mut self, handover: &Handover) -> Result<(), String> {
        let Some(&from) = self.numbers.get(handover.old_key()) else { return Ok(()) };
        let (old, new) = (self.keys[from].clone(), handover.new_key());
        let next = self.numbers.get(new).map(|known| self.keys[*known].clone());
        let (next, to) =
            (next.or_else(|| old.read_key(new).map(Arc::from)), quoted(key_label(new)));
        if [&old]
            .into_iter()
            .chain(&next)
            .any(|key| handover.note().signed(&**key) != Signed::Truly)
        {
            return Err(format!("the note that hands the log over to the key {to} is not genuine"));
        }
        let first = self.retired.entry(from).or_insert_with(|| new.into());
        if first != new {
            let (first, label) = (quoted(key_label(first)), self.label(from));
            return Err(format!(
                "the key {label} handed over both to {first} and to {to}, so someone else holds it too"
            ));
        }
        next.into_iter().for_each(|next| self.add(next));
        let (log, from, to) = (handover.log().into(), handover.old_key().into(), new.into());
        self.changes.push(KeyChange { log, old_key: from, new_key: to });
        Ok(())
    }
}
