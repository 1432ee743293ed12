//! The entries themselves: one circular buffer of bytes, and two tables into it.

use std::{collections::VecDeque, hash::BuildHasher, ops::Range};

use hashbrown::{DefaultHashBuilder, HashMap, HashTable};
use sealog_core::{
    Origin,
    store::{Base, Chain, Erasure, Extension, Lookup, Page, RawEntry, Read},
};

use crate::logs::Logs;

const PAGE_BYTES: usize = 2 << 20;
/// Positions in [`RawEntry::columns`].
const ID: usize = 0;
const HASH: usize = 1;
const PARTS: [usize; 2] = [3, 4];
const TREE: usize = 6;

#[derive(Clone)]
pub(crate) struct Ring {
    pub(crate) logs: Logs,
    capacity: usize,
    /// By key. A chain outlives its entries, so that its numbers go on.
    chains: Vec<Chain>,
    keys: HashMap<Origin, usize>,
    slots: Slots,
    /// Slot numbers by chain and id, and by chain and seq.
    tables: [HashTable<u64>; 2],
    hasher: DefaultHashBuilder,
    /// Joins a column that wraps around the end of the buffer.
    scratch: Vec<u8>,
}

/// Slots and bytes are numbered from the first ever added, so dropping one renumbers nothing.
#[derive(Clone, Default)]
struct Slots {
    slots: VecDeque<Slot>,
    bytes: VecDeque<u8>,
    dropped_slots: u64,
    dropped_bytes: u64,
}

#[derive(Clone)]
struct Slot {
    chain: usize,
    seq: u64,
    start: u64,
    lengths: [Option<u32>; 7],
    /// The parts whose bytes are zeroed, and only keep their room.
    erased: [bool; 2],
    /// Its hash in each table.
    hashes: [u64; 2],
}

impl Slots {
    fn get(&self, number: u64) -> &Slot {
        &self.slots[(number - self.dropped_slots) as usize]
    }

    /// Where so many of the slot's first columns end.
    fn end_of(&self, slot: &Slot, columns: usize) -> usize {
        let lengths = slot.lengths[..columns].iter().flatten().map(|length| *length as usize);
        (slot.start - self.dropped_bytes) as usize + lengths.sum::<usize>()
    }

    fn span(&self, slot: &Slot, columns: Range<usize>) -> Range<usize> {
        self.end_of(slot, columns.start)..self.end_of(slot, columns.end)
    }

    fn copy(&self, span: Range<usize>, out: &mut Vec<u8>) {
        let (front, back) = self.bytes.as_slices();
        let split = front.len();
        out.extend_from_slice(&front[span.start.min(split)..span.end.min(split)]);
        out.extend_from_slice(
            &back[span.start.saturating_sub(split)..span.end.saturating_sub(split)],
        );
    }

    fn push_to(&self, page: &mut Page, slot: &Slot, scratch: &mut Vec<u8>) {
        scratch.clear();
        self.copy(self.span(slot, 0..slot.lengths.len()), scratch);
        let mut rest = scratch.as_slice();
        let mut columns = slot.lengths.map(|length| rest.split_off(..length? as usize));
        for (column, is_erased) in PARTS.into_iter().zip(slot.erased) {
            columns[column].take_if(|_| is_erased);
        }
        page.push(RawEntry::from_columns(slot.seq, columns));
    }
}

