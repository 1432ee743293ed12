//! Locks chains and stores extensions.

use std::ops::{Deref, DerefMut};

use futures_util::{FutureExt, future::join};
use sealog_core::{
    Error, ErrorKind, Origin, Result,
    internal::{Completed, Indexer},
    store::{Chain, Extension, RawEntry, async_trait},
};
use sqlx::{
    AssertSqlSafe, Executor, QueryBuilder, Row, Sqlite, SqliteConnection,
    query::Query,
    sqlite::{SqliteArguments, SqliteRow},
};
use tokio::sync::OwnedMutexGuard;

use crate::{
    error::Context, file::File, keys, open::MIGRATIONS, rows, session::Session, transaction::Ending,
};

const LARGE_COMMIT_BYTES: u64 = 512 << 10;

/// The store's one writing connection. Unless it is released it is closed, which rolls back, so no
/// failure or cancellation can leave a transaction open.
pub(crate) struct Writing {
    pub(crate) connection: SqliteConnection,
    pub(crate) slot: OwnedMutexGuard<Option<SqliteConnection>>,
}

impl Writing {
    pub(crate) fn release(mut self) {
        *self.slot = Some(self.connection);
    }

    /// Releases it after a commit. After a large one, SQLite's thread then moves the WAL into the
    /// file while the next commit is being prepared, rather than within some later one.
    pub(crate) fn release_after(mut self, extensions: &[Extension]) {
        let entries = extensions.iter().flat_map(Extension::entries);
        if entries.map(|entry| entry.content_bytes()).sum::<u64>() >= LARGE_COMMIT_BYTES {
            // One poll queues it. Should it fail, the WAL only stays for SQLite's own checkpoint.
            let _ = self.connection.execute("PRAGMA wal_checkpoint(PASSIVE)").now_or_never();
        }
        self.release();
    }
}

impl Deref for Writing {
    type Target = SqliteConnection;

    fn deref(&self) -> &SqliteConnection {
        &self.connection
    }
}

impl DerefMut for Writing {
    fn deref_mut(&mut self) -> &mut SqliteConnection {
        &mut self.connection
    }
}

#[async_trait]
impl Ending for Writing {
    const LAST_STATEMENT: &str = "COMMIT";

    async fn end(self, extensions: &[Extension]) -> sqlx::Result<()> {
        self.release_after(extensions);
        Ok(())
    }
}

/// The schema's version, and the log that is written.
const STATE: &str = "(SELECT CAST(max(version) AS INTEGER) FROM sealog_schema),
    (SELECT name FROM sealog_logs WHERE written = 1)";

/// Takes the write lock with the statement `locking`, and reads the chains under it.
pub(crate) async fn lock(
    connection: &mut SqliteConnection,
    file: &File,
    locking: &str,
    origins: &[Origin],
) -> Result<Vec<Chain>> {
    let first = format!("{locking}; SELECT {STATE};");
    let found = rows::chain_rows(connection, &first, Some(origins)).await.of(file)?;
    // Another process may have moved the file on since it was opened.
    let is_as_opened = |state: &SqliteRow| {
        let log = rows::bytes(state, 1).unwrap_or_default();
        state.try_get(0).ok() == Some(MIGRATIONS.len() as i64)
            && file.log.get().is_none_or(|own| own.as_bytes() == log)
    };
    match found.split_first() {
        Some((state, chains)) if is_as_opened(state) => {
            chains.iter().map(rows::chain).collect::<sqlx::Result<_>>().of(file)
        }
        _ => {
            let message =
                format!("{file} has another schema or log than when it was opened; open it again");
            Err(Error::new(ErrorKind::Unsupported, message))
        }
    }
}

/// Statements take a power of two of rows, so that few need to be prepared.
const MAX_ROWS: usize = 128;
/// Fails, and so ends its trip, if the condition that follows holds.
const FAIL_IF: &str = "INSERT INTO sealog_schema SELECT NULL WHERE";

/// Writes the extensions and then runs the statement `last`. Unless the session `is_locked`, it
/// takes the lock in the same trip as the first rows, and fails with a broken constraint if the
/// file or a head is not as expected.
pub(crate) async fn write(
    session: &mut Session<impl DerefMut<Target = SqliteConnection> + Send>,
    extensions: &[Extension],
    is_locked: bool,
    last: &'static str,
) -> Result<()> {
    let file = &*session.file.clone();
    let (mut indexers, mut entries) = (Vec::new(), Vec::new());
    for (index, extension) in extensions.iter().enumerate() {
        let chain = match extension.key() {
            Some(chain) => chain,
            None => create_chain(&mut session.connection, extension).await.of(file)?,
        };
        indexers.push(Indexer::start(session, &file.open_blocks, chain, extension).await?);
        entries.extend(extension.entries().map(|entry| (index, entry)));
    }
    let heads: Vec<_> = indexers.iter().map(|indexer| (indexer.chain, indexer.extension)).collect();
    let unlocked_log = (!is_locked).then(|| file.log.get().map_or("", String::as_str));
    let mut trips =
        Trips { indexers, unlocked_log, entries: &entries, heads: &heads, last: Some(last) };
    let (mut next, mut written) = (trips.next()?, 0);
    while let Some((query, completed)) = next {
        let connection = &mut *session.connection;
        // SQLite's thread runs one trip while this one prepares the next.
        let (ran, prepared) = join(query.execute(&mut *connection), async { trips.next() }).await;
        written += ran.of(file)?.rows_affected();
        store_index(connection, completed).await.of(file)?;
        next = prepared?;
    }
    if written != (entries.len() + heads.len()) as u64 {
        let message = format!(
            "{file}: something in the database, such as a trigger, discards what is written"
        );
        return Err(Error::new(ErrorKind::Damaged, message));
    }
    file.check_in_place()?;
    trips.indexers.into_iter().for_each(|indexer| indexer.finish(&file.open_blocks));
    Ok(())
}

