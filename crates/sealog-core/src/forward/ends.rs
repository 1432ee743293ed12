//! The lines that let a journal's next file stand for each chain by itself.

use std::collections::BTreeMap;

use crate::{
    Checkpoint, Handover, Hash, Origin, Result, export,
    json::scan,
    merkle::Frontier,
    record::{self, Record},
    store::{Extension, Log},
};

/// A chain's last entry, with the base line before it and the checkpoint after it.
#[derive(Debug, Default)]
#[expect(missing_docs, reason = "each is that line, with its newline")]
pub struct Ends {
    pub base: Vec<u8>,
    pub entry: Vec<u8>,
    pub checkpoint: Vec<u8>,
}

/// Adds an extension's entry lines to `out`, and gives how it ends.
pub fn extension_lines(extension: &Extension, out: &mut Vec<u8>) -> Result<Ends> {
    let (Extension { origin, head, .. }, mut ends) = (extension, Ends::default());
    extension.entries().for_each(|entry| export::write_entry(out, &entry, None));
    let mut before = Hash::split(head.frontier()).unwrap_or_default();
    before.pop();
    if let Some(last) = extension.entries().next_back()
        && let Some(prev) = Record::parse(last.record).and_then(|record| record::hash(record.prev))
        && let Some(tree) = Frontier::new(last.seq - 1, before)
    {
        export::write_base(&mut ends.base, origin, &tree, prev);
        export::write_entry(&mut ends.entry, &last, None);
    }
    export::write_checkpoint(&mut ends.checkpoint, &head.checkpoint(origin)?, None);
    Ok(ends)
}

/// The lines of the notes in a store's text of them.
pub fn handover_lines(stored: &str) -> Vec<Vec<u8>> {
    let line = |note: Handover| {
        let mut line = Vec::new();
        export::write_handover(&mut line, &note);
        line
    };
    Handover::stored(&Log::new("", true, stored)).flatten().map(line).collect()
}

/// Finds how each chain ends in lines that have been verified.
#[derive(Debug, Default)]
pub struct EndsReader(BTreeMap<Origin, Reading>);

#[derive(Debug, Default)]
struct Reading {
    /// The tree before the last entry, that entry's link, and its hash.
    tree: Frontier,
    prev: Option<Hash>,
    last: Option<Hash>,
    ends: Ends,
}

impl EndsReader {
    /// Takes the next line, with its newline.
    pub fn push(&mut self, line: Vec<u8>) -> Option<()> {
        let text = str::from_utf8(&line).ok()?.trim_end();
        let [record, hash, base, note] =
            scan::pick(text, ["record", "hash", "base", "checkpoint"])?;
        if let Some(record) = Record::parse(record.as_bytes()) {
            let chain = self.0.entry((*scan::text(record.origin)?).into()).or_default();
            if scan::integer(record.seq)? == chain.tree.size() + 1 + u64::from(chain.last.is_some())
            {
                chain.last.into_iter().for_each(|last| chain.tree.push(last, |_| {}));
                (chain.prev, chain.last) = (record::hash(record.prev), record::hash(hash));
                chain.ends.entry = line;
            }
        } else if let Some([origin, size, hashes]) =
            scan::pick(base, ["origin", "size", "frontier"])
        {
            let tree = Frontier::new(scan::integer(size)?, record::hashes(hashes)?)?;
            self.0
                .entry((*scan::text(origin)?).into())
                .or_insert(Reading { tree, ..Reading::default() });
        } else {
            let head = Checkpoint::parse_exact(&scan::text(note)?).ok()?;
            self.0.get_mut(head.origin())?.ends.checkpoint = line;
        }
        Some(())
    }

    /// How each chain ends.
    pub fn finish(self) -> BTreeMap<Origin, Ends> {
        let ends = |(origin, Reading { tree, prev, mut ends, .. })| {
            export::write_base(&mut ends.base, &origin, &tree, prev?);
            Some((origin, ends))
        };
        self.0.into_iter().filter_map(ends).collect()
    }
}
