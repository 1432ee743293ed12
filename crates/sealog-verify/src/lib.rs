//! The verifier of the Sealog audit log. Every verdict is decided here.
//!
//! # Invariants
//!
//! 1. **Valid needs evidence.** Each check returns a value of a type that only that check can make,
//!    together with what it found wrong. The value is released only if nothing is wrong, or if the
//!    caller accepts the log's acknowledgement of all that is wrong. `verdict` builds a valid verdict
//!    from one value of each type, so a check that is skipped does not compile.
//! 2. **Every entry in the range is accounted for.** An entry counts only once its hashes have been
//!    recomputed and its link has held. An entry that is not there needs a prune entry that explains
//!    it, or the caller's leave. The same holds for every archive in a location, and for every chain
//!    and database object of a store.
//! 3. **Trust comes only from the caller**: keys, kept checkpoints and witnesses. It spreads from a
//!    checkpoint to entries only through recomputed roots and proofs that hold, and only as far as
//!    the two agree.
//! 4. **An entry that explains something must be attested itself.** That goes for removals,
//!    acknowledgements, archives' records, and what a successor cites.
//! 5. **A retired key proves nothing by itself.** Its signature counts only on entries that something
//!    else vouches for: a kept checkpoint, or an attested entry that cites the checkpoint.
//! 6. **The same damage has the same digest** in a store, an export and a copy, and in every release.
//!    Acknowledgements record those digests.
//! 7. **Memory does not grow with the entries**, and nothing here reads a clock, randomness or a file.
//!    Many chains that are valid and independent of each other can be concluded in batches
//!    (`source/batches.rs`). Every other verdict comes from one pass that keeps all the chains.
//!
//! # How to read it
//!
//! | Step | Module | Does |
//! |---|---|---|
//! | 1 | `source` | Takes the lines of files, the archives of a location, the rows of a store, or a proof |
//! | 2 | `read` | Examines each entry, links it into a *run* of consecutive entries, and compares the run's tree with every checkpoint |
//! | 3 | `check` | Once all is read: spreads trust, and checks signatures, kept checkpoints, witnesses, coverage, removals, successions and archives |
//! | 4 | `verdict` | Applies acknowledgements, and builds the verdict from the checks' evidence |
//! | 5 | `words` | Words the findings. It decides nothing |
//!
//! Only what `sealog-core` re-exports is kept between releases.

mod check;
mod finding;
mod keyring;
mod options;
mod progress;
mod read;
pub mod report;
mod scope;
mod source;
#[cfg(test)]
mod testing;
mod verdict;
mod words;

pub use crate::{
    keyring::present_keys,
    options::{Reading, Verify},
    progress::Progress,
    read::{
        examine::{damage_digest, is_sound},
        scratch::Scratch,
    },
    scope::{Scope, Seqs},
    source::{
        Verification,
        lines::{LinePosition, LineReader, ReadLine, sort_key},
        proofs::{verify_consistency, verify_inclusion},
        store::{StoredChain, StoredHead, StoredLog},
    },
};