type Statement = Query<'static, Sqlite, SqliteArguments>;

/// What is left to write. A trip to SQLite's thread is costly, so each does all that it can.
struct Trips<'a> {
    indexers: Vec<Indexer<'a>>,
    /// Until the lock is taken, the log that must still be the written one.
    unlocked_log: Option<&'a str>,
    /// Each with the position of its indexer.
    entries: &'a [(usize, RawEntry<'a>)],
    heads: &'a [(u64, &'a Extension)],
    last: Option<&'static str>,
}

impl Trips<'_> {
    /// The next trip, and the rows of the index that are to be stored after it.
    fn next(&mut self) -> Result<Option<(Statement, Completed)>> {
        if self.last.is_none() {
            return Ok(None);
        }
        let (unlocked_log, entries) =
            (self.unlocked_log.take(), take_power_of_two(&mut self.entries));
        let heads = if self.entries.is_empty() { take_power_of_two(&mut self.heads) } else { &[] };
        let mut completed = Vec::new();
        entries.iter().for_each(|(index, entry)| self.indexers[*index].add(entry, &mut completed));

        let mut sql = String::new();
        if unlocked_log.is_some() {
            // The check is a write, so it waits for the lock. sqlx would count an earlier statement's
            // rows again for a `BEGIN IMMEDIATE`.
            sql.extend(["BEGIN; ", FAIL_IF, " (", STATE, ") IS NOT (?, ?);"]);
        }
        if !entries.is_empty() {
            sql += "INSERT INTO sealog_entries (key, id, hash, tree, sig, record, actor, data) ";
            sql += "VALUES (?,?,?,?,?,?,?,?)";
            sql += &",(?,?,?,?,?,?,?,?)".repeat(entries.len() - 1);
            sql += ";";
        }
        let update = "UPDATE sealog_chains SET size = ?, frontier = ?, checkpoint = ?
            WHERE id = ? AND origin = ? AND CAST(size AS INTEGER) = ? AND CAST(frontier AS BLOB) = ?;";
        sql += &[update, FAIL_IF, " changes() = 0;"].concat().repeat(heads.len());
        let is_last = self.entries.is_empty() && self.heads.is_empty() && completed.is_empty();
        sql.extend(self.last.take_if(|_| is_last));

        let mut query = sqlx::query(AssertSqlSafe(sql));
        if let Some(log) = unlocked_log {
            query = query.bind(MIGRATIONS.len() as i64).bind(log);
        }
        for (index, entry) in entries {
            let key = keys::key(self.indexers[*index].chain, entry.seq);
            query = bind_entry(query.bind(key), entry)?;
        }
        for (chain, extension) in heads {
            let (head, previous) = (extension.head(), extension.previous());
            query = query.bind(head.size() as i64).bind(head.frontier());
            query = query.bind(&*head.checkpoint(extension.origin())?).bind(*chain as i64);
            query = query.bind(extension.origin().as_str());
            query = query.bind(previous.size() as i64).bind(previous.frontier());
        }
        Ok(Some((query, completed)))
    }
}

fn take_power_of_two<'a, T>(items: &mut &'a [T]) -> &'a [T] {
    let count = items.len().min(MAX_ROWS).checked_ilog2().map_or(0, |power| 1 << power);
    items.split_off(..count).unwrap_or_default()
}

fn bind_entry(query: Statement, entry: &RawEntry<'_>) -> Result<Statement> {
    let text = |bytes| {
        str::from_utf8(bytes).map_err(|_| {
            Error::new(ErrorKind::InvalidInput, format!("entry {} is not UTF-8", entry.seq))
        })
    };
    let query = query.bind(text(entry.id)?).bind(entry.hash).bind(entry.tree);
    let rest = [entry.sig, Some(entry.record), entry.actor, entry.data];
    rest.into_iter().try_fold(query, |query, column| Ok(query.bind(column.map(text).transpose()?)))
}

async fn create_chain(
    connection: &mut SqliteConnection,
    extension: &Extension,
) -> sqlx::Result<u64> {
    // Past any stray entries too, which must not become part of the new chain.
    let insert = sqlx::query(
        "INSERT INTO sealog_chains (id, origin, size, frontier, checkpoint, base_size, base_hashes) VALUES (
            1 + max(0, ifnull((SELECT max(id) FROM sealog_chains), 0),
                       ifnull((SELECT max(key) FROM sealog_entries) >> 40, 0)),
            ?, 0, x'', '', ?, ?)",
    );
    let base = extension.base().cloned().unwrap_or_default();
    let insert = insert.bind(extension.origin().as_str()).bind(base.size() as i64);
    Ok(insert.bind(base.hashes()).execute(connection).await?.last_insert_rowid() as u64)
}

pub(crate) async fn store_index(
    connection: &mut SqliteConnection,
    completed: Completed,
) -> sqlx::Result<()> {
    if !completed.is_empty() {
        let mut insert = QueryBuilder::new("INSERT OR REPLACE INTO sealog_search (key, postings) ");
        insert.push_values(completed, |mut row, (chain, place, postings)| {
            row.push_bind(keys::of_place(chain, place)).push_bind(postings);
        });
        insert.build().persistent(false).execute(connection).await?;
    }
    Ok(())
}
