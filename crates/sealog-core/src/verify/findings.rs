//! Counts every problem and keeps the first ones.

use super::report::{Problem, ProblemKind};
use crate::Origin;

const LISTED: usize = 100;

#[derive(Debug, Default)]
pub(super) struct Findings {
    /// Kept apart, so that missing evidence never crowds tampering out of the list.
    tampering: Vec<Problem>,
    unproven: Vec<Problem>,
    pub(super) corrupted: u64,
    pub(super) count: u64,
}

impl Findings {
    pub(super) fn add(
        &mut self,
        kind: ProblemKind,
        origin: Option<&Origin>,
        seq: Option<u64>,
        id: Option<&str>,
        message: String,
    ) {
        self.count += 1;
        self.corrupted += u64::from(kind.is_tampering());
        let list = if kind.is_tampering() { &mut self.tampering } else { &mut self.unproven };
        if list.len() < LISTED {
            let short = |text: &str| text[..text.floor_char_boundary(1024)].to_owned();
            list.push(Problem {
                kind,
                tenant: origin.map(|origin| short(&origin.tenant())),
                origin: origin.map(|origin| short(origin.as_str())),
                seq,
                id: id.map(short),
                message,
            });
        }
    }

    pub(super) fn absorb(&mut self, other: Self) {
        self.count += other.count;
        self.corrupted += other.corrupted;
        for (list, more) in
            [(&mut self.tampering, other.tampering), (&mut self.unproven, other.unproven)]
        {
            list.extend(more.into_iter().take(LISTED - list.len()));
        }
    }

    pub(super) fn into_list(self) -> Vec<Problem> {
        self.tampering.into_iter().chain(self.unproven).take(LISTED).collect()
    }
}
