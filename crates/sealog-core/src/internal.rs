//! What Sealog's own crates share. It is not public API, and may change in any release.

use std::collections::BTreeMap;

pub use sealog_format::{
    cosignature::{WITNESS_KEY, check_role},
    origin::check_name,
};

use crate::{
    Batch, Checkpoint, Erase, Event, Export, Field, Hold, Line, Origin, Prune, Query, Result,
    Verify,
    filter::{Filter, choice::Choice, condition::Condition},
    forward::batch::Delivery,
    query::check_tenant,
    store::{Extension, Head, Page},
};
pub use crate::{
    capture::{carry_changes, inherit, mark_cut},
    clock::{CLOCK_TOLERANCE, Stopwatch},
    event::TRACK_SOURCE,
    forward::{
        batch::Segment,
        follower::{Follower, Request, Selection, Settled, read_mark},
        receiver::{Received, Receiver},
        tail::{Tail, TailReader, extension_lines, handover_lines},
    },
    index::{
        Completed, Indexer, OpenBlocks, backfill, read_indexed, rows_to_add,
        tails::{
            Backlog, FEWEST_TO_INDEX, catch_up_tails, clean_tails, extend_tails, index_all_tails,
            scrub_tails,
        },
        without_oldest, without_parts,
    },
    lifecycle::{
        Maintenance,
        archival::{Archival, ArchiveRecord},
        erase::Erasing,
        expire::{Expiring, recorded_in},
        full_disk::is_disk_full,
        month::ClosedMonth,
        prune::{Due, Pruning},
        successor::start_successor,
    },
    marks::{ARCHIVED, BACKED_UP, PUBLISHED, SERVING, WITNESSED, progress, whole_store},
    read::{
        exporter::{Sink, export},
        found::{Found, Growth, Support, checkpoint_of, prove_found, prove_growth},
        handovers,
        lines::push_line,
        prove::{Since, prove_consistency, prove_inclusion, sound_head},
        search::Search,
        sizes::{sizes, sizes_before},
        tally::count_by,
        visit::visit_entries,
        witnessed::witnessed,
    },
    saved_text::decode_saved,
    store::indexed::{Extent, Indexed, Rows, Slots},
    verify::{verify_after_archives, verify_snapshot, verify_store},
    witnessing::{Refusal, accept, authenticate, cosign, decide, to_keep},
    write::{
        commit::Outcome,
        draft::Draft,
        writer::{Attempt, Settings, Writer},
    },
};

/// Plain SQL on a built-in store's database.
pub mod database {
    pub use crate::store::database::{Database, EachRow, Param, Sql, Value};
}

/// The event for one of the log's own actions in the default tenant, with its `system` members.
pub fn own_event(action: &str, members: Vec<(&str, crate::Json)>) -> Result<Event> {
    crate::own_event::event(action, crate::DEFAULT_TENANT, members)
}

/// The fields of an event that were cut.
pub fn cut_fields(event: &Event) -> impl Iterator<Item = Field> {
    Field::ALL.iter().copied().filter(|field| event.truncated & field.bit() != 0)
}

/// A whole chain from any bytes at all, which is how the conformance suite plants forgeries.
pub fn new_chain(origin: Origin, entries: Page, head: Head) -> Extension {
    Extension { head, entries, ..Extension::new(origin, None) }
}

/// A batch, as the destinations that keep whole chains need it.
#[derive(Clone, Copy, Debug)]
pub struct BatchView<'a> {
    /// All of its lines.
    pub lines: &'a [Line],
    /// Each chain's share of them.
    pub segments: &'a [Segment],
    /// Every handover of the store, also those that were sent before.
    pub handovers: &'a [Line],
    /// Whether no filter has left out an entry or a part.
    pub is_whole: bool,
}

/// Looks into a batch.
pub fn view(batch: &Batch) -> BatchView<'_> {
    let Batch { lines, segments, handovers, is_whole, .. } = batch;
    BatchView { lines, segments, handovers, is_whole: *is_whole }
}

impl BatchView<'_> {
    /// Whether any of its lines has arrived.
    pub fn has_delivered(&self) -> bool {
        self.lines.iter().any(|line| line.delivery == Delivery::Delivered)
    }
}

/// A new UUIDv7.
pub fn new_id(now: crate::Timestamp) -> String {
    crate::clock::uuid_v7(now).to_string()
}

