//! One streaming verifier for stores and files.
//!
//! Each entry is first examined on its own (`examine`), then placed in its chain (`links`), whose
//! tree is held against every checkpoint (`claims`). What is still unproven at the end is worked
//! out in `conclude`. `from_store`, `from_lines` and `from_proofs` feed it.

mod acknowledged;
pub(crate) mod archives;
mod chain;
mod claims;
mod conclude;
mod dates;
mod examine;
mod findings;
pub(crate) mod from_lines;
pub(crate) mod from_proofs;
pub(crate) mod from_store;
mod history;
pub(crate) mod keyring;
mod line;
mod links;
pub(crate) mod options;
mod removals;
pub(crate) mod report;
mod run;
mod standalone;
mod successors;
mod witnesses;
mod words;

pub(crate) use self::examine::is_sound;
pub use self::{history::Scratch, line::sort_key};
