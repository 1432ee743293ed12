//! The store's side of archiving: what goes into the next file, and the chain's record of it.

use std::{ops::RangeInclusive, sync::Arc};

use super::{
    Keeper, chain,
    manifest::{Manifest, sha256},
    require_valid,
};
use crate::{
    Checkpoint, Error, ErrorKind, Event, Export, Field, Hash, Json, Origin, Query, Result,
    Timestamp, Verifier,
    note::Signed,
    read::{
        self, Pages,
        exporter::{Sink, export_snapshot},
        tree,
    },
    store::{Chain, Filter, Snapshot},
    system::{self, Archived, System},
};

/// A month that is larger takes several files, so that each fits in memory.
const FILE_BYTES: u64 = 24 << 20;

/// Where the chain stands.
#[derive(Debug)]
pub struct Archival {
    /// The entries that the store holds.
    pub held: RangeInclusive<u64>,
    /// The archives that those record, each with when.
    pub recorded: Vec<(Archived, Timestamp)>,
}

impl Keeper<'_> {
    /// Reads where a chain stands.
    pub async fn archival(&self, origin: &Origin) -> Result<Archival> {
        self.must_keep_entries("archives")?;
        let mut snapshot = self.store.snapshot().await?;
        let chain = chain(&mut *snapshot, origin).await?;
        let (held, mut recorded) =
            (chain.base.size().saturating_add(1)..=chain.head.size(), Vec::new());
        let (mut pages, mut action) = (Pages::new(held.clone()), Filter::default());
        action.add(Field::Action, system::ARCHIVE);
        while let Some(page) = pages.next(&mut *snapshot, &chain, &action).await? {
            for (seq, fields) in
                page.iter().filter_map(|entry| Some((entry.seq, entry.fields().ok()?)))
            {
                if action.matches(&fields)
                    && let Some(System::Archive(archived)) =
                        System::parse(system::ARCHIVE, fields.record.system, seq)
                {
                    recorded.push((archived, fields.recorded()));
                }
            }
        }
        Ok(Archival { held, recorded })
    }

    /// Verifies and exports the first entries of a range, as many as belong in one file. With
    /// `months_back`, those are of one month that is at least so long ago.
    ///
    /// Gives their manifest, still without the file's size and digest.
    pub async fn export_archive(
        &self,
        origin: &Origin,
        seqs: RangeInclusive<u64>,
        months_back: Option<u32>,
        sink: &mut dyn Sink,
    ) -> Result<Option<Manifest>> {
        let mut snapshot = self.store.snapshot().await?;
        let chain = chain(&mut *snapshot, origin).await?;
        let last_month = months_back.map(|back| self.now().month() - i64::from(back));
        let Some(mut archive) =
            self.plan_archive(&mut *snapshot, &chain, &seqs, last_month, 0).await?
        else {
            return Ok(None);
        };
        // From 1, so that a lower edge which was moved shows.
        let from = if archive.from - 1 == chain.base.size() { 1 } else { archive.from };
        let mut report = self.verify(&mut *snapshot, origin, from..=archive.to).await?;
        // A lost entry that was acknowledged verifies only with its neighbours on both sides.
        if !report.is_valid()
            && let Some(longer) =
                self.plan_archive(&mut *snapshot, &chain, &seqs, last_month, archive.to + 3).await?
        {
            (report, archive) =
                (self.verify(&mut *snapshot, origin, from..=longer.to).await?, longer);
        }
        require_valid(&report, origin, "archived")?;
        let seqs = archive.from..=archive.to;
        archive.prev = tree::edge(&mut *snapshot, &chain, archive.from - 1).await?.1;
        let query = Query::new().log(origin.log()).tenant(origin.tenant()).range(seqs);
        archive.entries = export_snapshot(snapshot, Export::from(query), sink).await?;
        Ok(Some(archive))
    }

    async fn plan_archive(
        &self,
        snapshot: &mut dyn Snapshot,
        chain: &Chain,
        seqs: &RangeInclusive<u64>,
        last_month: Option<i64>,
        at_least: u64,
    ) -> Result<Option<Manifest>> {
        let (from, now) = (*seqs.start(), self.now());
        let mut archive = Manifest {
            origin: chain.origin.clone(),
            from,
            to: 0,
            entries: 0,
            prev: Hash::ZERO,
            hash: Hash::ZERO,
            recorded: (Timestamp::MAX, Timestamp::MIN),
            times: (Timestamp::MAX, Timestamp::MIN),
            bytes: 0,
            sha256: Hash::ZERO,
            created: now,
            by: None,
            label: None,
            note: String::new(),
        };
        // Another instance has archived and purged these.
        if from <= chain.base.size() {
            return Ok(None);
        }
        let widen =
            |span: &mut (Timestamp, Timestamp), time| *span = (span.0.min(time), span.1.max(time));
        // Without events, each archive's own entries would call for the next one for ever.
        let (mut bytes, mut has_events) = (0, last_month.is_none());
        let mut pages = Pages {
            limit: 16,
            ..Pages::new(from..=chain.head.size().min(at_least.max(*seqs.end())))
        };
        'file: while let Some(page) = pages.next(snapshot, chain, Filter::NONE).await? {
            pages.limit = 1024;
            for entry in page.iter() {
                if let Ok(fields) = entry.fields() {
                    let month = fields.recorded().month();
                    let starts_another =
                        has_events && archive.to > 0 && month > archive.recorded.1.month();
                    let is_full = bytes >= FILE_BYTES
                        || last_month.is_some_and(|last| month > last || starts_another);
                    if is_full && entry.seq > at_least {
                        break 'file;
                    }
                    let action = fields.get(Field::Action).unwrap_or_default();
                    has_events |= ![system::PRUNE, system::ARCHIVE].contains(&&*action);
                    widen(&mut archive.recorded, fields.recorded());
                    widen(&mut archive.times, fields.time());
                    (archive.to, archive.hash) =
                        (entry.seq, Hash::from_slice(entry.hash).unwrap_or(Hash::ZERO));
                }
                bytes += entry.content_bytes();
            }
        }
        // Before another archive, even such a run is needed to make the history whole.
        let fills_a_gap = archive.to == *seqs.end() && archive.to < chain.head.size();
        Ok((archive.to > 0 && (has_events || fills_a_gap || bytes >= FILE_BYTES))
            .then_some(archive))
    }

    /// Signs the manifest of a file with these bytes.
    pub fn sign_manifest(
        &self,
        archive: Manifest,
        file: &[u8],
        by: Option<String>,
        label: Option<String>,
    ) -> Result<Manifest> {
        let archive =
            Manifest { bytes: file.len() as u64, sha256: sha256(file), by, label, ..archive };
        archive.signed(self.writer()?.signer().as_deref())
    }

    /// The log's key and those before it, which may have signed an archive; none if it is unsigned.
    pub async fn own_keys(&self) -> Result<Vec<Arc<dyn Verifier>>> {
        let mut keys: Vec<_> = self.writer()?.own_key().into_iter().collect();
        for note in read::handovers(&mut *self.store.latest().await?).await?.iter().rev() {
            let is_heir = |key: &&Arc<dyn Verifier>| {
                note.new_key() == key.verifier_key() && note.note().signed(&***key) == Signed::Truly
            };
            let before = keys.last().filter(is_heir).and_then(|key| key.read_key(note.old_key()));
            keys.extend(before.map(Arc::from));
        }
        Ok(keys)
    }

    /// A checkpoint of the chain at this size, to hold an archive against.
    pub async fn checkpoint_at(&self, origin: &Origin, size: u64) -> Result<Checkpoint> {
        let mut snapshot = self.store.snapshot().await?;
        let chain = chain(&mut *snapshot, origin).await?;
        if size < chain.base.size() {
            return Err(Error::new(
                ErrorKind::Pruned,
                format!("{origin} has been pruned past {size}"),
            ));
        } else if size > chain.head.size() {
            let message = format!("{origin} ends before entry {size}, which an archive holds");
            return Err(Error::new(ErrorKind::Forked, message));
        }
        let root = tree::proven_edge(&mut *snapshot, &chain, size).await?.0.root();
        Checkpoint::write(origin, size, root, None)?.parse()
    }

    /// Records an archive in its chain, unless that has been done.
    pub async fn record_archive(&self, archive: &Manifest, file: &str) -> Result<()> {
        let manifest = sha256(archive.as_str().as_bytes()).to_string();
        let members = [
            ("from", system::number(archive.from)),
            ("to", system::number(archive.to)),
            ("until", Json::string(&archive.recorded.1.to_string())),
            ("file", Json::string(file)),
            ("manifest", Json::string(&manifest)),
        ];
        let event = system::event(system::ARCHIVE, &archive.origin.tenant(), members)?;
        let event =
            archive.by.iter().fold(event.id(format!("sealog-archive-{manifest}")), Event::actor);
        self.record(event, false).await.map(drop)
    }
}
