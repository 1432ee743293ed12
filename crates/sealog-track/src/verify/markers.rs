//! The log's own word on which tables are tracked, and since when.

use sealog_core::{
    DEFAULT_TENANT, Field, Json, Origin, Result,
    internal::visit_entries,
    store::{Fields, Snapshot},
};

use super::report::Baseline;
use crate::{
    baseline::BaselineId,
    cell::from_hex,
    drain::{TRACK, UNTRACK},
    engine::ByTable,
};

/// The latest entry that started or stopped the tracking of a table.
pub(crate) struct Marker {
    pub(crate) table: String,
    /// `None` if tracking has stopped.
    pub(crate) baseline: Option<BaselineId>,
    pub(crate) said: Baseline,
}

#[derive(Default)]
pub(crate) struct Markers {
    pub(crate) latest: ByTable<Marker>,
    /// Whether pruning may have removed a marker.
    pub(crate) are_pruned: bool,
}

impl Markers {
    /// A mirror's logs are left out, since their tables are in another database.
    pub(crate) async fn read(log: &mut dyn Snapshot) -> Result<Self> {
        let mut logs = log.logs().await?;
        logs.retain(|log| log.is_written || !log.is_copy);
        let mut chains = Vec::new();
        for one in &logs {
            for chain in log.chains(Some(&[Origin::new(&one.name, DEFAULT_TENANT)])).await? {
                let (mut markers, mut last) = (ByTable::new(), None);
                let note = |fields: &Fields<'_>| {
                    last = Some(fields.recorded());
                    markers.extend(Marker::read(fields));
                    Ok(())
                };
                visit_entries(log, &chain, Some(&[TRACK, UNTRACK]), note).await?;
                chains.push((
                    (one.is_written, last.is_none(), last),
                    chain.base.size() > 0,
                    markers,
                ));
            }
        }
        chains.sort_by_key(|(order, ..)| *order);
        let mut all = Self::default();
        for (_, is_pruned, markers) in chains {
            // What was pruned of a later log may have overruled any marker of an earlier log.
            if is_pruned {
                all = Self { latest: ByTable::new(), are_pruned: true };
            }
            all.latest.extend(markers);
        }
        Ok(all)
    }

    /// The names of the tables that are tracked, by their ids.
    pub(crate) fn tracked(&self) -> ByTable<String> {
        let started = self.latest.iter().filter(|(_, marker)| marker.baseline.is_some());
        started.map(|(id, marker)| (id.clone(), marker.table.clone())).collect()
    }
}

impl Marker {
    fn read(fields: &Fields<'_>) -> Option<(String, Self)> {
        let members = fields.record.system.parse::<Json>().ok()?.members()?;
        let text = |wanted| {
            members.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.to_text())
        };
        let [by, reason] =
            [Field::ActorId, Field::Reason].map(|one| fields.get(one).map(Into::into));
        let marker = Self {
            table: text("table")?.into(),
            baseline: text("baseline").and_then(|id| from_hex(&id)),
            said: Baseline { recorded: fields.recorded(), by, reason },
        };
        Some((text("table_id")?.into(), marker))
    }
}
