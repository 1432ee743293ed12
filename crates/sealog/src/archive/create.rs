//! Writes archives. A run that was cut short leaves a file, or a file and its manifest, and the
//! next one goes on from those.

use std::ops::Bound;

use sealog_archive::internal::{Packer, Vault, file_name};
use sealog_core::{
    Error, ErrorKind, Manifest, Origin, Result,
    internal::{ARCHIVED, Keeper, progress, sha256},
};

use super::{
    ArchiveReport, Archiving, concerns_all,
    verify::{read_back, require_as_good},
};

pub(crate) async fn create(keeper: Keeper<'_>, archiving: &Archiving) -> Result<ArchiveReport> {
    if keeper.writer.is_none() && !archiving.dry_run {
        return Err(Error::new(ErrorKind::ReadOnly, "the log was opened for reading only"));
    }
    let mut report = ArchiveReport::default();
    for origin in keeper.origins(&archiving.scope()).await? {
        let job = Job { keeper, archiving, vault: Vault(&archiving.place), origin: &origin };
        if let Err(error) = job.run(&mut report.archives).await {
            let ends = concerns_all(&error);
            report.problems.push(error);
            if ends {
                break;
            }
        }
    }
    Ok(report)
}

struct Job<'a> {
    keeper: Keeper<'a>,
    archiving: &'a Archiving,
    vault: Vault<'a>,
    origin: &'a Origin,
}

impl Job<'_> {
    async fn run(&self, made: &mut Vec<Manifest>) -> Result<()> {
        let archival = self.keeper.archival(self.origin).await?;
        let (start, end) = self.archiving.range.unwrap_or((Bound::Unbounded, Bound::Unbounded));
        let mut next = (*archival.held.start()).max(match start {
            Bound::Included(seq) => seq,
            Bound::Excluded(seq) => seq.saturating_add(1),
            Bound::Unbounded => 1,
        });
        let last = (*archival.held.end()).min(match end {
            Bound::Included(seq) => seq,
            Bound::Excluded(seq) => seq.saturating_sub(1),
            Bound::Unbounded => u64::MAX,
        });
        for (file, archive) in self.vault.list(Some(self.origin)).await? {
            let archive = archive?;
            if archive.to < next || archive.origin != *self.origin {
                continue;
            }
            self.write(next, last.min(archive.from - 1), made).await?;
            next = archive.to + 1;
            let digest = sha256(archive.as_str().as_bytes());
            let is_recorded = archival.recorded.iter().any(|(known, _)| known.manifest == digest);
            if !is_recorded && !self.archiving.dry_run {
                self.record(&file, archive, made).await?;
            }
        }
        self.write(next, last, made).await
    }

    /// Archives what is due of a range that has no archive yet.
    async fn write(&self, mut from: u64, to: u64, made: &mut Vec<Manifest>) -> Result<()> {
        let Archiving { place, months_back, range, by, label, dry_run, .. } = self.archiving;
        let months_back = range.is_none().then_some(*months_back);
        while from <= to {
            let mut packer = Packer::new()?;
            let exported =
                self.keeper.export_archive(self.origin, from..=to, months_back, &mut packer);
            let Some(archive) = exported.await? else { break };
            from = archive.to + 1;
            if *dry_run {
                made.push(archive);
                continue;
            }
            // First, so that an erasure names the place even if this run is cut short.
            let mark = progress(
                self.origin.clone(),
                ARCHIVED,
                &place.identity(),
                archive.to,
                archive.created,
            );
            self.keeper.store.set_marks(&[mark]).await?;
            let file = file_name(&archive);
            let packed = packer.finish()?;
            self.vault.add(&file, packed.clone()).await?;
            let stored = self.vault.read(&file).await?.unwrap_or_default();
            if stored != packed {
                // An earlier run has left it, or someone has planted it.
                require_as_good(
                    self.keeper,
                    &self.vault.show(&file),
                    &archive,
                    stored.clone(),
                    packed,
                )
                .await?;
            }
            let archive = self.keeper.sign_manifest(archive, &stored, by.clone(), label.clone())?;
            match read_back(self.keeper, &self.vault.show(&file), &archive, stored).await {
                // Another instance has archived and purged it in the meantime.
                Err(error) if error.kind() == ErrorKind::Pruned => continue,
                checked => checked?,
            }
            let kept = self.vault.add_manifest(&file, &archive).await?;
            if kept.as_str() == archive.as_str() {
                self.keeper.record_archive(&archive, &file).await?;
                made.push(archive);
            }
        }
        Ok(())
    }

    /// Takes on an archive whose manifest was written, but not its entry.
    async fn record(&self, file: &str, archive: Manifest, made: &mut Vec<Manifest>) -> Result<()> {
        let keys = self.keeper.own_keys().await?;
        if !keys.is_empty() && !keys.iter().any(|key| archive.is_signed_by(&**key)) {
            let message = format!("the manifest of {} is not this log's", self.vault.show(file));
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        let stored = self.vault.read_intact(file, &archive).await?;
        match read_back(self.keeper, &self.vault.show(file), &archive, stored).await {
            Err(error) if error.kind() == ErrorKind::Pruned => return Ok(()),
            checked => checked?,
        }
        self.keeper.record_archive(&archive, file).await?;
        made.push(archive);
        Ok(())
    }
}
