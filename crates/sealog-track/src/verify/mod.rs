//! Compares tracked tables with the log. `baseline` says how entries describe a table.
//!
//! The log, the outbox and the tables are all read in one snapshot, so writers and drains can go on.
//! Whoever can change a table may also have changed the database's account of what is tracked, so
//! that account counts only as far as the log confirms it.

mod facts;
mod history;
mod judge;
pub(crate) mod markers;
pub(crate) mod report;

use std::collections::{BTreeMap, HashMap};

use sealog_core::{
    Error, ErrorKind, Event, Field, Report, Result, Verify,
    internal::{
        TRACK_SOURCE,
        database::{Param, Sql},
        verify_snapshot, visit_entries,
    },
    store::{Fields, Snapshot},
};

use self::{
    facts::{Claim, Fact, Facts},
    history::{History, Said},
    judge::TagJudge,
    markers::Markers,
    report::{TableProblemKind::*, TableReport, TrackReport},
};
use crate::{
    baseline::{BaselineState, Stamp},
    cell::Cell,
    change::{Change, key_text},
    drain::{TRACK, UNTRACK},
    engine::{ByTable, Outbox, Row, START, STOP},
};

/// How often a verification starts again because a table was truncated just as it began.
const ATTEMPTS: usize = 4;

/// One table that is being checked.
struct Check {
    report: TableReport,
    /// `None` once it is clear that its rows cannot be compared.
    comparison: Option<Comparison>,
}

struct Comparison {
    /// As the drain has left it, and as it will be once the waiting changes are drained.
    drained: BaselineState,
    ahead: BaselineState,
    history: History,
}

struct Run<'a> {
    outbox: &'a Outbox<'a>,
    checks: ByTable<Check>,
    facts: Facts,
}

impl Outbox<'_> {
    /// Verifies the log, and compares the named tables with it, or all that are tracked.
    pub async fn verify(&self, names: &[String], options: Verify) -> Result<TrackReport> {
        for _ in 1..ATTEMPTS {
            match self.verify_once(names, options.clone()).await {
                Err(error) if error.kind() == ErrorKind::Busy => {}
                outcome => return outcome,
            }
        }
        self.verify_once(names, options).await
    }

    async fn verify_once(&self, names: &[String], options: Verify) -> Result<TrackReport> {
        let reading = options.reading();
        if !reading.scope.tenants.is_empty() || reading.scope.log.is_some() {
            return Err(needs_whole_log());
        }
        let mut sql = match self.database.read().await {
            Ok(sql) => sql,
            Err(error) => return self.only_log(error, options).await,
        };
        let mut run = Run { outbox: self, checks: ByTable::new(), facts: Facts::default() };
        if let Err(error) = run.read_tables(&mut *sql, names).await {
            drop(sql);
            return self.only_log(error, options).await;
        }
        let log = verify_snapshot(self.store, sql.log(), options).await?;
        match run.read_log(sql.log(), &log, names.is_empty()).await {
            Ok(is_pruned) => Ok(TrackReport::new(log.clone(), run.judge(is_pruned, &log)?)),
            Err(error) if error.kind() == ErrorKind::Damaged && !log.is_valid() => {
                Ok(TrackReport::new(log, Vec::new()))
            }
            Err(error) => Err(error),
        }
    }

    /// A store that is too damaged to read has a verdict, which says more than the error does.
    async fn only_log(&self, error: Error, options: Verify) -> Result<TrackReport> {
        if error.kind() != ErrorKind::Damaged {
            return Err(error);
        }
        let log = sealog_core::internal::verify_store(self.store, options).await?;
        if log.is_valid() { Err(error) } else { Ok(TrackReport::new(log, Vec::new())) }
    }
}

fn needs_whole_log() -> Error {
    Error::invalid(
        "a table's entries may be anywhere in the store, so name no tenant, log or range",
    )
}

