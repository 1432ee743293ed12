//! The hashes already seen, for lines that are delivered again. They are kept in scratch space so
//! that memory stays flat.

use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::{Hash, merkle::Frontier};

/// Space that a verification may fill, with about 40 bytes for each entry.
pub trait Scratch: Read + Write + Seek + Send {}

impl<T: Read + Write + Seek + Send> Scratch for T {}

const CHUNK_LEAVES: u64 = 128;

/// One chain's hashes, in runs that each start with the tree before them.
#[derive(Debug, Default)]
pub(super) struct History {
    /// In rising order. The last one is `open`, and not yet written.
    runs: Vec<Run>,
    open: Vec<u8>,
    is_broken: bool,
}

#[derive(Clone, Copy, Debug)]
struct Run {
    before: u64,
    leaves: u64,
    has_tree: bool,
    offset: u64,
}

impl Run {
    fn tree_hashes(self) -> usize {
        if self.has_tree { self.before.count_ones() as usize } else { 0 }
    }
}

impl History {
    /// Adds entry `seq`; `tree` is the tree before it, if that is known.
    pub(super) fn push(
        &mut self,
        scratch: &mut dyn Scratch,
        seq: u64,
        leaf: Hash,
        tree: Option<&Frontier>,
    ) -> io::Result<()> {
        let is_broken = std::mem::take(&mut self.is_broken);
        let continues = |run: &&mut Run| {
            !is_broken
                && run.leaves < CHUNK_LEAVES
                && run.before + run.leaves + 1 == seq
                && run.has_tree == tree.is_some()
        };
        if let Some(run) = self.runs.last_mut().filter(continues) {
            run.leaves += 1;
        } else {
            if let Some(full) = self.runs.last_mut() {
                full.offset = scratch.seek(SeekFrom::End(0))?;
                scratch.write_all(&self.open)?;
            }
            self.open.clear();
            self.open.extend(tree.iter().flat_map(|tree| tree.hashes()).flat_map(Hash::as_bytes));
            self.runs.push(Run { before: seq - 1, leaves: 1, has_tree: tree.is_some(), offset: 0 });
        }
        self.open.extend_from_slice(leaf.as_bytes());
        Ok(())
    }

    /// Says that the next entry's tree does not follow from the leaves so far.
    pub(super) fn break_run(&mut self) {
        self.is_broken = true;
    }

    /// The hash of entry `seq`, if it was seen.
    pub(super) fn leaf(&self, scratch: &mut dyn Scratch, seq: u64) -> io::Result<Option<Hash>> {
        Ok(self.through(scratch, seq)?.and_then(|(_, hashes)| hashes.last().copied()))
    }

    /// The tree at `size`, if that entry was seen and the tree was known then.
    pub(super) fn tree(
        &self,
        scratch: &mut dyn Scratch,
        size: u64,
    ) -> io::Result<Option<Frontier>> {
        Ok(self.through(scratch, size)?.filter(|(run, _)| run.has_tree).and_then(
            |(run, mut hashes)| {
                let leaves = hashes.split_off(run.tree_hashes());
                let mut tree = Frontier::new(run.before, hashes)?;
                leaves.into_iter().for_each(|leaf| tree.push(leaf, |_| {}));
                Some(tree)
            },
        ))
    }

    /// The hashes of the run that holds entry `seq`, up to that entry.
    fn through(&self, scratch: &mut dyn Scratch, seq: u64) -> io::Result<Option<(Run, Vec<Hash>)>> {
        let after = self.runs.partition_point(|run| run.before < seq);
        let Some(&run) = self.runs[..after].last().filter(|run| seq <= run.before + run.leaves)
        else {
            return Ok(None);
        };
        let mut bytes = vec![0; 32 * (run.tree_hashes() + (seq - run.before) as usize)];
        if after == self.runs.len() {
            self.open.as_slice().read_exact(&mut bytes)?;
        } else {
            scratch.seek(SeekFrom::Start(run.offset))?;
            scratch.read_exact(&mut bytes)?;
        }
        Ok(Hash::split(&bytes).map(|hashes| (run, hashes)))
    }
}
