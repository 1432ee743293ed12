//! Counts entries, from the index alone where that is sure of them.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    ops::RangeInclusive,
};

use sealog_format::system::ACKNOWLEDGE;
use sealog_verify::Scope;

use super::{
    length,
    scan::{Match, Queue, Scan, queue_of},
};
use crate::{
    Count, CountBy, Error, Field, Query, Result,
    count::{Grouping, Period},
    filter::first_at,
    index::{
        BlockId,
        column::{Times, Values},
        directory::Members,
        has_dictionary,
        offsets::Offsets,
        plan::Plan,
    },
    store::{Filter, Store, indexed::Rows},
};

/// How many blocks are counted at once.
const STRIDE: usize = 256;

/// How many entries match. The query's paging is left to the caller.
pub(super) async fn count(store: &dyn Store, query: &Query) -> Result<u64> {
    Ok(Tally::of(store, query, None).await?.0.without_value)
}

/// How many entries have each value, the largest count first. Days and hours come in order of time.
/// The query's `skip` and `limit` apply to these groups.
pub async fn count_by(
    store: &dyn Store,
    query: &Query,
    CountBy(by): &CountBy,
) -> Result<Vec<Count>> {
    if query.after.is_some() {
        return Err(Error::invalid("a count by groups cannot start from a cursor"));
    }
    let (mut tally, mut scan) = Tally::of(store, query, Some(by)).await?;
    scan.list(tally.chains.keys().copied().collect()).await?;
    for (chain, count) in std::mem::take(&mut tally.chains) {
        tally.add(Some(&scan.origin(chain)?.tenant()), count);
    }
    let values = tally.values.into_iter().map(|(value, count)| (Some(value), count));
    let mut counts: Vec<_> = values.chain([(None, tally.without_value)]).collect();
    counts.sort_unstable_by(|a, b| (b.1, a.0.is_none(), &a.0).cmp(&(a.1, b.0.is_none(), &b.0)));
    if let Grouping::Time(periods) = by {
        counts
            .extend(tally.periods.into_iter().map(|(one, count)| (Some(periods.name(one)), count)));
    }
    let [skip, limit] =
        [query.skip, query.limit.unwrap_or(u64::MAX)].map(|n| n.try_into().unwrap_or(usize::MAX));
    let counts = counts.into_iter().filter(|(_, count)| *count > 0).skip(skip).take(limit);
    Ok(counts.map(|(value, count)| Count { value, count }).collect())
}

#[derive(Default)]
struct Tally<'a> {
    /// `None` counts every entry as one without a value.
    by: Option<&'a Grouping>,
    without_value: u64,
    values: HashMap<String, u64>,
    chains: HashMap<u64, u64>,
    periods: BTreeMap<Period, u64>,
}

const BY_CHAIN: &Grouping = &Grouping::Field(Field::Tenant);

