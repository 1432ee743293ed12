//! Turns settings into a builder.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use sealog_core::{Result, Verify};

use super::{Settings, invalid, needs, text};
use crate::{AuditLog, Batching, Builder, Monitor};

impl Settings {
    /// Opens the store and the log.
    ///
    /// # Errors
    /// As [`builder`](Self::builder) and [`Builder::open`].
    pub async fn open(&self) -> Result<AuditLog> {
        self.builder().await?.open().await
    }

    /// Opens the store, and gives its builder with these settings, for what needs code.
    ///
    /// # Errors
    /// If no store is named or it cannot be opened, and as [`apply`](Self::apply).
    pub async fn builder(&self) -> Result<Builder> {
        let store =
            self.store.as_deref().ok_or_else(|| invalid("the settings name no store"))?.trim();
        let (scheme, rest) = store.split_once(':').unwrap_or(("", store));
        let builder: Result<Builder> = match scheme {
            #[cfg(feature = "ring")]
            "memory" => Ok(AuditLog::builder(crate::RingStore::new())),
            #[cfg(feature = "journal")]
            "journal" => crate::Journal::new(self.locate(rest))
                .open(crate::RingStore::new())
                .await
                .map(AuditLog::builder),
            #[cfg(feature = "postgres")]
            "postgres" | "postgresql" => {
                crate::PostgresStore::open(store).await.map(AuditLog::builder)
            }
            _ if scheme == "memory" => Err(needs("ring")),
            _ if scheme == "journal" || scheme.starts_with("postgres") => {
                Err(needs(scheme.trim_end_matches("ql")))
            }
            _ if rest.starts_with("//") && scheme != "sqlite" || store.contains("password=") => {
                Err(invalid(
                    "the store is a SQLite file, a postgres:// URL, journal:PATH or memory:",
                ))
            }
            #[cfg(feature = "sqlite")]
            _ => {
                let path = if scheme == "sqlite" { rest.trim_start_matches("//") } else { store };
                crate::SqliteStore::open(self.locate(path)).await.map(AuditLog::builder)
            }
            #[cfg(not(feature = "sqlite"))]
            _ => Err(needs("sqlite")),
        };
        self.apply(builder?).await
    }

    /// Sets all but the store on a builder. What the settings leave out stays as it is there.
    ///
    /// # Errors
    /// If a file cannot be read, a destination is wrong, or a feature is off.
    pub async fn apply(&self, mut builder: Builder) -> Result<Builder> {
        builder = self.name.iter().fold(builder, Builder::name);
        builder = self.redaction.iter().map(Into::into).fold(builder, Builder::redaction);
        #[cfg(feature = "signing")]
        {
            builder = self.key(&self.signing_key)?.into_iter().fold(builder, Builder::signer);
            builder =
                self.key(&self.next_signing_key)?.into_iter().fold(builder, Builder::next_signer);
        }
        for (is_set, is_on, feature) in [
            (
                self.signing_key.is_some() || self.next_signing_key.is_some(),
                cfg!(feature = "signing"),
                "signing",
            ),
            (self.archive.is_some(), cfg!(feature = "archive"), "archive"),
            (self.publish.is_some(), cfg!(feature = "publish"), "publish"),
            (
                self.drain.is_some(),
                cfg!(any(feature = "postgres", feature = "sqlite")),
                "postgres` or `sqlite",
            ),
        ] {
            if is_set && !is_on {
                return Err(needs(feature));
            }
        }
        builder = if self.sign_entries { builder.sign_entries() } else { builder };
        builder = self
            .max_event_size
            .iter()
            .fold(builder, |log, size| log.max_event_bytes(size.0 as usize));
        builder = self.sweep_every.iter().fold(builder, |log, span| log.sweep_every(span.0));
        builder = self.retention.iter().fold(builder, |log, table| log.retention(table.into()));
        if let Some(table) = &self.batching {
            let batching = table.max_events.into_iter().fold(Batching::new(), Batching::max_events);
            builder = builder
                .batched(table.max_wait.iter().fold(batching, |all, span| all.max_wait(span.0)));
        }
        if let Some(table) = &self.monitor {
            let mut monitor =
                table.every.iter().fold(Monitor::new(|_| {}), |all, span| all.every(span.0));
            monitor =
                table.full_pass_every.iter().fold(monitor, |all, span| all.full_pass_every(span.0));
            let options = if table.accept_acknowledged {
                Verify::new().accept_acknowledged()
            } else {
                Verify::new()
            };
            builder = builder.monitor(monitor.verify_with(options));
        }
        #[cfg(any(feature = "postgres", feature = "sqlite"))]
        if let Some(table) = &self.drain {
            builder =
                builder.drain_every(table.every.map_or(Duration::from_secs(1), |span| span.0));
        }
        #[cfg(feature = "archive")]
        {
            builder = self.archiving()?.into_iter().fold(builder, Builder::archiving);
        }
        #[cfg(feature = "publish")]
        {
            builder = self.publication()?.into_iter().fold(builder, Builder::publish);
        }
        for table in &self.forward {
            builder = builder.forward(self.destination(table).await?);
        }
        Ok(builder)
    }

