//! Prunes what is safe in archives.

use sealog_archive::internal::Vault;
use sealog_core::{
    Error, ErrorKind, Origin, Prune, PruneReport, Result, Retention,
    internal::{Due, Maintenance, Pruning},
};

use super::{Archiving, concerns_all, read_back::read_back};

pub(crate) async fn purge(
    maintenance: &Maintenance<'_>,
    archiving: &Archiving,
    retention: Option<Retention>,
) -> Result<PruneReport> {
    let has_retention = retention.is_some();
    let mut prune = Prune::from(retention.unwrap_or_default()).reason("archived");
    prune = archiving.scope().into_iter().fold(prune, Prune::tenant);
    prune = archiving.by.iter().fold(prune, Prune::by);
    let (mut pruning, chains) =
        maintenance.pruning(if archiving.dry_run { prune.dry_run() } else { prune }).await?;
    for (origin, due) in chains {
        let mut due = if has_retention { due } else { Due::ALL };
        let check = || safe_through(maintenance, archiving, &pruning, &origin, due);
        let (safe, outcome) = match check().await {
            // An archive may have expired, or been replaced, since its record was read.
            (_, Err(error)) if error.kind() == ErrorKind::Damaged => check().await,
            checked => checked,
        };
        due.at_most = due.at_most.min(safe);
        pruning.chain(&origin, due).await?;
        if let Err(error) = outcome {
            let concerns_all = concerns_all(&error);
            pruning.report.problems.push(error);
            if concerns_all {
                break;
            }
        }
    }
    Ok(pruning.finish().await)
}

/// The last entry before which all are in archives that have waited, and have just been verified;
/// and what kept it from being a later one.
async fn safe_through(
    maintenance: &Maintenance<'_>,
    archiving: &Archiving,
    pruning: &Pruning<'_>,
    origin: &Origin,
    due: Due,
) -> (u64, Result<()>) {
    let (vault, mut safe) = (Vault(&archiving.location), 0);
    let outcome = async {
        let Some(wait) = archiving.wait else { return Ok(()) };
        if !pruning.is_due(origin, None, due).await? {
            return Ok(());
        }
        let (archival, mut listed) = (maintenance.archival(origin).await?, None);
        let mut next = *archival.held.start();
        let has_waited = |recorded: sealog_core::Timestamp| {
            let micros = maintenance.now().unix_micros().saturating_sub(recorded.unix_micros());
            micros.max(0) as u128 >= wait.as_micros()
        };
        loop {
            let holding = archival
                .recorded
                .iter()
                .filter(|one| (one.archive.from..=one.archive.to).contains(&next));
            let ripe: Vec<_> =
                holding.filter(|one| has_waited(one.time)).map(|one| &one.archive).collect();
            if ripe.is_empty() || !pruning.is_due(origin, Some(next), due).await? {
                return Ok(());
            }
            let mut own = ripe.iter().filter(|one| vault.may_have(one.location));
            // Its time is up, so its entries need no copy any longer.
            if let Some(expired) =
                own.clone().find(|one| archival.has_expired(one.location, one.to))
            {
                (safe, next) = (expired.to, expired.to + 1);
                continue;
            }
            if listed.is_none() {
                listed = Some(vault.current_needing(Some(origin), next).await?);
            }
            let found = listed.iter().flatten().find_map(|(file, archive)| {
                let archive =
                    archive.as_ref().ok().filter(|one| (one.from..=one.to).contains(&next))?;
                ripe.iter().any(|one| one.manifest == archive.digest()).then_some((file, archive))
            });
            let Some((file, archive)) = found else {
                // An archive in another location is for that location's purge. The entries of one
                // that is known to be lost stay, until its expiry is recorded.
                return own.find(|one| !archival.is_known_lost(one)).map_or(Ok(()), |one| {
                    let message =
                        format!("the manifest of {} is missing or altered", vault.show(&one.file));
                    Err(Error::new(ErrorKind::Damaged, message))
                });
            };
            let stored = vault.read_intact(file, archive).await?;
            match read_back(maintenance, &vault.show(file), archive, stored).await {
                // Another instance has been quicker.
                Err(error) if error.kind() == ErrorKind::Pruned => {}
                checked => checked?,
            }
            (safe, next) = (archive.to, archive.to + 1);
        }
    };
    let outcome = outcome.await;
    (safe, outcome)
}
