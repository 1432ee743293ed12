//! Other people's servers and libraries, which tests run on loopback.

mod azurite;
mod collector;
mod webhook;

use std::{
    io,
    net::TcpStream,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

pub use self::{azurite::Azurite, collector::OtlpCollector, webhook::WebhookReceiver};

/// A server's process, stopped on drop.
#[derive(Debug)]
pub(crate) struct Running(Child);

impl Running {
    /// Starts the program, and waits until it takes connections on the port.
    pub(crate) fn start(command: &mut Command, port: u16) -> io::Result<Self> {
        let quiet = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        let (mut running, start) = (Self(quiet.spawn()?), Instant::now());
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            if running.0.try_wait()?.is_some() || start.elapsed() > Duration::from_mins(2) {
                return Err(io::Error::other(format!("{command:?} did not start")));
            }
            thread::sleep(Duration::from_millis(20));
        }
        Ok(running)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The folder that `cargo xtask test` installs a peer into.
pub fn peer_folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/peers").join(name)
}

/// A package's folder in the peers' Python environment, if it is installed.
pub fn python_package(name: &str) -> Option<PathBuf> {
    let versions = peer_folder("python/lib").read_dir().ok()?.flatten();
    versions.map(|version| version.path().join("site-packages").join(name)).find(|at| at.is_dir())
}

/// Says that the test is skipped, unless the peer was found.
fn needed(found: Option<PathBuf>, name: &str) -> Option<PathBuf> {
    found.ok_or_else(|| crate::skip(&format!("{name}; run `cargo xtask test`"))).ok()
}
