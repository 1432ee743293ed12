//! Numbers that compare exactly, even where a double cannot tell them apart.

use std::fmt;

/// The nearest double, and how far a whole number lies beyond that. Ids and times in nanoseconds are
/// too long for a double alone.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Number(pub(crate) f64, pub(crate) i128);

impl Number {
    pub(crate) const LEAST: Self = Self(f64::NEG_INFINITY, 0);
    pub(crate) const MOST: Self = Self(f64::INFINITY, 0);

    /// A finite number in decimal.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let nearest = text.parse().ok().filter(|number: &f64| number.is_finite())?;
        Some(Self(nearest, text.parse::<i128>().map_or(0, |whole| whole - nearest as i128)))
    }

    /// A bound that is above it, and no higher than any number that is.
    pub(crate) fn next(self) -> Self {
        Self(self.0, self.1 + 1)
    }

    pub(crate) fn previous(self) -> Self {
        Self(self.0, self.1 - 1)
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_whole_numbers_keep_their_order() {
        let rising = ["-1.5", "0", "1790000000000000001", "1790000000000000002", "1.8e18"];
        let rising = rising.map(|text| Number::parse(text).unwrap());
        assert!(rising.is_sorted_by(|a, b| a < &a.next() && a.next() <= *b));
        assert_eq!(Number::parse("inf").or(Number::parse("1,5")), None);
    }
}
