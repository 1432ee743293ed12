//! Verdicts where two features meet: altered data never passes, and sound data raises no alarm.

mod acknowledged;
mod archives;
mod copies;
mod stores;
mod successors;

use std::ops::RangeInclusive;

use sealog::sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor, sqlite};
use serde_json::Value;

use crate::shell::{Ran, Shell};

const LOG: &str = "example.test/audit";
const VALID: i32 = 0;
const TAMPERED: i32 = 1;
const UNPROVEN: i32 = 3;

/// One event for each number, with the id `e<number>` and the actor `user-<number>`.
fn events(numbers: RangeInclusive<u32>) -> String {
    numbers
        .map(|n| format!("{{\"action\":\"pay\",\"id\":\"e{n}\",\"actor\":\"user-{n}\"}}\n"))
        .collect()
}

fn append(shell: &Shell, flags: &str, numbers: RangeInclusive<u32>) {
    shell.pipe(events(numbers), &format!("append {flags}")).ok();
}

/// A log with so many entries, signed with the key `k`.
fn with_log(entries: u32) -> Shell {
    let shell = Shell::with_key();
    append(&shell, &format!("--signing-key k --name {LOG}"), 1..=entries);
    shell
}

#[track_caller]
fn signed(shell: &Shell, line: &str) -> String {
    shell.run(&format!("{line} --signing-key k")).ok()
}

/// Hands signing over from the key `k` to the new key `k2`.
fn rotate(shell: &Shell) {
    shell.run("keygen --name example.test/next --out k2").ok();
    signed(shell, "rotate-key --new-key k2");
}

/// Verifies as an auditor who has only the first key.
fn verify(shell: &Shell, flags: &str) -> Ran {
    shell.run(&format!("verify {flags} --key k.pub"))
}

#[track_caller]
fn assert_verdict(shell: &Shell, flags: &str, code: i32) -> Ran {
    let ran = verify(shell, flags);
    assert_eq!(ran.code, code, "verify {flags}: {ran:?}");
    ran
}

/// Either verdict other than valid will do, but a refusal to verify will not.
#[track_caller]
fn assert_not_valid(shell: &Shell, flags: &str) {
    let ran = verify(shell, flags);
    assert!([TAMPERED, UNPROVEN].contains(&ran.code), "verify {flags}: {ran:?}");
}

#[track_caller]
fn valid_report(shell: &Shell, flags: &str) -> Value {
    assert_verdict(shell, &format!("{flags} --json"), VALID).json()
}

/// Changes the store by SQL, with its guards against removal lifted.
pub fn tamper(shell: &Shell, sql: &str) {
    let sql = format!("INSERT INTO sealog_removing VALUES (1); {sql}; DELETE FROM sealog_removing");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let options = sqlite::SqliteConnectOptions::new().filename(shell.path("audit.db"));
        let mut connection = options.connect().await.unwrap();
        connection.execute(AssertSqlSafe(sql)).await.unwrap();
        connection.close().await.unwrap();
    });
}
