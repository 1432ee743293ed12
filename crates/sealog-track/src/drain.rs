//! Deletes rows of the outbox and appends their entries, in one transaction for each batch.
//!
//! Drains take turns, and each batch starts again from the lowest id. So a transaction that commits
//! late is not skipped, and the changes of any one row keep their order.

use std::{collections::BTreeSet, time::Instant};

use sealog_core::{
    Error, ErrorKind, Event, Field, Json, Result,
    internal::{
        Writer,
        database::{Param, Sql},
        own_event,
    },
    store::Lock,
};
use serde::Serialize;

use crate::{
    baseline::BaselineState,
    cell::{hex, json},
    change::Change,
    engine::{ByTable, Columns, Outbox, Row, START, STOP},
    event,
};

/// The log's own actions for the start of a baseline, and for the end of tracking.
pub(crate) const TRACK: &str = "sealog.track";
pub(crate) const UNTRACK: &str = "sealog.untrack";

/// What a drain has done.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct DrainReport {
    /// How many rows it has recorded.
    pub recorded: u64,
    /// How many of those were not valid events, and are recorded as `outbox.invalid`.
    pub invalid: u64,
}

impl Outbox<'_> {
    /// Drains at least the rows that were committed before the call. Tells `on_commit` how many
    /// rows each commit has recorded. Gives `None` if the database has no outbox.
    pub async fn drain(
        &self,
        writer: &Writer,
        on_commit: impl Fn(usize) + Send + Sync,
    ) -> Result<Option<DrainReport>> {
        // An idle drain takes no lock that a writer could wait for.
        let mut sql = self.database.read().await?;
        if !self.is_installed(&mut *sql).await? {
            return Ok(None);
        }
        let query = format!(
            "SELECT id FROM {} ORDER BY id DESC LIMIT 1",
            self.engine.object("sealog_outbox")
        );
        let newest = sql.query(&query, &[]).await?;
        let (has_rows, last) = (!newest.is_empty(), Columns::first(newest).number());
        let (mut report, has_leftovers) =
            (DrainReport::default(), self.engine.has_leftovers(&mut *sql).await?);
        drop(sql);
        let mut goes_on = has_rows || has_leftovers;
        while goes_on {
            let (before, start) = (report.recorded, Instant::now());
            goes_on = self.drain_batch(writer, last, &mut report).await?;
            on_commit((report.recorded - before) as usize);
            // SQLite's other writers poll for its one lock, and must find it free often enough.
            if goes_on && self.database.schema().is_none() {
                tokio::time::sleep(start.elapsed() / 4).await;
            }
        }
        Ok(Some(report))
    }

    /// Tells whether there may be more rows up to the id `last`.
    async fn drain_batch(
        &self,
        writer: &Writer,
        last: i64,
        report: &mut DrainReport,
    ) -> Result<bool> {
        let mut sql = self.database.write().await?;
        self.engine.begin_draining(&mut *sql).await?;
        // JSON may spell an event with more bytes than the event takes, and a definition is no event.
        let event_bytes = (2 * writer.max_event_bytes()).max(2 << 20);
        let ids = [i64::MIN, last].map(Param::Integer);
        let rows = self.engine.rows(&mut *sql, ids, event_bytes).await?;
        let states = self.baselines(&mut *sql).await?;
        let mut batch = Batch { outbox: self, writer, states, touched: BTreeSet::new() };

        let (mut drafts, mut sources, mut invalid) = (Vec::new(), Vec::new(), 0);
        for row in &rows {
            let event = match batch.event(&mut *sql, row).await? {
                Ok(None) => continue,
                Ok(Some(event)) => event,
                Err(why) => event::invalid(writer, row, None, &why).inspect(|_| invalid += 1)?,
            };
            drafts.push(writer.draft_drained(event, row.written));
            sources.push(row);
        }
        batch.save(&mut *sql).await?;
        if self.engine.delete(&mut *sql, &rows).await? != rows.len() {
            let message = "something in the database, such as a trigger, keeps the outbox's rows";
            return Err(Error::new(ErrorKind::Damaged, message));
        }

        if drafts.is_empty() {
            sql.commit().await?;
        } else {
            let locked = sql.lock(&Lock::new(&writer.origins(&[&drafts]))).await?;
            let instead = |index: usize, tenant: &str, why: &Error| {
                invalid += 1;
                let event = event::invalid(writer, sources[index], Some(tenant), why)?;
                Ok(writer.draft_drained(event, sources[index].written))
            };
            writer.commit_drained(locked, drafts, instead).await?;
        }
        report.recorded += sources.len() as u64;
        report.invalid += invalid;
        Ok(rows.last().is_some_and(|row| row.id < last))
    }
}

