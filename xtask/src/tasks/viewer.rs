//! Lints the viewer, and tests it in Chromium.

use std::{path::Path, process::Command};

use super::{
    servers::{apt_install, install_npm},
    shell::{Outcome, command, run, target, works},
};

const FOLDER: &str = "crates/sealog-serve/browser";

fn npm(arguments: &str) -> Command {
    let mut npm = command(&format!("npm {arguments}"));
    npm.current_dir(FOLDER);
    npm
}

fn install_packages() -> Outcome {
    let changed = |name: &str| Path::new(FOLDER).join(name).metadata()?.modified();
    let (installed, locked) =
        (changed("node_modules/.package-lock.json"), changed("package-lock.json")?);
    if installed.is_ok_and(|installed| installed >= locked) {
        return Ok(());
    }
    install_npm()?;
    run(&mut npm("ci --ignore-scripts --no-audit --no-fund --loglevel error"))
}

pub fn lint() -> Outcome {
    install_packages()?;
    run(&mut npm("run lint"))
}

/// The tests before it have built the command.
pub fn test() -> Outcome {
    let browser = || if works("chromium --version") { Ok(()) } else { apt_install("chromium") };
    if let Err(why) = browser().and_then(|()| install_packages()) {
        xtask::skip(&format!("Chromium and Playwright ({why})"));
        return Ok(());
    }
    run(npm("test").env("SEALOG_BIN", target()?.join("debug/sealog")))
}
