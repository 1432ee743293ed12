//! The checkpoints that a store keeps as marks: those that witnesses cosigned, and the heads of
//! ended logs that later keys endorsed.

use std::collections::{BTreeMap, HashMap};

use super::prove;
use crate::{
    Checkpoint, ErrorKind, Origin, Result,
    marks::{ENDORSED, WITNESSED},
    store::{Chain, Snapshot},
};

/// By chain and in rising size, with the cosignatures on one tree put together.
#[derive(Debug, Default)]
pub(crate) struct Cosigned(HashMap<Origin, Vec<Checkpoint>>);

impl Cosigned {
    pub(crate) async fn read(snapshot: &mut dyn Snapshot, chains: &[Chain]) -> Result<Self> {
        let only = chains.first().filter(|_| chains.len() == 1).map(|chain| &chain.origin);
        let mut trees = BTreeMap::<_, Checkpoint>::new();
        let marks = snapshot.marks(only, "").await?.into_iter();
        for mark in
            marks.filter(|mark| [WITNESSED, ENDORSED].iter().any(|k| mark.name.starts_with(k)))
        {
            let Ok(checkpoint) = Checkpoint::parse_exact(&mark.value) else { continue };
            trees
                .entry((checkpoint.origin().clone(), checkpoint.tree()))
                .and_modify(|known| *known = known.merged(&checkpoint))
                .or_insert(checkpoint);
        }
        let mut cosigned = Self::default();
        for ((origin, _), checkpoint) in trees {
            cosigned.0.entry(origin).or_default().push(checkpoint);
        }
        Ok(cosigned)
    }

    /// Those of one chain. A mark is only a hint, so one that does not fit it is passed over.
    pub(crate) async fn take(
        &mut self,
        snapshot: &mut dyn Snapshot,
        chain: &Chain,
    ) -> Result<Vec<Checkpoint>> {
        let mut fitting = Vec::new();
        for checkpoint in self.0.remove(&chain.origin).unwrap_or_default() {
            match prove::check_held(snapshot, chain, &checkpoint).await.map_err(|e| (e.kind(), e)) {
                Ok(()) => fitting.push(checkpoint),
                Err((ErrorKind::Forked | ErrorKind::Pruned | ErrorKind::Damaged, _)) => {}
                Err((_, error)) => return Err(error),
            }
        }
        Ok(fitting)
    }
}

/// For each chain of a log that has any, the latest checkpoint that the most witnesses cosigned.
pub async fn witnessed(snapshot: &mut dyn Snapshot, log: &str) -> Result<Vec<Checkpoint>> {
    let mut chains = super::chains(snapshot, &Default::default()).await?;
    chains.retain(|chain| chain.origin.log() == log);
    let (mut cosigned, mut best) = (Cosigned::read(snapshot, &chains).await?, Vec::new());
    for chain in &chains {
        let fitting = cosigned.take(snapshot, chain).await?.into_iter();
        best.extend(fitting.max_by_key(|one| (one.note().signatures.len(), one.size())));
    }
    Ok(best)
}