impl Run<'_> {
    async fn read_tables(&mut self, sql: &mut dyn Sql, names: &[String]) -> Result<()> {
        let (outbox, markers) = (self.outbox, Markers::read(sql.log()).await?);
        let (mut states, mut known) = (ByTable::new(), ByTable::new());
        let is_installed = outbox.is_whole(sql).await?;
        if is_installed {
            states = outbox.baselines(sql).await?;
            let installed = outbox.definitions(sql).await?;
            let definitions =
                installed.iter().chain(states.iter().map(|(id, s)| (id, &s.definition)));
            known
                .extend(definitions.map(|(id, definition)| (id.clone(), definition.table.shown())));
        }
        known.extend(markers.tracked());
        let chosen =
            if names.is_empty() { known } else { outbox.choose(sql, &known, names).await? };
        for (number, (id, name)) in (0..).zip(chosen) {
            let check = Check::new(number, name, &markers, &id, states.remove(&id));
            self.checks.insert(id, check);
        }
        let mut after = i64::MIN;
        while is_installed
            && let rows = outbox.engine.rows(sql, [after, i64::MAX].map(Param::Integer), 1).await?
            && let Some(last) = rows.last()
        {
            after = last.id;
            rows.iter().try_for_each(|row| self.add_waiting(row))?;
        }
        for check in self.checks.values_mut() {
            check.read_table(outbox, sql, &mut self.facts).await?;
        }
        Ok(())
    }

    fn add_waiting(&mut self, row: &Row) -> Result<()> {
        let Some(Check { report, comparison }) =
            row.tracked.as_ref().and_then(|id| self.checks.get_mut(id))
        else {
            return Ok(());
        };
        report.waiting += 1;
        if matches!(row.kind.as_deref(), Some(START | STOP)) {
            // The triggers are no longer those of the baseline in the log.
            (*comparison, report.problems) = (None, Vec::new());
            report.note(
                BaselineWaiting,
                "its tracking was just started or stopped; run sealog drain",
            );
        } else if let Some(Comparison { ahead, history, .. }) = comparison
            && let Ok(Some(change)) = Change::take(ahead, row)
        {
            let said = Said::of_waiting(ahead, &change, row.written.unix_micros());
            history.add(&said, &mut self.facts)?;
        }
        Ok(())
    }

    /// Tells whether any chain is pruned.
    async fn read_log(
        &mut self,
        log: &mut dyn Snapshot,
        verified: &Report,
        is_all: bool,
    ) -> Result<bool> {
        let written = log.logs().await?.into_iter().find(|log| log.is_written).map(|log| log.name);
        let comparisons = self.checks.values_mut().filter_map(|check| check.comparison.as_mut());
        let mut comparisons: HashMap<_, _> = comparisons.map(|one| (one.drained.id, one)).collect();
        let (chains, mut entries, mut unstopped) = (log.chains(None).await?, 0, BTreeMap::new());
        for chain in &chains {
            let has_markers = chain.origin.tenant() == sealog_core::DEFAULT_TENANT
                && Some(chain.origin.log()) == written.as_deref();
            let read = |fields: &Fields<'_>| {
                entries += 1;
                let text = |field| fields.get(field).unwrap_or_default();
                if has_markers && [TRACK, UNTRACK].contains(&&*text(Field::Action)) {
                    unstopped.remove(&text(Field::ResourceType).to_ascii_lowercase());
                }
                let stamp =
                    (text(Field::Source) == TRACK_SOURCE).then(|| Stamp::parse(&text(Field::Id)));
                let Some(stamp) = stamp.flatten() else { return Ok(()) };
                if let Some(Comparison { drained, history, .. }) =
                    comparisons.get_mut(&stamp.baseline)
                {
                    history.add_entry(&Said::of_entry(drained, stamp, fields), &mut self.facts)?;
                } else if has_markers {
                    // To SQLite, a name in other letter case is the same table.
                    let table = text(Field::ResourceType).into_owned();
                    unstopped.insert(table.to_ascii_lowercase(), table);
                }
                Ok(())
            };
            visit_entries(log, chain, None, read).await?;
        }
        if verified.is_valid() && verified.acknowledged_count == 0 && verified.entries < entries {
            return Err(needs_whole_log());
        }
        // The end of such a table's tracking would come later in the same chain, even if pruning has
        // removed its start.
        for table in unstopped.into_values() {
            self.note_unstopped(table, is_all);
        }
        Ok(chains.iter().any(|chain| chain.base.size() > 0))
    }

    fn note_unstopped(&mut self, table: String, is_wanted: bool) {
        // An entry has a long name only in part.
        let is_named = |name: &str| {
            Event::new("").with(Field::ResourceType, name).get(Field::ResourceType) == Some(&table)
        };
        let message = "the log has changes of it under a baseline that the database does not have";
        match self.checks.values_mut().find(|check| is_named(&check.report.table)) {
            Some(check) if check.comparison.is_some() => {
                check.report.note(DefinitionAltered, message)
            }
            None if is_wanted => {
                let mut report = TableReport::new(table.clone(), None);
                report.note(DefinitionAltered, message);
                self.checks.insert(table, Check { report, comparison: None });
            }
            _ => {}
        }
    }

    fn judge(self, is_pruned: bool, log: &Report) -> Result<Vec<TableReport>> {
        let may_lack_entries = is_pruned || !log.is_valid() || log.acknowledged_count > 0;
        let (mut checks, mut by_number) =
            (Vec::from_iter(self.checks.into_values()), HashMap::new());
        for (index, check) in checks.iter_mut().enumerate() {
            by_number
                .extend(check.horizon(may_lack_entries).map(|(table, one)| (table, (index, one))));
        }
        let mut open = None::<(_, usize, TagJudge)>;
        self.facts.in_order(|fact| {
            let Some(&(index, horizon)) = by_number.get(&fact.table) else { return };
            let group = (fact.table, fact.tag);
            if let Some((_, index, judge)) = open.take_if(|(other, ..)| *other != group) {
                judge.finish(&mut checks[index].report);
            }
            open.get_or_insert_with(|| (group, index, TagJudge::new(horizon))).2.add(fact);
        })?;
        open.into_iter().for_each(|(_, index, judge)| judge.finish(&mut checks[index].report));
        Ok(checks.into_iter().map(Check::finish).collect())
    }
}

