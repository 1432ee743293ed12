//! A place in a query's results.

use std::{fmt, str::FromStr};

use sealog_format::error::quoted;

use crate::{Error, Origin, Result, Timestamp};

/// A position in a query's results, which stays valid as the log grows.
///
/// It prints as `<seq>@<origin>`. A bare number parses too, and applies to each chain. In results
/// that are ordered by time, it prints as `<time>/<seq>@<origin>`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cursor {
    pub(crate) time: Option<Timestamp>,
    pub(crate) origin: Option<Origin>,
    pub(crate) seq: u64,
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (place, origin) =
            text.split_once('@').map_or((text, None), |(place, o)| (place, Some(o.into())));
        let read = match place.split_once('/').filter(|_| origin.is_some()) {
            Some((time, seq)) => Timestamp::from_canonical(time).map(Some).zip(seq.parse().ok()),
            None => place.parse().ok().map(|seq| (None, seq)),
        };
        read.map(|(time, seq)| Self { time, origin, seq }).ok_or_else(|| {
            Error::invalid(format!("{} is not a cursor, such as 42 or 42@log/tenant", quoted(text)))
        })
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.time.iter().try_for_each(|time| write!(f, "{time}/"))?;
        write!(f, "{}", self.seq)?;
        self.origin.iter().try_for_each(|origin| write!(f, "@{origin}"))
    }
}
