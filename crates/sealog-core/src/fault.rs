//! A fault, identified exactly enough that acknowledging it excuses no other.

use crate::{
    Hash, Json, Origin, Result,
    json::scan,
    record,
    verify::report::{Problem, ProblemKind},
};

/// What identifies a problem besides its kind, chain and first entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pin {
    /// The last entry that it concerns.
    pub(crate) to: u64,
    /// A digest of what was found, so that further damage in the same place is a new fault.
    pub(crate) found: Hash,
}

impl Pin {
    pub(crate) fn new(to: u64, found: &[Option<Hash>]) -> Self {
        Self { to, found: digest(found) }
    }
}

pub(crate) fn digest(hashes: &[Option<Hash>]) -> Hash {
    let bytes = hashes.iter().flat_map(|hash| *hash.unwrap_or(Hash::ZERO).as_bytes());
    Hash::of_fault(&bytes.collect::<Vec<_>>())
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FaultKey {
    /// The name of its kind, which may be a newer release's.
    pub(crate) kind: String,
    /// Empty if it concerns no chain.
    pub(crate) origin: String,
    pub(crate) found: Hash,
}

#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub(crate) key: FaultKey,
    pub(crate) from: u64,
    pub(crate) to: u64,
}

impl Fault {
    /// `None` for a problem that cannot be acknowledged.
    pub(crate) fn of(problem: &Problem) -> Option<Self> {
        let Pin { to, found } = problem.pin?;
        let (origin, from) = (problem.origin.clone().unwrap_or_default(), problem.seq.unwrap_or(0));
        let kind = match problem.kind {
            // The same loss, as an export of the store shows it.
            ProblemKind::PartLeftOut => ProblemKind::MissingPart,
            kind => kind,
        };
        Some(Self { key: FaultKey { kind: kind.name(), origin, found }, from, to })
    }

    pub(crate) fn is(&self, kinds: &[ProblemKind]) -> bool {
        kinds.iter().any(|kind| kind.name() == self.key.kind)
    }

    pub(crate) fn origin(&self) -> Option<Origin> {
        (!self.key.origin.is_empty()).then(|| self.key.origin.as_str().into())
    }

    pub(crate) fn to_json(&self) -> Result<Json> {
        let FaultKey { kind, origin, found } = &self.key;
        Json::object([
            ("kind", Json::string(kind)),
            ("origin", Json::string(origin)),
            // As text, since a forged number may be beyond what JSON holds exactly.
            ("from", Json::string(&self.from.to_string())),
            ("to", Json::string(&self.to.to_string())),
            ("found", Json::string(&found.to_string())),
        ])
    }

    pub(crate) fn parse(token: &str) -> Option<Self> {
        let [kind, origin, from, to, found] =
            scan::pick(token, ["kind", "origin", "from", "to", "found"])?;
        let number = |token| scan::text(token)?.parse().ok();
        let (kind, origin) = (scan::text(kind)?.into(), scan::text(origin)?.into());
        let key = FaultKey { kind, origin, found: record::hash(found)? };
        Some(Self { key, from: number(from)?, to: number(to)? })
    }
}
