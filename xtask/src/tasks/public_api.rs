//! `cargo xtask public-api`: the command must use only what any application may use.
//!
//! Only the compiler knows which method a call means. So this compiles the command in a copy of the
//! workspace, in which each hidden item is deprecated and the command denies deprecated items.

use std::{fs, path::Path};

use super::shell::{Outcome, cargo, command, output, target};

const ABOVE_THE_FACADE: [&str; 2] = ["sealog-exchange", "sealog-serve"];
const HIDDEN: &str = "#[doc(hidden)]";
/// Cargo tells packages apart by their paths below the workspace. With another path, the copy
/// shares the dependencies that are already checked, and never passes for the real crates.
const COPIED_CRATES: &str = "marked-crates/";

pub fn check() -> Outcome {
    let manifest: toml::Table = fs::read_to_string("crates/sealog-cli/Cargo.toml")?.parse()?;
    let is_below = |name: &str| name.starts_with("sealog-") && !ABOVE_THE_FACADE.contains(&name);
    if let Some(name) = super::layers::dependencies(&manifest).find(|name| is_below(name)) {
        return Err(format!("the command depends on {name}, but must go through sealog").into());
    }
    let copy = target()?.join("public-api");
    let _ = fs::remove_dir_all(&copy);
    let files = output(&mut command("git ls-files -z --cached --others --exclude-standard"))?;
    for file in files.split('\0').filter(|file| Path::new(file).is_file()) {
        copy_file(file, &copy)?;
    }
    eprintln!("$ cargo check --package sealog-cli, with hidden items deprecated");
    let checked = cargo("check --locked --package sealog-cli --message-format short")
        .env("CARGO_TARGET_DIR", target()?)
        .current_dir(&copy)
        .output()?;
    if checked.status.success() {
        return Ok(());
    }
    let said = String::from_utf8_lossy(&checked.stderr).replace(COPIED_CRATES, "crates/");
    let errors: Vec<_> =
        said.lines().filter(|line| line.starts_with("error") || line.contains(": error")).collect();
    Err(format!("the command does not compile with public API alone:\n{}", errors.join("\n"))
        .into())
}

fn copy_file(file: &str, copy: &Path) -> Outcome {
    let to = copy.join(
        file.strip_prefix("crates/").map_or(file.into(), |rest| format!("{COPIED_CRATES}{rest}")),
    );
    fs::create_dir_all(to.parent().unwrap_or(copy))?;
    let text = || fs::read_to_string(file);
    let changed = match file {
        "crates/sealog-cli/src/main.rs" => format!("#![deny(deprecated)] {}", text()?),
        _ if file.ends_with(".rs") => marked(&text()?, file.starts_with("crates/sealog/")),
        _ if file.ends_with("Cargo.toml") => text()?.replace("crates/", COPIED_CRATES),
        _ => return Ok(fs::write(to, fs::read(file)?)?),
    };
    Ok(fs::write(to, changed)?)
}

/// Deprecating a module would also deprecate the public items that it defines, and deprecating a
/// re-export has no effect. The command reaches both only through the facade, which makes them private.
fn marked(source: &str, is_facade: bool) -> String {
    let mut pieces = source.split(HIDDEN);
    let mut marked = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let mut lines = piece.lines().map(str::trim);
        let item = lines.find(|line| !line.is_empty() && !line.starts_with(['#', '/']));
        match item.unwrap_or_default().split(' ').take(2).collect::<Vec<_>>()[..] {
            ["pub", kind @ ("mod" | "use")] if is_facade => {
                marked +=
                    &piece.replacen(&format!("pub {kind} "), &format!("pub(crate) {kind} "), 1);
            }
            ["pub", "mod" | "use"] | ["impl", ..] => marked += piece,
            _ => marked.extend(["#[deprecated = \"it is hidden from the documentation\"]", piece]),
        }
    }
    marked
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hidden_items_are_deprecated_and_the_facades_hidden_modules_are_private() {
        let source =
            format!("{HIDDEN}\n#[cfg(a)]\npub mod a;\n{HIDDEN}\npub fn b() {{}}\npub mod c;");
        let rest =
            "#[deprecated = \"it is hidden from the documentation\"]\npub fn b() {}\npub mod c;";
        assert_eq!(marked(&source, true), format!("\n#[cfg(a)]\npub(crate) mod a;\n{rest}"));
        assert_eq!(marked(&source, false), format!("\n#[cfg(a)]\npub mod a;\n{rest}"));
    }
}
