//! Holds an ended log against the heads that its successor cites.

use super::{
    chain::{ChainCheck, Source},
    report::ProblemKind::{ChainMissing, CheckpointMismatch, HeadMismatch},
    run::Run,
};
use crate::{Hash, error::quoted};

impl Run {
    pub(super) fn check_ended_logs(&mut self, chains: &[ChainCheck]) {
        let is_store = self.context.source != Source::Files;
        for (log, head) in std::mem::take(&mut self.context.cited) {
            if self.context.ended.insert(log.clone()) && self.written.as_ref() == Some(&log) {
                let message =
                    format!("the store is writing {}, which has a successor", quoted(&log));
                let found = [Some(Hash::of_fault(log.as_bytes()))];
                self.findings.add(HeadMismatch, None, None, None, message).pinned(0, &found);
            }
            let Some(head) = head.filter(|head| self.context.options.scope.covers(head.origin()))
            else {
                continue;
            };
            let (origin, size) = (head.origin(), head.size());
            let segments = &chains[chains.partition_point(|chain| chain.origin < *origin)..];
            let segments = segments.iter().take_while(|chain| chain.origin == *origin);
            let end = segments.filter_map(|chain| chain.claims.last_checkpoint).max();
            // Files may hold less than the store did, but never more.
            let (kind, what) = match end {
                None if is_store => (ChainMissing, "it is gone"),
                Some(end) if end != head.tree() && (is_store || end.0 >= size) => {
                    (CheckpointMismatch, "it has been changed since")
                }
                _ => continue,
            };
            let message =
                format!("a successor log cites this chain as ended at entry {size}, but {what}");
            let found = [end.map(|(_, root)| root)];
            self.findings.add(kind, Some(origin), Some(size), None, message).pinned(size, &found);
        }
    }
}
