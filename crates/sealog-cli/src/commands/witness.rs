//! `sealog witness`.

use std::{
    io::{self, Write},
    net::TcpListener,
    path::PathBuf,
};

use anyhow::{Context, Result, bail};
use sealog::{MAX_LINE_BYTES, PublicKey, Verifier, WitnessServer};

use crate::{args::Common, input::decode::Source, store, terminal, trust};

#[derive(clap::Args)]
#[group(id = "serve")]
pub struct Args {
    /// The folder in which it remembers each chain. Losing it lets a fork through
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    /// A public key of the log that --log names, or else of the log that has the key's name
    #[arg(long, required_unless_present = "logs")]
    key: Vec<String>,
    /// A file with a log's name and one of its public keys on each line
    #[arg(long, value_name = "FILE")]
    logs: Option<PathBuf>,
    /// The address to answer plain HTTP on
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7380")]
    listen: String,
}

pub async fn run(common: &Common, args: Args) -> Result<()> {
    let key = store::signing_key(common)?.context(
        "name the witness's key with --signing-key FILE; `sealog keygen --witness` makes one",
    )?;
    let trusted = trusted(common, &args)?;
    if trusted.iter().any(|(_, log_key)| *log_key == key.public_key()) {
        bail!("--signing-key is the log's own key; `sealog keygen --witness` makes a witness's");
    }
    let key = key.for_witness()?;
    let public = key.public_key();
    let mut witness = WitnessServer::open(&args.state, key)?;
    for (log, key) in trusted {
        terminal::note(format_args!("Trusting {key} for the log {log}."));
        witness = witness.trust(log, key)?;
    }
    let address = super::listening_address(&args.listen);
    let listener =
        TcpListener::bind(&address).with_context(|| format!("cannot listen on {address}"))?;
    terminal::note("Listening. A log names this witness with `sealog publish --witness` and:");
    writeln!(io::stdout(), "{public}=http://{}", listener.local_addr()?)?;
    Ok(witness.serve(listener).await?)
}

fn trusted(common: &Common, args: &Args) -> Result<Vec<(String, PublicKey)>> {
    let mut trusted = Vec::new();
    for given in &args.key {
        let named = |key: PublicKey| (common.log.clone().unwrap_or_else(|| key.name().into()), key);
        trusted.extend(trust::keys("--key", given, None)?.into_iter().map(named));
    }
    if let Some(file) = &args.logs {
        let source = Source::new(file)?;
        let text = source.small_text(MAX_LINE_BYTES)?.replace("\r\n", "\n");
        for (number, line) in (1..).zip(text.split(['\r', '\n']).map(str::trim)) {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let place = || format!("{} line {number}", source.name);
            // Other people's origins can hold spaces; a key never does.
            let Some((log, key)) = line.rsplit_once(char::is_whitespace) else {
                bail!("{}: write a log's name, a space, and its public key", place());
            };
            trusted.push((log.trim_end().into(), key.parse().with_context(place)?));
        }
    }
    if trusted.is_empty() {
        bail!("--logs names no log");
    }
    Ok(trusted)
}
