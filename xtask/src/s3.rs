//! A throwaway server that speaks S3, on loopback.

use std::{
    io::{self, Read, Write},
    net::TcpStream,
    path::{Path, PathBuf},
    process::Command,
};

use crate::peers::Running;

/// A running `moto_server`, stopped on drop.
#[derive(Debug)]
pub struct S3 {
    _running: Running,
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
        // Short pages make every test go through the paging of lists.
        command.env("MOTO_S3_DEFAULT_MAX_KEYS", "4");
        let server = Self { _running: Running::start(&mut command, port)?, port };
        server.request("PUT", bucket, "").map(|_| Some(server))
    }

    /// Makes a bucket keep every version, as Object Lock does.
    pub fn keep_versions(&self, bucket: &str) -> io::Result<()> {
        let setting = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
        self.request("PUT", &format!("{bucket}?versioning"), setting).map(drop)
    }

    /// Sends a request as another user of the bucket would, and gives the answer's body.
    pub fn request(&self, method: &str, path: &str, body: &str) -> io::Result<String> {
        self.request_with(method, path, "", body)
    }

    /// Makes a bucket with Object Lock, which keeps each new file for a day.
    pub fn add_locked_bucket(&self, bucket: &str) -> io::Result<()> {
        self.request_with("PUT", bucket, "x-amz-bucket-object-lock-enabled: true\r\n", "")?;
        let setting = "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule>\
            <DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule>\
            </ObjectLockConfiguration>";
        self.request("PUT", &format!("{bucket}?object-lock"), setting).map(drop)
    }

    /// Moves a file, given as `bucket/key`, to Glacier.
    pub fn freeze(&self, file: &str) -> io::Result<()> {
        let headers = format!("x-amz-copy-source: /{file}\r\nx-amz-storage-class: GLACIER\r\n");
        self.request_with("PUT", file, &headers, "").map(drop)
    }

    fn request_with(
        &self,
        method: &str,
        path: &str,
        headers: &str,
        body: &str,
    ) -> io::Result<String> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port))?;
        let (port, length) = (self.port, body.len());
        // moto checks no signature, but treats a request without one as anonymous.
        let signature = "AWS4-HMAC-SHA256 Credential=throwaway/20260101/us-east-1/s3/aws4_request";
        let head = format!("{headers}Host: 127.0.0.1:{port}\r\nAuthorization: {signature}");
        let head = format!("{head}\r\nContent-Length: {length}\r\nConnection: close");
        write!(stream, "{method} /{path} HTTP/1.1\r\n{head}\r\n\r\n{body}")?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer)?;
        match answer.split_once("\r\n\r\n") {
            Some((_, body)) if answer.starts_with("HTTP/1.1 2") => Ok(body.into()),
            _ => Err(io::Error::other(answer)),
        }
    }

    /// The current files of a bucket in order, each as `bucket/key`.
    pub fn files(&self, bucket: &str) -> io::Result<Vec<String>> {
        let listed = self.request("GET", &format!("{bucket}?list-type=2&max-keys=1000"), "")?;
        let keys = listed.split("<Key>").skip(1).filter_map(|rest| rest.split_once('<'));
        Ok(keys.map(|(key, _)| format!("{bucket}/{key}")).collect())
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
