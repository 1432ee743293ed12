//! Installs and starts what the tests talk to.

use std::{env, fs, path::Path, process::Command};

use tempfile::TempDir;
use xtask::{Azurite, Cluster, S3, URL_VARIABLE, peer_folder, python_package};

use super::shell::{Outcome, command, run, works};

pub fn apt_install(packages: &str) -> Outcome {
    let prefix = if xtask::is_root() { "env" } else { "sudo --non-interactive env" };
    let apt = |arguments: &str| {
        run(&mut command(&format!("{prefix} DEBIAN_FRONTEND=noninteractive apt-get {arguments}")))
    };
    apt("update").and_then(|()| apt(&format!("install --yes --no-install-recommends {packages}")))
}

fn pip_install(environment: &Path, packages: &[&str]) -> Outcome {
    if !works("python3 -m ensurepip --version") {
        apt_install("python3 python3-venv")?;
    }
    run(command("python3 -m venv --clear").arg(environment))?;
    run(Command::new(environment.join("bin/pip")).args(["install", "--quiet"]).args(packages))
}

pub fn install_npm() -> Outcome {
    if works("npm --version") { Ok(()) } else { apt_install("nodejs npm") }
}

fn install_azurite() -> Outcome {
    install_npm()?;
    let options = "--ignore-scripts --no-audit --no-fund --no-package-lock --loglevel error";
    run(command(&format!("npm install azurite@3.37.0 {options} --prefix"))
        .arg(peer_folder("azurite")))
}

/// Installs under `target` the peers that are missing. The tests of one that fails are skipped.
pub fn install_peers() {
    let has_libraries =
        ["rotel", "standardwebhooks"].map(python_package).iter().all(Option::is_some);
    let libraries = ["rotel==0.0.1a15", "standardwebhooks~=1.4"];
    let peers: [(_, _, &dyn Fn() -> Outcome); 4] = [
        ("moto", S3::program().is_some(), &|| {
            pip_install(&S3::environment(), &["moto[s3]~=5.1", "flask", "flask-cors"])
        }),
        ("Rotel and Standard Webhooks", has_libraries, &|| {
            pip_install(&peer_folder("python"), &libraries)
        }),
        ("Schemathesis", peer_folder("schemathesis/bin/st").exists(), &|| {
            pip_install(&peer_folder("schemathesis"), &["schemathesis~=4.32.5"])
        }),
        ("Azurite", Azurite::program().is_some(), &install_azurite),
    ];
    for (name, _, install) in peers.into_iter().filter(|(_, is_there, _)| !is_there) {
        if let Err(why) = install() {
            eprintln!("xtask: {name} missing, so what needs that is skipped ({why})");
        }
    }
}

/// Installs conda-forge's Postgres 18 in a temporary folder. Root runs the server as `nobody`, who
/// may have no way into the checkout.
pub fn install_postgres_18() -> Outcome<TempDir> {
    let folder = tempfile::Builder::new().prefix("sealog-postgres-18").tempdir()?;
    #[cfg(unix)]
    fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o755))?;
    let create = "micromamba create --yes --quiet --override-channels --channel conda-forge";
    run(command(create).args(["postgresql=18", "--prefix"]).arg(folder.path().join("prefix")))?;
    Ok(folder)
}

/// Installs the Debian packages that are missing, where this user may.
pub fn install_servers() {
    let missing: Vec<_> = [
        ("postgresql", "initdb"),
        ("pgbouncer", "pgbouncer"),
        ("sqlite3", "sqlite3"),
        ("openssl", "openssl"),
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
