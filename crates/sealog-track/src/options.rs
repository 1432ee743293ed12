//! What a caller asks to have tracked, and the definition that this gives for a table.

use sealog_core::{Error, Redaction, Result};

use crate::definition::{Column, Definition, Form, Table, Treatment, VERSION};

/// Tables to track, and how.
///
/// A column applies to each of the tables that has it. Write `table.column` for only one of them.
/// A table that is tracked already keeps its options, and these add to them.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Track {
    pub(crate) tables: Vec<String>,
    excluded: Vec<String>,
    masked: Vec<String>,
    key: Vec<String>,
    tenant_column: Option<String>,
    subject_column: Option<String>,
    require_actor: bool,
    pub(crate) why: Why,
}

/// Tables to stop tracking.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Untrack {
    pub(crate) tables: Vec<String>,
    pub(crate) why: Why,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Why {
    by: Option<String>,
    reason: Option<String>,
}

impl Why {
    /// As the context of a row in the outbox.
    pub(crate) fn to_json(&self) -> String {
        serde_json::json!({ "actor": self.by, "reason": self.reason }).to_string()
    }
}

macro_rules! shared_setters {
    () => {
        /// These tables. On Postgres, a name may start with its schema.
        pub fn tables(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
            Self { tables: names.into_iter().map(Into::into).collect(), ..Self::default() }
        }

        /// One table.
        pub fn table(name: impl Into<String>) -> Self {
            Self::tables([name])
        }

        /// Says who asked for it.
        pub fn by(mut self, who: impl Into<String>) -> Self {
            self.why.by = Some(who.into());
            self
        }

        /// Says why.
        pub fn reason(mut self, reason: impl Into<String>) -> Self {
            self.why.reason = Some(reason.into());
            self
        }
    };
}

impl Untrack {
    shared_setters!();
}

impl Track {
    shared_setters!();

    /// Neither records nor verifies this column.
    pub fn exclude(mut self, column: impl Into<String>) -> Self {
        self.excluded.push(column.into());
        self
    }

    /// Records only that this column changed. A column that is named like a secret is masked anyway.
    pub fn mask(mut self, column: impl Into<String>) -> Self {
        self.masked.push(column.into());
        self
    }

    /// Identifies rows by this column, and any other that is named, in place of the primary key.
    /// The columns need a unique index.
    pub fn key_column(mut self, column: impl Into<String>) -> Self {
        self.key.push(column.into());
        self
    }

    /// Takes each entry's tenant from this column.
    pub fn tenant_column(mut self, column: impl Into<String>) -> Self {
        self.tenant_column = Some(column.into());
        self
    }

    /// Takes each entry's subject from this column, so that an erasure finds every entry of a person.
    pub fn subject_column(mut self, column: impl Into<String>) -> Self {
        self.subject_column = Some(column.into());
        self
    }

    /// Makes the database refuse a change whose transaction has named no actor.
    pub fn require_actor(mut self) -> Self {
        self.require_actor = true;
        self
    }

    /// A mistyped name must not leave a column unmasked.
    pub(crate) fn check_columns(&self, tables: &[Table]) -> Result<()> {
        let lists = self.excluded.iter().chain(&self.masked).chain(&self.key);
        let mut named = lists.chain(&self.tenant_column).chain(&self.subject_column);
        match named.find(|name| tables.iter().all(|table| column_named(table, name).is_none())) {
            Some(name) => Err(Error::invalid(format!("no such table has a column {name:?}"))),
            None => Ok(()),
        }
    }

