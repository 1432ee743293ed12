//! The cosigned checkpoints that a store keeps as marks, one for each chain and witness.

use std::collections::{BTreeMap, HashMap};

use super::prove;
use crate::{
    Checkpoint, ErrorKind, Origin, Result,
    store::{Chain, Snapshot},
};

/// Starts the name of each such mark; the witness's key follows.
pub const WITNESSED: &str = "witnessed ";

/// Starts the name of a mark that holds the size and time last published; the place follows.
pub const PUBLISHED: &str = "published ";

/// By chain and in rising size, with the cosignatures on one tree put together.
#[derive(Debug, Default)]
pub(crate) struct Cosigned(HashMap<Origin, Vec<Checkpoint>>);

impl Cosigned {
    pub(crate) async fn read(snapshot: &mut dyn Snapshot, chains: &[Chain]) -> Result<Self> {
        let only = chains.first().filter(|_| chains.len() == 1).map(|chain| &chain.origin);
        let mut trees = BTreeMap::<_, Checkpoint>::new();
        for mark in snapshot.marks(only, WITNESSED).await? {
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
