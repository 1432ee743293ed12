//! The keys that count: those that were given, and those that they handed over to.
//!
//! A handover holds for the whole verification, whichever log it names. Otherwise a retired key
//! could go on under a log name of its thief's choosing.

use std::{collections::HashSet, sync::Arc};

use sealog_format::{Handover, Hash, Verifier, handover::key_label, note::Signed};

use crate::{
    finding::{Finding, Findings, Outcome, What},
    report::KeyChange,
};

/// How many notes may wait for their key to be trusted. Honest ones come in order.
const MAX_WAITING: usize = 1000;

/// A key's position in the keyring, which never changes.
pub(crate) type KeyNumber = usize;

struct Role {
    verifier_key: String,
    /// False for a key that is known only because it handed over to a known one. Such a key leads
    /// nowhere else: an auditor who is given only the new key must not follow the old key's thief.
    is_trusted: bool,
    /// The verifier key that took over from a trusted key.
    heir: Option<String>,
}

#[derive(Default)]
pub(crate) struct Keyring {
    keys: Vec<Arc<dyn Verifier>>,
    roles: Vec<Role>,
    /// The notes whose old key is not trusted.
    waiting: Vec<Handover>,
    /// Every chain has its own copy of a note, which is looked at once.
    seen: HashSet<Hash>,
    changes: Vec<KeyChange>,
    findings: Findings,
}

/// Evidence that every handover of a trusted key is genuine, and that no key handed over twice.
pub(crate) struct KeysFollowed(());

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

fn has_signed(key: &Arc<dyn Verifier>, handover: &Handover) -> bool {
    handover.note().signed(&**key) == Signed::Truly
}

impl Keyring {
    pub(crate) fn new(given: &[Arc<dyn Verifier>]) -> Self {
        let mut keyring = Self::default();
        given.iter().for_each(|key| keyring.add(key.clone(), true));
        keyring
    }

    fn add(&mut self, key: Arc<dyn Verifier>, is_trusted: bool) {
        let verifier_key = key.verifier_key();
        match self.number(&verifier_key) {
            Some(known) => self.roles[known].is_trusted |= is_trusted,
            None => {
                self.keys.push(key);
                self.roles.push(Role { verifier_key, is_trusted, heir: None });
            }
        }
    }

    fn number(&self, verifier_key: &str) -> Option<KeyNumber> {
        self.roles.iter().position(|role| role.verifier_key == verifier_key)
    }

    /// Every key that the log is known to have, or to have had.
    pub(crate) fn keys(&self) -> &[Arc<dyn Verifier>] {
        &self.keys
    }

    /// How many different notes it has taken.
    pub(crate) fn handovers_seen(&self) -> usize {
        self.seen.len()
    }

    /// Whether the key's signature is enough by itself.
    pub(crate) fn counts(&self, key: KeyNumber) -> bool {
        self.roles[key].is_trusted && self.roles[key].heir.is_none()
    }

    /// Whether the key was given, or took over from one that was.
    pub(crate) fn is_trusted(&self, key: KeyNumber) -> bool {
        self.roles[key].is_trusted
    }

    pub(crate) fn label(&self, key: KeyNumber) -> String {
        key_label(&self.roles[key].verifier_key).into()
    }

    /// Takes a note, from anywhere: it changes nothing unless a known key has signed it.
    pub(crate) fn learn(&mut self, handover: &Handover) {
        let has_room = self.waiting.len() < MAX_WAITING || self.trusted_giver(handover).is_some();
        if self.keys.is_empty() || !has_room || !self.seen.insert(digest(handover)) {
            return;
        }
        let mut next = vec![handover.clone()];
        while let Some(handover) = next.pop() {
            let learnt = match self.trusted_giver(&handover) {
                Some(from) => self.follow(from, &handover),
                None => self.look_back(handover),
            };
            let Some(key) = learnt else { continue };
            next.extend(
                self.waiting
                    .extract_if(.., |note| [note.old_key(), note.new_key()].contains(&&*key)),
            );
        }
    }

