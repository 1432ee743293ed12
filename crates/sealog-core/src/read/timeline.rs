//! Orders the entries of all chains by time.
//!
//! Each *round* finds the next so many entries after a place, and holds nothing open afterwards. So
//! a cursor and the next round of a stream are the same thing, and neither is upset by what is
//! appended, pruned or erased in between.

use std::{cmp::Reverse, collections::BTreeMap, ops::RangeInclusive};

use super::scan::{Queue, Scan, queue_of};
use crate::{
    Entry, Error, Origin, Query, Result,
    filter::condition::{ALL_TIME, overlap},
    index::{
        column::Times,
        directory::{Run, Spanned},
        plan::Plan,
    },
    query::Order,
    store::{Filter, Store},
};

/// The most entries, and about the most bytes of them, that one round keeps.
const ROUND_ENTRIES: u64 = 8 << 10;
const ROUND_BYTES: usize = 16 << 20;
/// The most blocks that are searched, and the most entries that are read, at once.
const LONGEST_STRIDE: usize = 256;
const PAGE_ENTRIES: usize = 1024;
/// So many entries are read in about the time that their block's times would take.
const FEW_IN_A_BLOCK: u64 = 2;

/// An entry's time, origin and number. The oldest entry has the least.
type Place = (i64, Origin, u64);

pub(super) struct Timeline {
    order: Order,
    after: Option<Place>,
    /// How far each chain reached when the first round began.
    pub(super) within: Option<Vec<Run>>,
    /// How many entries the last round was to find.
    round: u64,
    is_done: bool,
}

impl Timeline {
    pub(super) fn new(order: Order, query: &Query) -> Result<Self> {
        if query.descending {
            return Err(Error::invalid("a query cannot both run backwards and be ordered by time"));
        }
        let place = |cursor: &crate::Cursor| {
            let place = cursor.time.zip(cursor.origin.clone());
            place.map(|(time, origin)| (time.unix_micros(), origin, cursor.seq)).ok_or_else(|| {
                Error::invalid("the cursor is from a query that was not ordered by time")
            })
        };
        let after = query.after.as_ref().map(place).transpose()?;
        Ok(Self { order, after, within: None, round: 0, is_done: false })
    }

    /// The next entries, or `None` at the end.
    pub(super) async fn next(
        &mut self,
        store: &dyn Store,
        query: &Query,
    ) -> Result<Option<Vec<Entry>>> {
        if self.is_done {
            return Ok(None);
        }
        // Without the index each round reads everything, so rounds should be few.
        let first = if store.indexed().is_some() { PAGE_ENTRIES as u64 } else { ROUND_ENTRIES };
        let wanted = query.limit.map(|limit| limit.saturating_add(query.skip));
        self.round = wanted.unwrap_or(first.max(self.round * 4)).clamp(1, ROUND_ENTRIES);
        let mut scan = Scan::open(store, query, self.within.as_deref()).await?;
        self.within.get_or_insert_with(|| scan.asked().into());
        let mut round = Round {
            order: self.order,
            filter: &query.filter,
            most: self.round as usize,
            after: self.after.take(),
            last: None,
            entries: BTreeMap::new(),
            bytes: 0,
        };
        let loose = queue_of(std::mem::take(&mut scan.loose), self.order == Order::Newest);
        round.read(&mut scan, loose).await?;
        round.search_blocks(&mut scan).await?;
        (self.is_done, self.after) = (round.last.is_none(), round.last);
        let entries = round.entries.into_values();
        Ok(Some(if self.order == Order::Newest {
            entries.rev().collect()
        } else {
            entries.collect()
        }))
    }
}

/// The first entries after a place, among those that have been read so far.
struct Round<'a> {
    order: Order,
    filter: &'a Filter,
    most: usize,
    after: Option<Place>,
    /// Once the round is full, the place of its last entry. Only an earlier one can still get in.
    last: Option<Place>,
    entries: BTreeMap<Place, Entry>,
    bytes: usize,
}

