//! What differs between Postgres and SQLite, and the outbox's tables as both have them.

use std::{borrow::Cow, collections::BTreeMap, fmt, ops::RangeInclusive};

use sealog_core::{
    Error, ErrorKind, Result, Timestamp,
    internal::database::{Database, Param, Sql, Value},
    store::{Store, async_trait},
};

use crate::{
    baseline::BaselineState,
    cell::Cell,
    definition::{Definition, Table, TableName, VERSION},
    postgres::Postgres,
    sqlite::Sqlite,
    verify::report::TableProblemKind,
};

/// The kinds of the rows that say that tracking has started or stopped.
pub(crate) const START: &str = "start";
pub(crate) const STOP: &str = "stop";

/// The most rows that are read at once, and about the most bytes.
const BATCH_ROWS: usize = 2000;
const BATCH_BYTES: usize = 8 << 20;

/// A row of the outbox.
pub(crate) struct Row {
    pub(crate) id: i64,
    /// When its statement began.
    pub(crate) written: Timestamp,
    pub(crate) role: Option<String>,
    pub(crate) transaction: Option<String>,
    pub(crate) context: Option<Vec<u8>>,
    /// The id of the table that it is about, and what has happened to that. An event has neither.
    pub(crate) tracked: Option<String>,
    pub(crate) kind: Option<String>,
    /// An event, or the start of a long one. For a start it is the definition, for a stop the name.
    pub(crate) event: Option<Vec<u8>>,
    pub(crate) event_bytes: u64,
    /// The old and the new row.
    pub(crate) cells: [Vec<Cell>; 2],
    /// Where SQLite keeps those cells.
    pub(crate) cell_ids: RangeInclusive<i64>,
}

impl Row {
    /// Reads the columns that both databases give first, in the order of the fields.
    pub(crate) fn read(values: &mut Columns) -> Self {
        Self {
            id: values.number(),
            written: Timestamp::from_unix_micros(values.number()),
            role: values.text(),
            transaction: values.text(),
            context: values.bytes(),
            tracked: values.text(),
            kind: values.text(),
            event: values.bytes(),
            event_bytes: values.number().unsigned_abs(),
            cells: Default::default(),
            cell_ids: 0..=0,
        }
    }

    /// All that it holds, as text.
    pub(crate) fn describe(&self) -> Cow<'_, str> {
        let cells = |cells: &[Cell]| -> Vec<_> { cells.iter().map(Cell::to_cut_json).collect() };
        match &self.event {
            Some(event) => String::from_utf8_lossy(event),
            None if self.kind.is_none() => "".into(),
            None => {
                let [old, new] =
                    self.cells.each_ref().map(|one| sealog_core::Json::array(cells(one)));
                let [kind, id] =
                    [&self.kind, &self.tracked].map(|text| text.as_deref().unwrap_or(""));
                format!("{kind} of table {id}: {old} {new}").into()
            }
        }
    }
}

/// Takes a result's values in turn. One that is missing, or of another type, is empty or zero.
pub(crate) struct Columns(std::vec::IntoIter<Value>);

impl Columns {
    pub(crate) fn of(row: Vec<Value>) -> Self {
        Self(row.into_iter())
    }

    pub(crate) fn first(rows: Vec<Vec<Value>>) -> Self {
        Self::of(rows.into_iter().next().unwrap_or_default())
    }

    pub(crate) fn number(&mut self) -> i64 {
        if let Some(Value::Integer(number)) = self.0.next() { number } else { 0 }
    }

    pub(crate) fn flag(&mut self) -> bool {
        self.number() != 0
    }

    pub(crate) fn bytes(&mut self) -> Option<Vec<u8>> {
        match self.0.next()? {
            Value::Text(bytes) | Value::Blob(bytes) => Some(bytes),
            _ => None,
        }
    }

    pub(crate) fn text(&mut self) -> Option<String> {
        self.bytes().map(|bytes| String::from_utf8_lossy(&bytes).into())
    }

    pub(crate) fn string(&mut self) -> String {
        self.text().unwrap_or_default()
    }
}

