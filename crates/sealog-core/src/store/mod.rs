//! What a store implements.
//!
//! A store keeps bytes and holds locks. Numbering, linking, signing, recognising retries and
//! verifying are done for it, the same way on every store. `sealog-testkit` has the conformance
//! suite that an implementation must pass.
//!
//! Return stored bytes as they are found, however wrong they look: it is the verifier's job to
//! call them tampered, and an error here would hide which entry was changed.
//!
//! Fail with [`Busy`](crate::ErrorKind::Busy) or [`Store`](crate::ErrorKind::Store) where trying
//! again may help. After any other kind, the events that shared the commit are tried one by one.

mod chain;
pub(crate) mod database;
pub(crate) mod indexed;
mod page;

use std::{any::Any, fmt, ops::RangeInclusive};

pub use async_trait::async_trait;
pub use sealog_format::{RawEntry, entry::Fields};

pub(crate) use self::chain::HeadNote;
pub use self::{
    chain::{Base, Chain, Extension, Head},
    page::Page,
};
pub use crate::filter::Filter;
use crate::{Handover, Origin, Result, Timestamp};

/// A place that keeps chains, keyed by their origins.
#[async_trait]
pub trait Store: Any + Send + Sync {
    /// The name of the log that is written here. The first call ever made fixes it as `proposed`.
    async fn register(&self, proposed: &str) -> Result<String>;

    /// Locks chains against every other writer, in any process, whether or not they exist yet.
    async fn begin(&self, lock: &Lock<'_>) -> Result<Locked<'static>>;

    /// How many commits to different chains may be under way at once.
    fn concurrent_commits(&self) -> usize {
        1
    }

    /// A view that does not change while writers go on, and does not block them.
    async fn snapshot(&self) -> Result<Box<dyn Snapshot>>;

    /// A view for one short read. It may show later commits, which can make it cheaper.
    async fn latest(&self) -> Result<Box<dyn Snapshot>> {
        self.snapshot().await
    }

    /// Sets each mark, or removes it if its value is empty.
    async fn set_marks(&self, marks: &[Mark]) -> Result<()>;

    /// Does that for one mark, only if its value is `old`, which is empty for none. Tells whether it
    /// was. Of several such calls at once, in any processes, one succeeds.
    async fn replace_mark(&self, mark: &Mark, old: &str) -> Result<bool>;

    /// Gives the space of pruned entries back, in steps that hold up no append for long.
    async fn reclaim(&self) -> Result<()> {
        Ok(())
    }

    /// Overwrites what is left on disk of erased parts. Describes any copy that it cannot reach.
    async fn scrub(&self) -> Result<Option<String>> {
        Ok(None)
    }

    /// What the store takes on disk, if it can say.
    async fn disk_bytes(&self) -> Result<Option<u64>> {
        Ok(None)
    }

    /// The time by the store's own clock, if it has one. A sweep removes nothing while the log's
    /// clock is ahead of that.
    async fn now(&self) -> Result<Option<Timestamp>> {
        Ok(None)
    }

    /// The shortcut of a store for which locking first costs a round trip.
    fn optimistic(&self) -> Option<&dyn Optimistic> {
        None
    }

    /// The shortcuts of a store that lives in this process's memory.
    fn in_memory(&self) -> Option<&dyn InMemory> {
        None
    }

    /// The search index of a built-in database store.
    #[doc(hidden)]
    fn indexed(&self) -> Option<&dyn indexed::Indexed> {
        None
    }

    /// The database of a built-in store, for the outbox and tracked tables.
    #[doc(hidden)]
    fn database(&self) -> Option<&dyn database::Database> {
        None
    }

    /// Releases the store's connections. Nothing is called after it.
    async fn close(&self) -> Result<()> {
        Ok(())
    }
}

/// A store that can check the writer's guess of the heads as it commits.
#[async_trait]
pub trait Optimistic: Send + Sync {
    /// Commits the extensions as [`Transaction::commit`] does, if every chain is unlocked, still
    /// has the head that its extension follows, and holds none of the new ids. Otherwise changes
    /// nothing and says no.
    async fn try_commit(&self, extensions: &[Extension]) -> Result<bool>;
}

/// A store in memory. It may drop its oldest entries without a prune entry, and its heads are
/// signed when they are read rather than on each append.
pub trait InMemory: Send + Sync {
    /// Applies the extension without waiting, if its chain is unlocked, still has the head that
    /// the extension follows, and holds none of its ids. Otherwise changes nothing and says no.
    fn try_extend(&self, extension: &Extension) -> bool;
}

/// Reads from a store.
#[async_trait]
pub trait Snapshot: Send {
    /// The logs that the store holds.
    async fn logs(&mut self) -> Result<Vec<Log>>;

