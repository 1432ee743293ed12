//! The command, run as a user runs it.

#![expect(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod attestation;
mod commands;
mod forwarding;
mod input;
mod lifecycle;
mod postgres;
mod real_data;
mod shell;
