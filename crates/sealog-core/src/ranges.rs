//! Sets of entry numbers, kept as runs so that a huge range costs nothing.

use std::collections::BTreeMap;

/// Inclusive runs by their first number. No two touch.
#[derive(Clone, Debug, Default)]
pub(crate) struct RangeSet(BTreeMap<u64, u64>);

impl RangeSet {
    pub(crate) fn insert(&mut self, mut from: u64, mut to: u64) {
        while let Some((&start, &end)) = self.0.range(..=to.saturating_add(1)).next_back()
            && end.saturating_add(1) >= from
        {
            self.0.remove(&start);
            (from, to) = (from.min(start), to.max(end));
        }
        self.0.insert(from, to);
    }

    pub(crate) fn remove(&mut self, from: u64, to: u64) {
        while let Some((start, end)) = self.last_overlapping(from, to) {
            self.0.remove(&start);
            if start < from {
                self.0.insert(start, from - 1);
            }
            if end > to {
                self.0.insert(to + 1, end);
            }
        }
    }

    pub(crate) fn overlaps(&self, from: u64, to: u64) -> bool {
        self.last_overlapping(from, to).is_some()
    }

    pub(crate) fn covers(&self, from: u64, to: u64) -> bool {
        self.last_overlapping(from, to).is_some_and(|(start, end)| start <= from && to <= end)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn runs(&self) -> usize {
        self.0.len()
    }

    fn last_overlapping(&self, from: u64, to: u64) -> Option<(u64, u64)> {
        let (&start, &end) = self.0.range(..=to).next_back()?;
        (end >= from).then_some((start, end))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u64, u64)> {
        self.0.iter().map(|(&from, &to)| (from, to))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_merge_and_split() {
        let mut set = RangeSet::default();
        for (from, to) in [(5, 5), (1, 2), (9, u64::MAX), (3, 3), (6, 8)] {
            set.insert(from, to);
        }
        assert_eq!(set.iter().collect::<Vec<_>>(), [(1, 3), (5, u64::MAX)]);
        set.remove(3, 6);
        set.remove(9, 9);
        assert_eq!(set.iter().collect::<Vec<_>>(), [(1, 2), (7, 8), (10, u64::MAX)]);
        assert!(set.overlaps(0, 1) && !set.overlaps(3, 6));
    }
}
