//! `sealog keygen` and `sealog public-key`.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use sealog::SigningKey;

use crate::{args::Common, store, terminal};

pub fn generate(name: &str, out: &Path) -> Result<()> {
    let key = SigningKey::generate(name)?;
    let public = save_pair(&key, out)?;
    terminal::note(format_args!(
        "Keep {} secret. Give auditors {}, which holds this key:",
        out.display(),
        public.display()
    ));
    Ok(writeln!(io::stdout(), "{}", key.public_key())?)
}

/// Writes the secret key and its `.pub` file, and gives the latter's path.
pub fn save_pair(key: &SigningKey, out: &Path) -> Result<PathBuf> {
    let public = out.with_added_extension("pub");
    if let Some(taken) = [out, &public].into_iter().find(|path| path.symlink_metadata().is_ok()) {
        bail!("{} exists, and a key is never overwritten; choose another --out", taken.display());
    }
    key.save(out)?;
    let written =
        fs::File::create_new(&public).and_then(|mut file| writeln!(file, "{}", key.public_key()));
    written.with_context(|| format!("cannot write {}", public.display()))?;
    Ok(public)
}

pub fn show_public(common: &Common) -> Result<()> {
    let key = store::signing_key(common)?.context("name the secret key with --signing-key FILE")?;
    Ok(writeln!(io::stdout(), "{}", key.public_key())?)
}
