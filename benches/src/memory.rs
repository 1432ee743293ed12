//! The peak memory of the command, which Linux reports.

use std::{
    env, fs,
    io::{BufWriter, Write},
    path::Path,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use sealog::{Event, SigningKey};

use crate::workload;

const LIMIT_MIB: u64 = 128;

pub fn run(folder: &Path, key: &SigningKey, entries: u64, tenants: u32) -> Result<()> {
    if !cfg!(target_os = "linux") {
        eprintln!("skipped memory: it needs Linux");
        return Ok(());
    }
    let folder = tempfile::tempdir_in(folder)?;
    let folder = folder.path();
    key.save(folder.join("key"))?;
    fs::write(folder.join("public"), key.public_key().to_string())?;
    write_events(&folder.join("events"), entries, tenants)?;
    let archive = format!("archive create archives --to {entries} --signing-key key");
    let mut commands = vec![
        ("append", "append events --signing-key key", Some("events")),
        ("export", "export --out export", None),
        ("verify of the export", "verify export --key public", Some("export")),
        ("verify of the store", "verify --key public", None),
        ("query", "query --actor user-7", None),
    ];
    if tenants == 1 {
        commands.extend([
            ("archive create", &*archive, None),
            (
                "archive purge",
                "archive purge archives --purge-after 0s --yes --signing-key key",
                None,
            ),
            ("verify --archive", "verify --archive archives --key public", None),
        ]);
    }
    for (work, line, spent) in commands {
        let (time, peak) = measure(folder, line)?;
        let met = if peak < LIMIT_MIB { "yes" } else { "**no**" };
        println!(
            "| Memory of {work} at {entries}, tenants: {tenants} | {peak} MiB | | | < {LIMIT_MIB} MiB | {met} | {time:.1?} |"
        );
        spent.iter().try_for_each(|file| fs::remove_file(folder.join(file)))?;
    }
    Ok(())
}

/// With an id, since checking those for repeats is what takes memory.
pub fn with_id(number: u64, tenants: u32) -> Event {
    workload::event_among(number, tenants).id(format!("event-{number:012}"))
}

pub fn write_events(path: &Path, entries: u64, tenants: u32) -> Result<()> {
    let mut out = BufWriter::new(fs::File::create(path)?);
    for number in 0..entries {
        writeln!(out, "{}", workload::json(&with_id(number, tenants)))?;
    }
    Ok(out.flush()?)
}

/// How long the command took, and its peak resident size in MiB.
pub fn measure(folder: &Path, line: &str) -> Result<(Duration, u64)> {
    let (mut command, start) =
        (Command::new(env::current_exe()?.with_file_name("sealog")), Instant::now());
    command.args(line.split(' ')).current_dir(folder).env_clear().stdout(Stdio::null());
    let (mut child, mut peak) = (command.spawn().context("run `cargo xtask bench`")?, None);
    let status = loop {
        // The kernel keeps the peak, but only until the process ends.
        thread::sleep(Duration::from_millis(5));
        let facts = fs::read_to_string(format!("/proc/{}/status", child.id()))?;
        let kib = facts.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        peak = kib.and_then(|kib| kib.trim().parse::<u64>().ok()).or(peak);
        if let Some(status) = child.try_wait()? {
            break status;
        }
    };
    ensure!(status.success(), "`sealog {line}` failed");
    Ok((start.elapsed(), peak.context("it ended too soon to be measured")?.div_ceil(1024)))
}