impl<'a> Tally<'a> {
    async fn of<'s>(
        store: &'s dyn Store,
        query: &Query,
        by: Option<&'a Grouping>,
    ) -> Result<(Self, Scan<'s>)> {
        let mut tally = Self { by, ..Self::default() };
        if query.filter.is_empty() && tally.is_by_chain() {
            let scan = Scan::open(store, query, None).await?;
            tally.chains.extend(scan.asked().iter().map(|(chain, seqs)| (*chain, length(seqs))));
            return Ok((tally, scan));
        }
        let is_indexed = match by {
            Some(Grouping::Field(field)) => *field == Field::Tenant || has_dictionary(*field),
            Some(Grouping::Path(..)) => false,
            Some(Grouping::Time(_)) | None => true,
        };
        let mut damaged = None;
        if is_indexed && store.indexed().is_some() && Plan::new(&query.filter).confirms() {
            damaged = Some(Self::damaged_chains(store, query).await?);
        }
        let mut scan = Scan::open(store, query, None).await?;
        tally.count(&mut scan, &query.filter, damaged.as_ref()).await.map(|()| (tally, scan))
    }

    /// The keys of the chains whose index may list entries that are lost: those of the tenants that
    /// acknowledge a fault. A successor does that for the log before it.
    async fn damaged_chains(store: &dyn Store, query: &Query) -> Result<HashSet<u64>> {
        let (filter, seqs) = (Filter::of_actions(&[ACKNOWLEDGE]), Default::default());
        let mut all = Query { filter, seqs, ..query.clone() };
        all.scope.log = None;
        let mut found = Self { by: Some(BY_CHAIN), ..Self::default() };
        let mut scan = Scan::open(store, &all, None).await?;
        scan.passes_over_unreadable = true;
        found.count(&mut scan, &all.filter, None).await?;
        scan.list(found.chains.keys().copied().collect()).await?;
        let tenants = found.chains.keys().map(|chain| Ok(scan.origin(*chain)?.tenant().into()));
        let scope = Scope { log: None, tenants: tenants.collect::<Result<_>>()? };
        let Some((rows, _)) = scan.index().filter(|_| !scope.tenants.is_empty()) else {
            return Ok(HashSet::new());
        };
        Ok(super::chains(rows, &scope).await?.iter().map(|chain| chain.key).collect())
    }

    fn is_by_chain(&self) -> bool {
        matches!(self.by, Some(Grouping::Field(Field::Tenant)))
    }

    fn add(&mut self, value: Option<&str>, count: u64) {
        match value.map(|value| (value, self.values.get_mut(value))) {
            None => self.without_value += count,
            // Forged heads can claim any size.
            Some((_, Some(so_far))) => *so_far = so_far.saturating_add(count),
            Some((value, None)) => drop(self.values.insert(value.into(), count)),
        }
    }

    /// Takes the index's word for all chains but the `damaged` ones. Without that list, it reads every
    /// entry that may match.
    async fn count(
        &mut self,
        scan: &mut Scan<'_>,
        filter: &Filter,
        damaged: Option<&HashSet<u64>>,
    ) -> Result<()> {
        let (loose, plan) = (queue_of(std::mem::take(&mut scan.loose), false), Plan::new(filter));
        self.read(scan, loose, filter).await?;
        for spanned in std::mem::take(&mut scan.blocks).chunks(STRIDE) {
            let Some((rows, directory)) = scan.index() else { break };
            let blocks: Vec<_> = spanned.iter().map(|(block, _)| *block).collect();
            let matches = plan.evaluate(rows, &blocks, damaged.is_some()).await?;
            let maybe = blocks.into_iter().zip(matches.iter().map(|one| one.maybe));
            let mut members = directory.members(rows, &maybe.collect::<Vec<_>>()).await?;
            if let Some(damaged) = damaged {
                let mut sure = Vec::new();
                for ((members, matches), (_, span)) in members.iter_mut().zip(matches).zip(spanned)
                {
                    let mut offsets = members.offsets & matches.sure;
                    if !damaged.is_empty() {
                        offsets = offsets
                            .iter()
                            .filter(|at| !damaged.contains(&members.at(*at).0))
                            .collect();
                    }
                    sure.extend((!offsets.is_empty()).then_some(Sure { members, offsets, span }));
                }
                self.count_unread(rows, sure).await?;
            }
            let unsure = members.iter().flat_map(|one| one.offsets.iter().map(|at| one.at(at)));
            let queue = queue_of(unsure.map(|(chain, seq)| (chain, seq..=seq)), false);
            self.read(scan, queue, filter).await?;
        }
        Ok(())
    }

    /// Counts the entries whose group the index knows, and takes them out of their members.
    async fn count_unread(&mut self, rows: &mut dyn Rows, mut sure: Vec<Sure<'_>>) -> Result<()> {
        match self.by {
            None => {
                self.without_value += sure.iter_mut().map(|one| one.take(Offsets::ALL)).sum::<u64>()
            }
            Some(Grouping::Field(Field::Tenant)) => {
                for mut one in sure {
                    match one.members.chain() {
                        Some(chain) => *self.chains.entry(chain).or_default() += one.offsets.len(),
                        None => one.offsets.iter().for_each(|offset| {
                            *self.chains.entry(one.members.at(offset).0).or_default() += 1;
                        }),
                    }
                    one.take(Offsets::ALL);
                }
            }
            Some(Grouping::Field(field)) => {
                let values = Values::read(rows, *field, &blocks_of(&sure)).await?;
                for mut one in sure {
                    for (value, offsets) in values.of(one.members.block) {
                        self.add(value, one.take(offsets));
                    }
                }
            }
            Some(Grouping::Time(periods)) => {
                sure.retain_mut(|one| {
                    let period = periods.around(*one.span.start(), *one.span.end());
                    let whole = period.map(|period| self.periods.entry(period).or_default());
                    whole.map(|count| *count += one.take(Offsets::ALL)).is_none()
                });
                let times = Times::read(rows, &blocks_of(&sure)).await?;
                for mut one in sure {
                    let own =
                        times.of(one.members.block).filter(|(at, _)| one.offsets.contains(*at));
                    let (offsets, each): (Vec<_>, Vec<_>) =
                        own.map(|(at, time)| (at, periods.of(time))).unzip();
                    for same in each.chunk_by(Period::eq) {
                        *self.periods.entry(same[0]).or_default() += same.len() as u64;
                    }
                    one.take(offsets.into_iter().collect());
                }
            }
            Some(Grouping::Path(..)) => {}
        }
        Ok(())
    }

    async fn read(&mut self, scan: &mut Scan<'_>, mut queue: Queue, filter: &Filter) -> Result<()> {
        while !queue.is_empty() {
            let batch = scan.read(&mut queue, filter).await?;
            for Match { chain, fields, .. } in scan.matches(&batch, filter).await? {
                match self.by {
                    None => self.without_value += 1,
                    Some(Grouping::Field(Field::Tenant)) => {
                        *self.chains.entry(chain).or_default() += 1
                    }
                    Some(Grouping::Field(field)) => self.add(fields.get(*field).as_deref(), 1),
                    Some(Grouping::Path(field, path)) => {
                        let json = fields.get(*field);
                        self.add(
                            json.as_deref().and_then(|json| first_at(json, path)).as_deref(),
                            1,
                        );
                    }
                    Some(Grouping::Time(periods)) => {
                        *self
                            .periods
                            .entry(periods.of(fields.time().unix_micros()))
                            .or_default() += 1;
                    }
                }
            }
        }
        Ok(())
    }
}

/// The entries of a block that are sure to match.
struct Sure<'a> {
    members: &'a mut Members,
    offsets: Offsets,
    span: &'a RangeInclusive<i64>,
}

impl Sure<'_> {
    /// Tells how many of these entries are sure, and spares those from being read.
    fn take(&mut self, offsets: Offsets) -> u64 {
        let taken = offsets & self.offsets;
        self.members.offsets = self.members.offsets & !taken;
        taken.len()
    }
}

fn blocks_of(sure: &[Sure<'_>]) -> Vec<BlockId> {
    sure.iter().map(|one| one.members.block).collect()
}
