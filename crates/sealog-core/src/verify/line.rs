//! Reads one line of an export and examines the entry in it. Lines are independent here.

use std::{borrow::Cow, sync::Arc};

use super::{
    examine::{Examined, Pieces, examine},
    report::ProblemKind,
};
use crate::{
    Checkpoint, Handover, Hash, InclusionProof, Origin, Verifier,
    json::{
        canonical::{canonicalise, duplicate_key},
        number,
        scan::{self, Scanner, Syntax},
    },
    merkle::Frontier,
    record::{self, Record},
};

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly every line is an entry")]
pub(super) enum Line<'a> {
    Entry(Examined<'a>),
    Other(Box<OtherLine<'a>>),
}

/// The rare kinds, kept apart so that an entry is cheap to move.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "it is boxed as a whole")]
pub(super) enum OtherLine<'a> {
    Alone(Examined<'a>, Option<InclusionProof>),
    Base(Origin, Frontier, Hash),
    Checkpoint(Checkpoint, Option<Vec<Hash>>),
    Handover(Handover),
    Unknown,
    Unreadable { why: String, ends_early: bool },
}

/// The tokens of a line's members; empty where one is absent.
#[derive(Default)]
struct Members<'a> {
    record: &'a str,
    parsed: Record<'a>,
    hash: &'a str,
    parts: [&'a str; 2],
    sig: &'a str,
    proof: &'a str,
    checkpoint: &'a str,
    consistency: &'a str,
    base: &'a str,
    handover: &'a str,
}

impl<'a> Members<'a> {
    fn scan(&mut self, text: &'a str) -> Result<(), Syntax> {
        let (mut scanner, mut others) = (Scanner::new(text), Vec::<Cow<'_, str>>::new());
        scanner.object(|key, scanner| {
            let slot = match &*key {
                "record" if self.record.is_empty() => {
                    self.record = scanner.spanning(|scanner| self.parsed.scan(scanner))?.0;
                    return Ok(());
                }
                "record" => &mut self.record,
                "hash" => &mut self.hash,
                "actor" => &mut self.parts[0],
                "data" => &mut self.parts[1],
                "sig" => &mut self.sig,
                "proof" => &mut self.proof,
                "checkpoint" => &mut self.checkpoint,
                "consistency" => &mut self.consistency,
                "base" => &mut self.base,
                "handover" => &mut self.handover,
                _ => {
                    others.push(key);
                    return scanner.value().map(drop);
                }
            };
            scan::fill(Some(slot), &key, scanner)
        })?;
        others.sort_unstable();
        match others.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(scanner.fault(duplicate_key(&pair[0]))),
            None => scanner.end(),
        }
    }
}

/// Tools that keep a table of members write `null` for those that a line lacks.
fn given(token: &str) -> Option<&str> {
    Some(token).filter(|token| !matches!(*token, "" | "null"))
}

pub(super) fn read<'a>(bytes: &'a [u8], keys: &[Arc<dyn Verifier>]) -> Line<'a> {
    let other = |line| Line::Other(Box::new(line));
    let unreadable =
        |why: &str, ends_early| other(OtherLine::Unreadable { why: why.into(), ends_early });
    let text = match str::from_utf8(bytes) {
        Ok(text) => text,
        Err(error) => return unreadable("it is not UTF-8", error.error_len().is_none()),
    };
    if text.starts_with('[') {
        return unreadable("it is a JSON array; `jq -c '.[]'` turns one back into lines", false);
    }
    let mut members = Members::default();
    if let Err(fault) = members.scan(text) {
        return unreadable(fault.what(), fault.ends_early());
    }
    let kinds = [members.record, members.checkpoint, members.base, members.handover].map(given);
    match kinds {
        [Some(_), None, None, None] => {
            let entry = entry(text, &members, keys);
            match given(members.proof) {
                None => Line::Entry(entry),
                Some(proof) => other(OtherLine::Alone(
                    entry,
                    scan::text(proof).and_then(|p| InclusionProof::parse_exact(&p).ok()),
                )),
            }
        }
        [None, Some(note), None, None] => match checkpoint(note, members.consistency) {
            Ok(line) => other(line),
            Err(why) => unreadable(&format!("its checkpoint is malformed: {why}"), false),
        },
        [None, None, Some(token), None] => {
            base(token).map_or_else(|| unreadable("its base is malformed", false), other)
        }
        [None, None, None, Some(note)] => {
            match Handover::parse_exact(&scan::text(note).unwrap_or_default()) {
                Ok(handover) => other(OtherLine::Handover(handover)),
                Err(why) => unreadable(&format!("its handover is malformed: {why}"), false),
            }
        }
        [None, None, None, None] if given(members.hash).is_none() => other(OtherLine::Unknown),
        [None, None, None, None] => unreadable("it has a hash but no record", false),
        _ => unreadable("it is several kinds of line at once", false),
    }
}

fn entry<'a>(line: &str, members: &Members<'a>, keys: &[Arc<dyn Verifier>]) -> Examined<'a> {
    let sig = given(members.sig).map(|token| scan::text(token).unwrap_or_default());
    let pieces = Pieces {
        record: members.record.as_bytes(),
        parsed: Some(&members.parsed),
        hash: record::hash(members.hash),
        parts: members.parts.map(|part| given(part).map(str::as_bytes)),
        sig: sig.as_deref().map(str::as_bytes),
        may_respell: true,
    };
    let mut entry = examine(&pieces, keys);
    // Readers disagree on which of two equal keys counts, so a respelled line may have none.
    if entry.respelled
        && let Err(fault) = canonicalise(line, number::write_or_quote)
    {
        entry.fail(ProblemKind::Malformed, format!("is ambiguous: {}", fault.what()));
    }
    entry
}

fn checkpoint<'a>(note: &str, consistency: &str) -> Result<OtherLine<'a>, &'static str> {
    let checkpoint = Checkpoint::parse_exact(&scan::text(note).ok_or("it is not text")?)?;
    let proof = given(consistency)
        .map(|token| record::hashes(token).ok_or("its proof is not a list of hashes"));
    Ok(OtherLine::Checkpoint(checkpoint, proof.transpose()?))
}

fn base(token: &str) -> Option<OtherLine<'static>> {
    let [origin, size, hash, frontier] = scan::pick(token, ["origin", "size", "hash", "frontier"])?;
    let tree = Frontier::new(scan::integer(size)?, record::hashes(frontier)?)?;
    Some(OtherLine::Base((*scan::text(origin)?).into(), tree, record::hash(hash)?))
}

/// Bytes that sort lines into the order in which they verify.
pub fn sort_key(line: &[u8]) -> Vec<u8> {
    let key = |origin: &str, seq: u64, rank: u8| {
        // A digest keeps the key short whatever the line holds; the order of chains is free.
        [&Hash::of_part(origin.as_bytes()).as_bytes()[..16], &seq.to_be_bytes(), &[rank]].concat()
    };
    match read(line, &[]) {
        Line::Entry(entry) => key(&entry.origin.unwrap_or_default(), entry.seq.unwrap_or(0), 0),
        Line::Other(other) => match *other {
            OtherLine::Base(origin, tree, _) => key(origin.as_str(), tree.size(), 2),
            OtherLine::Checkpoint(checkpoint, _) => {
                key(checkpoint.origin().as_str(), checkpoint.size(), 1)
            }
            _ => Vec::new(),
        },
    }
}