pub(crate) fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) fn list<T: AsRef<str>>(items: impl IntoIterator<Item = T>, separator: &str) -> String {
    let items: Vec<_> = items.into_iter().collect();
    items.iter().map(AsRef::as_ref).collect::<Vec<_>>().join(separator)
}

/// The first rows of the outbox whose ids are above `$1` and at most `$2`, each of so many `bytes`.
pub(crate) fn batch(outbox: &str, columns: &str, bytes: &str) -> String {
    format!(
        "SELECT {columns} FROM (
            SELECT *, sum(bytes) OVER (ORDER BY id) - bytes AS bytes_before FROM (
                SELECT *, {bytes} AS bytes FROM {outbox} o
                WHERE id > $1 AND id <= $2 ORDER BY id LIMIT {BATCH_ROWS}
            ) sized
        ) summed WHERE bytes_before < {BATCH_BYTES} ORDER BY id"
    )
}

/// What is wrong with a table's triggers, or with the table.
pub(crate) type Fault = (TableProblemKind, String);

/// Takes the recorded cells of each row of a table.
pub(crate) type EachCells<'a> = dyn FnMut(Vec<Cell>) -> Result<()> + Send + 'a;

#[async_trait]
pub(crate) trait Engine: Send + Sync {
    /// One of Sealog's tables, as it stands in a statement.
    fn object(&self, name: &str) -> String;

    fn literal(&self, text: &str) -> String;

    /// The query for how many of the outbox's tables there are, and how many there should be.
    fn installed(&self) -> String;

    /// The expressions for when the oldest row was written and for the present, in microseconds.
    fn ages(&self) -> [String; 2];

    /// The statements that make the outbox, and change nothing if it is there.
    fn install(&self) -> String;

    /// Joins statements into a script that is atomic, inside or outside a transaction.
    fn atomic(&self, statements: &str) -> String;

    /// The table that a person means by a name.
    async fn find(&self, sql: &mut dyn Sql, name: &str) -> Result<Option<TableName>>;

    async fn describe(&self, sql: &mut dyn Sql, name: &TableName) -> Result<Option<Table>>;

    /// The statements that drop the triggers of a table, wherever they are now.
    fn drop_triggers(&self, id: &str) -> String;

    /// The statements that keep writers out of a table, and give it its triggers. Sound triggers
    /// `are_kept` where replacing them would also keep readers out.
    fn create_triggers(&self, definition: &Definition, are_there: bool, are_kept: bool) -> String;

    /// The statements that put each row of the table in the outbox.
    fn copy_rows(&self, definition: &Definition, context: &str) -> String;

    async fn check_triggers(
        &self,
        sql: &mut dyn Sql,
        definition: &Definition,
        table: &Table,
    ) -> Result<Vec<Fault>>;

    /// The functions that every table's triggers share, if they are missing or altered.
    async fn altered_functions(&self, _: &mut dyn Sql) -> Result<Vec<Fault>> {
        Ok(Vec::new())
    }

    /// Reads a table in a snapshot. Fails with `Busy` if that snapshot cannot show it.
    async fn scan(
        &self,
        sql: &mut dyn Sql,
        definition: &Definition,
        each: &mut EachCells<'_>,
    ) -> Result<()>;

    /// Waits for any other drain, and keeps those out until the transaction ends.
    async fn begin_draining(&self, sql: &mut dyn Sql) -> Result<()>;

    /// A [`batch`], with at most so many bytes of each event.
    async fn rows(
        &self,
        sql: &mut dyn Sql,
        ids: [Param<'_>; 2],
        event_bytes: usize,
    ) -> Result<Vec<Row>>;

    /// Deletes the oldest batch, and gives how many rows went.
    async fn delete(&self, sql: &mut dyn Sql, rows: &[Row]) -> Result<usize>;

    /// The present values of masked columns in the table's row, if exactly one has this row's new key.
    async fn masked_values(
        &self,
        _sql: &mut dyn Sql,
        _state: &BaselineState,
        _row: &Row,
        _columns: &[usize],
    ) -> Result<Option<Vec<Cell>>> {
        Ok(None)
    }

    /// Whether a drain has anything to clear away besides the outbox's rows.
    async fn has_leftovers(&self, _: &mut dyn Sql) -> Result<bool> {
        Ok(false)
    }
}

/// The outbox of a store's database, whether or not it has been made.
pub struct Outbox<'a> {
    pub(crate) store: &'a dyn Store,
    pub(crate) database: &'a dyn Database,
    pub(crate) engine: Box<dyn Engine>,
}

