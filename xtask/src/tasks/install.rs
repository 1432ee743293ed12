//! `cargo xtask install`: uses the last commit from outside the checkout, by git and as packages.

use std::{collections::BTreeSet, env, fs, path::Path, process::Command};

use xtask::URL_VARIABLE;

use super::{
    servers::postgres,
    shell::{Outcome, cargo, command, output, run, target},
};

/// What only some features may bring, besides Sealog's own crates.
const HEAVY: [&str; 12] = [
    "axum",
    "ed25519-dalek",
    "hyper",
    "libsqlite3-sys",
    "metrics",
    "object_store",
    "reqwest",
    "rustls",
    "sqlx-postgres",
    "tokio-postgres",
    "toml",
    "zstd",
];

struct Embedding {
    /// Each crate, with the rest of its line in the manifest.
    dependencies: &'static [(&'static str, &'static str)],
    builder: &'static str,
    /// Those of Sealog's crates and of `HEAVY` that it gets, besides the facade and the core.
    brings: &'static [&'static str],
}

const EMBEDDINGS: [Embedding; 4] = [
    Embedding {
        dependencies: &[("sealog", "")],
        builder: "AuditLog::builder(sealog::RingStore::new())",
        brings: &["sealog-ring"],
    },
    Embedding {
        dependencies: &[("sealog", r#", features = ["sqlite", "signing"]"#)],
        builder: r#"AuditLog::builder(sealog::SqliteStore::open("audit.db").await?)
            .signer(sealog::SigningKey::generate("example.com/audit")?)"#,
        brings: &[
            "sealog-ring",
            "sealog-sqlite",
            "sealog-sign",
            "sealog-track",
            "libsqlite3-sys",
            "ed25519-dalek",
        ],
    },
    Embedding {
        dependencies: &[("sealog", r#", default-features = false, features = ["postgres"]"#)],
        builder: r#"AuditLog::builder(sealog::PostgresOptions::new().schema("sealog_install")
            .open(&std::env::var("SEALOG_TEST_POSTGRES_URL").unwrap()).await?)"#,
        brings: &["sealog-net", "sealog-postgres", "sealog-track", "tokio-postgres", "rustls"],
    },
    Embedding {
        dependencies: &[("sealog", ", default-features = false"), ("sealog-sqlite", "")],
        builder: r#"AuditLog::builder(sealog_sqlite::SqliteStore::open("audit.db").await?)"#,
        brings: &["sealog-sqlite", "libsqlite3-sys"],
    },
];

const PROGRAM: &str = r#"
use sealog::{AuditLog, Event, Verify};

#[tokio::main(flavor = "current_thread")]
async fn main() -> sealog::Result<()> {
    let log = BUILDER.open().await?;
    log.append(Event::new("install.check")).await?;
    assert!(log.verify(Verify::new()).await?.is_valid());
    log.shutdown().await
}
"#;

/// An application with dependencies of its own, which must behave as they do without Sealog.
struct Host {
    features: &'static [&'static str],
    /// Further lines of its manifest.
    dependencies: &'static str,
    program: &'static str,
}

const NETWORK_FEATURES: &[&str] = &[
    "azure",
    "elasticsearch",
    "gcs",
    "otlp",
    "postgres",
    "s3",
    "sentinel",
    "splunk",
    "syslog",
    "webhook",
    "witness",
];

const HOSTS: [Host; 2] = [
    Host {
        features: NETWORK_FEATURES,
        dependencies: r#"rustls = "0.23""#,
        program: include_str!("hosts/rustls.rs"),
    },
    Host {
        features: NETWORK_FEATURES,
        dependencies: r#"rustls = { version = "0.23", default-features = false, features = ["ring", "std"] }"#,
        program: include_str!("hosts/rustls.rs"),
    },
];

pub fn check() -> Outcome {
    let (outside, (_server, url)) = (tempfile::tempdir()?, postgres()?);
    let (outside, url) = (outside.path(), url.ok_or("this needs Postgres")?);
    let git = format!("file://{}", env::current_dir()?.display());
    let clone = outside.join("clone");
    run(command("git clone --quiet").arg(&git).arg(&clone))?;

    // Each way has a folder, whose Cargo settings say where Sealog's crates are.
    let (by_git, by_package) = (outside.join("git"), outside.join("packages"));
    let version = env!("CARGO_PKG_VERSION");
    unpack(&clone, &by_package)?;
    let cli = by_package.join(format!("sealog-cli-{version}")).display().to_string();
    for (folder, install, source) in [
        (&by_git, vec!["--locked", "--git", &git, "sealog-cli"], format!("git = {git:?}")),
        (&by_package, vec!["--path", &cli], format!("version = {version:?}")),
    ] {
        fs::create_dir_all(folder)?;
        run(cargo_in(folder, "install --debug --root .")?.args(install))?;
        run(Command::new(folder.join("bin/sealog")).arg("demo").current_dir(folder))?;
        for (number, embedding) in EMBEDDINGS.iter().enumerate() {
            embedding.check(&folder.join(format!("embedding-{number}")), &source, &url)?;
        }
        for (number, host) in HOSTS.iter().enumerate() {
            let Host { features, dependencies, program } = host;
            let all = format!("sealog = {{ {source}, features = {features:?} }}\n{dependencies}\n");
            run_program(&folder.join(format!("host-{number}")), &all, program, &url)?;
        }
    }
    Ok(())
}

fn cargo_in(folder: &Path, arguments: &str) -> Outcome<Command> {
    let mut cargo = cargo(arguments);
    cargo.current_dir(folder).env("CARGO_TARGET_DIR", target()?.join("install"));
    cargo.env("CARGO_PROFILE_DEV_DEBUG", "false");
    Ok(cargo)
}

/// Builds the packages, and has them stand in for a registry's within `folder`.
fn unpack(clone: &Path, folder: &Path) -> Outcome {
    // Cargo's own check would build against its copy of an earlier package of the same version.
    run(&mut cargo_in(clone, "package --workspace --locked --no-verify")?)?;
    fs::create_dir_all(folder.join(".cargo"))?;
    let mut patches = String::from("[patch.crates-io]\n");
    for member in fs::read_dir(clone.join("crates"))? {
        let name = member?.file_name().display().to_string();
        let package = format!("{name}-{}", env!("CARGO_PKG_VERSION"));
        let file = target()?.join(format!("install/package/{package}.crate"));
        run(command("tar -xmzf").arg(file).current_dir(folder))?;
        for needed in ["README.md", "LICENSE-MIT", "LICENSE-APACHE"] {
            let found = fs::metadata(folder.join(&package).join(needed));
            found.map_err(|_| format!("{package} has no {needed}"))?;
        }
        patches += &format!("{name} = {{ path = {package:?} }}\n");
    }
    Ok(fs::write(folder.join(".cargo/config.toml"), patches)?)
}

fn run_program(folder: &Path, dependencies: &str, program: &str, url: &str) -> Outcome {
    let start = "[package]\nname = \"embedding\"\nedition = \"2024\"\n\n[dependencies]\n\
        tokio = { version = \"1\", features = [\"macros\", \"rt\"] }\n";
    fs::create_dir_all(folder.join("src"))?;
    fs::write(folder.join("Cargo.toml"), [start, dependencies].concat())?;
    fs::write(folder.join("src/main.rs"), program)?;
    run(cargo_in(folder, "run --quiet")?.env(URL_VARIABLE, url))
}

impl Embedding {
    fn check(&self, folder: &Path, source: &str, url: &str) -> Outcome {
        let line = |(name, rest): &(_, _)| format!("{name} = {{ {source}{rest} }}\n");
        let dependencies: String = self.dependencies.iter().map(line).collect();
        run_program(folder, &dependencies, &PROGRAM.replace("BUILDER", self.builder), url)?;

        let tree = output(&mut cargo_in(folder, "tree --quiet --edges normal --prefix none")?)?;
        let all: BTreeSet<_> = tree.lines().filter_map(|line| line.split(' ').next()).collect();
        let is_notable = |name: &&str| name.starts_with("sealog") || HEAVY.contains(name);
        let found: BTreeSet<_> = all.iter().copied().filter(is_notable).collect();
        let always = ["sealog", "sealog-core", "sealog-format", "sealog-verify"];
        let expected = self.brings.iter().copied().chain(always).collect();
        if found != expected {
            return Err(
                format!("{:?} brings {found:?}, not {expected:?}", self.dependencies).into()
            );
        }
        println!("{:?} runs, with {} crates", self.dependencies, all.len() - 1);
        Ok(())
    }
}
