//! A webhook receiver that is built on the Standard Webhooks library for Python.

use std::{fs, io, process::Command};

use tempfile::TempDir;

use super::{Running, needed, peer_folder, python_package};

/// A running receiver, stopped on drop.
#[derive(Debug)]
pub struct WebhookReceiver {
    _running: Running,
    folder: TempDir,
    /// Below it, `/parsed` uses the library as it comes, and `/raw` tells it not to parse the body.
    pub url: String,
}

impl WebhookReceiver {
    /// Starts one with this secret. Without the library, says that the test is skipped.
    pub fn start(secret: &str) -> io::Result<Option<Self>> {
        if needed(python_package("standardwebhooks"), "the Standard Webhooks library").is_none() {
            return Ok(None);
        }
        let (folder, port) = (TempDir::new()?, crate::free_port()?);
        let mut command = Command::new(peer_folder("python/bin/python"));
        command.args(["-c", include_str!("webhook.py"), &port.to_string(), secret]);
        let _running = Running::start(command.current_dir(&folder), port)?;
        Ok(Some(Self { _running, folder, url: format!("http://127.0.0.1:{port}") }))
    }

    /// The lines that it has kept and the statuses that it has answered, since the last call.
    pub fn take(&self) -> io::Result<[String; 2]> {
        let take = |name| {
            let file = self.folder.path().join(name);
            fs::read_to_string(&file).and_then(|text| fs::write(file, "").map(|()| text))
        };
        Ok([take("lines")?, take("statuses")?])
    }
}
