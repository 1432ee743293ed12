//! Installs and starts what the tests talk to.

use std::{env, process::Command};

use xtask::{Cluster, S3, URL_VARIABLE};

use super::shell::{Outcome, command, run, works};

fn apt_install(packages: &str) -> Outcome {
    let prefix = if xtask::is_root() { "env" } else { "sudo --non-interactive env" };
    let apt = |arguments: &str| {
        run(&mut command(&format!("{prefix} DEBIAN_FRONTEND=noninteractive apt-get {arguments}")))
    };
    apt("update").and_then(|()| apt(&format!("install --yes --no-install-recommends {packages}")))
}

/// Installs the stand-in for S3 from PyPI, under `target`.
pub fn install_moto() -> Outcome {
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
pub fn install_servers() {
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
pub fn postgres() -> Outcome<(Option<Cluster>, Option<String>)> {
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
