//! What tests and benchmarks need from outside: borrowed data, and throwaway servers on loopback.

mod first_schema;
mod peers;
mod s3;
mod small_disk;

use std::{
    env, fs,
    io::{self, Write},
    net::TcpListener,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    thread,
};

use tempfile::TempDir;

use self::peers::Running;
pub use self::{
    first_schema::{POSTGRES_TO_FIRST_SCHEMA, sqlite_in_first_schema},
    peers::{Azurite, OtlpCollector, WebhookReceiver, peer_folder, python_package},
    s3::S3,
    small_disk::is_on_small_disk,
};

/// Names the server that tests share. Its role must be a superuser.
pub const URL_VARIABLE: &str = "SEALOG_TEST_POSTGRES_URL";
/// Postgres refuses to run as root, so root runs it as `nobody`.
#[cfg(unix)]
const NOBODY: u32 = 65534;

/// Says that a test is skipped for want of something. Under CI that is a failure.
pub fn skip(missing: &str) {
    let test = thread::current().name().unwrap_or("a test").to_owned();
    assert!(env::var("CI").as_deref() != Ok("true"), "{test} needs {missing}");
    // Written directly, since the test harness hides `eprintln!` of a test that passes.
    let _ = io::stderr().write_all(format!("skipped {test}: it needs {missing}\n").as_bytes());
}

/// The shared server's URL with this schema, or `None` after saying that the test is skipped.
pub fn shared_url(schema: &str) -> Option<String> {
    let url =
        env::var(URL_VARIABLE).inspect_err(|_| skip("Postgres; run `cargo xtask test`")).ok()?;
    Some(format!("{url}{}schema={schema}", if url.contains('?') { '&' } else { '?' }))
}

/// The path of other people's data, which lives beside the checkout rather than in it. Without it,
/// says that the test is skipped.
pub fn borrowed(name: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(name);
    if !path.exists() {
        skip(&format!("../shared/{name}"));
        return None;
    }
    Some(path)
}

/// Whether these programs are installed. If not, says that the test is skipped.
pub fn has(tools: &[&str]) -> bool {
    tools.iter().all(|tool| find(tool).ok_or_else(|| skip(tool)).is_ok())
}

/// A program on the path, or where Debian puts it or a module of rsyslog.
pub fn find(tool: &str) -> Option<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let newest =
        versions.max_by_key(|version| version.file_name().to_string_lossy().parse::<u32>().ok());
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain(newest.map(|version| version.path().join("bin")));
    let modules = format!("/usr/lib/{}-linux-gnu/rsyslog", env::consts::ARCH);
    folders
        .chain(["/usr/sbin".into(), modules.into()])
        .map(|folder| folder.join(tool))
        .find(|file| file.is_file())
}

/// Whether this process runs as root.
pub fn is_root() -> bool {
    Command::new("id").arg("-u").output().is_ok_and(|output| output.stdout.trim_ascii() == b"0")
}

fn give_to_server(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    if is_root() {
        std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY))?;
    }
    Ok(())
}

fn server_command(tool: &str, programs: Option<&Path>, folder: &Path) -> io::Result<Command> {
    let program = programs.map(|programs| programs.join(tool)).or_else(|| find(tool));
    let mut command =
        Command::new(program.ok_or_else(|| io::Error::other(format!("{tool} is not installed")))?);
    command.current_dir(folder).stdin(Stdio::null());
    #[cfg(unix)]
    if is_root() {
        use std::os::unix::process::CommandExt;
        command.uid(NOBODY).gid(NOBODY);
    }
    Ok(command)
}

fn free_port() -> io::Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

/// A Postgres server with its own files, stopped and removed on drop.
#[derive(Debug)]
pub struct Cluster {
    folder: TempDir,
    /// The folder of its programs, unless they are the usual ones.
    programs: Option<PathBuf>,
    environment: Vec<(&'static str, PathBuf)>,
    /// Its port on 127.0.0.1.
    pub port: u16,
}

impl Cluster {
    /// The password of the superuser `postgres`.
    pub const PASSWORD: &str = "throwaway-secret";

    /// Creates and starts one. Each text is added to that file of its data folder first.
    pub fn start(files: &[(&str, &str)]) -> io::Result<Self> {
        Self::start_with(files, Vec::new())
    }

