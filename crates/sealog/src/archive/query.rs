//! Archives with no store: listed, and queried as a store that can only be read.

use std::{
    io::{BufRead, Read as _},
    sync::{Arc, Mutex, PoisonError},
};

use sealog_archive::{
    Storage,
    internal::{Vault, unpack},
};
use sealog_core::{
    Count, CountBy, Error, ErrorKind, Manifest, Origin, Query, Result, Timestamp,
    internal::{Search, count_by, push_line},
    store::{
        Base, Chain, Head, Lock, Locked, Log, Lookup, Mark, Page, Read, Snapshot, Store,
        async_trait,
    },
};

use crate::{Entries, background::blocking};

/// No archive unpacks to more.
const MAX_EXPORT_BYTES: u64 = 128 << 20;

/// The archives in a location, as they were when it was opened. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Archives {
    location: Storage,
    listed: Arc<[(String, Manifest)]>,
}

impl Archives {
    /// Reads the manifests.
    ///
    /// # Errors
    /// If the location cannot be read, or a manifest is unreadable.
    pub async fn open(location: Storage) -> Result<Self> {
        let listed = Vault(&location).current(None).await?.into_iter();
        let listed = listed.map(|(file, archive)| Ok((file, archive?))).collect::<Result<_>>()?;
        Ok(Self { location, listed })
    }

    /// Each file's name below the location, and its manifest, by chain and then by entry.
    pub fn list(&self) -> impl Iterator<Item = (&str, &Manifest)> {
        self.listed.iter().map(|(file, archive)| (file.as_str(), archive))
    }

    /// Streams the archived entries that match. Each file is held against its manifest; only
    /// verifying shows that those are genuine.
    pub fn query(&self, query: Query) -> Entries {
        let (reader, query) = self.prepare(query);
        Entries::new(Ok(Search::new(reader, query)))
    }

    /// How many entries [`query`](Self::query) would give.
    ///
    /// # Errors
    /// If an archive cannot be read, or differs from its manifest.
    pub async fn count(&self, query: Query) -> Result<u64> {
        let (reader, query) = self.prepare(query);
        Search::new(reader, query).count().await
    }

    /// Counts them by groups, as [`AuditLog::count_by`](crate::AuditLog::count_by) does.
    ///
    /// # Errors
    /// As [`count`](Self::count).
    pub async fn count_by(&self, query: Query, by: impl Into<CountBy>) -> Result<Vec<Count>> {
        let (reader, query) = self.prepare(query);
        count_by(&*reader, &query, &by.into()).await
    }

    fn prepare(&self, query: Query) -> (Arc<dyn Store>, Query) {
        // Without any filter, a search takes the numbers to have no gaps.
        let earliest = Timestamp::from_unix_micros(i64::MIN);
        let query = if query.has_filters() { query } else { query.since(earliest) };
        (Arc::new(Reader { archives: self.clone(), open: Arc::default() }), query)
    }
}

/// The entries of the file that was read last, with its position in the list.
type Open = Option<(usize, Arc<Page>)>;

#[derive(Clone)]
struct Reader {
    archives: Archives,
    open: Arc<Mutex<Open>>,
}

impl Reader {
    async fn entries(&self, index: usize) -> Result<Arc<Page>> {
        let slot = || self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let open = slot().take().filter(|(at, _)| *at == index);
        let page = match open {
            Some((_, page)) => page,
            None => {
                let (file, archive) = &self.archives.listed[index];
                let bytes = Vault(&self.archives.location).read_intact(file, archive).await?;
                Arc::new(blocking(move || entries_in(&bytes)).await?)
            }
        };
        *slot() = Some((index, page.clone()));
        Ok(page)
    }
}

pub(super) fn entries_in(file: &[u8]) -> Result<Page> {
    let (mut export, mut line, mut page) =
        (unpack(file)?.take(MAX_EXPORT_BYTES), String::new(), Page::default());
    while export.read_line(&mut line)? > 0 {
        push_line(&mut page, line.trim_end());
        line.clear();
    }
    if export.limit() == 0 {
        return Err(Error::new(
            ErrorKind::Damaged,
            "an archive unpacks to more than any archive does",
        ));
    }
    Ok(page)
}

fn read_only<T>() -> Result<T> {
    Err(Error::new(ErrorKind::ReadOnly, "archives can only be read"))
}

#[async_trait]
impl Store for Reader {
    async fn register(&self, _: &str) -> Result<String> {
        read_only()
    }

    async fn begin(&self, _: &Lock<'_>) -> Result<Locked<'static>> {
        read_only()
    }

    async fn replace_mark(&self, mark: &Mark, _: &str) -> Result<bool> {
        self.set_marks(std::slice::from_ref(mark)).await.map(|()| false)
    }

    async fn set_marks(&self, _: &[Mark]) -> Result<()> {
        read_only()
    }

    async fn snapshot(&self) -> Result<Box<dyn Snapshot>> {
        Ok(Box::new(self.clone()))
    }
}

#[async_trait]
impl Snapshot for Reader {
    async fn logs(&mut self) -> Result<Vec<Log>> {
        let names: std::collections::BTreeSet<_> =
            self.archives.list().map(|(_, a)| a.origin.log()).collect();
        Ok(names.into_iter().map(|name| Log::new(name, false, "")).collect())
    }

    async fn chains(&mut self, origins: Option<&[Origin]>) -> Result<Vec<Chain>> {
        let (mut chains, mut first) = (Vec::new(), 0);
        for run in self.archives.listed.chunk_by(|a, b| a.1.origin == b.1.origin) {
            let (origin, last) =
                (&run[0].1.origin, run.iter().map(|(_, archive)| archive.to).max());
            if origins.is_none_or(|origins| origins.contains(origin)) {
                let head = Head::new(last.unwrap_or(0), Vec::new(), "");
                chains.push(Chain::new(origin.clone(), first, head, Base::default()));
            }
            first += run.len() as u64;
        }
        Ok(chains)
    }

    async fn read(&mut self, chain: &Chain, read: &Read<'_>) -> Result<Page> {
        let may_match = |(_, (_, archive)): &(usize, &(String, Manifest))| {
            let (earliest, latest) = (archive.times.0.unix_micros(), archive.times.1.unix_micros());
            archive.to >= *read.seqs.start()
                && archive.from <= *read.seqs.end()
                && read.filter.times().is_none_or(|t| *t.start() <= latest && earliest <= *t.end())
        };
        let own = self.archives.listed.iter().enumerate().skip(chain.key as usize);
        let own = own.take_while(|(_, (_, archive))| archive.origin == chain.origin);
        let mut files: Vec<_> = own.filter(may_match).map(|(index, _)| index).collect();
        if read.descending {
            files.reverse();
        }
        let mut page = Page::default();
        for index in files {
            let entries = self.entries(index).await?;
            let wanted = entries.iter().filter(|entry| read.seqs.contains(&entry.seq));
            match read.descending {
                true => wanted.rev().take(1024).for_each(|entry| page.push(entry)),
                false => wanted.take(1024).for_each(|entry| page.push(entry)),
            }
            if !page.is_empty() {
                break;
            }
        }
        Ok(page)
    }

    async fn look_up(&mut self, _: &[Lookup<'_>]) -> Result<Vec<Page>> {
        Err(Error::new(ErrorKind::Unsupported, "archives are read in order"))
    }

    async fn marks(&mut self, _: Option<&Origin>, _: &str) -> Result<Vec<Mark>> {
        Ok(Vec::new())
    }
}