    fn trusted_giver(&self, handover: &Handover) -> Option<KeyNumber> {
        self.number(handover.old_key()).filter(|key| self.is_trusted(*key))
    }

    /// Retires a trusted key. Gives the key that is trusted in its place.
    fn follow(&mut self, from: KeyNumber, handover: &Handover) -> Option<String> {
        let (old, new) = (self.keys[from].clone(), handover.new_key());
        let next = self.number(new).map(|known| self.keys[known].clone());
        let next = next.or_else(|| old.read_key(new).map(Arc::from));
        let what = if ![&old].into_iter().chain(&next).all(|key| has_signed(key, handover)) {
            What::HandoverForged { to: key_label(new).into() }
        } else if let Some(first) = self.roles[from].heir.as_deref().filter(|first| *first != new) {
            let [first, second] = [first, new].map(|key| key_label(key).into());
            What::HandedOverTwice { key: self.label(from), first, second }
        } else {
            self.roles[from].heir = Some(new.into());
            next.into_iter().for_each(|next| self.add(next, true));
            let (log, old_key) = (handover.log().into(), handover.old_key().into());
            self.changes.push(KeyChange { log, old_key, new_key: new.into() });
            return Some(new.into());
        };
        self.findings.add(Finding::from(what).identified(0, &[Some(digest(handover))]));
        None
    }

    /// Keeps a note whose old key is not trusted. Gives that key, if the note has made it known.
    fn look_back(&mut self, handover: Handover) -> Option<String> {
        let heir = self.number(handover.new_key()).map(|known| &self.keys[known]);
        let old = heir
            .filter(|heir| self.number(handover.old_key()).is_none() && has_signed(heir, &handover))
            .and_then(|heir| heir.read_key(handover.old_key()).map(Arc::from))
            .filter(|old| has_signed(old, &handover) && old.verifier_key() == handover.old_key());
        self.waiting.push(handover);
        old.map(|old| {
            self.add(old.clone(), false);
            old.verifier_key()
        })
    }

    /// Concludes on the notes, and gives the changes of key that were followed.
    pub(crate) fn conclude(&mut self) -> (Outcome<KeysFollowed>, Vec<KeyChange>) {
        (
            Outcome::new(KeysFollowed(()), std::mem::take(&mut self.findings)),
            std::mem::take(&mut self.changes),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Key;

    fn note(old: u8, new: u8) -> Handover {
        Handover::sign("log", &Key(old), &Key(new)).unwrap()
    }

    fn counting(given: u8, notes: &[(u8, u8)]) -> Vec<u32> {
        let notes: Vec<_> = notes.iter().map(|(old, new)| note(*old, *new)).collect();
        present_keys(&[Arc::new(Key(given))], &notes).iter().map(|key| key.key_id()).collect()
    }

    #[test]
    fn notes_are_followed_in_any_order() {
        assert_eq!(counting(1, &[(1, 2), (2, 3)]), [3]);
        assert_eq!(counting(1, &[(2, 3), (1, 2)]), [3]);
    }

    #[test]
    fn earlier_key_becomes_known_but_leads_to_no_other() {
        let mut keyring = Keyring::new(&[Arc::new(Key(3))]);
        [note(1, 2), note(2, 9), note(2, 3)].iter().for_each(|note| keyring.learn(note));
        let known: Vec<_> = keyring.keys().iter().map(|key| key.key_id()).collect();
        assert_eq!(known, [3, 2, 1]);
        assert!(keyring.counts(0) && !keyring.counts(1) && !keyring.counts(2));
    }

    #[test]
    fn key_that_hands_over_twice_is_a_finding() {
        let mut keyring = Keyring::new(&[Arc::new(Key(1))]);
        [note(1, 2), note(1, 9)].iter().for_each(|note| keyring.learn(note));
        assert!(matches!(*keyring.conclude().0.found(), [(What::HandedOverTwice { .. }, None)]));
    }
}