    /// Those of the named chains that exist, or all chains, in any order.
    async fn chains(&mut self, origins: Option<&[Origin]>) -> Result<Vec<Chain>>;

    /// The next entries of a range. The page may be short, and should stay within a few megabytes
    /// unless one entry is larger; only an empty page means that the range has no more.
    async fn read(&mut self, chain: &Chain, read: &Read<'_>) -> Result<Page>;

    /// For each lookup, a page of those of its entries that exist, in any order. A commit to many
    /// chains asks all that it needs in one call.
    async fn look_up(&mut self, lookups: &[Lookup<'_>]) -> Result<Vec<Page>>;

    /// The marks whose names start with `prefix`, of one chain or of all, in any order.
    async fn marks(&mut self, origin: Option<&Origin>, prefix: &str) -> Result<Vec<Mark>>;

    /// The sum of the [`content_bytes`](RawEntry::content_bytes) of a chain's entries.
    async fn content_bytes(&mut self, chain: &Chain) -> Result<u64> {
        let (mut bytes, mut next) = (0, 1);
        loop {
            let page = self.read(chain, &Read::all(next..=u64::MAX)).await?;
            bytes += page.iter().map(|entry| entry.content_bytes()).sum::<u64>();
            match page.iter().next_back().and_then(|last| last.seq.checked_add(1)) {
                Some(after) if after > next => next = after,
                _ => return Ok(bytes),
            }
        }
    }

    /// Describes what is wrong in the store and would be missed by reading chain by chain: data that
    /// belongs to no chain, and database objects that differ from their definitions.
    async fn strays(&mut self) -> Result<Vec<Stray>> {
        Ok(Vec::new())
    }

    /// Those of the [`strays`](Self::strays) that can change what is read of these chains. That
    /// includes every altered database object, even if no chain is given.
    async fn strays_affecting(&mut self, chains: &[Chain]) -> Result<Vec<Stray>> {
        let _ = chains;
        self.strays().await
    }

    /// Whether this is a standby, which may lack the newest commits of its primary.
    async fn is_standby(&mut self) -> Result<bool> {
        Ok(false)
    }

    /// The search index of a built-in database store, in this same view.
    #[doc(hidden)]
    fn as_rows(&mut self) -> Option<&mut dyn indexed::Rows> {
        None
    }
}

/// A write in progress. It reads what is committed, and dropping it writes nothing.
#[async_trait]
pub trait Transaction: Snapshot {
    /// Adds text to the end of a log's [`handovers`](Log::handovers). The whole log is locked.
    async fn add_handover(&mut self, log: &str, text: &str) -> Result<()>;

    /// Adds a log whose chains are copied here from another store, unless it is there already.
    async fn add_copy(&mut self, name: &str) -> Result<()>;

    /// Makes a new log or a copy the one that is written. The whole log is locked. Writers that
    /// opened the earlier one must fail from the commit on.
    async fn start_log(&mut self, name: &str) -> Result<()>;

    /// Removes a locked chain's entries up to the base's size, and forgets their ids.
    async fn prune(&mut self, chain: &Chain, base: &Base) -> Result<()>;

    /// Removes parts of a locked chain's entries, also from whatever is searched by. An entry or
    /// part that is gone already is no error.
    async fn erase(&mut self, chain: &Chain, erasure: &Erasure) -> Result<()>;

    /// Stores every extension and all that was asked before, or nothing, and releases the locks.
    /// Returns once that is durable.
    async fn commit(self: Box<Self>, extensions: &[Extension]) -> Result<()>;
}

/// An application's own transaction, which appends to a store of type `S` can join.
#[async_trait]
pub trait Join<S: Store>: Send {
    /// Like [`Store::begin`], but inside this transaction: the locks last until it ends, and what
    /// is committed stands or falls with it.
    async fn join<'a>(&'a mut self, store: &S, lock: &Lock<'_>) -> Result<Locked<'a>>;
}

/// What [`Store::begin`] is asked for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Lock<'a> {
    /// The chains, sorted and distinct.
    pub origins: &'a [Origin],
    /// If not set, the store may pass over chains that another writer holds, and list them as
    /// [`busy`](Locked::busy).
    pub wait: bool,
    /// Whether to lock every other chain too, those that do not exist yet included.
    pub whole_log: bool,
}

impl<'a> Lock<'a> {
    /// Waits for all of these chains.
    pub fn new(origins: &'a [Origin]) -> Self {
        Self { origins, wait: true, whole_log: false }
    }
}

/// A transaction, and the chains that it has locked.
#[non_exhaustive]
pub struct Locked<'a> {
    /// It holds the locks.
    pub transaction: Box<dyn Transaction + 'a>,
    /// Those of the locked chains that exist.
    pub chains: Vec<Chain>,
    /// The chains that were passed over.
    pub busy: Vec<Origin>,
}

impl<'a> Locked<'a> {
    /// With no chain passed over.
    pub fn new(transaction: impl Transaction + 'a, chains: Vec<Chain>) -> Self {
        Self { transaction: Box::new(transaction), chains, busy: Vec::new() }
    }
}

impl fmt::Debug for Locked<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Locked").field("chains", &self.chains).finish_non_exhaustive()
    }
}

