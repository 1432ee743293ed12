//! Locks chains and stores extensions, over any link.

use std::collections::HashMap;

use sealog_core::{
    Clock, Error, ErrorKind, Result, SystemClock,
    internal::Indexer,
    store::{Base, Chain, Erasure, Extension, Lock, Locked, RawEntry, Transaction, async_trait},
};

use crate::{
    link::{Link, Param, Param::*},
    open::MIGRATIONS,
    session::{self, CHAIN_COLUMNS, Session, chain_number},
};

/// The entries of a commit, column by column.
#[derive(Default)]
struct Columns<'a> {
    /// Chain, seq and `recorded`.
    numbers: [Vec<i64>; 3],
    /// Id, hash and tree.
    bytes: [Vec<&'a [u8]>; 3],
    /// Signature, record, actor and data.
    texts: [Vec<Option<&'a str>>; 4],
}

impl<'a> Columns<'a> {
    fn push(&mut self, chain: i64, entry: RawEntry<'a>) -> Result<()> {
        let recorded = entry.recorded().unwrap_or_else(|| SystemClock.now()).unix_micros();
        self.numbers
            .iter_mut()
            .zip([chain, entry.seq as i64, recorded])
            .for_each(|(list, value)| list.push(value));
        self.bytes
            .iter_mut()
            .zip([entry.id, entry.hash, entry.tree])
            .for_each(|(list, value)| list.push(value));
        for (list, value) in
            self.texts.iter_mut().zip([entry.sig, Some(entry.record), entry.actor, entry.data])
        {
            let not_text = |_| {
                Error::new(ErrorKind::InvalidInput, format!("entry {} is not UTF-8", entry.seq))
            };
            list.push(value.map(str::from_utf8).transpose().map_err(not_text)?);
        }
        Ok(())
    }
}

impl<L: Link> Session<L> {
    /// The schema's version and the log, as `sealog_expect` takes them.
    fn expected(store: &crate::Shared) -> [Param<'_>; 2] {
        [Int(MIGRATIONS.len() as i64), Text(store.log.get().map_or("", String::as_str))]
    }

    /// The argument for the schema's version. An older schema is written in the same way, and may be
    /// migrated at any time.
    fn version_argument(store: &crate::Shared) -> String {
        match store.is_migrated() {
            true => "$1".into(),
            false => format!(
                "least($1, (SELECT pg_catalog.max(version) FROM {}.sealog_schema))",
                store.schema
            ),
        }
    }

    pub(crate) fn wait_ms(&self) -> i64 {
        self.store.lock_timeout.as_millis().clamp(1, i32::MAX as u128) as i64
    }

    pub(crate) async fn lock<'a>(mut self, lock: &Lock<'_>) -> Result<Locked<'a>>
    where
        L: 'a,
    {
        if lock.whole_log {
            self.rows("SELECT {}.sealog_lock_log($1)", &[Int(self.wait_ms())]).await?;
        }
        let numbers: Vec<_> = lock.origins.iter().map(chain_number).collect();
        let origins: Vec<_> = lock.origins.iter().map(|origin| Some(origin.as_str())).collect();
        let (store, wait_ms) = (self.store.clone(), if lock.wait { self.wait_ms() } else { 0 });
        let params: Vec<_> = Self::expected(&store)
            .into_iter()
            .chain([Ints(&numbers), Texts(&origins), Int(wait_ms)])
            .collect();
        let (schema, version) = (&store.schema, Self::version_argument(&store));
        let sql =
            format!("SELECT {CHAIN_COLUMNS} FROM {schema}.sealog_lock({version}, $2, $3, $4, $5)");
        let rows = self.link.rows(&sql, &params).await.map_err(|fault| fault.of(&store.name))?;

        let held: HashMap<_, _> = rows.iter().map(|row| (row.number(0), row.text(1))).collect();
        let mut locked = Locked::new(self, rows.iter().filter_map(session::chain).collect());
        for (origin, number) in lock.origins.iter().zip(numbers) {
            match held.get(&Some(number as u64)) {
                Some(found) if found == origin.as_str() => {}
                None if !lock.wait => locked.busy.push(origin.clone()),
                _ => {
                    let message = format!(
                        "{}: the number of {origin} is another chain's; verify the log",
                        store.name
                    );
                    return Err(Error::new(ErrorKind::Damaged, message));
                }
            }
        }
        Ok(locked)
    }

    /// Runs `sealog_append`, which ends a transaction of the store's own.
    pub(crate) async fn append(&mut self, extensions: &[Extension]) -> Result<bool> {
        let store = self.store.clone();
        let (mut entries, mut completed, mut indexers) =
            (Columns::default(), Vec::new(), Vec::new());
        for extension in extensions {
            let chain = chain_number(extension.origin());
            if let Some(base) = extension.base() {
                let edge = [Int(chain), Int(base.size() as i64), Bytes(&[base.hashes()])];
                self.rows("SELECT {}.sealog_start_at($1, $2, ($3)[1])", &edge).await?;
            }
            let mut indexer =
                Indexer::start(self, &store.open_blocks, chain as u64, extension).await?;
            indexer.is_in_first_schema = !store.is_migrated();
            for entry in extension.entries() {
                indexer.add(&entry, &mut completed);
                entries.push(chain, entry)?;
            }
            indexers.push(indexer);
        }
        let chains: Vec<_> = indexers.iter().map(|indexer| indexer.chain as i64).collect();
        let [(old_sizes, old_frontiers), (sizes, frontiers)] =
            [Extension::previous, Extension::head].map(|edge| -> (Vec<_>, Vec<_>) {
                extensions
                    .iter()
                    .map(edge)
                    .map(|head| (head.size() as i64, head.frontier()))
                    .unzip()
            });
        let notes =
            extensions.iter().map(|extension| extension.head().checkpoint(extension.origin()));
        let notes = notes.collect::<Result<Vec<_>>>()?;
        let notes: Vec<_> = notes.iter().map(|note| Some(&**note)).collect();
        let (search_chains, places): (Vec<_>, Vec<_>) =
            completed.iter().map(|(chain, place, _)| (*chain as i64, *place as i64)).unzip();
        let postings: Vec<_> = completed.iter().map(|(.., postings)| postings.as_slice()).collect();
        // A caller's transaction could hold the locks that making them takes for long.
        let latest = entries.numbers[2].last().filter(|_| !self.link.is_joined());
        let wants_partitions = latest.is_some_and(|recorded| store.partitions.are_due(*recorded));
        let last_recorded = entries.numbers[2].last().copied();
        if last_recorded.is_some_and(|recorded| store.partitions.may_be_attached(recorded)) {
            // Postgres fails an insert that has chosen the default partition while another commit
            // attaches the row's own. This waits for such a commit, and keeps a later one out.
            self.rows("SELECT FROM {}.sealog_entries LIMIT 0", &[]).await?;
        }

        let mut params = Vec::from(Self::expected(&store));
        params.extend([Int(self.wait_ms()), Int(wants_partitions.into()), Ints(&chains)]);
        params.extend([
            Ints(&old_sizes),
            Bytes(&old_frontiers),
            Ints(&sizes),
            Bytes(&frontiers),
            Texts(&notes),
        ]);
        params.extend(entries.numbers.iter().map(|list| Ints(list)));
        params.extend(entries.bytes.iter().map(|list| Bytes(list)));
        params.extend(entries.texts.iter().map(|list| Texts(list)));
        params.extend([Ints(&search_chains), Ints(&places), Bytes(&postings)]);
        let numbered: Vec<_> = (2..=params.len()).map(|number| format!("${number}")).collect();
        let (version, numbered) = (Self::version_argument(&store), numbered.join(", "));
        let sql = format!("SELECT {}.sealog_append({version}, {numbered})", store.schema);
        let rows = self.link.last_rows(&sql, &params).await.map_err(|fault| fault.of(&store.name));
        let is_stored =
            rows.as_ref().is_ok_and(|rows| rows.first().is_some_and(|row| row.is_true(0)));
        if is_stored {
            indexers.into_iter().for_each(|indexer| indexer.finish(&store.open_blocks));
            last_recorded.into_iter().for_each(|recorded| store.partitions.note_stored(recorded));
        } else if wants_partitions {
            store.partitions.make_due();
        }
        rows.map(|_| is_stored)
    }
}