    #[cfg(feature = "signing")]
    pub(super) fn key(&self, file: &Option<PathBuf>) -> Result<Option<crate::SigningKey>> {
        let Some(file) = file else { return Ok(None) };
        let key = crate::SigningKey::load(self.locate(file))?;
        self.key_name.iter().try_fold(key, |key, name| key.named(name)).map(Some)
    }

    /// A verifier key, or the one in a file.
    #[cfg(feature = "signing")]
    pub(super) fn public_key(&self, given: &str) -> Result<crate::PublicKey> {
        given.parse().or_else(|_| {
            let text = text::read(&self.locate(given))?;
            let name = self.key_name.iter().filter(|_| text.contains("-----BEGIN"));
            name.into_iter()
                .try_fold(text.parse::<crate::PublicKey>()?, |key, name| key.named(name))
        })
    }

    /// The archiving that `[archive]` describes, or `None` if there is no such table.
    ///
    /// # Errors
    /// If its location is malformed or needs a feature that is off, or if its keys contradict.
    #[cfg(feature = "archive")]
    pub fn archiving(&self) -> Result<Option<crate::Archiving>> {
        use crate::{Archiving, Storage};
        let Some(table) = &self.archive else { return Ok(None) };
        let mut archiving = Archiving::to(Storage::new(self.locate(&table.to))?);
        archiving = table.months_back.into_iter().fold(archiving, Archiving::months_back);
        archiving = table.purge_after.iter().fold(archiving, |all, span| all.purge_after(span.0));
        archiving = table.by.iter().fold(archiving, Archiving::by);
        if table.keep_entries && table.purge_after.is_some() {
            return Err(invalid("[archive] takes keep_entries or purge_after, but not both"));
        } else if table.keep_entries {
            archiving = archiving.keep_entries();
        }
        Ok(Some(table.label.iter().fold(archiving, Archiving::label)))
    }

    /// The publication that `[publish]` describes, or `None` if there is no such table.
    ///
    /// # Errors
    /// If a location or witness is malformed, or needs a feature that is off.
    #[cfg(feature = "publish")]
    pub fn publication(&self) -> Result<Option<crate::Publication>> {
        let Some(table) = &self.publish else { return Ok(None) };
        let mut publication =
            table.every.iter().fold(crate::Publication::new(), |all, span| all.every(span.0));
        for place in &table.to {
            publication = publication.to(crate::Storage::new(self.locate(place))?);
        }
        #[cfg(all(feature = "witness", feature = "signing"))]
        for witness in &table.witnesses {
            publication = publication
                .witness(crate::Witness::new(&witness.url, self.public_key(&witness.key)?)?);
        }
        if !table.witnesses.is_empty() && !cfg!(all(feature = "witness", feature = "signing")) {
            return Err(needs("witness` and `signing"));
        }
        Ok(Some(publication))
    }
}
