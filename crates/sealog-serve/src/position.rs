//! The id of a streamed entry, from which any server can resume the stream.
//!
//! Chains have no common order, so a position needs a number for each. It lists the chains that
//! moved last. If there are more chains than it can list, it also has a time, and the others resume
//! with what was recorded since then. That can repeat entries.

use std::{collections::HashMap, fmt, str::FromStr, time::Duration};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use sealog::{Origin, Query, Result, Timestamp, store::Store};
use sealog_core::internal::{sizes, sizes_before};
use sha2::{Digest, Sha256};

use crate::problem::Problem;

/// This keeps an id under 3 KB, which any proxy passes on as a header.
const MOST_LISTED: usize = 128;
/// How long after its recorded time an entry may commit, with the difference between two clocks.
const LATEST_COMMIT: Duration = Duration::from_mins(2);

type ChainId = [u8; 8];

fn chain_id(origin: &Origin) -> ChainId {
    Sha256::digest(origin.as_str()).first_chunk().copied().unwrap_or_default()
}

#[derive(Debug, PartialEq)]
pub(crate) struct Position {
    /// The last entry that was passed in each chain. The chain that moved last comes last.
    listed: Vec<(ChainId, u64)>,
    /// Whether a chain that is not listed must be new.
    lists_all: bool,
    /// Every entry that was recorded before this time has been passed.
    passed_until: Timestamp,
}

impl Position {
    /// Where a stream starts: after the given position, or else at the end of each chain.
    pub(crate) async fn start(
        store: &dyn Store,
        query: &Query,
        given: Option<Self>,
        now: Timestamp,
    ) -> Result<(Self, HashMap<Origin, u64>)> {
        let present = sizes(store, query).await?;
        let Some(given) = given else {
            let mut position = Self {
                listed: Vec::new(),
                lists_all: true,
                passed_until: now.minus(LATEST_COMMIT),
            };
            present.iter().for_each(|(origin, size)| position.pass(origin, *size));
            return Ok((position, present.into_iter().collect()));
        };
        let listed: HashMap<_, _> = given.listed.iter().copied().collect();
        let (mut passed, mut others) = (HashMap::new(), Vec::new());
        for (origin, size) in present {
            match listed.get(&chain_id(&origin)) {
                Some(seq) => drop(passed.insert(origin, size.min(*seq))),
                None => others.extend((!given.lists_all).then_some(origin)),
            }
        }
        passed.extend(sizes_before(store, &others, given.passed_until).await?);
        Ok((given, passed))
    }

    pub(crate) fn pass(&mut self, origin: &Origin, seq: u64) {
        let chain = chain_id(origin);
        self.listed.retain(|(other, _)| *other != chain);
        self.listed.push((chain, seq));
        if self.listed.len() > MOST_LISTED {
            self.listed.remove(0);
            self.lists_all = false;
        }
    }

    /// Notes that all which was committed at this time has been passed.
    pub(crate) fn pass_all_at(&mut self, time: Timestamp) {
        self.passed_until = time.minus(LATEST_COMMIT);
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = vec![u8::from(self.lists_all)];
        bytes.extend(self.passed_until.unix_micros().to_be_bytes());
        bytes.extend(
            self.listed.iter().flat_map(|(chain, seq)| [*chain, seq.to_be_bytes()]).flatten(),
        );
        f.write_str(&BASE64.encode(bytes))
    }
}

impl FromStr for Position {
    type Err = Problem;

    fn from_str(id: &str) -> Result<Self, Problem> {
        let read = |bytes: Vec<u8>| {
            let (&lists_all, rest) = bytes.split_first().filter(|(first, _)| **first <= 1)?;
            let ([time, pairs @ ..], []) = rest.as_chunks::<8>() else { return None };
            let (pairs, []) = pairs.as_chunks::<2>() else { return None };
            (pairs.len() <= MOST_LISTED).then(|| Self {
                listed: pairs
                    .iter()
                    .map(|[chain, seq]| (*chain, u64::from_be_bytes(*seq)))
                    .collect(),
                lists_all: lists_all == 1,
                passed_until: Timestamp::from_unix_micros(i64::from_be_bytes(*time)),
            })
        };
        let position = BASE64.decode(id).ok().and_then(read);
        position
            .ok_or_else(|| Problem::bad("Last-Event-ID is not the id of an event of this stream"))
    }
}
