//! `cargo xtask test`.

use std::{env, fs, path::Path, process::Command, thread};

use xtask::{Cluster, URL_VARIABLE};

use super::{
    servers::{install_peers, install_postgres_18, postgres},
    shell::{Outcome, cargo, output, run, target},
};

const ALL_TESTS: &str = "test --locked --workspace --all-features";
/// The tests that depend on the server's version: the store, its catalog, roles and connections.
const ON_POSTGRES_18: &str = "postgres:: postgres_servers:: postgres_statistics:: migration:: \
    --skip eight_writers --skip crash_under_load";

pub fn test() -> Outcome {
    let (_server, url) = postgres()?;
    // Downloading needs little of the processor, so it goes on while the tests are built.
    let installing = thread::spawn(|| {
        install_peers();
        install_postgres_18().map_err(|why| why.to_string())
    });
    let built = run(cargo(ALL_TESTS).arg("--no-run"));
    let postgres_18 = installing.join().map_err(|_| "installing the peers panicked")?;
    built?;
    run(cargo(ALL_TESTS).envs(url.map(|url| (URL_VARIABLE, url))))?;
    super::viewer::test()?;
    match postgres_18 {
        Ok(folder) => on_other_postgres(&folder.path().join("prefix/bin"))?,
        Err(why) => xtask::skip(&format!("Postgres 18, which micromamba installs ({why})")),
    }
    no_rustls_provider()?;
    // A host application may turn these on, and the canonical bytes must not change.
    let features =
        "serde_json/preserve_order,serde_json/arbitrary_precision,serde_json/float_roundtrip";
    run(cargo("test --locked --package sealog-format --lib --features").args([features, "json::"]))?;
    short_torture()?;
    super::fuzz::replay_seeds()?;
    readme_example()
}

fn on_other_postgres(programs: &Path) -> Outcome {
    let (server, usual) = (Cluster::start_from(programs)?, env::var_os("PATH").unwrap_or_default());
    // Tests that start a server of their own find its programs on the path.
    let path = env::join_paths([programs.into()].into_iter().chain(env::split_paths(&usual)))?;
    let mut tests = cargo(&format!("{ALL_TESTS} --test it -- {ON_POSTGRES_18}"));
    run(tests.env("PATH", path).env(URL_VARIABLE, server.url()))
}

/// Cargo merges features, so a provider's feature would change the application's own rustls.
fn no_rustls_provider() -> Outcome {
    let tree = "tree --locked --package sealog --all-features --edges normal --invert rustls";
    let features = output(&mut cargo(&format!("{tree} --depth 0 --format {{f}}")))?;
    match features.trim() {
        "std,tls12" => Ok(()),
        other => Err(format!("Sealog turns on these features of rustls: {other}").into()),
    }
}

/// Each fault once or twice, and two logs that lose events, which the checks must catch.
fn short_torture() -> Outcome {
    let program = target()?.join("debug/examples/sealog-torture");
    run(Command::new(&program).args(["--rounds", "8"]))?;
    let mut faulty = vec!["--rounds 8 --sabotage"];
    faulty.extend(cfg!(target_os = "linux").then_some("--rounds 30 --only power-cut --no-sync"));
    for arguments in faulty {
        let ran = Command::new(&program).args(arguments.split(' ')).output();
        if !ran.is_ok_and(|ran| String::from_utf8_lossy(&ran.stderr).contains("is lost")) {
            return Err(format!("the torture did not notice lost events with {arguments}").into());
        }
    }
    Ok(())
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
    fs::create_dir_all(&folder)?;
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
