//! Checks one entry on its own: its hashes, its shape and its signature.

use std::{borrow::Cow, sync::Arc};

use super::{keyring::KeyNumber, report::ProblemKind};
use crate::{
    Field, Hash, Timestamp, Verifier,
    fault::digest,
    field::Part,
    hash::from_hex,
    json::{canonical::canonicalise, number, scan},
    record::{self, Record, VERSION},
    signer::{entry_message, split_signature},
    store::RawEntry,
    system::{self, System},
};

/// An entry's bytes, from a store or a line.
pub(super) struct Pieces<'a, 'b> {
    pub(super) record: &'a [u8],
    pub(super) parsed: Option<&'b Record<'a>>,
    pub(super) hash: Option<Hash>,
    pub(super) parts: [Option<&'b [u8]>; 2],
    pub(super) sig: Option<&'b [u8]>,
    /// Whether a tool may have respelled the JSON. Never so in a store.
    pub(super) may_respell: bool,
}

impl<'a, 'b> Pieces<'a, 'b> {
    pub(super) fn stored(raw: &RawEntry<'a>, parsed: Option<&'b Record<'a>>) -> Self {
        let (hash, parts) = (Hash::from_slice(raw.hash), [raw.actor, raw.data]);
        Self { record: raw.record, parsed, hash, parts, sig: raw.sig, may_respell: false }
    }

    /// The same whether the entry is read from a store or from an export that a tool respelled.
    fn digest(&self) -> Hash {
        let hash = |bytes: &[u8]| Hash::of_fault(canonical(bytes).as_deref().unwrap_or(bytes));
        let [actor, data] = self.parts.map(|part| part.map(hash));
        digest(&[self.hash, Some(hash(self.record)), actor, data, self.sig.map(Hash::of_fault)])
    }

    fn text(&self, part: Part, name: &str) -> Option<String> {
        let [token] = scan::pick(str::from_utf8(self.parts[part as usize]?).ok()?, [name])?;
        scan::text(token).map(Into::into)
    }
}

/// Whether a stored entry agrees with its own hashes.
pub(crate) fn is_sound(raw: &RawEntry<'_>) -> bool {
    examine(&Pieces::stored(raw, Record::parse(raw.record).as_ref()), &[]).fault.is_none()
}

fn canonical(bytes: &[u8]) -> Option<Vec<u8>> {
    canonicalise(str::from_utf8(bytes).ok()?, number::write_exact).ok()
}

/// What an entry says of itself.
#[derive(Debug, Default)]
pub(super) struct Examined<'a> {
    pub(super) origin: Option<Cow<'a, str>>,
    pub(super) seq: Option<u64>,
    pub(super) id: Option<Cow<'a, str>>,
    /// The hash that it states, and the one that its record has.
    pub(super) hashes: [Option<Hash>; 2],
    /// Set only if the record matches its hash, so that what it says can be relied on.
    pub(super) prev: Option<Hash>,
    pub(super) recorded: Option<Timestamp>,
    pub(super) system: Option<Box<System>>,
    /// The parts that it was written with and does not have.
    pub(super) missing: [bool; 2],
    /// For an acknowledgement, who made it and why.
    pub(super) said: Option<Box<[Option<String>; 2]>>,
    /// A known key whose good signature it has.
    pub(super) signer: Option<KeyNumber>,
    /// The id and bytes of a signature whose key was not known.
    unchecked: Option<Box<(u32, Vec<u8>)>>,
    /// If it is damaged, a digest of all that it consists of.
    pub(super) found: Option<Hash>,
    pub(super) respelled: bool,
    /// What is wrong with it, in words that follow "entry 7".
    pub(super) fault: Option<Fault>,
}

pub(super) type Fault = (ProblemKind, Cow<'static, str>);

impl Examined<'_> {
    pub(super) fn is_sound(&self) -> bool {
        self.prev.is_some()
    }

    /// Stops relying on the record.
    pub(super) fn discredit(&mut self, kind: ProblemKind, what: impl Into<Cow<'static, str>>) {
        (self.prev, self.recorded, self.system, self.signer) = (None, None, None, None);
        (self.missing, self.fault) = ([false; 2], Some((kind, what.into())));
    }

    /// Notes a fault, unless a worse or earlier one is known.
    pub(super) fn fail(&mut self, kind: ProblemKind, what: impl Into<Cow<'static, str>>) {
        if self.fault.as_ref().is_none_or(|(known, _)| !known.is_tampering()) {
            self.fault = Some((kind, what.into()));
        }
    }

    /// Checks a signature whose key a handover may have brought since the entry was examined.
    pub(super) fn check_later_signature(&mut self, keys: &[Arc<dyn Verifier>]) {
        if let Some((signature, hash)) = self.unchecked.take().zip(self.hashes[1])
            && let Err((kind, what)) = self.check_signature(*signature, keys, &hash)
        {
            self.fail(kind, what);
        }
    }

    fn check_signature(
        &mut self,
        (id, signature): (u32, Vec<u8>),
        keys: &[Arc<dyn Verifier>],
        hash: &Hash,
    ) -> Result<(), Fault> {
        let mut candidates = (0..keys.len()).filter(|key| keys[*key].key_id() == id).peekable();
        if candidates.peek().is_none() {
            self.unchecked = (!keys.is_empty()).then(|| Box::new((id, signature)));
            return Ok(());
        }
        self.signer = candidates.find(|key| keys[*key].verify(&entry_message(hash), &signature));
        self.signer.map(drop).ok_or_else(forged)
    }

    /// For a record that was given without the rest of its entry.
    pub(super) fn forget_missing_signature(&mut self) {
        self.fault.take_if(|(kind, _)| *kind == ProblemKind::MissingSignature);
    }

    /// The hash of the bytes as found or, if that is not `expected`, of their canonical form.
    fn hash(
        &mut self,
        bytes: &[u8],
        expected: Option<Hash>,
        may_respell: bool,
        hash: fn(&[u8]) -> Hash,
    ) -> Hash {
        let as_found = hash(bytes);
        if Some(as_found) == expected || !may_respell {
            return as_found;
        }
        self.respelled = true;
        canonical(bytes).map_or(as_found, |canonical| hash(&canonical))
    }
}

