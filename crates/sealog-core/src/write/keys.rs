//! Which key a writer signs with, and whether the log takes that key.

use std::sync::Arc;

use sealog_format::{
    cosignature::check_role, handover::key_label, note::Signed, origin::check_name,
};

use super::{
    head_check::{self, Policy},
    writer::Writer,
};
use crate::{
    Error, ErrorKind, Handover, Result, Signer, Verifier,
    store::{Chain, Log, Snapshot},
};

#[derive(Clone, Default)]
pub(super) struct Keys {
    pub(super) signer: Option<Arc<dyn Signer>>,
    /// The key to go on with once the store shows the handover to it.
    pub(super) next: Option<Arc<dyn Signer>>,
}

impl Keys {
    pub(super) fn verifier(&self) -> Option<&dyn Verifier> {
        self.signer.as_deref().map(Signer::verifier)
    }
}

pub(super) fn check_signer(signer: &dyn Signer) -> Result<()> {
    check_name("the key name", signer.verifier().name())?;
    check_role(signer.verifier(), false)
}

/// A log's changes of key, oldest first.
pub(super) fn key_changes(logs: &[Log], name: &str) -> Vec<Handover> {
    logs.iter().filter(|log| log.name == name).flat_map(Log::readable_handovers).collect()
}

/// The note that retired this key, in any of the store's logs.
pub(super) fn retirement(logs: &[Log], key: &dyn Verifier) -> Option<Handover> {
    let (own, mut notes) = (key.verifier_key(), logs.iter().flat_map(Log::readable_handovers));
    notes.find(|note| note.old_key() == own && note.note().signed(key) == Signed::Truly)
}

/// The keys before this one, latest first, each with the note by which it handed over.
pub(crate) fn predecessors(
    mut key: Arc<dyn Verifier>,
    notes: &[Handover],
) -> Vec<(&Handover, Arc<dyn Verifier>)> {
    let mut found = Vec::new();
    while found.len() < notes.len() {
        let has_signed =
            |note: &Handover, key: &dyn Verifier| note.note().signed(key) == Signed::Truly;
        let mut to_key = notes
            .iter()
            .filter(|note| note.new_key() == key.verifier_key() && has_signed(note, &*key));
        let Some((note, old)) = to_key.find_map(|note| {
            key.read_key(note.old_key())
                .filter(|old| has_signed(note, &**old))
                .map(|old| (note, old))
        }) else {
            break;
        };
        key = old.into();
        found.push((note, key.clone()));
    }
    found
}

pub(super) fn refuse_retired(logs: &[Log], key: Option<&dyn Verifier>) -> Result<()> {
    let Some(retired) = key.and_then(|key| retirement(logs, key)) else { return Ok(()) };
    let latest = key_changes(logs, retired.log()).pop().unwrap_or_else(|| retired.clone());
    let (old, present) = (key_label(retired.old_key()), key_label(latest.new_key()));
    let message =
        format!("the key {old} has been retired; writing to this log now needs the key {present}");
    Err(Error::new(ErrorKind::Signing, message))
}

/// A signer's public half, for a verification to keep.
struct PublicHalf(Arc<dyn Signer>);

impl Verifier for PublicHalf {
    fn name(&self) -> &str {
        self.0.verifier().name()
    }

    fn key_id(&self) -> u32 {
        self.0.verifier().key_id()
    }

    fn verifier_key(&self) -> String {
        self.0.verifier().verifier_key()
    }

    fn verify(&self, message: &[u8], signature: &[u8]) -> bool {
        self.0.verifier().verify(message, signature)
    }

    fn read_key(&self, verifier_key: &str) -> Option<Box<dyn Verifier>> {
        self.0.verifier().read_key(verifier_key)
    }
}

impl Writer {
    pub(crate) fn signer(&self) -> Option<Arc<dyn Signer>> {
        self.keys().signer
    }

