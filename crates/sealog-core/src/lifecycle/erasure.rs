//! What an erasure is asked to do, and what it reports.

use super::hold::ActiveHold;
use crate::{Error, Origin};

/// A person to erase.
///
/// An entry loses each part that surely names them: its actor part if they acted, and its data part
/// if they are its subject, its resource or the one impersonated, or are named anywhere in it. A name
/// is found through percent-encoding, backslash escapes, HTML references and Unicode normalisation,
/// and an e-mail address in any letter case.
///
/// A *near miss* may be the person or not: the name in another letter case, inside a longer word, or
/// a bare number that no field or key calls a person. Near misses are reported and kept.
#[derive(Clone, Debug)]
#[must_use]
pub struct Erase {
    pub(super) names: Vec<String>,
    pub(crate) tenants: Vec<String>,
    pub(super) near_misses: NearMisses,
    pub(super) dry_run: bool,
    pub(super) scrub: bool,
    pub(super) by: Option<String>,
    pub(super) reason: Option<String>,
}

/// What an erasure does with near misses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NearMisses {
    /// Keeps them, and calls the erasure incomplete if there are any.
    #[default]
    Report,
    /// Erases them too.
    Erase,
    /// Keeps them, because someone has found that they are not the person.
    Keep,
}

impl Erase {
    /// The person with this id, in every tenant.
    pub fn subject(id: impl Into<String>) -> Self {
        let (tenants, near_misses, by, reason) = Default::default();
        Self {
            names: vec![id.into()],
            tenants,
            near_misses,
            dry_run: false,
            scrub: true,
            by,
            reason,
        }
    }

    /// Says what to do with near misses.
    pub fn near_misses(mut self, choice: NearMisses) -> Self {
        self.near_misses = choice;
        self
    }

    /// Adds another name of the same person, such as an e-mail address.
    pub fn alias(mut self, name: impl Into<String>) -> Self {
        self.names.push(name.into());
        self
    }

    /// Erases only in this tenant, and any other that is named.
    pub fn tenant(mut self, tenant: impl Into<String>) -> Self {
        self.tenants.push(tenant.into());
        self
    }

    /// Only says what would be erased.
    pub fn dry_run(mut self) -> Self {
        self.dry_run = true;
        self
    }

    #[doc(hidden)]
    pub fn is_dry_run(&self) -> bool {
        self.dry_run
    }

    /// Leaves stray bytes on disk to the next erasure. That saves time in a series of erasures, since
    /// the last one then rewrites each affected part of the store only once.
    pub fn defer_scrub(mut self) -> Self {
        self.scrub = false;
        self
    }

    /// Says who asked for it. That is not recorded if it names the person.
    pub fn by(mut self, who: impl Into<String>) -> Self {
        self.by = Some(who.into());
        self
    }

    /// Says why. That is not recorded if it names the person.
    pub fn reason(mut self, reason: impl Into<String>) -> Self {
        self.reason = Some(reason.into());
        self
    }
}

/// What an erasure removed, or would remove, and where the person can still be found.
///
/// An entry counts once, however many of the store, the archives and the mirrors have it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use = "a report can say that the person is still in the log"]
pub struct EraseReport {
    /// How many entries lost a part.
    pub entries: u64,
    /// How many lost their actor part.
    pub actor_parts: u64,
    /// How many lost their data part.
    pub data_parts: u64,
    /// How many entries keep a part that is a near miss.
    pub near_misses: u64,
    /// Where the name was found: the first 10,000 sure mentions, and as many near misses.
    pub mentions: Vec<Mention>,
    /// The holds that kept entries, each with how many.
    pub held: Vec<(ActiveHold, u64)>,
    /// How many entries name the person in a field that can never be erased.
    pub unerasable: u64,
    /// In a dry run, how many rows of the outbox were not searched. An erasure drains them first.
    pub waiting: u64,
    /// The archive files that were replaced.
    pub archives: Vec<String>,
    /// The archives, backups and destinations that may hold copies, in plain words.
    pub copies: Vec<String>,
    /// What could not be done; the rest was, and running it again goes on from there.
    /// [`Unsupported`](crate::ErrorKind::Unsupported) means that a mirrored log names the person, or
    /// that a bucket keeps an archive which was replaced.
    pub problems: Vec<Error>,
    pub(super) are_near_misses_kept: bool,
}

impl EraseReport {
    /// Whether nothing that was searched may still name the person: no hold or failure has left a
    /// part, and no near miss is undecided.
    #[must_use]
    pub fn is_complete(&self) -> bool {
        let is_decided = self.near_misses == 0 || self.are_near_misses_kept;
        is_decided && self.held.is_empty() && self.problems.is_empty()
    }
}

/// One part of an entry in which the name was found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mention {
    /// The entry's chain.
    pub origin: Origin,
    /// The entry's number.
    pub seq: u64,
    /// The field, with the path inside it, such as `details.request.path`.
    pub field: String,
    /// The name with the text around it. It is empty if the part has been erased.
    pub excerpt: String,
    /// Whether it is only a near miss.
    pub is_near_miss: bool,
    /// Whether the part was erased, or would be.
    pub is_erased: bool,
    /// The archive, mirror or journal that has the entry, if it was not found in the store.
    pub copy: Option<String>,
}
