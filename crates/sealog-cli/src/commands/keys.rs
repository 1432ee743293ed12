//! `sealog keygen`, `sealog public-key` and `sealog rotate-key`.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use sealog::SigningKey;

use crate::{
    Exit,
    args::Common,
    store,
    terminal::{self, counted},
};

pub fn generate(name: &str, out: &Path, for_witness: bool) -> Result<()> {
    let key = SigningKey::generate(name)?;
    let key = if for_witness { key.for_witness()? } else { key };
    let public = save_pair(&key, out)?;
    terminal::note(format_args!(
        "Keep {} secret. Give auditors{} {}, which holds this key:",
        out.display(),
        if for_witness { " and the log's operators" } else { "" },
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

pub async fn rotate(common: &Common, new_key: &Path, name: Option<&str>) -> Result<Exit> {
    if common.signing_key.is_none() {
        bail!("name the present key with --signing-key FILE; both keys sign the handover");
    } else if !common.tenant.is_empty() {
        bail!("a key belongs to the whole log, so rotate-key takes no --tenant");
    }
    let new = store::load_key(new_key, name.or(common.key_name.as_deref()))?;
    let public = new.public_key();
    let rotation = store::writing(common, async |log| Ok(log.rotate_key(new).await?)).await?;
    terminal::note(format_args!(
        "The log is now signed by {public}, as recorded in {}. Give that key to every writer and \
         witness. Auditors can keep the first key; this is the note that they follow:",
        counted(rotation.chains, "chain", "chains")
    ));
    write!(io::stdout(), "{}", rotation.handover)?;
    for refusal in &rotation.problems {
        terminal::error(&anyhow::anyhow!("a chain was left out: {refusal}"));
    }
    Ok(if rotation.problems.is_empty() { Exit::Done } else { Exit::Tampered })
}
