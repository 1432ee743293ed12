//! A set of the entries of one block.

use std::ops::{BitAnd, BitOr, Not, Range};

const WORDS: usize = 16;

/// One bit for each offset in a block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Offsets([u64; WORDS]);

impl Offsets {
    pub(crate) const NONE: Self = Self([0; WORDS]);
    pub(crate) const ALL: Self = Self([u64::MAX; WORDS]);

    pub(crate) fn between(range: Range<usize>) -> Self {
        let below = |end: usize, word: usize| match end.saturating_sub(word * 64) {
            bits @ 0..64 => (1 << bits) - 1,
            _ => u64::MAX,
        };
        Self(std::array::from_fn(|word| below(range.end, word) & !below(range.start, word)))
    }

    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::NONE
    }

    pub(crate) fn len(&self) -> u64 {
        self.0.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    pub(crate) fn contains(&self, offset: usize) -> bool {
        self.0.get(offset / 64).is_some_and(|word| word >> (offset % 64) & 1 == 1)
    }

    /// In rising order.
    pub(crate) fn iter(self) -> impl Iterator<Item = usize> {
        self.0.into_iter().enumerate().flat_map(|(index, word)| {
            let rest = std::iter::successors(Some(word), |word| Some(word & word.wrapping_sub(1)));
            rest.take_while(|word| *word != 0)
                .map(move |w| index * 64 + w.trailing_zeros() as usize)
        })
    }
}

impl FromIterator<usize> for Offsets {
    fn from_iter<I: IntoIterator<Item = usize>>(offsets: I) -> Self {
        let mut words = [0; WORDS];
        offsets.into_iter().for_each(|offset| words[offset / 64 % WORDS] |= 1 << (offset % 64));
        Self(words)
    }
}

impl BitAnd for Offsets {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl BitOr for Offsets {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl Not for Offsets {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0.map(|word| !word))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_has_just_its_offsets() {
        for range in [0..0, 0..1024, 63..65, 64..128, 1000..1024] {
            assert!(Offsets::between(range.clone()).iter().eq(range.clone()));
            assert_eq!(Offsets::between(range.clone()), range.collect());
        }
    }
}
