//! Turns an export's lines back into stored entries.

use crate::{
    json::scan,
    record::{self, Record},
    store::{Page, RawEntry},
};

/// Adds a line's entry to a page, as it is and unchecked. Says no for any other line, and for an
/// entry that only stands there to explain others.
pub fn push_line(page: &mut Page, line: &str) -> bool {
    let mut pushed = || {
        let [text, hash, actor, data, sig, proof] =
            scan::pick(line, ["record", "hash", "actor", "data", "sig", "proof"])?;
        let record = Record::parse(text.as_bytes()).filter(|_| proof.is_empty())?;
        let (id, hash, sig) =
            (record.text(crate::Field::Id)?, record::hash(hash)?, scan::text(sig));
        let [actor, data] =
            [actor, data].map(|part| Some(part.as_bytes()).filter(|p| !p.is_empty()));
        page.push(RawEntry {
            seq: scan::integer(record.seq)?,
            id: id.as_bytes(),
            hash: hash.as_bytes(),
            record: text.as_bytes(),
            actor,
            data,
            sig: sig.as_deref().map(str::as_bytes),
            tree: &[],
        });
        Some(())
    };
    pushed().is_some()
}
