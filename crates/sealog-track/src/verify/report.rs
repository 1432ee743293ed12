//! What a verification of tracked tables found.

use std::fmt;

use sealog_core::{Report, Timestamp, Verdict};
use serde::Serialize;

/// How many of a table's rows a report names: of those that show tampering, and of unproven ones.
const LISTED_ROWS: [u64; 2] = [10_000, 100];

/// The result of comparing tables with the log. It prints in plain words, and serialises as
/// `track verify --json` does.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[must_use = "a report can say that a table was tampered with"]
pub struct TrackReport {
    /// The worst verdict of the log and the tables. It is `Empty` if no table is tracked.
    pub verdict: Verdict,
    /// The verification of the log, on which the tables' verdicts rest.
    pub log: Report,
    /// Each table that was checked.
    pub tables: Vec<TableReport>,
}

/// What was found of one table.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TableReport {
    /// Its name.
    pub table: String,
    /// Whether it is what the log says.
    pub verdict: Verdict,
    /// How many rows were read.
    pub rows: u64,
    /// How many of its changes are still in the outbox. They count, but nothing has signed them.
    pub waiting: u64,
    /// Where its history starts, unless that entry was pruned. Nothing before it is checked.
    pub baseline: Option<Baseline>,
    /// How many rows were changed, added or removed without a record.
    pub tampered_rows: u64,
    /// How many rows cannot be checked.
    pub unproven_rows: u64,
    /// The problems of the table, its first 10,000 tampered rows, and its first 100 unproven rows.
    pub problems: Vec<TableProblem>,
}

/// The start of a table's present history.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Baseline {
    /// When it was chained.
    pub recorded: Timestamp,
    /// Who asked for it, unless that is unknown or was erased.
    pub by: Option<String>,
    /// Why.
    pub reason: Option<String>,
}

/// Something that is wrong with a table, or that cannot be shown to be right.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TableProblem {
    /// What kind of problem it is.
    pub kind: TableProblemKind,
    /// The row's key, as in `resource_id`, if the problem is of one row whose key is known.
    pub key: Option<String>,
    /// The same in plain words.
    pub message: String,
}

/// The kinds of [`TableProblem`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TableProblemKind {
    /// The table is gone, although tracking has not stopped.
    TableMissing,
    /// The database's account of what is tracked contradicts the log.
    DefinitionAltered,
    /// A trigger, or its function, is gone.
    TriggerMissing,
    /// A trigger, or its function, is disabled or is not Sealog's own.
    TriggerAltered,
    /// A row was changed without a record.
    RowChanged,
    /// A row was added without a record.
    RowAdded,
    /// A row was removed without a record.
    RowRemoved,
    /// Unproven: the table's columns or unique indexes have changed since its baseline.
    SchemaChanged,
    /// Unproven: the start or the end of tracking has not been drained yet.
    BaselineWaiting,
    /// Unproven: entries of the table's baseline, or of later changes, are no longer in the store.
    HistoryPruned,
    /// Unproven: the entry that would show what a row should hold is erased or gone.
    RowUnproven,
}

impl TableProblemKind {
    /// Whether it contradicts the log, rather than only lacking evidence.
    pub fn is_tampering(self) -> bool {
        self <= Self::RowRemoved
    }
}

impl TrackReport {
    /// Whether the log is valid, and every table is what the log says.
    #[must_use]
    pub fn is_valid(&self) -> bool {
        self.verdict == Verdict::Valid
    }

    pub(super) fn new(log: Report, mut tables: Vec<TableReport>) -> Self {
        for table in &mut tables {
            table.problems.sort_by(|a, b| (a.kind, &a.key).cmp(&(b.kind, &b.key)));
            table.verdict = match table.problems.first() {
                Some(worst) if worst.kind.is_tampering() => Verdict::Tampered,
                None if log.is_valid() => Verdict::Valid,
                _ => Verdict::Unproven,
            };
        }
        tables.sort_by(|a, b| a.table.cmp(&b.table));
        let any =
            |verdict| log.verdict == verdict || tables.iter().any(|one| one.verdict == verdict);
        let verdict = [Verdict::Tampered, Verdict::Unproven].into_iter().find(|one| any(*one));
        let otherwise = if tables.is_empty() { Verdict::Empty } else { Verdict::Valid };
        Self { verdict: verdict.unwrap_or(otherwise), log, tables }
    }
}

impl TableReport {
    pub(super) fn new(table: String, baseline: Option<Baseline>) -> Self {
        let (rows, waiting, tampered_rows, unproven_rows, problems) = Default::default();
        let verdict = Verdict::Unproven;
        Self { table, verdict, rows, waiting, baseline, tampered_rows, unproven_rows, problems }
    }

    pub(super) fn note(&mut self, kind: TableProblemKind, message: impl Into<String>) {
        self.problems.push(TableProblem { kind, key: None, message: message.into() });
    }

    pub(super) fn note_row(&mut self, kind: TableProblemKind, key: Option<String>) {
        let (count, most) = match kind.is_tampering() {
            true => (&mut self.tampered_rows, LISTED_ROWS[0]),
            false => (&mut self.unproven_rows, LISTED_ROWS[1]),
        };
        *count += 1;
        if *count > most {
            return;
        }
        let what = match kind {
            TableProblemKind::RowChanged => "was changed without a record",
            TableProblemKind::RowAdded => "was added without a record",
            TableProblemKind::RowRemoved => "was removed without a record",
            _ => "cannot be checked, because the record of its last change is erased or gone",
        };
        let message = match &key {
            Some(key) => format!("the row {} {what}", key.replace(char::is_control, "?")),
            None => format!("a row whose key the log no longer has {what}"),
        };
        self.problems.push(TableProblem { kind, key, message });
    }
}

fn word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Valid => "VALID",
        Verdict::Tampered => "TAMPERED",
        Verdict::Empty => "EMPTY",
        _ => "UNPROVEN",
    }
}

impl fmt::Display for TrackReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let matching = self.tables.iter().filter(|table| table.verdict == Verdict::Valid).count();
        match self.tables.len() {
            0 => writeln!(f, "{}: no table is tracked.", word(self.verdict))?,
            all => writeln!(
                f,
                "{}: tables that match the log: {matching} of {all}.",
                word(self.verdict)
            )?,
        }
        self.tables.iter().try_for_each(|table| write!(f, "{table}"))?;
        if self.tables.iter().any(|table| !table.problems.is_empty()) {
            writeln!(
                f,
                "Once you have looked into this, `sealog track add` records a new baseline."
            )?;
        }
        write!(f, "\nThe log itself: {}", self.log)
    }
}

impl fmt::Display for TableReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let table = self.table.replace(char::is_control, "?");
        write!(f, "  {table}: {}; rows: {}", word(self.verdict).to_lowercase(), self.rows)?;
        if self.waiting > 0 {
            write!(f, "; changes that wait for a drain: {}", self.waiting)?;
        }
        if let Some(Baseline { recorded, by, .. }) = &self.baseline {
            write!(f, "; baseline of {recorded}")?;
            by.iter().try_for_each(|by| write!(f, " by {by:?}"))?;
        }
        writeln!(f)?;
        self.problems.iter().try_for_each(|one| writeln!(f, "    {table}: {}", one.message))?;
        let beyond = [self.tampered_rows, self.unproven_rows].into_iter().zip(LISTED_ROWS);
        for ((count, listed), what) in beyond.zip(["tampered", "unproven"]) {
            if count > listed {
                writeln!(f, "    {table}: and {} more {what} rows", count - listed)?;
            }
        }
        Ok(())
    }
}
