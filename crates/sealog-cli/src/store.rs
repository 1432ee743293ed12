//! Opens the log that the common flags name.

use std::{path::Path, sync::OnceLock};

use anyhow::{Result, anyhow, bail};
use sealog::{
    AuditLog, Builder, ErrorKind, PostgresOptions, PostgresStore, SigningKey, SqliteOptions,
    SqliteStore, store::Store,
};

use crate::{
    args::Common,
    terminal::{self, Unit},
};

pub enum Place<'a> {
    File(&'a Path),
    Postgres(&'a str),
}

impl<'a> Place<'a> {
    pub fn of(common: &'a Common) -> Result<Self> {
        let text = common.store.to_str().unwrap_or_default();
        if let Some(path) = text.strip_prefix("sqlite://").or_else(|| text.strip_prefix("sqlite:"))
        {
            return Ok(Self::File(Path::new(path)));
        }
        // The text is not shown, since it may hold a password.
        match text.trim().split_once("://") {
            Some(("postgres" | "postgresql", _)) => Ok(Self::Postgres(text)),
            None if !text.contains("password=") && !text.starts_with("postgres:") => {
                Ok(Self::File(&common.store))
            }
            _ => bail!("--store takes the path of a SQLite file, or a postgres:// URL"),
        }
    }

    pub fn file(&self) -> Option<&'a Path> {
        match *self {
            Self::File(path) => Some(path),
            Self::Postgres(_) => None,
        }
    }

    /// Whether opening it for writing would migrate it. That reports whatever fails here.
    pub async fn is_outdated(&self) -> bool {
        let is_migrated = async {
            match self {
                Self::File(path) => {
                    let store = SqliteStore::open_read_only(path).await?;
                    store.close().await.map(|()| store.is_migrated())
                }
                Self::Postgres(url) => {
                    PostgresStore::open_read_only(url).await?.is_migrated().await
                }
            }
        };
        is_migrated.await.is_ok_and(|is_migrated| !is_migrated)
    }

    /// Whether opening it for writing would create nothing.
    pub async fn exists(&self) -> Result<bool> {
        match self {
            Self::File(path) => Ok(path.exists()),
            Self::Postgres(url) => match PostgresStore::open_read_only(url).await {
                // A malformed URL ends up here too, and is reported when the store is opened.
                Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(false),
                opened => Ok(opened.map(|_| true)?),
            },
        }
    }
}

pub fn signing_key(common: &Common) -> Result<Option<SigningKey>> {
    let load = |file: &std::path::PathBuf| load_key(file, common.key_name.as_deref());
    common.signing_key.as_ref().map(load).transpose()
}

pub fn load_key(file: &Path, name: Option<&str>) -> Result<SigningKey> {
    let key = SigningKey::load(file)?;
    Ok(name.map_or(Ok(key.clone()), |name| key.named(name))?)
}

pub fn with_key_hint(error: sealog::Error, has_key: bool) -> anyhow::Error {
    match error.kind() {
        ErrorKind::Signing if !has_key => anyhow!("{error} (--signing-key FILE)"),
        _ => error.into(),
    }
}

/// The options for writing a file, which show the progress of a migration.
pub fn sqlite_options() -> SqliteOptions {
    let bar = OnceLock::new();
    SqliteOptions::new().on_migration(move |done, total| {
        let bar = bar.get_or_init(|| {
            let entries = terminal::counted(total, "entry", "entries");
            terminal::note(format_args!(
                "Migrating {entries} to this release's schema, which earlier releases cannot open."
            ));
            terminal::progress("Migrating", Unit::Entries, Some(total))
        });
        if done < total { bar.set_position(done) } else { bar.finish_and_clear() }
    })
}

/// What a store is opened for.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Reading,
    /// Writing that leaves an older schema as it is, since an earlier release may still use the store.
    Noting,
    Writing,
}

/// Gives the log's builder, and a name for the store that is safe to show.
pub async fn open(common: &Common, access: Access) -> Result<(Builder, String)> {
    let (read_only, migrate) = (access == Access::Reading, access == Access::Writing);
    let (builder, name) = match Place::of(common)? {
        Place::File(path) => {
            let store = sqlite_options().read_only(read_only).migrate(migrate).open(path).await?;
            (AuditLog::builder(store), path.display().to_string())
        }
        Place::Postgres(url) => {
            let store =
                PostgresOptions::new().read_only(read_only).migrate(migrate).open(url).await?;
            (AuditLog::builder(store.clone()), store.to_string())
        }
    };
    Ok((common.log.iter().fold(builder, Builder::name), name))
}

/// Runs `read` on the log, and closes it whatever comes of that.
pub async fn reading<T>(
    common: &Common,
    read: impl AsyncFnOnce(&AuditLog) -> Result<T>,
) -> Result<T> {
    let log = open(common, Access::Reading).await?.0.open_read_only().await?;
    closing(log, async |log| {
        if let Some(name) = &common.log {
            // Names the store's logs if this is not one of them.
            log.count(sealog::Query::new().log(name).limit(0)).await?;
        }
        read(log).await
    })
    .await
}

/// Like `reading`, but keeps notes such as cosignatures in the store, if this user may write it.
pub async fn noting<T>(
    common: &Common,
    read: impl AsyncFnOnce(&AuditLog) -> Result<T>,
) -> Result<T> {
    reading(common, async |_| Ok(())).await?;
    match open(common, Access::Noting).await {
        Ok((builder, _)) => closing(builder.open_read_only().await?, read).await,
        Err(_) => reading(common, read).await,
    }
}

/// The builder of a log that exists, with the signing key. Unlike `append`, it creates nothing.
pub async fn existing(common: &Common, access: Access) -> Result<Builder> {
    let key = signing_key(common)?;
    let name = reading(common, async |log| Ok(log.name().to_owned())).await?;
    if name.is_empty() {
        bail!("the store has no log yet");
    }
    Ok(key.into_iter().fold(with_limits(common, open(common, access).await?.0), Builder::signer))
}

/// Applies the settings that decide what becomes of the outbox's rows, which an erasure drains too.
pub fn with_limits(common: &Common, builder: Builder) -> Builder {
    let settings = &common.settings;
    let builder = settings.redaction.iter().map(Into::into).fold(builder, Builder::redaction);
    let builder = if settings.sign_entries && common.signing_key.is_some() {
        builder.sign_entries()
    } else {
        builder
    };
    settings.max_event_size.iter().fold(builder, |log, size| log.max_event_bytes(size.0 as usize))
}

/// Runs `write` on a log that exists, and closes it whatever comes of that.
pub async fn writing<T>(
    common: &Common,
    write: impl AsyncFnOnce(&AuditLog) -> Result<T>,
) -> Result<T> {
    if Place::of(common)?.is_outdated().await {
        // A wrong key must not lock the earlier release out.
        with_key(common, Access::Noting, async |_| Ok(())).await?;
    }
    with_key(common, Access::Writing, write).await
}

/// Like `writing`, for work that needs the signing key but may need less access.
pub async fn with_key<T>(
    common: &Common,
    access: Access,
    work: impl AsyncFnOnce(&AuditLog) -> Result<T>,
) -> Result<T> {
    let opened = existing(common, access).await?.open().await;
    closing(opened.map_err(|error| with_key_hint(error, common.signing_key.is_some()))?, work).await
}

pub async fn closing<T>(
    log: AuditLog,
    work: impl AsyncFnOnce(&AuditLog) -> Result<T>,
) -> Result<T> {
    let outcome = work(&log).await;
    let closed = log.shutdown().await;
    outcome.and_then(|value| Ok(closed.map(|()| value)?))
}
