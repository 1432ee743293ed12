//! Azurite, Microsoft's emulator of Azure storage.

use std::{io, path::PathBuf, process::Command};

use super::{Running, needed, peer_folder};

const ACCOUNT: &str = "throwaway";
/// `throwaway-secret` in base64.
const KEY: &str = "dGhyb3dhd2F5LXNlY3JldA==";

/// Its blob service, in memory, stopped on drop.
#[derive(Debug)]
pub struct Azurite {
    _running: Running,
    port: u16,
}

impl Azurite {
    /// The server's script, if it is installed.
    pub fn program() -> Option<PathBuf> {
        Some(peer_folder("azurite/node_modules/.bin/azurite-blob")).filter(|file| file.is_file())
    }

    /// Starts one with this container. Without Azurite, says that the test is skipped.
    pub fn start(container: &str) -> io::Result<Option<Self>> {
        let Some(program) = needed(Self::program(), "Azurite") else { return Ok(None) };
        let (port, mut command) = (crate::free_port()?, Command::new("node"));
        command.arg(program).args(["--inMemoryPersistence", "--disableTelemetry", "--silent"]);
        command.args(["--blobHost", "127.0.0.1", "--blobPort", &port.to_string()]);
        command.env("AZURITE_ACCOUNTS", format!("{ACCOUNT}:{KEY}"));
        let server = Self { _running: Running::start(&mut command, port)?, port };
        server.put(container, "restype:container", "").map(|()| Some(server))
    }

    /// Moves a file, given as `container/name`, to the `Archive` or the `Hot` tier.
    pub fn set_tier(&self, file: &str, tier: &str) -> io::Result<()> {
        self.put(file, "comp:tier", tier)
    }

    fn put(&self, path: &str, query: &str, tier: &str) -> io::Result<()> {
        let url = format!("{}/{path}?{}", self.endpoint(), query.replace(':', "="));
        let arguments = ["-e", include_str!("azurite.js"), ACCOUNT, KEY, &url, query, tier];
        let ran = Command::new("node").args(arguments).output()?;
        ran.status.success().then_some(()).ok_or_else(|| io::Error::other(format!("{ran:?}")))
    }

    fn endpoint(&self) -> String {
        format!("http://127.0.0.1:{}/{ACCOUNT}", self.port)
    }

    /// The variables that lead a client to it. With a key, a client asks no other host for one.
    pub fn options(&self) -> [(&'static str, String); 4] {
        [
            ("AZURE_STORAGE_ENDPOINT", self.endpoint()),
            ("AZURE_ALLOW_HTTP", "true".into()),
            ("AZURE_STORAGE_ACCOUNT_NAME", ACCOUNT.into()),
            ("AZURE_STORAGE_ACCOUNT_KEY", KEY.into()),
        ]
    }
}
