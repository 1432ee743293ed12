//! The log's own entries, which explain what would otherwise look like tampering.

use crate::{
    Category, Checkpoint, Event, Handover, Hash, Json, Result, Timestamp, fault::Fault, json::scan,
    merkle::Frontier, ranges::RangeSet, record,
};

pub(crate) const PRUNE: &str = "sealog.prune";
pub(crate) const ERASE: &str = "sealog.erase";
pub(crate) const KEY: &str = "sealog.key";
pub(crate) const SIGN: &str = "sealog.sign";
pub(crate) const ACKNOWLEDGE: &str = "sealog.acknowledge";
pub(crate) const SUCCESSOR: &str = "sealog.successor";
pub(crate) const HOLD: &str = "sealog.hold";
pub(crate) const RELEASE: &str = "sealog.release";
pub(crate) const ARCHIVE: &str = "sealog.archive";

/// JSON holds the integers below this exactly.
pub(crate) const EXACT: u64 = 1 << 53;

/// One of the log's own events.
pub(crate) fn event<'a>(
    action: &str,
    tenant: &str,
    members: impl IntoIterator<Item = (&'a str, Json)>,
) -> Result<Event> {
    let is_of_keys = [SIGN, KEY, ACKNOWLEDGE, SUCCESSOR].contains(&action);
    let category = if is_of_keys { Category::Security } else { Category::Compliance };
    let mut event = Event::new(action).tenant(tenant).category(category);
    event.system = Some(Json::object(members)?);
    Ok(event)
}

pub(crate) fn number(seq: u64) -> Json {
    Json::from_serialize(seq).unwrap_or_else(|_| Json::string(""))
}

pub(crate) fn hashes(hashes: &[Hash]) -> Json {
    Json::array(hashes.iter().map(|hash| Json::string(&hash.to_string())))
}

/// A chain's record of an archive.
#[derive(Clone, Debug)]
pub struct Archived {
    /// The first entry.
    pub from: u64,
    /// The last entry.
    pub to: u64,
    /// When that one was recorded.
    pub until: Timestamp,
    /// The file's name below the archives' place.
    pub file: String,
    /// The SHA-256 of its manifest.
    pub manifest: Hash,
}

#[derive(Clone, Debug)]
pub(crate) enum System {
    Archive(Archived),
    /// The log that has ended, and this tenant's last head there.
    Successor(String, Option<Checkpoint>),
    /// The tree and the hash of the last entry removed.
    Prune(Frontier, Hash),
    /// The entries that lost each part.
    Erase([RangeSet; 2]),
    Key(Handover),
    /// The faults, and the tree before this entry.
    Acknowledge(Vec<Fault>, Option<Frontier>),
    /// One in a newer format, which may explain any removal before it.
    Newer,
    /// One that does not bear on verifying.
    Other,
}

impl System {
    /// Reads the `system` token of entry `seq`; `None` if it is not what the action calls for.
    pub(crate) fn parse(action: &str, token: &str, seq: u64) -> Option<Self> {
        match action {
            PRUNE => {
                let [through, hash, frontier] = scan::pick(token, ["through", "hash", "frontier"])?;
                let through = scan::integer(through).filter(|through| *through < seq)?;
                Some(Self::Prune(
                    Frontier::new(through, record::hashes(frontier)?)?,
                    record::hash(hash)?,
                ))
            }
            ERASE => {
                let [actor, data] = scan::pick(token, ["actor", "data"])?;
                Some(Self::Erase([earlier_ranges(actor, seq)?, earlier_ranges(data, seq)?]))
            }
            KEY => {
                let [handover] = scan::pick(token, ["handover"])?;
                Handover::parse_exact(&scan::text(handover)?).ok().map(Self::Key)
            }
            SUCCESSOR => {
                let [log, head] = scan::pick(token, ["log", "head"])?;
                let head = scan::text(head).map(|note| Checkpoint::parse_exact(&note));
                Some(Self::Successor(scan::text(log)?.into(), head.transpose().ok()?))
            }
            ARCHIVE => {
                let [from, to, until, file, manifest] =
                    scan::pick(token, ["from", "to", "until", "file", "manifest"])?;
                Some(Self::Archive(Archived {
                    from: scan::integer(from)?,
                    to: scan::integer(to)?,
                    until: record::timestamp(until)?,
                    file: scan::text(file)?.into(),
                    manifest: record::hash(manifest)?,
                }))
            }
            ACKNOWLEDGE => {
                let [faults, frontier] = scan::pick(token, ["faults", "frontier"])?;
                let faults = scan::elements_as(faults, Fault::parse)?;
                let tree = match frontier {
                    "" => None,
                    _ => Some(Frontier::new(seq.checked_sub(1)?, record::hashes(frontier)?)?),
                };
                Some(Self::Acknowledge(faults, tree))
            }
            _ => Some(Self::Other),
        }
    }
}

fn earlier_ranges(token: &str, seq: u64) -> Option<RangeSet> {
    let mut ranges = RangeSet::default();
    let add = |range| {
        let [from, to] = scan::elements_as(range, scan::integer)?.try_into().ok()?;
        (1 <= from && from <= to && to < seq).then(|| ranges.insert(from, to))
    };
    scan::elements_as(if token.is_empty() { "[]" } else { token }, add)?;
    Some(ranges)
}