#[async_trait]
impl<L: Link> Transaction for Session<L> {
    async fn add_handover(&mut self, log: &str, text: &str) -> Result<()> {
        self.rows("SELECT {}.sealog_add_handover($1, $2)", &[Text(log), Text(text)]).await.map(drop)
    }

    async fn add_copy(&mut self, name: &str) -> Result<()> {
        self.rows("SELECT {}.sealog_add_copy($1)", &[Text(name)]).await.map(drop)
    }

    async fn start_log(&mut self, name: &str) -> Result<()> {
        if self.store.log.get().is_some() {
            let store = &self.store.name;
            let message = format!("{store} has been writing the earlier log; open it again");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        self.rows("SELECT {}.sealog_start_log($1)", &[Text(name)]).await.map(drop)
    }

    async fn prune(&mut self, chain: &Chain, base: &Base) -> Result<()> {
        self.remove_oldest(chain.key, base).await
    }

    async fn erase(&mut self, chain: &Chain, erasure: &Erasure) -> Result<()> {
        self.remove_parts(chain.key, erasure).await
    }

    async fn commit(mut self: Box<Self>, extensions: &[Extension]) -> Result<()> {
        if extensions.is_empty() {
            // An entry that a retry found may not have reached a synchronous standby yet. Taking
            // the locks wrote to the WAL, so committing them waits until it has.
            let ended = self.link.last_rows("SELECT", &[]).await;
            return ended.map(drop).map_err(|fault| fault.of(&self.store.name));
        } else if self.append(extensions).await? {
            return Ok(());
        }
        let message = format!(
            "{}: sealog_ids holds ids that their chain's entries and head do not account for",
            self.store.name
        );
        Err(Error::new(ErrorKind::Damaged, message))
    }
}
