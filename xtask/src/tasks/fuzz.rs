//! `cargo xtask fuzz`: libFuzzer on the stable toolchain, since safe code needs no sanitizer.

use std::{fs, process::Command};

use super::shell::{Outcome, cargo, command, output, run, target};

const TARGETS: [&str; 7] = ["export", "json", "note", "proof", "witness", "input", "search"];
const SEEDS: [&str; 2] = ["fuzz/seeds", "crates/sealog/tests/vectors/format-v1"];
const FLAGS: &str = "--cfg fuzzing -Cdebug-assertions -Cpasses=sancov-module \
    -Cllvm-args=-sanitizer-coverage-level=4 -Cllvm-args=-sanitizer-coverage-inline-8bit-counters \
    -Cllvm-args=-sanitizer-coverage-pc-table -Cllvm-args=-sanitizer-coverage-trace-compares";

pub fn fuzz(arguments: &[String]) -> Outcome {
    let seconds: u32 = arguments.first().map_or(Ok(60), |seconds| seconds.parse())?;
    let named: Vec<_> = arguments.iter().skip(1).map(String::as_str).collect();
    let (host, folder) =
        (output(&mut command("rustc --print host-tuple"))?, target()?.join("fuzz"));
    // Naming the target keeps the flags from build scripts.
    let mut build =
        cargo(&format!("build --release --package sealog-fuzz --examples --target {host}"));
    build.env("CARGO_TARGET_DIR", &folder).env("CARGO_PROFILE_RELEASE_LTO", "off");
    run(build.env("RUSTFLAGS", FLAGS))?;
    for name in if named.is_empty() { &TARGETS[..] } else { &named } {
        let corpus = folder.join("corpus").join(name);
        fs::create_dir_all(&corpus)?;
        run(Command::new(folder.join(host.trim()).join("release/examples/sealog-fuzz"))
            .env("FUZZ_TARGET", name)
            .args(["-max_len=16384", "-timeout=10", "-rss_limit_mb=512", "-verbosity=0"])
            .args(["-print_funcs=0", "-print_final_stats=1", &format!("-max_total_time={seconds}")])
            .arg(format!("-artifact_prefix={}/{name}-", folder.display()))
            .arg(corpus)
            .args(SEEDS))?;
    }
    Ok(())
}

/// Runs every target on every seed, with the tests' build.
pub fn replay_seeds() -> Outcome {
    let files = SEEDS.iter().flat_map(fs::read_dir).flatten().map(|file| Ok(file?.path()));
    let files = files.collect::<Outcome<Vec<_>>>()?;
    for name in TARGETS {
        let mut replay = Command::new(target()?.join("debug/examples/sealog-fuzz"));
        output(replay.env("FUZZ_TARGET", name).args(&files))?;
    }
    Ok(())
}