/// Single entries of one chain that [`Snapshot::look_up`] is asked for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Lookup<'a> {
    /// The chain.
    pub chain: &'a Chain,
    /// The entries that have these ids.
    pub ids: Vec<&'a str>,
    /// The entries with these numbers.
    pub seqs: Vec<u64>,
    /// Further entries by number, of which only `seq`, `hash` and `tree` need be filled in.
    pub hashes: Vec<u64>,
}

impl<'a> Lookup<'a> {
    /// Asks for nothing yet.
    pub fn new(chain: &'a Chain) -> Self {
        Self { chain, ids: Vec::new(), seqs: Vec::new(), hashes: Vec::new() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.ids.is_empty() && self.seqs.is_empty() && self.hashes.is_empty()
    }
}

/// The parts that [`Transaction::erase`] removes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Erasure {
    /// The entries that lose their actor part, in rising order.
    pub actor: Vec<u64>,
    /// Those that lose their data part.
    pub data: Vec<u64>,
}

/// Something wrong in a store that concerns no chain's entries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stray {
    /// What identifies it, such as `unlisted-chain 7`. An acknowledgement records a digest of this,
    /// so it must stay the same for good.
    pub key: String,
    /// The same in plain words, which may change.
    pub message: String,
    /// Whether it is a database object that can change what reads return. Nothing is pruned or
    /// erased while there is one, even if it is acknowledged, because it could hide a hold.
    pub is_altered_object: bool,
}

impl Stray {
    /// A finding about stored data.
    pub fn new(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self { key: key.into(), message: message.into(), is_altered_object: false }
    }

    /// A finding about a table, view, index, function or the like.
    pub fn altered_object(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self { is_altered_object: true, ..Self::new(key, message) }
    }
}

/// A log that a store holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Log {
    /// Its name.
    pub name: String,
    /// Whether it is the one that [`Store::register`] gives, rather than one kept only for reading.
    pub is_written: bool,
    /// Whether it came here as a copy, which may hold entries that its source has pruned.
    pub is_copy: bool,
    /// Its handover notes, as text that only ever grows.
    pub handovers: String,
}

impl Log {
    pub(crate) fn readable_handovers(&self) -> impl Iterator<Item = Handover> {
        Handover::stored(&self.handovers).flatten()
    }

    /// A log as it is stored.
    pub fn new(name: impl Into<String>, is_written: bool, handovers: impl Into<String>) -> Self {
        Self { name: name.into(), is_written, is_copy: false, handovers: handovers.into() }
    }

    /// Says whether it came here as a copy.
    #[must_use]
    pub fn copied(mut self, is_copy: bool) -> Self {
        self.is_copy = is_copy;
        self
    }
}

/// A small value that is kept beside a chain, such as its latest cosigned checkpoint. No verdict
/// rests on a mark's word.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mark {
    /// The chain.
    pub origin: Origin,
    /// What it is. A chain has one mark of each name.
    pub name: String,
    /// Its text, which like its name holds no U+0000.
    pub value: String,
}

impl Mark {
    /// A mark as it is stored.
    pub fn new(origin: Origin, name: impl Into<String>, value: impl Into<String>) -> Self {
        Self { origin, name: name.into(), value: value.into() }
    }
}

/// What [`Snapshot::read`] is asked for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Read<'a> {
    /// The numbers to read. The range may reach far beyond the chain.
    pub seqs: RangeInclusive<u64>,
    /// Whether to start from the highest number.
    pub descending: bool,
    /// About how many entries are wanted.
    pub limit: usize,
    /// Entries that cannot match may be left out. A store may also ignore this altogether.
    pub filter: &'a Filter,
    /// Whether to compare everything that searching relies on with the entries that are returned,
    /// and note each difference with [`Page::note_mismatch`].
    pub check_search: bool,
}

impl Read<'_> {
    /// Every entry in the range, in rising order.
    pub fn all(seqs: RangeInclusive<u64>) -> Self {
        Self { seqs, descending: false, limit: 1024, filter: Filter::NONE, check_search: false }
    }
}
