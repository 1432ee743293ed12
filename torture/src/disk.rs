//! A disk that fills up or fails to sync, for the processes that preload `bad_disk.c`.

use std::{fs, path::PathBuf, process::Command};

use anyhow::{Result, ensure};
use tempfile::TempDir;

use crate::round::Fault;

pub struct BadDisk(TempDir);

impl BadDisk {
    /// `None` where libraries cannot be preloaded so.
    pub fn build() -> Result<Option<Self>> {
        if !cfg!(target_os = "linux") {
            return Ok(None);
        }
        let (folder, source) =
            (TempDir::new()?, concat!(env!("CARGO_MANIFEST_DIR"), "/bad_disk.c"));
        // The server may run as another user.
        #[cfg(unix)]
        fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
        let library = folder.path().join("bad_disk.so");
        let built =
            Command::new("cc").args(["-shared", "-fPIC", source, "-o"]).arg(library).status();
        ensure!(built?.success(), "cannot build {source}");
        Ok(Some(Self(folder)))
    }

    pub fn environment(&self) -> Vec<(&'static str, PathBuf)> {
        vec![
            ("LD_PRELOAD", self.0.path().join("bad_disk.so")),
            ("BAD_DISK_FULL", self.flag(Fault::FullDisk)),
            ("BAD_DISK_SYNC", self.flag(Fault::FailingSyncs)),
        ]
    }

    fn flag(&self, fault: Fault) -> PathBuf {
        self.0.path().join(format!("{fault:?}"))
    }

    pub async fn fail_during(&self, fault: Fault, time: impl Future) -> Result<()> {
        fs::write(self.flag(fault), "")?;
        time.await;
        Ok(fs::remove_file(self.flag(fault))?)
    }
}
