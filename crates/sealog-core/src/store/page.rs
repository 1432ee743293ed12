//! Entries as a store holds them.

use crate::{
    Result, Timestamp,
    record::{self, Fields, Record},
};

/// One stored entry, as bytes that nobody has checked yet.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct RawEntry<'a> {
    /// Its number in the chain.
    pub seq: u64,
    /// A copy of the record's id, in UTF-8, to find it by. It may hold U+0000.
    pub id: &'a [u8],
    /// The entry hash.
    pub hash: &'a [u8],
    /// The canonical record.
    pub record: &'a [u8],
    /// The canonical actor part.
    pub actor: Option<&'a [u8]>,
    /// The canonical data part.
    pub data: Option<&'a [u8]>,
    /// The entry's own signature, in base64.
    pub sig: Option<&'a [u8]>,
    /// The roots of the Merkle subtrees that end with this entry, smallest first.
    pub tree: &'a [u8],
}

impl<'a> RawEntry<'a> {
    /// An entry from its number and its [`columns`](Self::columns).
    pub fn from_columns(seq: u64, columns: [Option<&'a [u8]>; 7]) -> Self {
        let [id, hash, record, actor, data, sig, tree] = columns;
        let [id, hash, record, tree] = [id, hash, record, tree].map(Option::unwrap_or_default);
        Self { seq, id, hash, record, actor, data, sig, tree }
    }

    /// All that must be stored: `id`, `hash`, `record`, `actor`, `data`, `sig` and `tree`. No release
    /// adds to these; a later format's fields go inside them.
    pub fn columns(&self) -> [Option<&'a [u8]>; 7] {
        let Self { id, hash, record, actor, data, sig, tree, .. } = *self;
        [Some(id), Some(hash), Some(record), actor, data, sig, Some(tree)]
    }

    /// The length of its record and parts.
    pub fn content_bytes(&self) -> u64 {
        [Some(self.record), self.actor, self.data].iter().flatten().map(|b| b.len() as u64).sum()
    }

    /// When the entry was chained, for a store that partitions by it, if the record is readable.
    pub fn recorded(&self) -> Option<Timestamp> {
        record::timestamp(Record::parse(self.record)?.recorded)
    }

    /// Reads the entry's fields, for a store that indexes them.
    ///
    /// # Errors
    /// [`Damaged`](crate::ErrorKind::Damaged) if the bytes are not an entry.
    pub fn fields(&self) -> Result<Fields<'a>> {
        Fields::read(self)
    }
}

/// A run of entries in one buffer.
#[derive(Clone, Debug, Default)]
pub struct Page {
    bytes: Vec<u8>,
    rows: Vec<Row>,
    mismatches: Vec<(u64, String)>,
}

#[derive(Clone, Debug)]
struct Row {
    seq: u64,
    start: usize,
    lengths: [Option<u32>; 7],
}

impl Page {
    /// An empty page with room for so many bytes.
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), ..Self::default() }
    }

    /// Copies an entry in.
    pub fn push(&mut self, entry: RawEntry<'_>) {
        let start = self.bytes.len();
        let lengths = entry.columns().map(|column| {
            let column = column?;
            let length = u32::try_from(column.len()).unwrap_or(u32::MAX);
            self.bytes.extend_from_slice(&column[..length as usize]);
            Some(length)
        });
        self.rows.push(Row { seq: entry.seq, start, lengths });
    }

    /// Notes that what the store searches by, called `what`, disagrees with entry `seq`.
    pub fn note_mismatch(&mut self, seq: u64, what: impl Into<String>) {
        self.mismatches.push((seq, what.into()));
    }

    /// The entries, in the order pushed.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = RawEntry<'_>> + ExactSizeIterator {
        self.rows.iter().map(|row| self.entry(row))
    }

    pub(crate) fn get(&self, index: usize) -> Option<RawEntry<'_>> {
        self.rows.get(index).map(|row| self.entry(row))
    }

    fn entry(&self, row: &Row) -> RawEntry<'_> {
        let mut at = row.start;
        let columns = row.lengths.map(|length| {
            let start = at;
            at += length? as usize;
            Some(&self.bytes[start..at])
        });
        RawEntry::from_columns(row.seq, columns)
    }

    /// How many entries it holds.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Whether it holds no entry.
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// How many bytes its entries take.
    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn mismatch(&self, seq: u64) -> Option<&str> {
        self.mismatches.iter().find(|(at, _)| *at == seq).map(|(_, what)| what.as_str())
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.rows.clear();
    }
}
