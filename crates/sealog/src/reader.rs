//! A handle that reads only what it is allowed, and can record that.

use std::sync::Arc;

use sealog_core::{Category, Classification, Event, Field, Outcome, Query, Result, internal};

use crate::{AuditLog, Entries};

/// What a [`Reader`] may see. It starts with nothing: tenants, categories and classifications must
/// each be allowed, and an empty list of them allows no entry.
#[derive(Clone, Debug)]
#[must_use]
pub struct Access {
    /// For each of `FIELDS`; `None` allows all.
    allowed: [Option<Vec<String>>; 3],
    reader: Option<String>,
}

const FIELDS: [Field; 3] = [Field::Tenant, Field::Category, Field::Classification];

impl Default for Access {
    fn default() -> Self {
        Self { allowed: FIELDS.map(|_| Some(Vec::new())), reader: None }
    }
}

impl Access {
    /// Allows nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    fn allow(mut self, index: usize, values: impl Iterator<Item = String>) -> Self {
        self.allowed[index] = Some(values.collect());
        self
    }

    fn allow_all(mut self, index: usize) -> Self {
        self.allowed[index] = None;
        self
    }

    /// Allows just these tenants.
    pub fn tenants(self, tenants: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(0, tenants.into_iter().map(Into::into))
    }

    /// Allows every tenant.
    pub fn all_tenants(self) -> Self {
        self.allow_all(0)
    }

    /// Allows just these categories, and so no entry that has none.
    pub fn categories(self, categories: impl IntoIterator<Item = Category>) -> Self {
        self.allow(1, categories.into_iter().map(|label| label.to_string()))
    }

    /// Allows every category, and entries that have none.
    pub fn all_categories(self) -> Self {
        self.allow_all(1)
    }

    /// Allows just these classifications, and so no entry that has none.
    pub fn classifications(
        self,
        classifications: impl IntoIterator<Item = Classification>,
    ) -> Self {
        self.allow(2, classifications.into_iter().map(|label| label.to_string()))
    }

    /// Allows every classification, and entries that have none.
    pub fn all_classifications(self) -> Self {
        self.allow_all(2)
    }

    /// Records each query as an `audit.query` entry of this actor, before it gives any row.
    pub fn recorded_as(mut self, actor: impl Into<String>) -> Self {
        self.reader = Some(actor.into());
        self
    }
}

/// A view of a log that is limited by an [`Access`], from [`AuditLog::reader`]. A query for more than
/// is allowed gives what is.
#[derive(Clone, Debug)]
pub struct Reader {
    log: AuditLog,
    access: Arc<Access>,
}

impl AuditLog {
    /// A handle that can only query, and only what is allowed.
    pub fn reader(&self, access: Access) -> Reader {
        Reader { log: self.clone(), access: access.into() }
    }
}

impl Reader {
    async fn admit(&self, query: Query) -> Result<Query> {
        let Access { allowed, reader } = &*self.access;
        let mut limits = FIELDS
            .into_iter()
            .zip(allowed)
            .filter_map(|(field, values)| Some((field, values.as_ref()?)));
        let narrowed = limits.try_fold(query.clone(), |query, (field, values)| {
            internal::narrow(query, field, values)
        });
        if let Some(reader) = reader {
            let outcome = if narrowed.is_some() { Outcome::Success } else { Outcome::Denied };
            let mut event = Event::new("audit.query")
                .actor(reader)
                .category(Category::Compliance)
                .outcome(outcome);
            // A query names the people whom it asks about.
            event = event
                .classification(Classification::Restricted)
                .details(internal::describe(&query));
            if let Some([tenant]) = allowed[0].as_deref() {
                event = event.tenant(tenant);
            }
            self.log.append(event.best_effort()).await?;
        }
        Ok(narrowed.unwrap_or_else(|| Query::new().limit(0)))
    }

    /// Streams the allowed entries that match.
    ///
    /// # Errors
    /// If the query is to be recorded, and cannot be.
    pub async fn query(&self, query: Query) -> Result<Entries> {
        Ok(self.log.query(self.admit(query).await?))
    }

    /// Counts them.
    ///
    /// # Errors
    /// As [`query`](Self::query), or if the store fails.
    pub async fn count(&self, query: Query) -> Result<u64> {
        self.log.count(self.admit(query).await?).await
    }
}