impl Check {
    fn new(
        number: u32,
        name: String,
        markers: &Markers,
        id: &str,
        state: Option<BaselineState>,
    ) -> Self {
        let marker = markers.latest.get(id);
        let mut report = TableReport::new(name, marker.map(|marker| marker.said.clone()));
        let state = state.filter(|state| match marker {
            Some(marker) => marker.baseline == Some(state.id),
            None => markers.are_pruned,
        });
        if state.is_none() {
            let message = "the database's account of its tracking is missing, or is not the log's";
            report.note(DefinitionAltered, message);
        }
        let comparison = state.map(|drained| Comparison {
            ahead: drained.clone(),
            drained,
            history: History::new(number),
        });
        Self { report, comparison }
    }

    async fn read_table(
        &mut self,
        outbox: &Outbox<'_>,
        sql: &mut dyn Sql,
        facts: &mut Facts,
    ) -> Result<()> {
        let Self { report, comparison: Some(Comparison { drained: state, history, .. }) } = self
        else {
            return Ok(());
        };
        let (faults, readable) = outbox.inspect(sql, &state.definition).await?;
        faults.into_iter().for_each(|(kind, message)| report.note(kind, message));
        let Some(definition) = readable else {
            self.comparison = None;
            return Ok(());
        };
        let mut add = |cells: Vec<Cell>| {
            report.rows += 1;
            let row = state.digest_row(&cells);
            let fact = Fact::of_row(history.table, &row, Some(&key_text(state, &cells)));
            let fact = Fact { number: u64::MAX, claim: Claim::Present, ..fact };
            for (index, (column, cell)) in definition.recorded().zip(&cells).enumerate() {
                if state.is_digested_late(column) {
                    let value = state.digest_value(&row, index, cell);
                    facts.push(fact.of_column(index, Claim::Present, value))?;
                }
            }
            Ok(facts.push(fact)?)
        };
        outbox.engine.scan(sql, &definition, &mut add).await
    }

    /// Holds the drain's counts against the log, and gives the table's number and which entries count.
    fn horizon(&mut self, may_lack_entries: bool) -> Option<(u32, judge::Horizon)> {
        let Comparison { drained, history, .. } = self.comparison.as_ref()?;
        let (mut horizon, (newest, rows)) = (history.horizon(drained), history.newest);
        if newest > drained.entries
            || newest == drained.entries && rows != drained.rows
            || horizon.lost.is_some() && !may_lack_entries
        {
            self.report.note(
                DefinitionAltered,
                "the database counts other entries of it than the log has",
            );
            horizon.lost = None;
        } else if horizon.lost.is_some() || self.report.baseline.is_none() {
            let message = "some of its history since the baseline is no longer in the store";
            self.report.note(HistoryPruned, message);
        }
        Some((history.table, horizon))
    }

    /// A row whose entries are all pruned still counts among the table's rows.
    fn finish(self) -> TableReport {
        let Self { mut report, comparison } = self;
        if let Some(Comparison { drained, ahead, history }) = comparison
            && history.newest == (drained.entries, drained.rows)
            && report.tampered_rows == 0
            && report.rows != ahead.rows
        {
            let (kind, rows) =
                (if report.rows > ahead.rows { RowAdded } else { RowRemoved }, report.rows);
            report
                .note(kind, format!("it has {rows} rows, and the log accounts for {}", ahead.rows));
            report.tampered_rows = rows.abs_diff(ahead.rows);
        }
        report
    }
}
