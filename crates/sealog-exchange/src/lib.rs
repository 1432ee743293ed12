//! Reads events from JSON and CSV, and writes entries as CSV.
//!
//! The `sealog` command and `sealog-serve` share this crate, so that both read an event in the same
//! way. It is not public API, and may change in any release.

#![expect(missing_docs, missing_debug_implementations, reason = "it is not public API")]

pub mod columns;
pub mod input;
pub mod spreadsheet;
pub mod text;
pub mod times;
