//! Counts every problem and keeps the first ones.

use super::{
    acknowledged::Excuses,
    report::{Problem, ProblemKind},
};
use crate::{
    Hash, Origin,
    fault::{Fault, Pin},
};

const LISTED: usize = 100;
/// More are kept than listed, since an acknowledgement comes after its faults.
const KEPT: usize = 1000;

#[derive(Debug, Default)]
pub(super) struct Findings {
    /// Kept apart, so that missing evidence never crowds tampering out of the list.
    tampering: Vec<Problem>,
    unproven: Vec<Problem>,
    acknowledged: Vec<Problem>,
    /// Problems that are no news after the others. They count once all those are acknowledged.
    following: Option<Box<Self>>,
    pub(super) corrupted: u64,
    pub(super) count: u64,
    /// How many of each are acknowledged.
    pub(super) excused_corrupted: u64,
    pub(super) excused: u64,
}

/// A problem that was just added.
pub(super) struct Added<'a>(Option<&'a mut Problem>);

impl Added<'_> {
    pub(super) const NONE: Self = Self(None);

    /// Says how far it reaches and what was found, which lets it be acknowledged.
    pub(super) fn pinned(self, to: u64, found: &[Option<Hash>]) {
        self.0.into_iter().for_each(|problem| problem.pin = Some(Pin::new(to, found)));
    }
}

impl Findings {
    pub(super) fn add(
        &mut self,
        kind: ProblemKind,
        origin: Option<&Origin>,
        seq: Option<u64>,
        id: Option<&str>,
        message: String,
    ) -> Added<'_> {
        self.count += 1;
        self.corrupted += u64::from(kind.is_tampering());
        let list = if kind.is_tampering() { &mut self.tampering } else { &mut self.unproven };
        if list.len() == KEPT {
            return Added::NONE;
        }
        let short = |text: &str| text[..text.floor_char_boundary(2048)].to_owned();
        list.push(Problem {
            kind,
            tenant: origin.map(|origin| short(&origin.tenant())),
            origin: origin.map(|origin| short(origin.as_str())),
            seq,
            id: id.map(short),
            message,
            acknowledged: None,
            pin: None,
        });
        Added(list.last_mut())
    }

    pub(super) fn following(&mut self) -> &mut Self {
        self.following.get_or_insert_default()
    }

    pub(super) fn absorb(&mut self, other: Self) {
        self.count += other.count;
        self.corrupted += other.corrupted;
        self.excused += other.excused;
        self.excused_corrupted += other.excused_corrupted;
        for (list, more) in [
            (&mut self.tampering, other.tampering),
            (&mut self.unproven, other.unproven),
            (&mut self.acknowledged, other.acknowledged),
        ] {
            list.extend(more.into_iter().take(KEPT.saturating_sub(list.len())));
        }
        if let Some(following) = other.following {
            self.following().absorb(*following);
        }
    }

    /// Marks what is acknowledged, and adds to `open` the faults that could still be.
    pub(super) fn excuse(&mut self, excuses: &Excuses, open: &mut Vec<Fault>) {
        for mut problem in [&mut self.tampering, &mut self.unproven].map(std::mem::take).concat() {
            problem.acknowledged = excuses.find(&problem);
            let is_tampering = problem.kind.is_tampering();
            if problem.acknowledged.is_some() {
                self.excused += 1;
                self.excused_corrupted += u64::from(is_tampering);
                self.acknowledged.push(problem);
                continue;
            }
            open.extend(Fault::of(&problem));
            if is_tampering { &mut self.tampering } else { &mut self.unproven }.push(problem);
        }
        if let Some(mut following) = self.following.take() {
            following.excuse(excuses, open);
            if self.corrupted == self.excused_corrupted {
                self.absorb(*following);
            }
        }
    }

    pub(super) fn into_list(self) -> Vec<Problem> {
        let all = [self.tampering, self.unproven, self.acknowledged];
        all.into_iter().flatten().take(LISTED).collect()
    }
}
