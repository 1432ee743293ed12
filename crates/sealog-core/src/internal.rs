//! What Sealog's own crates share. It is not public API, and may change in any release.

use crate::{
    Batch, Checkpoint, Erase, Event, Export, Field, Hold, Line, Manifest, Origin, Prune, Query,
    Report, Result, Verify,
    forward::batch::Fate,
    query::check_tenant,
    store::{Extension, Head, Page},
};
pub use crate::{
    capture::{carry_changes, inherit, mark_cut},
    cosignature::{WITNESS_KEY, check_role, cosign},
    forward::{
        batch::Run,
        ends::{Ends, EndsReader, extension_lines, handover_lines},
        follower::{Follower, Request, Selection, Settled, read_mark},
        receiver::{Received, Receiver},
    },
    index::{
        Completed, Indexer, OpenBlocks, Rows, Slots, read_indexed, without_oldest, without_parts,
    },
    lifecycle::{
        Keeper,
        archive::Archival,
        manifest::sha256,
        prune::{Due, Pruning},
    },
    marks::{ARCHIVED, BACKED_UP, PUBLISHED, SERVING, WITNESSED, progress, whole_store},
    origin::check_name,
    read::{
        exporter::{Sink, export},
        handovers,
        lines::push_line,
        prove::{Since, prove_consistency, prove_inclusion, sound_head},
        search::Search,
        witnessed::witnessed,
    },
    saved_text::decode_saved,
    system::Archived,
    verify::{
        Scratch,
        archives::FoundArchive,
        from_lines::{LinePlace, LineReader, LineVerifier, ReadLine},
        from_store::verify_store,
        keyring::present_keys,
        sort_key,
    },
    witnessing::{Refusal, accept, authenticate, decide, to_keep},
    write::{
        commit::Outcome,
        draft::Draft,
        writer::{Attempt, Settings, Writer},
    },
};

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
    pub runs: &'a [Run],
    /// Every handover of the store, also those that were sent before.
    pub handovers: &'a [Line],
    /// Whether no filter has left out an entry or a part.
    pub is_whole: bool,
}

/// Looks into a batch.
pub fn view(batch: &Batch) -> BatchView<'_> {
    let Batch { lines, runs, handovers, is_whole, .. } = batch;
    BatchView { lines, runs, handovers, is_whole: *is_whole }
}

impl BatchView<'_> {
    /// Whether any of its lines has arrived.
    pub fn has_delivered(&self) -> bool {
        self.lines.iter().any(|line| line.fate == Fate::Delivered)
    }
}

/// A checkpoint with those signatures of another copy that it lacks.
pub fn merged(checkpoint: &Checkpoint, copy: &Checkpoint) -> Checkpoint {
    checkpoint.merged(copy)
}

/// A new UUIDv7.
pub fn new_id(now: crate::Timestamp) -> String {
    crate::write::draft::uuid_v7(now).to_string()
}

/// The query with only those of its values for a field that are allowed, unless that leaves none.
pub fn narrow(mut query: Query, field: Field, allowed: &[String]) -> Option<Query> {
    let asked = if field == Field::Tenant {
        &mut query.scope.tenants
    } else {
        query.filter.values_mut(field)
    };
    match asked.is_empty() {
        true => asked.extend_from_slice(allowed),
        false => asked.retain(|value| allowed.contains(value)),
    }
    (!asked.is_empty()).then_some(query)
}

/// What a query asks for, by field.
pub fn describe(query: &Query) -> impl serde::Serialize + use<> {
    let times = [("since", query.filter.since), ("until", query.filter.until)];
    let times = times.into_iter().filter_map(|(name, time)| Some((name, vec![time?.to_string()])));
    let fields = query.filter.conditions().chain([(Field::Tenant, &*query.scope.tenants)]);
    let fields = fields
        .filter(|(_, values)| !values.is_empty())
        .map(|(field, values)| (field.name(), values.into()));
    fields.chain(times).collect::<std::collections::BTreeMap<_, Vec<String>>>()
}

/// Trusts these keys too.
pub fn trusting(mut options: Verify, keys: Vec<std::sync::Arc<dyn crate::Verifier>>) -> Verify {
    options.keys.extend(keys);
    options
}

/// The heads that [`Keeper::verify_own`] saw.
pub fn heads(report: &Report) -> &[Checkpoint] {
    &report.heads
}

/// Whether a verification needs this archive, given the chain's next one.
pub fn needs(options: &Verify, archive: &Manifest, next: Option<&Manifest>) -> bool {
    let is_early =
        |archive: &Manifest| options.since.is_some_and(|since| archive.recorded.1 < since);
    options.scope.covers(&archive.origin)
        && archive.to.saturating_add(1) >= options.seqs.from
        && !next.is_some_and(is_early)
}

/// The export of what a verification covers, and the options for the store alone.
pub fn beside_archives(options: &Verify) -> (Export, Verify) {
    (Query { scope: options.scope.clone(), ..Query::new() }.into(), options.without_anchors())
}

/// Adds the store's own faults to the report on its archives and its export.
pub fn add_store(report: &mut Report, store: Report) {
    report.add_store(store);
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
        only(&mut self.scope.tenants, tenant).map(|()| self)
    }
}

impl Bind for Export {
    fn bind(mut self, tenant: &str) -> Result<Self> {
        only(&mut self.query.scope.tenants, tenant).map(|()| self)
    }
}

impl Bind for Verify {
    fn bind(mut self, tenant: &str) -> Result<Self> {
        only(&mut self.scope.tenants, tenant).map(|()| self)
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
