//! Prunes what is safe in archives.

use sealog_archive::internal::Vault;
use sealog_core::{
    Error, ErrorKind, Origin, Prune, PruneReport, Result, Retention,
    internal::{Due, Keeper, Pruning, sha256},
};

use super::{Archiving, concerns_all, verify::read_back};

pub(crate) async fn purge(
    keeper: Keeper<'_>,
    archiving: &Archiving,
    retention: Option<Retention>,
) -> Result<PruneReport> {
    let has_retention = retention.is_some();
    let mut prune = Prune::from(retention.unwrap_or_default()).reason("archived");
    prune = archiving.scope().into_iter().fold(prune, Prune::tenant);
    prune = archiving.by.iter().fold(prune, Prune::by);
    let (mut pruning, chains) =
        keeper.pruning(if archiving.dry_run { prune.dry_run() } else { prune }).await?;
    for (origin, due) in chains {
        let mut due = if has_retention { due } else { Due::ALL };
        let (safe, outcome) = safe_through(keeper, archiving, &pruning, &origin, due).await;
        due.at_most = due.at_most.min(safe);
        pruning.chain(&origin, due).await?;
        if let Err(error) = outcome {
            let ends = concerns_all(&error);
            pruning.report.problems.push(error);
            if ends {
                break;
            }
        }
    }
    Ok(pruning.finish().await)
}

/// The last entry before which all are in archives that have waited, and have just been verified;
/// and what kept it from being a later one.
async fn safe_through(
    keeper: Keeper<'_>,
    archiving: &Archiving,
    pruning: &Pruning<'_>,
    origin: &Origin,
    due: Due,
) -> (u64, Result<()>) {
    let (vault, mut safe) = (Vault(&archiving.place), 0);
    let outcome = async {
        let Some(wait) = archiving.wait else { return Ok(()) };
        if !pruning.is_due(origin, None, due).await? {
            return Ok(());
        }
        let (archival, mut listed) = (keeper.archival(origin).await?, None);
        let mut next = *archival.held.start();
        let has_waited = |recorded: sealog_core::Timestamp| {
            let micros = keeper.now().unix_micros().saturating_sub(recorded.unix_micros());
            micros.max(0) as u128 >= wait.as_micros()
        };
        loop {
            let holding =
                archival.recorded.iter().filter(|(one, _)| (one.from..=one.to).contains(&next));
            let ripe: Vec<_> =
                holding.filter(|(_, at)| has_waited(*at)).map(|(one, _)| one).collect();
            if ripe.is_empty() || !pruning.is_due(origin, Some(next), due).await? {
                return Ok(());
            }
            if listed.is_none() {
                listed = Some(vault.list(Some(origin)).await?);
            }
            let found = listed.iter().flatten().find_map(|(file, archive)| {
                let archive = archive.as_ref().ok()?;
                let digest = sha256(archive.as_str().as_bytes());
                ripe.iter().any(|one| one.manifest == digest).then_some((file, archive))
            });
            let (file, archive) =
                found.filter(|(_, one)| (one.from..=one.to).contains(&next)).ok_or_else(|| {
                    let file = vault.show(&ripe[0].file);
                    Error::new(
                        ErrorKind::Damaged,
                        format!("the manifest of {file} is missing or altered"),
                    )
                })?;
            let stored = vault.read_intact(file, archive).await?;
            match read_back(keeper, &vault.show(file), archive, stored).await {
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
