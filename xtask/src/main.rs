//! Development tasks: `cargo xtask test`, `lint`, `bench` and `torture`.

use std::{
    env, fs,
    path::Path,
    process::{Command, ExitCode, Stdio},
};

use xtask::{Cluster, S3, URL_VARIABLE};

type Outcome = Result<(), String>;

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let in_root = env::set_current_dir(root).map_err(|error| error.to_string());
    let outcome = in_root.and_then(|()| match arguments.split_first() {
        Some((task, [])) if task == "test" => test(),
        Some((task, [])) if task == "lint" => lint(),
        Some((task, rest)) if task == "bench" => bench(rest),
        Some((task, rest)) if task == "torture" => torture(rest),
        _ => Err("usage: cargo xtask (test | lint | bench [--help] | torture [--help])".into()),
    });
    outcome.map_or_else(
        |message| {
            eprintln!("xtask: {message}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn command(line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words);
    // What Cargo tells this program of its own package would make the builds it starts look stale.
    for (name, _) in env::vars_os() {
        if name.to_str().is_some_and(|name| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        }) {
            command.env_remove(name);
        }
    }
    command
}

fn cargo(arguments: &str) -> Command {
    command(&format!("cargo {arguments}"))
}

fn run(command: &mut Command) -> Outcome {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    let line = words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
    eprintln!("$ {line}");
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("`{line}` failed with {status}")),
        Err(error) => Err(format!("cannot run `{line}`: {error}")),
    }
}

fn works(line: &str) -> bool {
    command(line)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()
        .is_ok_and(|status| status.success())
}

fn apt_install(packages: &str) -> Outcome {
    let prefix = if xtask::is_root() { "env" } else { "sudo --non-interactive env" };
    let apt = |arguments: &str| {
        run(&mut command(&format!("{prefix} DEBIAN_FRONTEND=noninteractive apt-get {arguments}")))
    };
    apt("update").and_then(|()| apt(&format!("install --yes --no-install-recommends {packages}")))
}

/// Installs the stand-in for S3 from PyPI, under `target`.
fn install_moto() -> Outcome {
    if S3::program().is_some() {
        return Ok(());
    } else if !works("python3 -m ensurepip --version") {
        apt_install("python3 python3-venv")?;
    }
    run(command("python3 -m venv --clear").arg(S3::environment()))?;
    let packages = ["install", "--quiet", "moto[s3]~=5.1", "flask", "flask-cors"];
    run(Command::new(S3::environment().join("bin/pip")).args(packages))
}

/// Installs the Debian packages that are missing, where this user may.
fn install_servers() {
    let missing: Vec<_> = [
        ("postgresql", "initdb"),
        ("pgbouncer", "pgbouncer"),
        ("rsyslog", "rsyslogd"),
        ("rsyslog-gnutls", "lmnsd_gtls.so"),
    ]
    .into_iter()
    .filter(|(_, tool)| xtask::find(tool).is_none())
    .map(|(package, _)| package)
    .collect();
    if missing.is_empty() {
        return;
    }
    let installed = apt_install(&missing.join(" "));
    if let Err(why) = installed {
        eprintln!(
            "xtask: {} missing, so what needs that is skipped ({why})",
            missing.join(" and ")
        );
    }
}

/// The URL of a server to test with, and the server itself if it had to be started.
fn postgres() -> Result<(Option<Cluster>, Option<String>), String> {
    install_servers();
    if let Ok(url) = env::var(URL_VARIABLE) {
        return Ok((None, Some(url)));
    }
    let cluster = xtask::find("initdb")
        .map(|_| Cluster::start(&[]))
        .transpose()
        .map_err(|error| format!("cannot start Postgres: {error}"))?;
    let url = cluster.as_ref().map(Cluster::url);
    Ok((cluster, url))
}

