//! Prunes and erases, inside a transaction that holds the write lock.

use sealog_core::{
    Result,
    internal::{without_oldest, without_parts},
    store::{Base, Erasure},
};
use sqlx::SqliteConnection;

use crate::{append::store_index, error::Context, keys, session::Session, transaction::Ending};

/// While `sealog_removing` has a row, the triggers let removals through. No commit ever has one.
async fn allow(connection: &mut SqliteConnection, is_allowed: bool) -> sqlx::Result<()> {
    let sql = match is_allowed {
        true => "INSERT INTO sealog_removing VALUES (1)",
        false => "DELETE FROM sealog_removing",
    };
    sqlx::query(sql).execute(connection).await.map(drop)
}

pub(crate) async fn prune(
    session: &mut Session<impl Ending>,
    chain: u64,
    base: &Base,
) -> Result<()> {
    let (changed, first_kept) = without_oldest(session, chain, base.size()).await?;
    let connection = &mut *session.connection;
    let pruned = async {
        allow(connection, true).await?;
        let remove = sqlx::query(
            "DELETE FROM sealog_entries WHERE key BETWEEN ?1 AND ?2;
             DELETE FROM sealog_search WHERE key BETWEEN ?1 AND ?3 | 1023
                AND (key & ~1023) + (key & 3) * 256 < ?3;
             UPDATE sealog_chains SET base_size = ?4, base_hashes = ?5 WHERE id = ?6",
        );
        let remove =
            [0, base.size(), first_kept].iter().fold(remove, |q, at| q.bind(keys::key(chain, *at)));
        remove
            .bind(base.size() as i64)
            .bind(base.hashes())
            .bind(chain as i64)
            .execute(&mut *connection)
            .await?;
        store_index(connection, changed).await?;
        allow(connection, false).await
    };
    pruned.await.of(&session.file)
}

pub(crate) async fn erase(
    session: &mut Session<impl Ending>,
    chain: u64,
    erasure: &Erasure,
) -> Result<()> {
    let changed = without_parts(session, chain, erasure).await?;
    let connection = &mut *session.connection;
    let erased = async {
        allow(connection, true).await?;
        let blank = sqlx::query(
            "UPDATE sealog_entries SET actor = NULL WHERE key IN (SELECT value FROM json_each(?1));
             UPDATE sealog_entries SET data = NULL WHERE key IN (SELECT value FROM json_each(?2))",
        );
        let list = |seqs: &[u64]| keys::list(seqs.iter().map(|seq| keys::key(chain, *seq)));
        blank
            .bind(list(&erasure.actor))
            .bind(list(&erasure.data))
            .execute(&mut *connection)
            .await?;
        store_index(connection, changed).await?;
        allow(connection, false).await
    };
    erased.await.of(&session.file)
}