pub(super) fn examine<'a>(pieces: &Pieces<'a, '_>, keys: &[Arc<dyn Verifier>]) -> Examined<'a> {
    let mut entry = Examined::default();
    let hash = entry.hash(pieces.record, pieces.hash, pieces.may_respell, Hash::of_record);
    entry.hashes = [pieces.hash, Some(hash)];
    if let Some(record) = pieces.parsed {
        entry.origin = scan::text(record.origin);
        entry.seq = scan::integer(record.seq).filter(|seq| *seq > 0);
        entry.id = record.text(Field::Id);
        entry.prev =
            record::hash(record.prev).filter(|_| entry.origin.is_some() && entry.seq.is_some());
    }
    if pieces.hash != Some(hash) {
        entry.discredit(
            ProblemKind::HashMismatch,
            "was altered: its record no longer matches its hash",
        );
    } else if let Some(record) = pieces.parsed.filter(|_| entry.is_sound()) {
        entry.fault = check_contents(&mut entry, record, pieces, keys, &hash).err();
    } else {
        entry.discredit(
            ProblemKind::Malformed,
            "is not a record with an origin, a number and a link",
        );
    }
    if entry.fault.is_some() {
        entry.found = Some(pieces.digest());
    }
    entry
}

fn check_contents(
    entry: &mut Examined<'_>,
    record: &Record<'_>,
    pieces: &Pieces<'_, '_>,
    keys: &[Arc<dyn Verifier>],
    hash: &Hash,
) -> Result<(), Fault> {
    let malformed = |what: &str| (ProblemKind::Malformed, format!("has no valid {what}").into());
    if let Some(version) = record.newer_version() {
        let is_own = record.text(Field::Action).is_some_and(|action| action.starts_with("sealog."));
        entry.system = is_own.then(|| Box::new(System::Newer));
        let what = format!(
            "is in format version {version}, which this release cannot check fully; upgrade"
        );
        return Err((ProblemKind::NewerFormat, what.into()));
    }
    scan::integer(record.v).filter(|v| *v == VERSION).ok_or_else(|| malformed("format version"))?;
    entry.id.as_ref().ok_or_else(|| malformed("id"))?;
    record::timestamp(record.time).ok_or_else(|| malformed("time"))?;
    entry.recorded =
        Some(record::timestamp(record.recorded).ok_or_else(|| malformed("recorded time"))?);
    let action = record.text(Field::Action).ok_or_else(|| malformed("action"))?;
    if action.starts_with("sealog.") {
        let system = System::parse(&action, record.system, entry.seq.unwrap_or_default());
        entry.system = Some(Box::new(system.ok_or_else(|| malformed("account of what it did"))?));
        entry.said = (action == system::ACKNOWLEDGE)
            .then(|| Box::new([pieces.text(Part::Actor, "id"), pieces.text(Part::Data, "reason")]));
    }

    for part in Part::BOTH {
        let (stated, name) = (record.part_hashes[part as usize], part.name());
        let Some(bytes) = pieces.parts[part as usize] else {
            entry.missing[part as usize] = !stated.is_empty();
            continue;
        };
        if stated.is_empty() {
            let what = format!("was given {name} details that it was not written with");
            return Err((ProblemKind::UnexpectedPart, what.into()));
        }
        let stated = record::hash(stated);
        if Some(entry.hash(bytes, stated, pieces.may_respell, Hash::of_part)) != stated {
            let meaning = if part == Part::Actor { "who acted" } else { "what it was about" };
            let what =
                format!("was altered: its {name} part ({meaning}) no longer matches its hash");
            return Err((ProblemKind::HashMismatch, what.into()));
        }
    }
    let Some(sig) = pieces.sig else {
        let removed = (ProblemKind::MissingSignature, "has lost its own signature".into());
        return if record.key.is_empty() { Ok(()) } else { Err(removed) };
    };
    let stated = scan::text(record.key).and_then(|key| from_hex(&key)).map(u32::from_be_bytes);
    let signature =
        split_signature(sig).filter(|(id, _)| Some(*id) == stated).ok_or_else(forged)?;
    entry.check_signature(signature, keys, hash)
}

fn forged() -> Fault {
    (ProblemKind::BadSignature, "has a signature that is not genuine".into())
}
