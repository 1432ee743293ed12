//! A handle that reads only what it is allowed, and can record that.

use std::sync::Arc;

use sealog_core::{
    Category, Classification, Count, CountBy, Error, ErrorKind, Event, Export, Field,
    InclusionProof, Outcome, Query, Result, internal,
};
use tokio::io::AsyncWrite;

use crate::{AuditLog, Entries};

/// What a [`Reader`] may see. It starts with nothing: tenants, categories and classifications must
/// each be allowed, and an empty list of them allows no entry. It can then be limited further, to
/// some actors or resources.
#[derive(Clone, Debug)]
#[must_use]
pub struct Access {
    /// For each of `FIELDS`; `None` allows all.
    allowed: [Option<Vec<String>>; 5],
    /// Each with its type; `None` allows all.
    resources: Option<Vec<(String, String)>>,
    reader: Option<String>,
}

const FIELDS: [Field; 5] =
    [Field::Tenant, Field::Category, Field::Classification, Field::ActorId, Field::ResourceType];

impl Default for Access {
    fn default() -> Self {
        let none = || Some(Vec::new());
        Self { allowed: [none(), none(), none(), None, None], resources: None, reader: None }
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

    /// Allows only what these actors did, and so no entry that has no actor.
    pub fn actors(self, actors: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(3, actors.into_iter().map(Into::into))
    }

    /// Allows only what was done to resources of these types.
    pub fn resource_types(self, types: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(4, types.into_iter().map(Into::into))
    }

    /// Allows only what was done to these resources, each given by its type and id.
    pub fn resources(
        mut self,
        resources: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        self.resources =
            Some(resources.into_iter().map(|(kind, id)| (kind.into(), id.into())).collect());
        self
    }

    /// Records each query, count and export as an `audit.query` entry of this actor, before it gives
    /// anything.
    pub fn recorded_as(mut self, actor: impl Into<String>) -> Self {
        self.reader = Some(actor.into());
        self
    }

    /// The tenants that are allowed; `None` for all.
    #[doc(hidden)]
    pub fn allowed_tenants(&self) -> Option<&[String]> {
        self.allowed[0].as_deref()
    }

    /// Whether it hides any entry of the tenants that it allows.
    #[doc(hidden)]
    pub fn is_narrowed(&self) -> bool {
        self.resources.is_some() || self.allowed[1..].iter().any(Option::is_some)
    }

    /// The actor under whose name reading is recorded.
    #[doc(hidden)]
    pub fn recorded_actor(&self) -> Option<&str> {
        self.reader.as_deref()
    }

    /// Whether the entry of an event that names its tenant would be allowed.
    #[doc(hidden)]
    pub fn allows(&self, event: &Event) -> bool {
        let has = |field, value: &String| event.get(field) == Some(value);
        let is_resource =
            |(kind, id): &(_, _)| has(Field::ResourceType, kind) && has(Field::ResourceId, id);
        let is_allowed = |(field, allowed): (Field, &Option<Vec<String>>)| {
            allowed.as_ref().is_none_or(|values| values.iter().any(|value| has(field, value)))
        };
        FIELDS.into_iter().zip(&self.allowed).all(is_allowed)
            && self.resources.as_ref().is_none_or(|resources| resources.iter().any(is_resource))
    }

    /// The query within what is allowed, unless it asks only for what is not.
    #[doc(hidden)]
    pub fn narrow(&self, query: Query) -> Option<Query> {
        let mut limits = FIELDS.into_iter().zip(&self.allowed);
        let query = limits.try_fold(query, |query, (field, allowed)| match allowed {
            Some(values) => internal::narrow(query, field, values),
            None => Some(query),
        })?;
        let Some(resources) = &self.resources else { return Some(query) };
        let ids: Vec<_> = resources.iter().map(|(_, id)| id.clone()).collect();
        let each =
            resources.iter().map(|(kind, id)| Query::new().resource_type(kind).resource_id(id));
        Some(internal::narrow(query, Field::ResourceId, &ids)?.any_of(each))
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
    /// A handle that can only read, and only what is allowed.
    pub fn reader(&self, access: Access) -> Reader {
        Reader { log: self.clone(), access: access.into() }
    }
}

impl Reader {
    /// Records the query if that is asked for, and narrows it. Gives `None` if nothing is left of it.
    #[doc(hidden)]
    pub async fn admit(&self, query: &Query) -> Result<Option<Query>> {
        let Access { allowed, reader, .. } = &*self.access;
        let narrowed = self.access.narrow(query.clone());
        if let Some(reader) = reader {
            let outcome = if narrowed.is_some() { Outcome::Success } else { Outcome::Denied };
            let mut event = Event::new("audit.query")
                .actor(reader)
                .category(Category::Compliance)
                .outcome(outcome);
            // A query names the people whom it asks about.
            event =
                event.classification(Classification::Restricted).details(internal::describe(query));
            if let Some([tenant]) = allowed[0].as_deref() {
                event = event.tenant(tenant);
            }
            self.log.append(event.best_effort()).await?;
        }
        Ok(narrowed)
    }

    /// Streams the allowed entries that match.
    ///
    /// # Errors
    /// If the query is to be recorded, and cannot be.
    pub async fn query(&self, query: Query) -> Result<Entries> {
        Ok(self.log.query(self.admit(&query).await?.unwrap_or_else(|| Query::new().limit(0))))
    }

    /// Counts them.
    ///
    /// # Errors
    /// As [`query`](Self::query), or if the store fails.
    pub async fn count(&self, query: Query) -> Result<u64> {
        let Some(query) = self.admit(&query).await? else { return Ok(0) };
        self.log.count(query).await
    }

    /// Counts them by groups, as [`AuditLog::count_by`] does.
    ///
    /// # Errors
    /// As [`count`](Self::count).
    pub async fn count_by(&self, query: Query, by: impl Into<CountBy>) -> Result<Vec<Count>> {
        let Some(query) = self.admit(&query).await? else { return Ok(Vec::new()) };
        self.log.count_by(query, by).await
    }

    /// Exports the allowed entries that match, as [`AuditLog::export`] does.
    ///
    /// If only tenants are limited, this is an ordinary export. Otherwise each entry carries its own
    /// proof, so verify the file as a [partial](crate::Verify::partial) one. It then also lacks those
    /// of the log's own entries that the reader may not see. So if it has an entry that was erased,
    /// verify it [without parts](crate::Verify::without_parts) too.
    ///
    /// # Errors
    /// As [`count`](Self::count), or if the output fails.
    pub async fn export(
        &self,
        what: impl Into<Export>,
        out: impl AsyncWrite + Send + Unpin,
    ) -> Result<u64> {
        let export = what.into();
        let query = self.admit(internal::query_of(&export)).await?;
        let Some((query, visible)) = query.zip(self.access.narrow(Query::new())) else {
            return Ok(0);
        };
        self.log.export(internal::confine_export(export, query, visible), out).await
    }

    /// Proves an allowed entry against its tenant's present checkpoint. This is not recorded.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) if there is no such entry or the reader may not see
    /// it, with the same message for both; or as [`AuditLog::prove`].
    pub async fn prove(&self, tenant: &str, seq: u64) -> Result<InclusionProof> {
        let query = Query::new().log(self.log.name()).tenant(tenant).range(seq..=seq).limit(1);
        match self.access.narrow(query) {
            Some(query) if self.log.count(query.clone()).await? > 0 => {
                self.log.prove_of(tenant, seq).await
            }
            _ => Err(Error::new(
                ErrorKind::InvalidInput,
                format!("there is no entry {seq} that this reader may see"),
            )),
        }
    }
}
