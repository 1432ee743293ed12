//! The command, run as a user runs it.

#![expect(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod attestation;
mod commands;
mod forwarding;
mod frozen;
mod imports;
mod input;
mod lifecycle;
#[cfg(target_os = "linux")]
mod limits;
mod people;
mod postgres;
mod published;
mod real_data;
mod resaved;
mod search;
#[cfg(unix)]
mod serve;
mod shell;
mod verdicts;
