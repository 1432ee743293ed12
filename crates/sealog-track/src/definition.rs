//! What is recorded of a table. The database keeps this as JSON, and the log keeps its digest.

use sealog_core::{Error, ErrorKind, Result, report::TrackedTable};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::cell::hex;

/// A verification compares triggers with those that their definition gives. So a release that
/// changes the text of a trigger or a function must raise this, and keep the earlier text.
pub(crate) const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TableName {
    /// Only Postgres has one.
    pub(crate) schema: Option<String>,
    pub(crate) name: String,
}

impl TableName {
    /// The name in entries and messages.
    pub(crate) fn shown(&self) -> String {
        match self.schema.as_deref() {
            None | Some("public") => self.name.clone(),
            Some(schema) => format!("{schema}.{}", self.name),
        }
    }

    /// Names the table's triggers. Unlike an OID it survives a restore, and it fits in any identifier.
    pub(crate) fn id(&self) -> String {
        let name = match &self.schema {
            Some(schema) => format!("{schema}\0{}", self.name),
            None => self.name.to_ascii_lowercase(),
        };
        hex(&Sha256::digest(name)[..8])
    }
}

/// A table, as the database's catalog describes it now.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub(crate) name: TableName,
    pub(crate) oid: Option<i64>,
    pub(crate) columns: Vec<Column>,
    pub(crate) primary_key: Vec<String>,
    /// The sets of columns that have a unique index.
    pub(crate) unique_keys: Vec<Vec<String>>,
    /// On SQLite, each condition under which `REPLACE` deletes a row.
    pub(crate) conflicts: Vec<String>,
    /// The ids in the names of Sealog's triggers on it.
    pub(crate) tracked_as: Vec<String>,
    /// Why it cannot be tracked.
    pub(crate) obstacle: Option<&'static str>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub(crate) name: String,
    /// The catalog's number for it, which a renaming keeps.
    pub(crate) position: i64,
    pub(crate) sql_type: String,
    pub(crate) form: Form,
    pub(crate) treatment: Treatment,
}

/// How to read the text that Postgres gives for a value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Form {
    Text,
    Number,
    Float,
    Boolean,
    Json,
    /// Text that depends on the session's settings, or may.
    Formatted,
}

/// From the most open to the most hidden.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Treatment {
    Shown,
    Masked,
    Excluded,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Definition {
    pub(crate) version: u32,
    pub(crate) table: TableName,
    pub(crate) oid: Option<i64>,
    /// Every column of the table, in its order.
    pub(crate) columns: Vec<Column>,
    pub(crate) key: Vec<String>,
    pub(crate) tenant_column: Option<String>,
    pub(crate) subject_column: Option<String>,
    pub(crate) require_actor: bool,
    pub(crate) conflicts: Vec<String>,
}

impl Definition {
    /// Fails with `Unsupported` if a newer release wrote it, and otherwise with `Damaged`.
    pub(crate) fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        if serde_json::from_str(text).is_ok_and(|found: Versioned| found.version > VERSION) {
            let message = "a newer release tracks a table in this database; upgrade Sealog";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let parsed = serde_json::from_str::<Self>(text).ok().filter(|definition| {
            let is_recorded = |name: &String| definition.index_of(name).is_some();
            !definition.key.is_empty() && definition.key.iter().all(is_recorded)
        });
        let message = "the definition of a tracked table is unreadable; track the table again";
        parsed.ok_or_else(|| Error::new(ErrorKind::Damaged, message))
    }

    pub(crate) fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    /// The columns that have a cell in the outbox, in the order of those cells.
    pub(crate) fn recorded(&self) -> impl Iterator<Item = &Column> + Clone {
        self.columns.iter().filter(|column| column.treatment != Treatment::Excluded)
    }

    /// The place of a column among the recorded ones.
    pub(crate) fn index_of(&self, name: &str) -> Option<usize> {
        self.recorded().position(|column| column.name == name)
    }

    pub(crate) fn hides_any(&self) -> bool {
        self.columns.iter().any(|column| column.treatment != Treatment::Shown)
    }

    /// Whether the columns' positions still mean what they did. A restore or a rebuild renumbers them.
    pub(crate) fn keeps_positions_in(&self, table: &Table) -> bool {
        match self.oid {
            Some(oid) => table.oid == Some(oid),
            None => {
                table.tracked_as.contains(&self.table.id())
                    && table.columns.len() >= self.columns.len()
            }
        }
    }

    /// What one of its columns is called now, unless that column is gone.
    pub(crate) fn present_name(&self, name: &str, table: &Table) -> Option<String> {
        if table.columns.iter().any(|column| column.name == name) {
            return Some(name.into());
        }
        let position = self.columns.iter().find(|column| column.name == name)?.position;
        let now = table.columns.iter().find(|column| column.position == position)?;
        let is_new_name = self.columns.iter().all(|column| column.name != now.name);
        (is_new_name && self.keeps_positions_in(table)).then(|| now.name.clone())
    }

    /// The definition with its columns' present names, unless a recorded column is gone.
    pub(crate) fn renamed(&self, table: &Table) -> Option<Self> {
        let mut renamed = Self { conflicts: table.conflicts.clone(), ..self.clone() };
        for column in &mut renamed.columns {
            match self.present_name(&column.name, table) {
                Some(name) => column.name = name,
                None if column.treatment == Treatment::Excluded => {}
                None => return None,
            }
        }
        let key = self.key.iter().map(|name| self.present_name(name, table));
        Some(Self { key: key.collect::<Option<_>>()?, ..renamed })
    }

    /// How the table differs from what it was when tracking began.
    pub(crate) fn schema_changes(&self, table: &Table) -> Vec<String> {
        let (mut changes, mut known) = (Vec::new(), Vec::new());
        for Column { name, sql_type, .. } in &self.columns {
            let present = self.present_name(name, table);
            let now = table.columns.iter().find(|column| Some(&column.name) == present.as_ref());
            changes.extend(match now {
                None => Some(format!("the column {name:?} is gone")),
                Some(now) if now.name != *name => {
                    Some(format!("the column {name:?} was renamed to {:?}", now.name))
                }
                Some(now) if !now.sql_type.eq_ignore_ascii_case(sql_type) => {
                    Some(format!("the column {name:?} has another type"))
                }
                Some(_) => None,
            });
            known.extend(present);
        }
        let added = table.columns.iter().filter(|column| !known.contains(&column.name));
        changes.extend(added.map(|new| format!("the new column {:?} is not recorded", new.name)));
        if changes.is_empty() && self.conflicts != table.conflicts {
            changes.push("its unique indexes have changed".into());
        }
        changes
    }

    pub(crate) fn summary(&self) -> TrackedTable {
        let treated = |treatment| {
            let columns = self.columns.iter().filter(|column| column.treatment == treatment);
            columns.map(|column| column.name.clone()).collect()
        };
        let mut summary = TrackedTable::default();
        (summary.table, summary.key) = (self.table.shown(), self.key.clone());
        summary.excluded = treated(Treatment::Excluded);
        summary.masked = treated(Treatment::Masked);
        summary.tenant_column.clone_from(&self.tenant_column);
        summary.subject_column.clone_from(&self.subject_column);
        summary.require_actor = self.require_actor;
        summary
    }
}
