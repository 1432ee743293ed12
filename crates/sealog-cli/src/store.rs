//! Opens the log that the common flags name.

use std::path::Path;

use anyhow::{Result, bail};
use sealog::{AuditLog, Builder, SigningKey, SqliteStore};

use crate::args::Common;

pub fn path(common: &Common) -> Result<&Path> {
    let text = common.store.to_str().unwrap_or_default();
    if let Some(path) = text.strip_prefix("sqlite://").or_else(|| text.strip_prefix("sqlite:")) {
        return Ok(Path::new(path));
    }
    // Only the scheme is shown, since the rest may hold a password.
    if let Some((scheme, _)) = text.split_once("://") {
        bail!("--store takes the path of a SQLite file; this release has no {scheme}:// store");
    }
    Ok(&common.store)
}

pub fn name(common: &Common) -> String {
    common.store.display().to_string()
}

pub fn signing_key(common: &Common) -> Result<Option<SigningKey>> {
    let Some(file) = &common.signing_key else { return Ok(None) };
    let key = SigningKey::load(file)?;
    Ok(Some(common.key_name.as_ref().map_or(Ok(key.clone()), |name| key.named(name))?))
}

/// Creates the store if need be.
pub async fn for_writing(common: &Common) -> Result<Builder> {
    let builder = AuditLog::builder(SqliteStore::open(path(common)?).await?);
    Ok(common.log.iter().fold(builder, Builder::name))
}

/// Runs `read` on the log, and closes it whatever comes of that.
pub async fn reading<T>(
    common: &Common,
    read: impl AsyncFnOnce(&AuditLog) -> Result<T>,
) -> Result<T> {
    let builder = AuditLog::builder(SqliteStore::open_read_only(path(common)?).await?);
    let log = common.log.iter().fold(builder, Builder::name).open_read_only().await?;
    let outcome = read(&log).await;
    let closed = log.shutdown().await;
    outcome.and_then(|value| Ok(closed.map(|()| value)?))
}
