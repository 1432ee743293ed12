//! A throwaway server that speaks S3, on loopback.

use std::{
    io::{self, Read, Write},
    net::TcpStream,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

/// A running `moto_server`, stopped on drop.
#[derive(Debug)]
pub struct S3 {
    process: Child,
    port: u16,
}

impl S3 {
    /// The Python environment that `cargo xtask test` installs moto into.
    pub fn environment() -> PathBuf {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/moto")
    }

    /// The server's program, if it is installed.
    pub fn program() -> Option<PathBuf> {
        Some(Self::environment().join("bin/moto_server")).filter(|program| program.is_file())
    }

    /// Starts one with this bucket. Without moto, says that the test is skipped.
    pub fn start(bucket: &str) -> io::Result<Option<Self>> {
        let Some(program) = Self::program() else {
            crate::skip("moto; run `cargo xtask test`");
            return Ok(None);
        };
        let (port, mut command) = (crate::free_port()?, Command::new(program));
        command.args(["--host", "127.0.0.1", "--port", &port.to_string()]);
        let server =
            Self { process: command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?, port };
        for _ in 0..3000 {
            if let Ok(mut stream) = TcpStream::connect(("127.0.0.1", port)) {
                let head =
                    format!("Host: 127.0.0.1:{port}\r\nContent-Length: 0\r\nConnection: close");
                write!(stream, "PUT /{bucket} HTTP/1.1\r\n{head}\r\n\r\n")?;
                let mut answer = String::new();
                stream.read_to_string(&mut answer)?;
                let is_made = answer.starts_with("HTTP/1.1 200");
                return if is_made { Ok(Some(server)) } else { Err(io::Error::other(answer)) };
            }
            thread::sleep(Duration::from_millis(20));
        }
        Err(io::Error::other("moto did not start"))
    }

    /// The variables that lead a client to it. With keys, a client asks no other host for any.
    pub fn options(&self) -> Vec<(&'static str, String)> {
        let endpoint = format!("http://127.0.0.1:{}", self.port);
        let fixed = [
            ("AWS_ALLOW_HTTP", "true"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_ACCESS_KEY_ID", "throwaway"),
            ("AWS_SECRET_ACCESS_KEY", "throwaway-secret"),
        ];
        let fixed = fixed.map(|(name, value)| (name, value.to_owned()));
        [("AWS_ENDPOINT", endpoint)].into_iter().chain(fixed).collect()
    }
}

impl Drop for S3 {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
