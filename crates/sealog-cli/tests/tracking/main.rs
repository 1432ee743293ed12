//! The outbox and tracked tables, on real databases that `sqlite3` and `psql` change.

#![expect(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod chinook;
mod database;
mod library;
mod lifecycle;
mod outbox;
mod pgbench;
mod postgres;
mod postgres_migrations;
mod postgres_roles;
mod random_sql;
#[expect(dead_code, reason = "the command's other tests use the rest")]
#[path = "../it/shell.rs"]
mod shell;
mod sqlite;
mod tables;