impl<'a> Outbox<'a> {
    /// Fails unless the store is SQLite or Postgres itself.
    pub fn of(store: &'a dyn Store) -> Result<Self> {
        let message = "the outbox needs a log that was built on a SqliteStore or a PostgresStore";
        let database =
            store.database().ok_or_else(|| Error::new(ErrorKind::Unsupported, message))?;
        let engine: Box<dyn Engine> = match database.schema() {
            Some(schema) => Box::new(Postgres { schema: schema.into() }),
            None => Box::new(Sqlite),
        };
        Ok(Self { store, database, engine })
    }

    /// Fails with `Damaged` if only a part of the outbox is there.
    pub(crate) async fn is_installed(&self, sql: &mut dyn Sql) -> Result<bool> {
        let mut counts = Columns::first(sql.query(&self.engine.installed(), &[]).await?);
        match (counts.number(), counts.number()) {
            (0, _) => return Ok(false),
            (found, expected) if found == expected => {}
            _ => {
                let message = "one of the outbox's tables was dropped; verify the tracked tables, and \
                    then create it again (sealog track init)";
                return Err(Error::new(ErrorKind::Damaged, message));
            }
        }
        let query = format!("SELECT version FROM {}", self.engine.object("sealog_outbox_schema"));
        if Columns::first(sql.query(&query, &[]).await?).number() > VERSION.into() {
            let message = "a newer release has made this database's outbox; upgrade Sealog";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(true)
    }

    /// Whether all of the outbox is there.
    pub(crate) async fn is_whole(&self, sql: &mut dyn Sql) -> Result<bool> {
        match self.is_installed(sql).await {
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(false),
            answer => answer,
        }
    }

    /// The definitions that the tables' triggers have now, by the tables' ids.
    pub(crate) async fn definitions(&self, sql: &mut dyn Sql) -> Result<ByTable<Definition>> {
        let query = format!("SELECT id, definition FROM {}", self.engine.object("sealog_tracked"));
        readable(sql.query(&query, &[]).await?, |row| Definition::parse(&row.string()))
    }

    /// The baselines that the drain has reached, by the tables' ids.
    pub(crate) async fn baselines(&self, sql: &mut dyn Sql) -> Result<ByTable<BaselineState>> {
        let table = self.engine.object("sealog_baselines");
        let query = format!("SELECT id, definition, salt, entries, row_count, latest FROM {table}");
        readable(sql.query(&query, &[]).await?, |row| {
            let state = BaselineState::new(row.string(), row.string())?;
            let [entries, rows, latest] = [(); 3].map(|()| row.number().max(0));
            Ok(BaselineState { entries: entries as u64, rows: rows as u64, latest, ..state })
        })
    }
}

pub(crate) type ByTable<T> = BTreeMap<String, T>;

/// A damaged row counts as missing, so that it holds up no other table. A verification reports it.
fn readable<T>(
    rows: Vec<Vec<Value>>,
    read: impl Fn(&mut Columns) -> Result<T>,
) -> Result<ByTable<T>> {
    let mut found = ByTable::new();
    for mut row in rows.into_iter().map(Columns::of) {
        match (row.string(), read(&mut row)) {
            (id, Ok(value)) => drop(found.insert(id, value)),
            (_, Err(error)) if error.kind() == ErrorKind::Damaged => {}
            (_, Err(error)) => return Err(error),
        }
    }
    Ok(found)
}

impl fmt::Debug for Outbox<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outbox").finish_non_exhaustive()
    }
}
