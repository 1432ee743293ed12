//! `cargo xtask lint`.

use std::fs;

use super::shell::{Outcome, cargo, run, works};

pub fn lint() -> Outcome {
    run(&mut cargo("fmt --all --check"))?;
    super::viewer::lint()?;
    super::layers::check()?;
    run(&mut cargo("check --locked --workspace"))?;
    super::public_api::check()?;
    run(&mut cargo("clippy --locked --workspace --all-features --all-targets -- --deny warnings"))?;
    run(cargo("doc --locked --workspace --all-features --no-deps")
        .env("RUSTDOCFLAGS", "--deny warnings"))?;
    let manifest = fs::read_to_string("crates/sealog/Cargo.toml")?;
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
