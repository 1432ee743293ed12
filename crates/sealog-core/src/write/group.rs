//! The requests that share one commit, chain by chain.

use std::collections::{BTreeMap, HashMap};

use super::{
    draft::Draft,
    head_check,
    receipt::Place,
    retries::{self, Taken},
    seal::{Sealer, Tip},
    writer::{Attempt, Writer},
};
use crate::{
    Error, ErrorKind, Field, Origin, Receipt, Result, Timestamp,
    store::{Chain, Extension, Snapshot},
};

pub(super) struct Group<'a> {
    writer: &'a Writer,
    /// By tenant. A chain whose head is refused holds that error.
    chains: BTreeMap<&'a str, Result<Open<'a>>>,
}

/// A locked chain whose head may be extended.
struct Open<'a> {
    tip: Tip,
    sealer: Sealer,
    taken: Taken,
    /// The events with callers' ids that this commit adds.
    added: HashMap<&'a str, (&'a Draft, Place)>,
}

/// What becomes of each event of an admitted request.
pub(super) struct Plan<'a>(Vec<(&'a Draft, Option<Place>)>);

impl Plan<'_> {
    pub(super) fn adds_nothing(&self) -> bool {
        self.0.iter().all(|(_, stored)| stored.is_some())
    }
}

impl<'a> Group<'a> {
    /// Checks each chain's head, and looks up the ids that may be taken.
    pub(super) async fn read(
        writer: &'a Writer,
        snapshot: &mut dyn Snapshot,
        stored: &[Chain],
        mut known: HashMap<&str, Tip>,
        requests: &[&'a [Draft]],
        attempt: Attempt,
    ) -> Result<Self> {
        let mut wanted = BTreeMap::<&str, (Vec<&str>, bool)>::new();
        for draft in requests.iter().copied().flatten() {
            let (ids, adopting) = wanted.entry(draft.tenant()).or_default();
            ids.extend((attempt == Attempt::Retry || has_callers_id(draft)).then(|| draft.id()));
            *adopting |= draft.event.get(Field::Action) == Some(crate::system::SIGN);
        }
        let stored: HashMap<_, _> = stored.iter().map(|chain| (&chain.origin, chain)).collect();
        let may_start = if stored.len() < wanted.len() {
            writer.may_start_chains(snapshot).await?
        } else {
            Ok(())
        };
        let mut chains = BTreeMap::new();
        for (tenant, (ids, adopting)) in wanted {
            let origin = Origin::new(&writer.log, tenant);
            let (stored, known) = (stored.get(&origin).copied(), known.remove(tenant));
            let tip =
                head_check::trusted_tip(snapshot, &origin, stored, known, writer.policy(adopting))
                    .await;
            let tip = match tip.and_then(|tip| {
                if stored.is_some() { Ok(tip) } else { may_start.clone().map(|()| tip) }
            }) {
                Err(refusal)
                    if matches!(refusal.kind(), ErrorKind::HeadRefused | ErrorKind::Signing) =>
                {
                    chains.insert(tenant, Err(refusal));
                    continue;
                }
                tip => tip?,
            };
            let taken = match stored {
                Some(chain) => Taken::read(snapshot, chain, &tip, &ids).await?,
                None => Taken::default(),
            };
            let (sealer, added) = (Sealer::new(&tip), HashMap::new());
            chains.insert(tenant, Ok(Open { tip, sealer, taken, added }));
        }
        Ok(Self { writer, chains })
    }

    fn open(&mut self, draft: &Draft) -> Result<&mut Open<'a>> {
        let chain = self.chains.get_mut(draft.tenant());
        let chain =
            chain.ok_or_else(|| Error::new(ErrorKind::Store, "the event's chain is not locked"))?;
        chain.as_mut().map_err(|refusal| refusal.clone())
    }

    /// Decides on a whole request before any of it is sealed, which is what makes it atomic.
    pub(super) fn admit(&mut self, request: &'a [Draft]) -> Result<Plan<'a>> {
        let mut own_ids = HashMap::new();
        let mut plan = Vec::with_capacity(request.len());
        for draft in request {
            let open = self.open(draft)?;
            if let Some(place) = open.taken.repeated_by(draft, &open.tip.origin)? {
                plan.push((draft, Some(place)));
                continue;
            }
            if has_callers_id(draft) {
                let added = open.added.get(draft.id()).map(|(first, _)| *first);
                let first =
                    added.unwrap_or(*own_ids.entry((draft.tenant(), draft.id())).or_insert(draft));
                if !std::ptr::eq(first, draft) {
                    retries::same_as_draft(draft, first)?;
                }
            }
            plan.push((draft, None));
        }
        Ok(Plan(plan))
    }

    pub(super) fn seal(&mut self, plan: Plan<'a>, now: Timestamp) -> Result<Vec<Receipt>> {
        let writer = self.writer;
        let seal = |(draft, stored): (&'a Draft, Option<Place>)| {
            let open = self.open(draft)?;
            if let Some(first) = stored.or_else(|| Some(open.added.get(draft.id())?.1.clone())) {
                return Ok(Receipt {
                    duplicate: true,
                    ..Receipt::new(draft.receipt_id(), Some(first))
                });
            }
            writer.watch_clock(&open.tip, now);
            let place = open.sealer.push(draft, now, writer.entry_signer())?;
            if has_callers_id(draft) {
                open.added.insert(draft.id(), (draft, place.clone()));
            }
            Ok(Receipt::new(draft.receipt_id(), Some(place)))
        };
        plan.0.into_iter().map(seal).collect()
    }

    /// Signs the new heads. Gives what to store, and each tenant's tip once it is stored.
    pub(super) fn finish(self) -> Result<(Vec<Extension>, Vec<TenantTip<'a>>)> {
        let signer = self.writer.settings.signer.as_ref();
        let (mut extensions, mut tips) = (Vec::new(), Vec::new());
        for (tenant, open) in self.chains {
            let Ok(Open { mut tip, mut sealer, .. }) = open else { continue };
            if !sealer.extension.entries.is_empty() {
                match self.writer.in_memory {
                    true => sealer.defer_head(signer),
                    false => sealer.sign_head(signer.map(|signer| &**signer))?,
                }
                sealer.advance(&mut tip);
                extensions.push(sealer.extension);
            }
            tips.extend((tip.head.size() > 0).then_some((tenant, tip)));
        }
        Ok((extensions, tips))
    }
}

type TenantTip<'a> = (&'a str, Tip);

fn has_callers_id(draft: &Draft) -> bool {
    draft.event.get(Field::Id).is_some()
}
