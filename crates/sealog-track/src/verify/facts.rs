//! What the entries and the tables say of each row, sorted on disk so that memory stays flat.

use std::{
    cmp::Reverse,
    collections::BinaryHeap,
    fs::File,
    io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write},
};

use crate::baseline::{RowDigest, Tag, ValueDigest};

/// How many facts are sorted in memory. They take about 30 MB with short keys.
const FACTS_IN_MEMORY: usize = if cfg!(test) { 16 } else { 1 << 18 };
/// The most bytes of a key that a report shows.
const NAME_BYTES: usize = 255;

/// The fields are in the order in which facts sort: by row, and by version within a row.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Fact {
    pub(super) table: u32,
    pub(super) tag: Tag,
    /// `None` if only the tag is known, as of an erased entry.
    pub(super) key: Option<[u8; 8]>,
    /// 0 for the row as a whole. Otherwise a column that is digested late, counted from 1.
    pub(super) column: u16,
    /// The row's version, if the fact is of the whole row.
    pub(super) version: ValueDigest,
    /// The entry's number. The table itself comes last.
    pub(super) number: u64,
    pub(super) claim: Claim,
    /// When the entry's statement began.
    pub(super) time: i64,
    /// The column's value, if the fact is of one column.
    pub(super) value: ValueDigest,
    /// The row's key as people know it.
    pub(super) name: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Claim {
    /// An entry took this version out of the table.
    #[default]
    Left,
    /// An entry put this version or value in place of another.
    Replaced,
    /// An entry put this version where no row had its key.
    Arrived,
    /// A column has a new value, which the drain could not read.
    Unread,
    /// A column has a new value, and the drain has yet to read it.
    Waiting,
    /// The table has it now.
    Present,
}

impl Claim {
    const ALL: [Self; 6] =
        [Self::Left, Self::Replaced, Self::Arrived, Self::Unread, Self::Waiting, Self::Present];
}

impl Fact {
    pub(super) fn of_row(table: u32, row: &RowDigest, name: Option<&str>) -> Self {
        let name = name.map(|name| name[..name.floor_char_boundary(NAME_BYTES)].into());
        Self {
            table,
            tag: row.tag,
            key: Some(row.key),
            version: row.values,
            name,
            ..Self::default()
        }
    }

    /// The fact about one column of the same row, from the same source.
    pub(super) fn of_column(&self, index: usize, claim: Claim, value: ValueDigest) -> Self {
        let (column, version) = (index as u16 + 1, ValueDigest::default());
        Self { column, version, claim, value, name: None, ..*self }
    }

    fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let name = self.name.as_deref().unwrap_or_default().as_bytes();
        let flags = [self.key.is_some().into(), self.name.is_some().into(), self.claim as u8];
        let pieces: [&[u8]; _] = [
            &flags,
            &[name.len() as u8],
            name,
            &self.key.unwrap_or_default(),
            &self.table.to_le_bytes(),
            &self.tag,
            &self.column.to_le_bytes(),
            &self.version,
            &self.number.to_le_bytes(),
            &self.time.to_le_bytes(),
            &self.value,
        ];
        pieces.into_iter().try_for_each(|piece| out.write_all(piece))
    }

    fn read(run: &mut BufReader<File>) -> io::Result<Option<Self>> {
        fn take<const N: usize>(run: &mut impl Read) -> io::Result<[u8; N]> {
            let mut bytes = [0; N];
            run.read_exact(&mut bytes).map(|()| bytes)
        }
        if run.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let [has_key, has_name, claim, length] = take(run)?;
        let mut name = String::new();
        run.take(length.into()).read_to_string(&mut name)?;
        Ok(Some(Self {
            name: (has_name != 0).then_some(name),
            claim: Claim::ALL.get(usize::from(claim)).copied().unwrap_or_default(),
            key: Some(take(run)?).filter(|_| has_key != 0),
            table: u32::from_le_bytes(take(run)?),
            tag: take(run)?,
            column: u16::from_le_bytes(take(run)?),
            version: take(run)?,
            number: u64::from_le_bytes(take(run)?),
            time: i64::from_le_bytes(take(run)?),
            value: take(run)?,
        }))
    }
}

/// So many sorted files are merged into one, since a process may open only a limited number.
const MOST_RUNS: usize = if cfg!(test) { 4 } else { 200 };

#[derive(Default)]
pub(super) struct Facts {
    unsorted: Vec<Fact>,
    runs: Vec<BufReader<File>>,
}

impl Facts {
    pub(super) fn push(&mut self, fact: Fact) -> io::Result<()> {
        self.unsorted.push(fact);
        if self.unsorted.len() < FACTS_IN_MEMORY {
            return Ok(());
        }
        let merged = if self.runs.len() < MOST_RUNS { Vec::new() } else { self.runs.split_off(0) };
        let mut out = BufWriter::new(tempfile::tempfile()?);
        merge(&mut self.unsorted, merged, |fact| fact.write(&mut out))?;
        let mut file = out.into_inner()?;
        file.rewind().map(|()| self.runs.push(BufReader::new(file)))
    }

    pub(super) fn in_order(mut self, mut take: impl FnMut(Fact)) -> io::Result<()> {
        merge(&mut self.unsorted, self.runs, |fact| {
            take(fact);
            Ok(())
        })
    }
}

fn merge(
    unsorted: &mut Vec<Fact>,
    mut runs: Vec<BufReader<File>>,
    mut take: impl FnMut(Fact) -> io::Result<()>,
) -> io::Result<()> {
    unsorted.sort_unstable_by(|a, b| b.cmp(a));
    let (sources, mut heads) = (0..=runs.len(), BinaryHeap::new());
    let mut next = |source: usize| {
        let fact = runs.get_mut(source).map_or_else(|| Ok(unsorted.pop()), Fact::read)?;
        io::Result::Ok(fact.map(|fact| Reverse((fact, source))))
    };
    for source in sources {
        heads.extend(next(source)?);
    }
    while let Some(Reverse((fact, source))) = heads.pop() {
        heads.extend(next(source)?);
        take(fact)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn facts_come_back_from_disk_whole_and_in_order() {
        let fact = |n: u8| Fact {
            table: (n % 3).into(),
            tag: [n % 5; 4],
            key: (!n.is_multiple_of(7)).then_some([n; 8]),
            column: n.into(),
            version: [n ^ 1; 16],
            number: u64::MAX - u64::from(n),
            claim: Claim::ALL[usize::from(n % 6)],
            time: -i64::from(n),
            value: [n ^ 2; 16],
            name: (!n.is_multiple_of(4)).then(|| "é".repeat(usize::from(n / 2))),
        };
        let (mut facts, mut expected) = (Facts::default(), Vec::from_iter((0..=250).map(fact)));
        expected.iter().for_each(|fact| facts.push(fact.clone()).unwrap());
        assert!((2..=MOST_RUNS).contains(&facts.runs.len()) && !facts.unsorted.is_empty());
        let mut sorted = Vec::new();
        facts.in_order(|fact| sorted.push(fact)).unwrap();
        expected.sort();
        assert_eq!(sorted, expected);
    }
}