fn bench(arguments: &[String]) -> Outcome {
    let (_server, url) = postgres()?;
    run(cargo("run --release --package sealog-benches --")
        .args(arguments)
        .envs(url.map(|url| (URL_VARIABLE, url))))
}

fn torture(arguments: &[String]) -> Outcome {
    install_servers();
    run(cargo("run --release --package sealog-torture --").args(arguments))
}

fn test() -> Outcome {
    let (_server, url) = postgres()?;
    if let Err(why) = install_moto() {
        eprintln!("xtask: moto missing, so the tests of S3 are skipped ({why})");
    }
    run(cargo("test --locked --workspace --all-features").envs(url.map(|url| (URL_VARIABLE, url))))?;
    // A host application may turn these on, and the canonical bytes must not change.
    let features =
        "serde_json/preserve_order,serde_json/arbitrary_precision,serde_json/float_roundtrip";
    run(cargo("test --locked --package sealog-core --lib --features").args([features, "json::"]))?;
    short_torture()?;
    readme_example()
}

/// Each fault once or twice, and a log that loses events, which the checks must catch.
fn short_torture() -> Outcome {
    // With these flags it shares the tests' build.
    run(&mut cargo("build --locked --workspace --all-features --bins --tests"))?;
    let program = target()?.join("debug/sealog-torture");
    run(Command::new(&program).args(["--rounds", "8"]))?;
    let sabotaged = Command::new(program).args(["--rounds", "8", "--sabotage"]).output();
    match sabotaged.is_ok_and(|ran| String::from_utf8_lossy(&ran.stderr).contains("is lost")) {
        true => Ok(()),
        false => Err("the torture's checks did not notice lost events".into()),
    }
}

fn target() -> Result<std::path::PathBuf, String> {
    std::path::absolute(env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
        .map_err(|error| error.to_string())
}

/// Runs the README's example as the README says to, and checks that it is the one shown there.
fn readme_example() -> Outcome {
    let read = |path| {
        fs::read_to_string(path)
            .map(|text| text.replace('\r', ""))
            .map_err(|error| format!("{path}: {error}"))
    };
    let example = read("crates/sealog/examples/quickstart.rs")?;
    let code = example.split_once("\n\n").map_or(&*example, |(_, code)| code);
    if !read("README.md")?.contains(code) {
        return Err("README.md does not show crates/sealog/examples/quickstart.rs as it is".into());
    }
    let target = target()?;
    let folder = target.join("readme-example");
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).map_err(|error| error.to_string())?;
    // The tests above have built both programs.
    for (program, arguments) in [
        ("debug/sealog", "keygen --name example.com/audit --out audit.key"),
        ("debug/examples/quickstart", ""),
        ("debug/sealog", "verify --key audit.key.pub"),
    ] {
        run(Command::new(target.join(program))
            .args(arguments.split_whitespace())
            .env_remove("SEALOG_STORE")
            .current_dir(&folder))?;
    }
    Ok(())
}

fn lint() -> Outcome {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("check --locked --workspace"))?;
    run(&mut cargo("clippy --locked --workspace --all-features --all-targets -- --deny warnings"))?;
    run(cargo("doc --locked --workspace --all-features --no-deps")
        .env("RUSTDOCFLAGS", "--deny warnings"))?;
    let manifest =
        fs::read_to_string("crates/sealog/Cargo.toml").map_err(|error| error.to_string())?;
    let listed = manifest
        .lines()
        .skip_while(|line| *line != "[features]")
        .take_while(|line| !line.is_empty());
    for feature in listed.filter_map(|line| Some(line.split_once(" = ")?.0)).chain([""]) {
        run(cargo("clippy --locked --package sealog --no-default-features --features")
            .args([feature, "--", "--deny", "warnings"]))?;
    }
    if !works("cargo deny --version") {
        // Unoptimised, since building it takes far longer than running it.
        run(&mut cargo("install cargo-deny --locked --debug --version ^0.22"))?;
    }
    run(&mut cargo("deny --locked check licenses bans sources"))
}