    pub(crate) fn define(
        &self,
        table: &Table,
        earlier: Option<&Definition>,
        redaction: &Redaction,
    ) -> Result<Definition> {
        let named = |names: &[String]| -> Vec<String> {
            names.iter().filter_map(|name| column_named(table, name)).collect()
        };
        let (excluded, masked) = (named(&self.excluded), named(&self.masked));
        let treat = |column: &Column| {
            let is_secret = column.form != Form::Boolean && redaction.is_secret(&column.name);
            let default = if is_secret { Treatment::Masked } else { Treatment::Shown };
            let treatment = match earlier {
                _ if excluded.contains(&column.name) => Treatment::Excluded,
                _ if masked.contains(&column.name) => Treatment::Masked,
                Some(earlier) => inherited(earlier, table, column).max(default),
                None => default,
            };
            Column { treatment, ..column.clone() }
        };
        let chosen = |given: &Option<String>, kept: fn(&Definition) -> &Option<String>| {
            let kept = earlier.and_then(|earlier| Some((earlier, kept(earlier).as_ref()?)));
            let kept = kept.and_then(|(earlier, name)| earlier.present_name(name, table));
            named(given.as_slice()).pop().or(kept)
        };
        let definition = Definition {
            version: VERSION,
            table: table.name.clone(),
            oid: table.oid,
            columns: table.columns.iter().map(treat).collect(),
            key: choose_key(table, named(&self.key), earlier)?,
            tenant_column: chosen(&self.tenant_column, |earlier| &earlier.tenant_column),
            subject_column: chosen(&self.subject_column, |earlier| &earlier.subject_column),
            require_actor: self.require_actor || earlier.is_some_and(|one| one.require_actor),
            conflicts: table.conflicts.clone(),
        };
        require_shown(&definition).map(|()| definition)
    }
}

/// The column that a caller means, by its exact name if there is one.
fn column_named(table: &Table, given: &str) -> Option<String> {
    let unqualified = given.strip_prefix(&format!("{}.", table.name.shown()));
    let names = || table.columns.iter().map(|column| &column.name);
    [given].into_iter().chain(unqualified).find_map(|given| {
        let loosely = || names().find(|name| name.eq_ignore_ascii_case(given));
        names().find(|name| *name == given).or_else(loosely).cloned()
    })
}

/// A hidden column stays hidden under a new name. Where nothing says which column that is now, each
/// column with a new name may be.
fn inherited(earlier: &Definition, table: &Table, column: &Column) -> Treatment {
    let is_new_name = earlier.columns.iter().all(|old| old.name != column.name);
    let may_be = |old: &&Column| match earlier.keeps_positions_in(table) {
        _ if old.name == column.name => true,
        true => old.position == column.position,
        false => is_new_name && table.columns.iter().all(|now| now.name != old.name),
    };
    let treatments = earlier.columns.iter().filter(may_be).map(|old| old.treatment);
    treatments.max().unwrap_or(Treatment::Shown)
}

fn choose_key(
    table: &Table,
    given: Vec<String>,
    earlier: Option<&Definition>,
) -> Result<Vec<String>> {
    let is_unique = |key: &Vec<String>| {
        let mut unique = table.unique_keys.iter().chain([&table.primary_key]);
        unique.any(|columns| !columns.is_empty() && columns.iter().all(|name| key.contains(name)))
    };
    let kept = earlier.and_then(|earlier| {
        earlier.key.iter().map(|name| earlier.present_name(name, table)).collect()
    });
    let shown = table.name.shown();
    match kept.filter(is_unique).unwrap_or_else(|| table.primary_key.clone()) {
        _ if is_unique(&given) => Ok(given),
        _ if !given.is_empty() => Err(Error::invalid(format!(
            "{given:?} cannot be the key of {shown:?}; create a unique index on it first"
        ))),
        key if key.is_empty() => Err(Error::invalid(format!(
            "the table {shown:?} has no primary key; add one, or name columns that have a unique \
             index as its key (--key-column)"
        ))),
        key => Ok(key),
    }
}

fn require_shown(definition: &Definition) -> Result<()> {
    let Definition { key, tenant_column, subject_column, .. } = definition;
    let is_needed = |column: &&Column| {
        key.iter().chain(tenant_column).chain(subject_column).any(|name| *name == column.name)
    };
    let mut needed = definition.columns.iter().filter(is_needed);
    let Some(hidden) = needed.find(|column| column.treatment != Treatment::Shown) else {
        return Ok(());
    };
    Err(Error::invalid(format!(
        "the column {:?} of {:?} is excluded, masked or named like a secret, but entries show the \
         key, the tenant and the subject; choose another column, or list a harmless name under \
         allow_keys in the redaction settings",
        hidden.name,
        definition.table.shown()
    )))
}
