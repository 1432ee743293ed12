//! Runs the command in a folder of its own.

use std::{
    fs,
    io::Write,
    path::PathBuf,
    process::{Command, Stdio},
};

use serde_json::Value;
use tempfile::TempDir;

pub struct Shell(TempDir, Option<u32>);

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, 0, "{self:?}");
        self.out
    }

    #[track_caller]
    pub fn refused(self, cause: &str) {
        assert!(
            self.code == 2 && self.err.contains(cause) && self.out.is_empty(),
            "expected {cause:?} in {self:?}"
        );
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

impl Shell {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap(), None)
    }

    /// Each command gets at most so many MiB of heap and stacks.
    pub fn with_memory_cap(self, mebibytes: u32) -> Self {
        Self(self.0, Some(mebibytes))
    }

    /// A shell that has the key `k`.
    pub fn with_key() -> Self {
        let shell = Self::new();
        shell.run("keygen --name example.test/audit --out k").ok();
        shell
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Words are split at spaces; `~` stands for a space within one.
    pub fn command(&self, line: &str) -> Command {
        let program = env!("CARGO_BIN_EXE_sealog");
        let mut command = Command::new(if self.1.is_some() { "sh" } else { program });
        if let Some(cap) = self.1 {
            command.args([
                "-c",
                &format!("ulimit -d {} && exec \"$0\" \"$@\"", cap << 10),
                program,
            ]);
        }
        command
            .args(line.split_whitespace().map(|word| word.replace('~', " ")))
            .current_dir(self.0.path());
        command
            .env_remove("SEALOG_STORE")
            .env_remove("SEALOG_SIGNING_KEY_FILE")
            .env_remove("SEALOG_KEY_NAME");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.pipe("", line)
    }

    pub fn pipe(&self, input: impl AsRef<[u8]>, line: &str) -> Ran {
        let mut child = self.command(line).spawn().unwrap();
        // A command that refuses its arguments reads nothing.
        let _ = child.stdin.take().unwrap().write_all(input.as_ref());
        let output = child.wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into();
        Ran {
            code: output.status.code().unwrap_or(i32::MAX),
            out: text(output.stdout),
            err: text(output.stderr),
        }
    }

    pub fn count(&self, filters: &str) -> u64 {
        self.run(&format!("count {filters}")).ok().trim().parse().unwrap()
    }

    pub fn entries(&self, filters: &str) -> Vec<Value> {
        let lines = self.run(&format!("query --format ndjson {filters}")).ok();
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Copies in a file that lives beside the checkout. Without it the test is skipped, except
    /// under CI.
    pub fn borrow(&self, shared: &str, name: &str) -> Option<()> {
        let path = xtask::borrowed(shared)?;
        self.write(name, fs::read(path).unwrap());
        Some(())
    }
}
