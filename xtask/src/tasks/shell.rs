//! Runs other programs.

use std::{
    env,
    path::PathBuf,
    process::{Command, Stdio},
};

pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

pub fn command(line: &str) -> Command {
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

pub fn cargo(arguments: &str) -> Command {
    command(&format!("cargo {arguments}"))
}

pub fn run(command: &mut Command) -> Outcome {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    let line = words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
    eprintln!("$ {line}");
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("`{line}` failed with {status}").into()),
        Err(error) => Err(format!("cannot run `{line}`: {error}").into()),
    }
}

pub fn works(line: &str) -> bool {
    command(line)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()
        .is_ok_and(|status| status.success())
}

/// What a program that succeeds has printed.
pub fn output(command: &mut Command) -> Outcome<String> {
    let output = command.stderr(Stdio::inherit()).output()?;
    match output.status.success() {
        true => Ok(String::from_utf8(output.stdout)?),
        false => Err(format!("{command:?} failed with {}", output.status).into()),
    }
}

pub fn target() -> Outcome<PathBuf> {
    Ok(std::path::absolute(env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))?)
}
