//! What a drain needs of the writer: its entries commit together with the deletion of their rows,
//! so either every draft is stored or nothing is.

use super::{
    draft::Draft,
    group::Group,
    writer::{Attempt, Writer},
};
use crate::{Error, ErrorKind, Event, Result, Timestamp, store::Locked};

impl Writer {
    /// Redacts and checks an event as an append does.
    pub fn admitted(&self, mut event: Event) -> Result<Event> {
        self.admit(&mut event).map(|()| event)
    }

    /// Prepares an event that was [`admitted`](Self::admitted) before the drain added to it. Unless
    /// the event has a time, it happened when its row was `written`.
    pub fn draft_drained(&self, event: Event, written: Timestamp) -> Draft {
        let mut draft = self.draft_own(event);
        // The event itself stays without a time, so that a retry in a later row is the same event.
        draft.time = draft.event.time.unwrap_or(written.clamp(Timestamp::MIN, Timestamp::MAX));
        draft
    }

    /// Commits the drafts with what the transaction has done. A draft whose id is taken is replaced
    /// by what `instead` gives for its index, which must have the same tenant and a new id.
    pub async fn commit_drained(
        &self,
        locked: Locked<'_>,
        mut drafts: Vec<Draft>,
        mut instead: impl FnMut(usize, &str, &Error) -> Result<Draft>,
    ) -> Result<()> {
        let Locked { mut transaction, chains, .. } = locked;
        loop {
            let requests: Vec<_> = drafts.chunks(1).collect();
            let group = Group::read(self, &mut *transaction, &chains, &requests, Attempt::First);
            let sealed = group.await?.finish(&requests, self.now())?;
            let refusals = sealed.outcomes.iter().enumerate();
            let refusals: Vec<_> =
                refusals.filter_map(|(index, one)| Some((index, one.clone().err()?))).collect();
            if refusals.is_empty() {
                transaction.commit(&sealed.extensions).await?;
                return self.committed(sealed).map(drop);
            }
            for (index, refusal) in refusals {
                if refusal.kind() != ErrorKind::IdConflict {
                    return Err(refusal);
                }
                drafts[index] = instead(index, drafts[index].tenant(), &refusal)?;
            }
        }
    }
}
