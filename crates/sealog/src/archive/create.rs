//! Writes archives. A run that was cut short leaves a file, or a file and its manifest, and the
//! next one goes on from those.

use sealog_archive::internal::{Packer, Vault};
use sealog_core::{
    Error, ErrorKind, Manifest, Origin, Result,
    internal::{ARCHIVED, ArchiveRecord, ClosedMonth, Maintenance, progress},
};
use sealog_format::ranges::RangeSet;
use sealog_verify::Seqs;

use super::{
    ArchiveReport, Archiving, concerns_all,
    read_back::{read_back, require_as_good},
};

pub(crate) async fn create(
    maintenance: &Maintenance<'_>,
    archiving: &Archiving,
) -> Result<ArchiveReport> {
    if maintenance.writer.is_none() && !archiving.dry_run {
        return Err(Error::new(ErrorKind::ReadOnly, "the log was opened for reading only"));
    }
    let closed = |(year, month)| ClosedMonth::new(year, month, maintenance.now());
    let month = archiving.month.map(closed).transpose()?;
    let mut report = ArchiveReport::default();
    for origin in maintenance.origins(&archiving.scope()).await? {
        // An entry's number is of the written log.
        if archiving.range.is_some() && maintenance.has_ended(&origin) {
            continue;
        }
        let job =
            Job { maintenance, archiving, vault: Vault(&archiving.location), origin: &origin };
        if let Err(error) = job.run(month, &mut report.archives).await {
            let concerns_all = concerns_all(&error);
            report.problems.push(error);
            if concerns_all {
                break;
            }
        }
    }
    Ok(report)
}

struct Job<'a> {
    maintenance: &'a Maintenance<'a>,
    archiving: &'a Archiving,
    vault: Vault<'a>,
    origin: &'a Origin,
}

impl Job<'_> {
    async fn run(&self, month: Option<ClosedMonth>, made: &mut Vec<Manifest>) -> Result<()> {
        let archival = self.maintenance.archival(self.origin).await?;
        let mut asked = self.archiving.range.map_or_else(Seqs::default, Seqs::new);
        if let Some(month) = month {
            let (from, to) = self.maintenance.entries_of(self.origin, month).await?.into_inner();
            asked = Seqs { from: asked.from.max(from), to: asked.to.min(to) };
        }
        let (mut next, last) =
            (asked.from.max(*archival.held.start()), asked.to.min(*archival.held.end()));
        let (mut listed, mut expired) = (Vec::new(), RangeSet::default());
        for (file, archive) in self.vault.current_needing(Some(self.origin), next).await? {
            let archive = archive?;
            // A restore has lost all the entries of such an archive, and a successor says so.
            let is_lost =
                self.maintenance.has_ended(self.origin) && archive.from > *archival.held.end();
            if archive.to >= next && archive.origin == *self.origin && !is_lost {
                listed.push((file, archive));
            }
        }
        // What has expired here is not archived again, although the store may still hold it.
        for ArchiveRecord { archive, .. } in &archival.recorded {
            if self.vault.may_have(archive.location)
                && archival.has_expired(archive.location, archive.to)
            {
                expired.insert(archive.from, archive.to);
            }
        }
        let due = |from, to| {
            RangeSet::of(from, last.min(to)).without(&expired).iter().collect::<Vec<_>>()
        };
        for (file, archive) in listed {
            for (from, to) in due(next, archive.from - 1) {
                self.write(from, to, made).await?;
            }
            next = archive.to + 1;
            let is_settled =
                archival.records(&archive) || archival.has_expired(archive.location, archive.to);
            if !is_settled && !self.archiving.dry_run {
                self.record(&file, archive, made).await?;
            }
        }
        for (from, to) in due(next, last) {
            self.write(from, to, made).await?;
        }
        Ok(())
    }

    /// Archives what is due of a range that has no archive yet.
    async fn write(&self, mut from: u64, to: u64, made: &mut Vec<Manifest>) -> Result<()> {
        let Archiving { location, months_back, range, by, label, dry_run, .. } = self.archiving;
        let months_back =
            (range.is_none() && self.archiving.month.is_none()).then_some(*months_back);
        while from <= to {
            let mut packer = Packer::new()?;
            let exported =
                self.maintenance.export_archive(self.origin, from..=to, months_back, &mut packer);
            let Some(mut archive) = exported.await? else { break };
            (archive.by, archive.label) = (by.clone(), label.clone());
            archive.location = Some(self.vault.location());
            from = archive.to + 1;
            if *dry_run {
                made.push(archive);
                continue;
            }
            // First, so that an erasure names the location even if this run is cut short.
            let mark = progress(
                self.origin.clone(),
                ARCHIVED,
                &location.identity(),
                archive.to,
                archive.created,
            );
            self.maintenance.store.set_marks(&[mark]).await?;
            let file = archive.file_name();
            let packed = packer.finish()?;
            self.vault.add(&file, packed.clone()).await?;
            let stored = self.vault.read(&file).await?.unwrap_or_default();
            if stored != packed {
                // An earlier run has left it, or someone has planted it.
                require_as_good(
                    self.maintenance,
                    &self.vault.show(&file),
                    &archive,
                    stored.clone(),
                    packed,
                )
                .await?;
            }
            let archive = self.maintenance.sign_manifest(archive, &stored)?;
            match read_back(self.maintenance, &self.vault.show(&file), &archive, stored).await {
                // Another instance has archived and purged it in the meantime.
                Err(error) if error.kind() == ErrorKind::Pruned => continue,
                checked => checked?,
            }
            let kept = self.vault.add_manifest(&file, &archive).await?;
            if kept.as_str() == archive.as_str() {
                self.maintenance.record_archive(&archive).await?;
                made.push(archive);
            }
        }
        Ok(())
    }

    /// Takes on an archive whose manifest was written, but not its entry.
    async fn record(&self, file: &str, archive: Manifest, made: &mut Vec<Manifest>) -> Result<()> {
        let keys = self.maintenance.own_keys().await?;
        let is_signed = keys.is_empty() || keys.iter().any(|key| archive.is_signed_by(&**key));
        if !is_signed || file != archive.file_name() {
            let message = format!("the manifest of {} is not this log's", self.vault.show(file));
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        let stored = self.vault.read_intact(file, &archive).await?;
        match read_back(self.maintenance, &self.vault.show(file), &archive, stored).await {
            Err(error) if error.kind() == ErrorKind::Pruned => return Ok(()),
            checked => checked?,
        }
        self.maintenance.record_archive(&archive).await?;
        made.push(archive);
        Ok(())
    }
}