impl Ring {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            logs: Logs::default(),
            capacity,
            chains: Vec::new(),
            keys: HashMap::new(),
            slots: Slots::default(),
            tables: Default::default(),
            hasher: DefaultHashBuilder::default(),
            scratch: Vec::with_capacity(64 * 32),
        }
    }

    pub(crate) fn chains(&self, origins: Option<&[Origin]>) -> Vec<Chain> {
        let named = |origin| Some(self.chains[*self.keys.get(origin)?].clone());
        origins.map_or_else(
            || self.chains.clone(),
            |origins| origins.iter().filter_map(named).collect(),
        )
    }

    fn by_id(&self, chain: usize, id: &[u8]) -> Option<&Slot> {
        let has_id = |number: &u64| {
            let slot = self.slots.get(*number);
            slot.chain == chain && self.slots.bytes.range(self.slots.span(slot, ID..ID + 1)).eq(id)
        };
        Some(self.slots.get(*self.tables[0].find(self.hasher.hash_one((chain, id)), has_id)?))
    }

    /// Four entries in a row get neighbouring buckets, and so mostly share their cache lines.
    fn hash_of_seq(&self, chain: usize, seq: u64) -> u64 {
        self.hasher.hash_one((chain, seq / 4)) ^ ((seq % 4) * (1 << 62 | 1))
    }

    fn number_of(&self, chain: usize, seq: u64) -> Option<u64> {
        let is_it = |number: &u64| {
            let slot = self.slots.get(*number);
            (slot.chain, slot.seq) == (chain, seq)
        };
        self.tables[1].find(self.hash_of_seq(chain, seq), is_it).copied()
    }

    fn by_seq(&self, chain: usize, seq: u64) -> Option<&Slot> {
        self.number_of(chain, seq).map(|number| self.slots.get(number))
    }

    pub(crate) fn erase(&mut self, chain: usize, erasure: &Erasure) {
        for (part, seqs) in [&erasure.actor, &erasure.data].into_iter().enumerate() {
            for number in
                seqs.iter().filter_map(|seq| self.number_of(chain, *seq)).collect::<Vec<_>>()
            {
                let slots = &mut self.slots;
                let span = slots.span(slots.get(number), PARTS[part]..PARTS[part] + 1);
                slots.bytes.range_mut(span).for_each(|byte| *byte = 0);
                slots.slots[(number - slots.dropped_slots) as usize].erased[part] = true;
            }
        }
    }

    pub(crate) fn look_up(&self, lookup: &Lookup<'_>) -> Page {
        let chain = lookup.chain.key as usize;
        let by_id = lookup.ids.iter().filter_map(|id| self.by_id(chain, id.as_bytes()));
        let by_seq =
            lookup.seqs.iter().chain(&lookup.hashes).filter_map(|seq| self.by_seq(chain, *seq));
        self.page(by_id.chain(by_seq), usize::MAX)
    }

    fn page<'a>(&self, slots: impl Iterator<Item = &'a Slot>, max_bytes: usize) -> Page {
        let (mut page, mut scratch) = (Page::default(), Vec::new());
        for slot in slots {
            self.slots.push_to(&mut page, slot, &mut scratch);
            if page.bytes() >= max_bytes {
                break;
            }
        }
        page
    }

    pub(crate) fn read(&self, key: usize, read: &Read<'_>) -> Page {
        let Some(chain) = self.chains.get(key) else { return Page::default() };
        let seqs = (chain.base.size() + 1).max(*read.seqs.start())
            ..=chain.head.size().min(*read.seqs.end());
        let limit = if read.filter.is_empty() { read.limit.max(1) } else { 1024 };
        let slot = |seq| self.by_seq(key, seq);
        match read.descending {
            true => self.page(seqs.rev().filter_map(slot).take(limit), PAGE_BYTES),
            false => self.page(seqs.filter_map(slot).take(limit), PAGE_BYTES),
        }
    }

    fn key_of(&self, extension: &Extension) -> Option<usize> {
        extension
            .key()
            .map(|key| key as usize)
            .or_else(|| self.keys.get(extension.origin()).copied())
    }

    pub(crate) fn try_extend(&mut self, extension: &Extension) -> bool {
        let fits = self.key_of(extension).is_some_and(|key| {
            self.chains.get(key).is_some_and(|chain| chain.head.same_tree(extension.previous()))
                && extension.entries().all(|entry| self.by_id(key, entry.id).is_none())
        });
        let fits = fits && self.logs.check_not_ended(extension.origin()).is_ok();
        if fits {
            self.extend(extension);
        }
        fits
    }

    pub(crate) fn extend(&mut self, extension: &Extension) {
        let key = self.key_of(extension).unwrap_or_else(|| {
            let (origin, key) = (extension.origin(), self.chains.len());
            let start = || Base::new(0, Vec::with_capacity(64 * 32));
            let base = extension.base().cloned().unwrap_or_else(start);
            self.chains.push(Chain::new(origin.clone(), key as u64, Default::default(), base));
            self.keys.insert(origin.clone(), key);
            key
        });
        for entry in extension.entries() {
            let was_full = self.slots.slots.len() == self.capacity;
            if was_full {
                self.drop_oldest();
            }
            self.push(key, entry);
            if !was_full && self.slots.slots.len() == self.capacity {
                self.make_room_for_good();
            }
        }
        self.chains[key].head.clone_from(extension.head());
    }

    fn push(&mut self, chain: usize, entry: RawEntry<'_>) {
        let (seq_hash, slots) = (self.hash_of_seq(chain, entry.seq), &mut self.slots);
        let start = slots.dropped_bytes + slots.bytes.len() as u64;
        let lengths = entry.columns().map(|column| {
            slots.bytes.extend(column?);
            Some(column?.len() as u32)
        });
        let hashes = [self.hasher.hash_one((chain, entry.id)), seq_hash];
        let number = slots.dropped_slots + slots.slots.len() as u64;
        slots.slots.push_back(Slot {
            chain,
            seq: entry.seq,
            start,
            lengths,
            erased: [false; 2],
            hashes,
        });
        for (index, table) in self.tables.iter_mut().enumerate() {
            table.insert_unique(hashes[index], number, |number| slots.get(*number).hashes[index]);
        }
    }

    fn drop_oldest(&mut self) {
        let slots = &mut self.slots;
        let Some(slot) = slots.slots.pop_front() else { return };
        for (table, hash) in self.tables.iter_mut().zip(slot.hashes) {
            if let Ok(found) = table.find_entry(hash, |number| *number == slots.dropped_slots) {
                found.remove();
            }
        }
        self.scratch.clear();
        slots.copy(slots.span(&slot, HASH..HASH + 1), &mut self.scratch);
        let hash_bytes = self.scratch.len();
        slots.copy(slots.span(&slot, TREE..TREE + 1), &mut self.scratch);
        let (hash, tree) = self.scratch.split_at(hash_bytes);
        self.chains[slot.chain].base.advance(hash, tree);

        let bytes = slots.end_of(&slot, slot.lengths.len());
        slots.bytes.drain(..bytes);
        slots.dropped_bytes += bytes as u64;
        slots.dropped_slots += 1;
    }

    /// Done once, as the ring becomes full, so that no later append has to allocate.
    fn make_room_for_good(&mut self) {
        let slots = &mut self.slots;
        slots.bytes.reserve_exact(slots.bytes.len() / 4 + 4096);
        for (index, table) in self.tables.iter_mut().enumerate() {
            // A table that is under half full clears its removed entries in place.
            table.reserve(self.capacity + 2, |number| slots.get(*number).hashes[index]);
        }
    }
}
