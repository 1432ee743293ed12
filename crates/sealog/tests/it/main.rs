//! The library's integration tests, in one binary to keep builds short.

#![expect(clippy::unwrap_used, reason = "helpers of tests fail by panicking too")]

mod archives;
mod batched;
mod batched_verification;
mod capture;
mod clocks;
mod events;
mod files;
mod fixtures;
mod forged_files;
#[cfg(target_os = "linux")]
mod full_disk;
mod histories;
mod http;
mod keys;
mod lifecycle;
mod many_tenants;
mod migration;
mod mirrors;
mod model;
mod ndjson;
mod outbox;
mod people;
mod postgres;
mod postgres_servers;
mod postgres_statistics;
mod postgres_tampering;
mod proofs;
mod properties;
mod published_files;
mod published_versions;
mod publishing;
mod redaction;
mod resaved;
mod ring;
mod schema_tampering;
mod search;
mod services;
mod settings;
mod sqlite;
mod sqlite_scrubbing;
mod sqlite_tampering;
mod stand_in;
mod surface;
mod sweeps;
mod syslog;
mod vectors;
mod witnesses;