struct Batch<'a> {
    outbox: &'a Outbox<'a>,
    writer: &'a Writer,
    states: ByTable<BaselineState>,
    /// The tables whose state has changed.
    touched: BTreeSet<String>,
}

impl Batch<'_> {
    /// The outer error is the database's, and the inner one says what is wrong with the row.
    async fn event(&mut self, sql: &mut dyn Sql, row: &Row) -> Result<Result<Option<Event>>> {
        let Some(id) = &row.tracked else { return Ok(event::inserted(self.writer, row).map(Some)) };
        self.touched.insert(id.clone());
        let text = || String::from_utf8_lossy(row.event.as_deref().unwrap_or_default());
        match row.kind.as_deref() {
            Some(START) => {
                match BaselineState::new(text().into(), hex(&rand::random::<[u8; 16]>())) {
                    Err(error) if error.kind() == ErrorKind::Unsupported => Err(error),
                    state => Ok(state.and_then(|state| self.start(row, id, state)).map(Some)),
                }
            }
            Some(STOP) => {
                self.states.remove(id);
                Ok(self.own(UNTRACK, row, &text(), Vec::new(), Vec::new()).map(Some))
            }
            _ => self.change(sql, row, id).await,
        }
    }

    fn start(&mut self, row: &Row, id: &str, state: BaselineState) -> Result<Event> {
        let summary = state.definition.summary();
        let details = vec![
            ("key", json(&summary.key)),
            ("excluded", json(&summary.excluded)),
            ("masked", json(&summary.masked)),
            ("tenant_column", json(&summary.tenant_column)),
            ("subject_column", json(&summary.subject_column)),
            ("require_actor", json(summary.require_actor)),
        ];
        let baseline = vec![("baseline", json(hex(&state.id)))];
        let event = self.own(TRACK, row, &summary.table, baseline, details)?;
        self.states.insert(id.into(), state);
        Ok(event)
    }

    fn own(
        &self,
        action: &str,
        row: &Row,
        table: &str,
        mut system: Vec<(&str, Json)>,
        mut details: Vec<(&str, Json)>,
    ) -> Result<Event> {
        let said = Event::new("track").with(Field::ResourceType, table).best_effort();
        let said = self.writer.admitted(event::in_context(said, row))?;
        system.extend([("table", json(table)), ("table_id", json(&row.tracked))]);
        let mut own = row.role.iter().fold(own_event(action, system)?, Event::actor);
        for field in [Field::ResourceType, Field::ActorId, Field::Reason, Field::CorrelationId] {
            own = said.get(field).into_iter().fold(own, |own, text| own.with(field, text));
        }
        details.push(event::provenance(row));
        Ok(event::with_details(own, details))
    }

    async fn change(
        &mut self,
        sql: &mut dyn Sql,
        row: &Row,
        id: &str,
    ) -> Result<Result<Option<Event>>> {
        let Some(state) = self.states.get_mut(id) else {
            return Ok(Err(Error::invalid("it is a change of a table that has no baseline")));
        };
        let mut change = match Change::take(state, row) {
            Ok(Some(change)) => change,
            other => return Ok(other.map(|_| None)),
        };
        if let ([_, Some(new)], [_, ..]) = (change.digests, &change.late[..]) {
            let columns: Vec<_> = change.late.iter().map(|(column, _)| *column).collect();
            let values = self.outbox.engine.masked_values(sql, state, row, &columns).await?;
            for ((column, digest), value) in change.late.iter_mut().zip(values.iter().flatten()) {
                *digest = Some(state.digest_value(&new, *column, value));
            }
        }
        Ok(change.to_event(state, self.writer).map(Some))
    }

    async fn save(&self, sql: &mut dyn Sql) -> Result<()> {
        let table = self.outbox.engine.object("sealog_baselines");
        for id in &self.touched {
            let Some(state) = self.states.get(id) else {
                sql.query(&format!("DELETE FROM {table} WHERE id = $1"), &[Param::Text(id)])
                    .await?;
                continue;
            };
            let upsert = format!(
                "INSERT INTO {table} (id, definition, salt, entries, row_count, latest)
                 VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (id) DO UPDATE
                 SET definition = $2, salt = $3, entries = $4, row_count = $5, latest = $6"
            );
            let texts = [id, &state.definition_text, &state.salt].map(|text| Param::Text(text));
            let numbers =
                [state.entries as i64, state.rows as i64, state.latest].map(Param::Integer);
            sql.query(&upsert, [texts, numbers].as_flattened()).await?;
        }
        Ok(())
    }
}
