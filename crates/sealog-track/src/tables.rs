//! Makes the outbox, starts and stops tracking, and says how both stand.
//!
//! Starting and stopping go through the outbox too. They then keep their place among the table's
//! changes, and a migration tool can run the very same statements.

use sealog_core::{
    Error, ErrorKind, Redaction, Result, Timestamp,
    internal::database::Sql,
    report::{OutboxStatus, TrackedTable},
};

use crate::{
    Track, Untrack,
    definition::{Definition, Table},
    engine::{ByTable, Columns, Fault, Outbox, START, STOP},
    options::Why,
    verify::{markers::Markers, report::TableProblemKind},
};

/// How to start tracking one table.
struct Plan {
    definition: Definition,
    /// The definition that it replaces, which has another id if the table was renamed.
    earlier: Option<Definition>,
    has_triggers: bool,
    has_sound_triggers: bool,
}

impl Outbox<'_> {
    /// Makes the outbox, unless it is there.
    pub async fn install(&self) -> Result<()> {
        let mut sql = self.database.write().await?;
        // Only their owner may replace the objects, and others have no need to.
        if self.is_whole(&mut *sql).await?
            && self.engine.altered_functions(&mut *sql).await?.is_empty()
        {
            return sql.commit().await;
        }
        sql.script(&self.engine.atomic(&self.engine.install())).await?;
        sql.commit().await
    }

    /// Starts a baseline of each table, in a transaction of its own. No table changes if any is refused.
    pub async fn track(&self, track: &Track, redaction: &Redaction) -> Result<Vec<TrackedTable>> {
        let plans = self.plan(track, redaction).await?;
        self.install().await?;
        for plan in &plans {
            let mut sql = self.database.write().await?;
            let script = self.start(plan, &track.why, plan.has_sound_triggers);
            sql.script(&self.engine.atomic(&script)).await?;
            sql.commit().await?;
        }
        Ok(plans.iter().map(|plan| plan.definition.summary()).collect())
    }

    /// The script that does the same, on this database or on another with the same tables.
    pub async fn track_sql(&self, track: &Track, redaction: &Redaction) -> Result<String> {
        let plans = self.plan(track, redaction).await?;
        let starts: String = plans.iter().map(|plan| self.start(plan, &track.why, false)).collect();
        Ok(self.engine.atomic(&(self.engine.install() + &starts)))
    }

    async fn plan(&self, track: &Track, redaction: &Redaction) -> Result<Vec<Plan>> {
        let sql = &mut *self.database.read().await?;
        let mut tables = Vec::<Table>::new();
        for name in &track.tables {
            let table = self.table_named(sql, name).await?;
            let table =
                table.ok_or_else(|| Error::invalid(format!("there is no table {name:?}")))?;
            if let Some(obstacle) = table.obstacle {
                return Err(Error::invalid(format!("{name:?} cannot be tracked: {obstacle}")));
            } else if tables.iter().all(|other| other.name != table.name) {
                tables.push(table);
            }
        }
        track.check_columns(&tables)?;
        let (known, mut plans) = (self.definitions_if_installed(sql).await?, Vec::new());
        for table in &tables {
            let id = table.name.id();
            let earlier = table.tracked_as.iter().chain([&id]).find_map(|id| known.get(id));
            let has_sound_triggers = match earlier.filter(|earlier| earlier.table.id() == id) {
                Some(earlier) => self.engine.check_triggers(sql, earlier, table).await?.is_empty(),
                None => false,
            };
            let definition = track.define(table, earlier, redaction)?;
            let has_triggers = earlier.is_some() || !table.tracked_as.is_empty();
            plans.push(Plan {
                definition,
                earlier: earlier.cloned(),
                has_triggers,
                has_sound_triggers,
            });
        }
        Ok(plans)
    }

    pub(crate) async fn table_named(&self, sql: &mut dyn Sql, name: &str) -> Result<Option<Table>> {
        match self.engine.find(sql, name).await? {
            Some(found) => self.engine.describe(sql, &found).await,
            None => Ok(None),
        }
    }

    async fn definitions_if_installed(&self, sql: &mut dyn Sql) -> Result<ByTable<Definition>> {
        // Even if another table is gone, the hidden columns must stay hidden.
        let mut counts = Columns::first(sql.query(&self.engine.installed(), &[]).await?);
        match counts.flag().then_some(self.definitions(sql)) {
            Some(definitions) => match definitions.await {
                Err(error) if error.kind() == ErrorKind::Damaged => Ok(ByTable::new()),
                definitions => definitions,
            },
            None => Ok(ByTable::new()),
        }
    }

    fn start(&self, plan: &Plan, why: &Why, keeps_triggers: bool) -> String {
        let (engine, Plan { definition, earlier, .. }) = (&self.engine, plan);
        let (id, text) = (definition.table.id(), definition.to_json());
        let renamed = earlier.as_ref().map(|earlier| &earlier.table).filter(|old| old.id() != id);
        let [id_literal, text_literal] = [&id, &text].map(|text| engine.literal(text));
        [
            renamed.map(|old| self.stop(&old.id(), &old.shown(), why)).unwrap_or_default(),
            engine.create_triggers(definition, plan.has_triggers, keeps_triggers),
            self.forget(&id),
            format!(
                "INSERT INTO {} (id, definition) VALUES ({id_literal}, {text_literal});\n",
                engine.object("sealog_tracked")
            ),
            self.marker(START, &id, &text, why),
            engine.copy_rows(definition, &why.to_json()),
        ]
        .concat()
    }

    fn stop(&self, id: &str, name: &str, why: &Why) -> String {
        [self.engine.drop_triggers(id), self.forget(id), self.marker(STOP, id, name, why)].concat()
    }

    fn forget(&self, id: &str) -> String {
        let (table, id) = (self.engine.object("sealog_tracked"), self.engine.literal(id));
        format!("DELETE FROM {table} WHERE id = {id};\n")
    }

    fn marker(&self, kind: &str, id: &str, text: &str, why: &Why) -> String {
        let values = [kind, id, text, &why.to_json()].map(|text| self.engine.literal(text));
        let (outbox, values) = (self.engine.object("sealog_outbox"), values.join(", "));
        format!("INSERT INTO {outbox} (kind, tracked, event, context) VALUES ({values});\n")
    }

    /// Drops the tables' triggers, and gives the tables' names. A table may be gone already.
    pub async fn untrack(&self, untrack: &Untrack) -> Result<Vec<String>> {
        let mut sql = self.database.read().await?;
        let mut known = Markers::read(sql.log()).await?.tracked();
        let definitions = self.definitions_if_installed(&mut *sql).await?;
        known.extend(definitions.into_iter().map(|(id, one)| (id, one.table.shown())));
        let chosen = self.choose(&mut *sql, &known, &untrack.tables).await?;
        drop(sql);
        self.install().await?;
        for (id, name) in &chosen {
            let mut sql = self.database.write().await?;
            sql.script(&self.engine.atomic(&self.stop(id, name, &untrack.why))).await?;
            sql.commit().await?;
        }
        Ok(chosen.into_values().collect())
    }

    /// Those of the tracked tables, each a name by its id, that a person means.
    pub(crate) async fn choose(
        &self,
        sql: &mut dyn Sql,
        tracked: &ByTable<String>,
        names: &[String],
    ) -> Result<ByTable<String>> {
        let mut chosen = ByTable::new();
        for name in names {
            let mut found = tracked.iter().find(|(_, shown)| *shown == name);
            if found.is_none()
                && let Some(table) = self.table_named(sql, name).await?
            {
                let mut ids = [table.name.id()].into_iter().chain(table.tracked_as);
                found = ids.find_map(|id| tracked.get_key_value(&id));
            }
            let untracked = || Error::invalid(format!("the table {name:?} is not tracked"));
            let (id, shown) = found.ok_or_else(untracked)?;
            chosen.insert(id.clone(), shown.clone());
        }
        Ok(chosen)
    }

    /// What has become of a tracked table, and the definition by which it can still be read.
    pub(crate) async fn inspect(
        &self,
        sql: &mut dyn Sql,
        definition: &Definition,
    ) -> Result<(Vec<Fault>, Option<Definition>)> {
        let Some(table) = self.engine.describe(sql, &definition.table).await? else {
            let message = "the table was dropped or renamed while it was tracked";
            return Ok((vec![(TableProblemKind::TableMissing, message.into())], None));
        };
        let mut faults = self.engine.altered_functions(sql).await?;
        // Reading the table would run those functions.
        let readable = definition.renamed(&table).filter(|_| faults.is_empty());
        faults.extend(self.engine.check_triggers(sql, definition, &table).await?);
        let changes = definition.schema_changes(&table).into_iter();
        faults.extend(changes.map(|change| (TableProblemKind::SchemaChanged, change)));
        Ok((faults, readable))
    }

    /// How the outbox stands, if the database has one. The tables are inspected only if asked for.
    pub async fn status(&self, with_tables: bool) -> Result<Option<OutboxStatus>> {
        let sql = &mut *self.database.read().await?;
        if !self.is_installed(sql).await? {
            return Ok(None);
        }
        let (outbox, [oldest, now]) = (self.engine.object("sealog_outbox"), self.engine.ages());
        let query = format!("SELECT count(*), {oldest}, {now} FROM {outbox}");
        let mut row = Columns::first(sql.query(&query, &[]).await?);
        let (mut status, [waiting, oldest, now]) =
            (OutboxStatus::default(), [(); 3].map(|()| row.number()));
        status.waiting = waiting.unsigned_abs();
        if waiting > 0 {
            status.oldest =
                Some(Timestamp::from_unix_micros(oldest).clamp(Timestamp::MIN, Timestamp::MAX));
            status.oldest_age_seconds = Some(now.saturating_sub(oldest).max(0) as f64 / 1e6);
        }
        let definitions = if with_tables { self.definitions(sql).await? } else { ByTable::new() };
        for definition in definitions.values() {
            let (mut table, (faults, _)) =
                (definition.summary(), self.inspect(sql, definition).await?);
            table.problems = faults.into_iter().map(|(_, message)| message).collect();
            status.tables.push(table);
        }
        status.tables.sort_by(|a, b| a.table.cmp(&b.table));
        Ok(Some(status))
    }
}