    /// The public half of the key that signs, if the log is signed.
    pub fn own_key(&self) -> Option<Arc<dyn Verifier>> {
        Some(Arc::new(PublicHalf(self.signer()?)))
    }

    /// Moves on to the next key if the log has, and then refuses any key but the log's present one.
    pub(crate) fn follow_handovers(&self, logs: &[Log]) -> Result<()> {
        let keys = &mut self.state().keys;
        let retired = keys.verifier().and_then(|key| retirement(logs, key));
        let is_heir = |next: &mut Arc<dyn Signer>| {
            retired.is_some_and(|note| note.new_key() == next.verifier().verifier_key())
        };
        if let Some(next) = keys.next.take_if(is_heir) {
            keys.signer = Some(next);
        }
        refuse_retired(logs, keys.verifier())?;
        match key_changes(logs, &self.log).last().map(Handover::new_key) {
            Some(present) if keys.verifier().is_none_or(|key| key.verifier_key() != present) => {
                let (log, present) = (&self.log, key_label(present));
                let message = format!(
                    "{log} is signed by the key {present}; writing to it needs that signing key"
                );
                Err(Error::new(ErrorKind::Signing, message))
            }
            _ => Ok(()),
        }
    }

    /// Whether a head names another key than the writer's, which a handover may explain.
    pub(super) fn meets_another_key(&self, chains: &[Chain]) -> bool {
        let keys = self.keys();
        let Some(key) = keys.verifier() else { return false };
        let names_another = |chain: &Chain| {
            chain.checkpoint().is_ok_and(|head| {
                head.note().signatures.first().is_some_and(|signature| !signature.claims(key))
            })
        };
        chains.iter().filter(|chain| !self.has_just_seen(chain)).any(names_another)
    }

    /// Each chain is checked again before it is extended. This keeps a missing or wrong key from
    /// starting new chains, while one forged chain does not stop the other tenants.
    pub(super) fn check_key(&self, chains: &[Chain]) -> Result<()> {
        let keys = self.keys();
        let policy = self.policy(&keys, self.settings.start_signing);
        let mut refusal = None;
        for (chain, checkpoint) in
            chains.iter().filter_map(|chain| Some((chain, chain.checkpoint().ok()?)))
        {
            match head_check::check_signature(&checkpoint, &chain.origin, policy) {
                Ok(()) if policy.key.is_some() => return Ok(()),
                result => refusal = refusal.or(result.err()),
            }
        }
        refusal.map_or(Ok(()), Err)
    }

    /// Whether a new chain may be started. Another writer may have changed how the log is
    /// signed, and a chain without that signature would make sound data unproven.
    pub(super) async fn may_start_chains(&self, snapshot: &mut dyn Snapshot) -> Result<Result<()>> {
        let written = self.any_written().map(|origin| [origin]);
        if let Some(one) = written
            && let sample = snapshot.chains(Some(&one)).await?
            && !sample.is_empty()
            && self.check_key(&sample).is_ok()
        {
            return Ok(Ok(()));
        }
        let mut chains = snapshot.chains(None).await?;
        chains.retain(|chain| chain.origin.log() == self.log);
        Ok(self.check_key(&chains))
    }

    pub(super) fn policy<'a>(&self, keys: &'a Keys, adopting: bool) -> Policy<'a> {
        Policy { in_memory: self.in_memory, key: keys.verifier(), adopting }
    }

    pub(super) fn entry_signer<'a>(&self, keys: &'a Keys) -> Option<&'a dyn Signer> {
        keys.signer.as_deref().filter(|_| self.settings.sign_entries)
    }

    /// Refuses a head that this writer's key should have signed and has not.
    pub(crate) async fn vouch(&self, snapshot: &mut dyn Snapshot, chain: &Chain) -> Result<()> {
        if self.meets_another_key(std::slice::from_ref(chain)) {
            self.follow_handovers(&snapshot.logs().await?)?;
        }
        let keys = self.keys();
        head_check::check_signature(&chain.checkpoint()?, &chain.origin, self.policy(&keys, false))
    }
}
