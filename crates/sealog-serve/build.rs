//! Lists the viewer's files, so that each is compiled in as it is.

use std::{env, error::Error, fmt::Write, fs, path::Path};

fn list(folder: &Path, prefix: &str, out: &mut String) -> Result<(), Box<dyn Error>> {
    let mut files = fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
    files.sort_by_key(fs::DirEntry::file_name);
    for file in files.iter().filter(|file| !file.file_name().to_string_lossy().starts_with('.')) {
        let name = format!("{prefix}{}", file.file_name().to_string_lossy());
        if file.path().is_dir() {
            list(&file.path(), &format!("{name}/"), out)?;
        } else {
            let path = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/viewer/\", {name:?})");
            writeln!(out, "({name:?}, include_str!({path})),")?;
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=viewer");
    let mut files = String::new();
    list(Path::new("viewer"), "", &mut files)?;
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("viewer.rs"), format!("&[{files}]"))?)
}
