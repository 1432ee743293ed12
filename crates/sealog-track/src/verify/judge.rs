//! Decides on each row, from its sorted facts. Nothing here reads a database.
//!
//! With a whole history, the versions that entries put in, less those that they took out, must be
//! exactly what the table holds. Where entries are lost, only those after the last lost one count.
//! They may then take out one version that none of them put in: the one that they found.

use super::{
    facts::{Claim, Fact},
    report::{
        TableProblemKind::{self, RowAdded, RowChanged, RowRemoved, RowUnproven},
        TableReport,
    },
};
use crate::baseline::ValueDigest;

/// Which of a table's entries count.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Horizon {
    /// The number of the last truncation. Nothing before it matters.
    pub(super) truncated: u64,
    /// The last entry after that which is lost, and the latest time that a lost entry can have.
    pub(super) lost: Option<(u64, i64)>,
}

/// Judges the rows that share a tag. That is nearly always one row.
pub(super) struct TagJudge {
    horizon: Horizon,
    is_pruned: bool,
    /// The rows that the entries account for, erased entries included, less those in the table.
    missing: i64,
    row: Option<RowJudge>,
    /// Each row's name and problem, and whether the table has it.
    judged: Vec<(Option<String>, Option<TableProblemKind>, bool)>,
}

impl TagJudge {
    pub(super) fn new(horizon: Horizon) -> Self {
        Self {
            horizon,
            is_pruned: horizon.lost.is_some(),
            missing: 0,
            row: None,
            judged: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, fact: Fact) {
        if fact.number <= self.horizon.truncated {
            return;
        } else if fact.column == 0 {
            self.missing += weight(fact.claim);
        }
        // Erased entries sort first, so the horizon is final before any row is judged.
        let Some(key) = fact.key else {
            let (number, time) = self.horizon.lost.unwrap_or((0, i64::MIN));
            self.horizon.lost = Some((number.max(fact.number), time.max(fact.time)));
            return;
        };
        if self.row.as_ref().is_some_and(|row| row.key != key) {
            self.finish_row();
        }
        let lost = self.horizon.lost;
        self.row.get_or_insert_with(|| RowJudge { key, lost, ..RowJudge::default() }).add(fact);
    }

    fn finish_row(&mut self) {
        if let Some(mut row) = self.row.take() {
            let problem = row.problem();
            self.judged.push((row.name, problem, row.is_present));
        }
    }

    pub(super) fn finish(mut self, report: &mut TableReport) {
        self.finish_row();
        let is_explained =
            self.judged.iter().any(|(_, kind, _)| kind.is_some_and(|k| k.is_tampering()));
        // An erased entry still says whether it added or removed a row.
        if self.missing != 0 && !self.is_pruned && !is_explained {
            let (kind, is_added) =
                if self.missing < 0 { (RowAdded, true) } else { (RowRemoved, false) };
            match self.judged.iter_mut().find(|(.., is_present)| *is_present == is_added) {
                Some((_, problem, _)) => *problem = Some(kind),
                None => self.judged.push((None, Some(kind), false)),
            }
        }
        for (name, problem, _) in self.judged {
            problem.into_iter().for_each(|kind| report.note_row(kind, name.clone()));
        }
    }
}

fn weight(claim: Claim) -> i64 {
    if matches!(claim, Claim::Left | Claim::Present) { -1 } else { 1 }
}

/// The sum of the facts about one version of a row.
#[derive(Clone, Copy, Default)]
struct Version {
    digest: ValueDigest,
    sum: i64,
    /// The time of the first entry that took it out.
    left_at: Option<i64>,
}

#[derive(Default)]
struct RowJudge {
    key: [u8; 8],
    lost: Option<(u64, i64)>,
    name: Option<String>,
    is_present: bool,
    /// The number and time of the first entry that counts, and of the first that brought the key.
    first: Option<(u64, i64)>,
    arrival: Option<(u64, i64)>,
    last: Option<(u64, Claim)>,
    /// Whether an entry may share its statement with a lost one. An application's trigger can put
    /// the entries of one statement out of order, so the lost one may then have been the later change.
    may_be_out_of_order: bool,
    version: Version,
    /// The first two versions whose sum is not zero.
    unbalanced: Vec<Version>,
    /// The last that the entries say of the column that is being read.
    column: Option<(u16, Claim, ValueDigest)>,
    column_problem: Option<TableProblemKind>,
}

impl RowJudge {
    fn add(&mut self, mut fact: Fact) {
        self.name = fact
            .name
            .take()
            .filter(|_| fact.claim == Claim::Present || self.name.is_none())
            .or(self.name.take());
        if self.lost.is_some_and(|(number, _)| fact.number <= number) {
            return;
        } else if fact.column != 0 {
            return self.add_column(&fact);
        } else if fact.version != self.version.digest {
            self.finish_version();
            self.version.digest = fact.version;
        }
        self.version.sum += weight(fact.claim);
        if fact.claim == Claim::Present {
            self.is_present = true;
            return;
        }
        let place = (fact.number, fact.time);
        let earliest = |known: Option<_>| known.into_iter().chain([place]).min();
        self.first = earliest(self.first);
        self.last = self.last.max(Some((fact.number, fact.claim)));
        self.may_be_out_of_order |= self.lost.is_some_and(|(_, time)| fact.time <= time);
        match fact.claim {
            Claim::Arrived => self.arrival = earliest(self.arrival),
            Claim::Left => drop(self.version.left_at.get_or_insert(fact.time)),
            _ => {}
        }
    }

    fn add_column(&mut self, fact: &Fact) {
        if fact.claim != Claim::Present {
            self.column = Some((fact.column, fact.claim, fact.value));
            return;
        }
        let problem = match self.column.filter(|(column, ..)| *column == fact.column) {
            Some((_, Claim::Waiting, _)) => None,
            Some((_, Claim::Replaced, value)) => (value != fact.value).then_some(RowChanged),
            _ => Some(RowUnproven),
        };
        self.column_problem = self.column_problem.into_iter().chain(problem).min();
    }

    fn finish_version(&mut self) {
        let version = std::mem::take(&mut self.version);
        if version.sum != 0 && self.unbalanced.len() < 2 {
            self.unbalanced.push(version);
        }
    }

    fn problem(&mut self) -> Option<TableProblemKind> {
        self.finish_version();
        let Some(((_, began), (_, last))) = self.first.zip(self.last) else {
            return self.is_present.then_some(if self.lost.is_some() {
                RowUnproven
            } else {
                RowAdded
            });
        };
        let adds_up = match self.unbalanced[..] {
            [] => self.lost.is_none() || self.arrival.is_some_and(|(_, time)| time == began),
            [found] => self.lost.is_some() && found.sum == -1 && found.left_at == Some(began),
            _ => false,
        };
        Some(match (last != Claim::Left, self.is_present) {
            _ if adds_up => return self.column_problem,
            _ if self.may_be_out_of_order => RowUnproven,
            (true, false) => RowRemoved,
            (false, true) => RowAdded,
            _ => RowChanged,
        })
    }
}
