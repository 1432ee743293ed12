//! Guards the files that an output flag could destroy by a slip of the keyboard.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, Result, bail};
use sealog::{Checkpoint, PublicKey};

/// Refuses a path that names a database, a key or a kept checkpoint.
pub fn refuse_to_spoil(path: &Path) -> Result<()> {
    let mut wal = path.canonicalize().unwrap_or_default().into_os_string();
    wal.push("-wal");
    let is_side_file =
        ["-wal", "-shm"].iter().any(|ending| path.to_string_lossy().ends_with(ending));
    // An open database is not looked into: closing a second handle would drop SQLite's locks.
    if is_side_file || Path::new(&wal).exists() || path.is_file() && is_precious(path)? {
        bail!(
            "{} is a database, key or checkpoint, and is not written over; name another file",
            path.display()
        );
    }
    Ok(())
}

fn is_precious(path: &Path) -> Result<bool> {
    let mut start = Vec::new();
    let read = File::open(path).and_then(|file| file.take(8 << 10).read_to_end(&mut start));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    let text = String::from_utf8_lossy(&start);
    let marks = ["SQLite format 3", "PRIVATE+KEY+", "-----BEGIN"];
    let is_notes = |line: &str| line.starts_with("{\"checkpoint\"");
    let after_handovers = text.lines().find(|line| !line.starts_with("{\"handover\""));
    Ok(marks.iter().any(|mark| text.starts_with(mark))
        || after_handovers.is_some_and(is_notes)
        || text.parse::<Checkpoint>().is_ok()
        || text.parse::<PublicKey>().is_ok())
}