    /// The same, with these variables set for the server.
    pub fn start_with(
        files: &[(&str, &str)],
        environment: Vec<(&'static str, PathBuf)>,
    ) -> io::Result<Self> {
        Self::create(None, files, environment)
    }

    /// Creates and starts one with the programs in this folder.
    pub fn start_from(programs: &Path) -> io::Result<Self> {
        Self::create(Some(programs.into()), &[], Vec::new())
    }

    fn create(
        programs: Option<PathBuf>,
        files: &[(&str, &str)],
        environment: Vec<(&'static str, PathBuf)>,
    ) -> io::Result<Self> {
        let cluster = Self {
            programs,
            environment,
            folder: tempfile::Builder::new().prefix("sealog-postgres").tempdir()?,
            port: free_port()?,
        };
        give_to_server(cluster.folder.path())?;
        cluster.add("password", Self::PASSWORD)?;
        cluster.run(
            "initdb",
            "-D data -U postgres -A scram-sha-256 --pwfile password -E UTF8 --locale C --no-sync",
        )?;
        let settings = format!(
            "listen_addresses = '127.0.0.1'\nport = {}\nunix_socket_directories = ''\n",
            cluster.port
        );
        for (name, text) in [("postgresql.conf", &*settings)].iter().chain(files) {
            cluster.add(&format!("data/{name}"), text)?;
        }
        cluster.resume().map(|()| cluster)
    }

    /// Starts a standby from a base backup of this server. It is sent no later commit, so it lags.
    pub fn standby(&self) -> io::Result<Self> {
        self.standby_with("")
    }

    /// Starts a standby that is sent every commit, and at once ends any read that is in its way.
    pub fn streaming_standby(&self) -> io::Result<Self> {
        let primary = self.url();
        self.standby_with(&format!(
            "primary_conninfo = '{primary}'\nmax_standby_streaming_delay = 0"
        ))
    }

    fn standby_with(&self, settings: &str) -> io::Result<Self> {
        let standby = Self {
            programs: self.programs.clone(),
            environment: Vec::new(),
            folder: tempfile::Builder::new().prefix("sealog-standby").tempdir()?,
            port: free_port()?,
        };
        give_to_server(standby.folder.path())?;
        standby.run("pg_basebackup", &format!("-D data -c fast --no-sync -d {}", self.url()))?;
        standby.add("data/postgresql.conf", &format!("port = {}\n{settings}", standby.port))?;
        standby.add("data/standby.signal", "")?;
        standby.resume().map(|()| standby)
    }

    fn add(&self, name: &str, text: &str) -> io::Result<()> {
        let (path, mut options) = (self.folder.path().join(name), fs::OpenOptions::new());
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        writeln!(options.append(true).create(true).open(&path)?, "{text}")?;
        give_to_server(&path)
    }

    fn run(&self, tool: &str, arguments: &str) -> io::Result<()> {
        let output = server_command(tool, self.programs.as_deref(), self.folder.path())?
            .envs(self.environment.clone())
            .args(arguments.split(' '))
            .output()?;
        if output.status.success() {
            return Ok(());
        }
        let log = fs::read_to_string(self.folder.path().join("log")).unwrap_or_default();
        Err(io::Error::other(format!("{tool}: {}{log}", String::from_utf8_lossy(&output.stderr))))
    }

    /// The folder that has its files.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Its URL, as the superuser.
    pub fn url(&self) -> String {
        url(self.port)
    }

    /// Stops it at once, as a crash would. The next start recovers from the write-ahead log.
    pub fn crash(&self) -> io::Result<()> {
        self.run("pg_ctl", "stop -D data -m immediate")
    }

    /// Starts it again, and waits until it takes connections.
    pub fn resume(&self) -> io::Result<()> {
        self.run("pg_ctl", "start -D data -l log -w")
    }

    /// Starts PgBouncer in front of it, in transaction mode with so many server connections.
    pub fn bouncer(&self, pool_size: u32) -> io::Result<Bouncer> {
        let (port, own) = (free_port()?, self.port);
        self.add("users", &format!("\"postgres\" \"{}\"", Self::PASSWORD))?;
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={own}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n\
             listen_port = {port}\nunix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users\n\
             pool_mode = transaction\ndefault_pool_size = {pool_size}\n\
             ignore_startup_parameters = extra_float_digits"
        );
        self.add("bouncer.ini", &settings)?;
        let mut command = server_command("pgbouncer", None, self.folder.path())?;
        let _running = Running::start(command.args(["--quiet", "bouncer.ini"]), port)?;
        Ok(Bouncer { _running, url: url(port) })
    }
}

fn url(port: u16) -> String {
    format!("postgres://postgres:{}@127.0.0.1:{port}/postgres", Cluster::PASSWORD)
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let _ = self.crash();
    }
}

/// A running PgBouncer, stopped on drop.
#[derive(Debug)]
pub struct Bouncer {
    _running: Running,
    /// Its URL, as the superuser.
    pub url: String,
}
