//! The tasks.

pub mod fuzz;
pub mod histories;
pub mod install;
pub mod layers;
pub mod lint;
mod paths;
pub mod public_api;
mod servers;
mod shell;
pub mod test;
mod viewer;

use std::process::Command;

use xtask::URL_VARIABLE;

pub use self::shell::Outcome;
use self::{
    servers::{install_servers, postgres},
    shell::{cargo, run, target},
};

pub fn bench(arguments: &[String]) -> Outcome {
    let (_server, url) = postgres()?;
    run(&mut cargo("build --release --package sealog-benches --package sealog-cli"))?;
    run(Command::new(target()?.join("release/sealog-benches"))
        .args(arguments)
        .envs(url.map(|url| (URL_VARIABLE, url))))
}

pub fn torture(arguments: &[String]) -> Outcome {
    install_servers();
    run(cargo("run --release --package sealog-torture --example sealog-torture --").args(arguments))
}