impl Round<'_> {
    /// The places between which an entry must lie, the least first.
    fn edges(&self) -> [Option<&Place>; 2] {
        let [after, last] = [self.after.as_ref(), self.last.as_ref()];
        if self.order == Order::Newest { [last, after] } else { [after, last] }
    }

    fn admits(&self, place: &Place) -> bool {
        let [low, high] = self.edges();
        low.is_none_or(|low| low < place) && high.is_none_or(|high| place < high)
    }

    /// The times at which an entry may still get in.
    fn window(&self) -> RangeInclusive<i64> {
        let [low, high] = self.edges().map(|place| place.map(|(time, ..)| *time));
        let open = low.unwrap_or(i64::MIN)..=high.unwrap_or(i64::MAX);
        overlap(open, self.filter.times().unwrap_or(ALL_TIME))
    }

    /// A number that rises as the times come in this round's order.
    fn rank(&self, time: i64) -> i64 {
        if self.order == Order::Newest { !time } else { time }
    }

    fn add(&mut self, place: Place, entry: Entry) {
        self.bytes += entry.as_line().len();
        self.entries.insert(place, entry);
        let is_over = |round: &Self| round.bytes > ROUND_BYTES && round.entries.len() > 1;
        let is_full = self.entries.len() >= self.most || is_over(self) || self.last.is_some();
        while self.entries.len() > self.most || is_over(self) {
            let dropped = match self.order {
                Order::Newest => self.entries.pop_first(),
                Order::Oldest => self.entries.pop_last(),
            };
            self.bytes -= dropped.map_or(0, |(_, entry)| entry.as_line().len());
        }
        let mut places = self.entries.keys().filter(|_| is_full);
        self.last =
            if self.order == Order::Newest { places.next() } else { places.next_back() }.cloned();
    }

    /// Sorts by time, and leaves the first so many and all that have the time of the last of those.
    /// Gives the rest.
    fn keep_first<T>(&self, items: &mut Vec<T>, count: usize, time: impl Fn(&T) -> i64) -> Vec<T> {
        let window = self.window();
        items.retain(|item| window.contains(&time(item)));
        items.sort_by_key(|item| self.rank(time(item)));
        let last = items.get(count - 1).map_or(i64::MAX, |item| self.rank(time(item)));
        items.split_off(items.partition_point(|item| self.rank(time(item)) <= last))
    }

    async fn read(&mut self, scan: &mut Scan<'_>, mut queue: Queue) -> Result<()> {
        while !queue.is_empty() {
            let batch = scan.read(&mut queue, &self.filter.within(self.window())).await?;
            let mut matches = scan.matches(&batch, self.filter).await?;
            while !matches.is_empty() {
                // Only the chains of those that are likely to get in are looked up.
                let rest =
                    self.keep_first(&mut matches, self.most, |m| m.fields.time().unix_micros());
                scan.list(matches.iter().map(|one| one.chain).collect()).await?;
                for one in std::mem::replace(&mut matches, rest) {
                    let origin = scan.origin(one.chain)?;
                    let place = (one.fields.time().unix_micros(), origin.clone(), one.raw.seq);
                    if self.admits(&place) {
                        let named = |e: Error| Error::new(e.kind(), format!("{origin}: {e}"));
                        let mut entry = Entry::new(origin, &one.raw, &one.fields).map_err(named)?;
                        entry.is_in_timeline = true;
                        self.add(place, entry);
                    }
                }
            }
        }
        Ok(())
    }

    /// Goes through the blocks from the most promising on, until none can have an entry that gets in.
    async fn search_blocks(&mut self, scan: &mut Scan<'_>) -> Result<()> {
        let (plan, mut stride) = (Plan::new(self.filter), 1);
        let mut blocks = std::mem::take(&mut scan.blocks);
        // The next to be searched lies at the end.
        match self.order {
            Order::Newest => blocks.sort_by_key(|((_, number), span)| (*span.end(), *number)),
            Order::Oldest => {
                blocks.sort_by_key(|((_, number), span)| Reverse((*span.start(), *number)))
            }
        }
        loop {
            let window = self.window();
            let is_open = |(_, span): &Spanned| !overlap(span.clone(), window.clone()).is_empty();
            let next = std::iter::from_fn(|| blocks.pop()).filter(is_open).take(stride);
            let next: Vec<_> = next.map(|(block, _)| block).collect();
            let Some((rows, directory)) = scan.index().filter(|_| !next.is_empty()) else {
                return Ok(());
            };
            stride = (stride * 8).min(LONGEST_STRIDE);
            let mut found = plan.candidates(rows, &next).await?;
            if found.iter().map(|(_, offsets)| offsets.len()).sum::<u64>()
                <= found.len() as u64 * FEW_IN_A_BLOCK
            {
                let members = directory.members(rows, &found).await?;
                let each = members.iter().flat_map(|one| one.offsets.iter().map(|at| one.at(at)));
                let queue = queue_of(each.map(|(chain, seq)| (chain, seq..=seq)), false);
                self.read(scan, queue).await?;
                continue;
            }
            let times = Times::read(rows, &Vec::from_iter(found.iter().map(|one| one.0))).await?;
            for (block, offsets) in &mut found {
                let inside = times
                    .of(*block)
                    .filter(|(at, time)| offsets.contains(*at) && window.contains(time));
                *offsets = inside.map(|(offset, _)| offset).collect();
            }
            let mut candidates = Vec::new();
            for members in directory.members(rows, &found).await? {
                let own = times.of(members.block).filter(|(at, _)| members.offsets.contains(*at));
                candidates.extend(own.map(|(offset, time)| (time, members.at(offset))));
            }
            self.read_candidates(scan, candidates).await?;
        }
    }

    /// Reads entries in order, for as long as they may get in.
    async fn read_candidates(
        &mut self,
        scan: &mut Scan<'_>,
        mut candidates: Vec<(i64, (u64, u64))>,
    ) -> Result<()> {
        let mut count = self.most;
        while !candidates.is_empty() {
            let rest = self.keep_first(&mut candidates, count, |(time, _)| *time);
            scan.list(candidates.iter().map(|(_, (chain, _))| *chain).collect()).await?;
            let mut places = Vec::new();
            for (time, (chain, seq)) in std::mem::replace(&mut candidates, rest) {
                let place = (time, scan.origin(chain)?.clone(), seq);
                places.extend(self.admits(&place).then_some((place, chain)));
            }
            places.sort_unstable();
            if self.order == Order::Newest {
                places.reverse();
            }
            for next in places.chunks(count.max(PAGE_ENTRIES)) {
                let next = next.iter().filter(|(place, _)| self.admits(place));
                let queue = queue_of(next.map(|((.., seq), chain)| (*chain, *seq..=*seq)), false);
                self.read(scan, queue).await?;
            }
            // Few of them may match, as in a search for a word.
            count = (count * 4).min(ROUND_ENTRIES as usize);
        }
        Ok(())
    }
}