/// The query with only the allowed values of a field, unless it asks for none of those.
pub fn narrow(mut query: Query, field: Field, allowed: &[String]) -> Option<Query> {
    let allowed = allowed.iter().map(|value| field.normalise(value).unwrap_or(value).to_owned());
    let allowed = &*allowed.collect::<Vec<_>>();
    let has_allowed = |asked: &[String]| asked.iter().any(|value| allowed.contains(value));
    if field != Field::Tenant {
        let mut asked = query.filter.conditions().filter(|(other, _)| *other == field);
        let is_possible = !allowed.is_empty() && asked.all(|(_, values)| has_allowed(values));
        drop(asked);
        return is_possible.then(|| query.require(Condition::Choice(Choice::of(field, allowed))));
    }
    let is_possible = query.searched_tenants().all(has_allowed);
    let asked = &mut query.scope.tenants;
    match asked.is_empty() {
        true => asked.extend_from_slice(allowed),
        false => asked.retain(|value| allowed.contains(value)),
    }
    (is_possible && !asked.is_empty()).then_some(query)
}

/// The query that selects an export's entries.
pub fn query_of(export: &Export) -> &Query {
    &export.query
}

/// The export with another query. Even as evidence, it has no entry that `visible` leaves out.
pub fn confine_export(mut export: Export, query: Query, visible: Query) -> Export {
    (export.query, export.visible) = (query, visible.filter);
    export
}

/// What a query asks for, by field.
pub fn describe(query: &Query) -> impl serde::Serialize + use<> {
    let Filter { choices, required, since, until, names, .. } = &query.filter;
    let times = [("since", since), ("until", until)];
    let times =
        times.into_iter().filter_map(|(name, time)| Some((name, vec![time.as_ref()?.to_string()])));
    let fields =
        choices.iter().filter_map(Choice::exact).chain([(Field::Tenant, &*query.scope.tenants)]);
    let fields = fields.map(|(field, values)| (field.name(), values.into()));
    let inexact = choices.iter().filter(|choice| choice.exact().is_none()).map(Choice::to_string);
    let conditions = query.tenant_conditions.iter().chain(required).map(Condition::to_string);
    let prefixes = query.tenant_prefixes.iter().map(|prefix| format!("tenant:\"{prefix}\"*"));
    let search = prefixes.chain(inexact).chain(conditions).collect();
    let all = fields.chain([("person", names.clone()), ("search", search)]).chain(times);
    all.filter(|(_, values)| !values.is_empty()).collect::<BTreeMap<_, Vec<String>>>()
}

/// What a handle can confine to its tenant.
pub trait Bind: Sized {
    /// Confines it, or fails if it names another tenant.
    fn bind(self, tenant: &str) -> Result<Self>;
}

impl Bind for Event {
    fn bind(self, tenant: &str) -> Result<Self> {
        match self.get(Field::Tenant) {
            Some(named) => check_tenant(tenant, named).map(|()| self),
            None => Ok(self.tenant(tenant)),
        }
    }
}

impl Bind for Checkpoint {
    fn bind(self, tenant: &str) -> Result<Self> {
        check_tenant(tenant, &self.origin().tenant()).map(|()| self)
    }
}

impl Bind for Query {
    fn bind(mut self, tenant: &str) -> Result<Self> {
        self.searched_tenants().flatten().try_for_each(|named| check_tenant(tenant, named))?;
        only(&mut self.scope.tenants, tenant).map(|()| self)
    }
}

impl Bind for Export {
    fn bind(mut self, tenant: &str) -> Result<Self> {
        self.query = self.query.bind(tenant)?;
        Ok(self)
    }
}

impl Bind for Verify {
    fn bind(self, tenant: &str) -> Result<Self> {
        let named = &self.reading().scope.tenants;
        named.iter().try_for_each(|named| check_tenant(tenant, named))?;
        Ok(if named.is_empty() { self.tenant(tenant) } else { self })
    }
}

fn only(tenants: &mut Vec<String>, tenant: &str) -> Result<()> {
    tenants.iter().try_for_each(|named| check_tenant(tenant, named))?;
    *tenants = vec![tenant.into()];
    Ok(())
}

impl Bind for Prune {
    fn bind(mut self, tenant: &str) -> Result<Self> {
        only(&mut self.tenants, tenant).map(|()| self)
    }
}

impl Bind for Erase {
    fn bind(mut self, tenant: &str) -> Result<Self> {
        only(&mut self.tenants, tenant).map(|()| self)
    }
}

impl Bind for Hold {
    fn bind(self, tenant: &str) -> Result<Self> {
        self.confine(tenant)
    }
}
