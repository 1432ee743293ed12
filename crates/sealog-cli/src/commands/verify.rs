//! `sealog verify`.

use std::{
    io::{self, Read, Write},
    path::Path,
};

use anstyle::AnsiColor;
use anyhow::{Context, Result, bail};
use sealog::{FileVerifier, MAX_NOTE_BYTES, PublicKey, Report, SigningKey, Verdict, Verify};

use crate::{
    Exit,
    args::{self, Common},
    input::decode::{Source, decode},
    store,
    terminal::{self, Unit},
};

pub async fn run(common: &Common, args: args::Verify) -> Result<Exit> {
    let options = options(common, &args)?;
    let report = match args.files.as_slice() {
        [] => in_store(common, options).await?,
        [file] if is_database(file) => {
            in_store(&Common { store: file.clone(), ..common.clone() }, options).await?
        }
        files => in_files(
            &files.iter().map(|file| Source::new(file)).collect::<Result<Vec<_>>>()?,
            options,
        )?,
    };
    let printed = match args.json {
        true => writeln!(io::stdout(), "{}", serde_json::to_string(&report)?),
        false => print(&report),
    };
    // Whoever stopped reading must still get the verdict from the exit code.
    match printed {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ if report.is_valid() => Ok(Exit::Done),
        _ if report.verdict == Verdict::Tampered => Ok(Exit::Tampered),
        _ => Ok(Exit::UnprovenOrEmpty),
    }
}

fn options(common: &Common, args: &args::Verify) -> Result<Verify> {
    let mut options =
        common.tenant.iter().fold(Verify::new().range(args.range.seqs()?), Verify::tenant);
    options = common.log.iter().fold(options, Verify::log);
    for key in &args.key {
        options = keys(key, common.key_name.as_deref())?.into_iter().fold(options, Verify::key);
    }
    for file in &args.checkpoint {
        let trust = if args.onward { Verify::onward_from } else { Verify::checkpoint };
        options = super::checkpoint::read(file)?.into_iter().fold(options, trust);
    }
    if let Some(since) = &args.since {
        options = options.since(args.zone.bound("since", since)?);
    }
    if let Some(until) = &args.until {
        options = options.until(args.zone.bound("until", until)?);
    }
    options = if args.partial { options.partial() } else { options };
    Ok(if args.unordered { options.unordered() } else { options })
}

/// A verifier key, or those in a file.
fn keys(given: &str, pem_name: Option<&str>) -> Result<Vec<PublicKey>> {
    // The key comes first: whoever supplied the log could also supply a file of that name.
    match given.parse() {
        Ok(key) => return Ok(vec![key]),
        Err(error) if given.contains(['+', '\n']) && !Path::new(given).exists() => {
            return Err(error).context("--key");
        }
        Err(_) => {}
    }
    let text = Source::new(Path::new(given))
        .and_then(|file| file.small_text(MAX_NOTE_BYTES))
        .context("--key")?;
    if text.contains("-----BEGIN") {
        let key: PublicKey = text.parse().with_context(|| format!("--key {given}"))?;
        return Ok(vec![key.named(pem_name.unwrap_or(SigningKey::PEM_NAME))?]);
    }
    let keys = text
        .split_whitespace()
        .map(str::parse)
        .collect::<Result<Vec<_>, _>>()
        .with_context(|| format!("--key {given}"))?;
    if keys.is_empty() {
        bail!("--key {given} is empty");
    }
    Ok(keys)
}

fn is_database(path: &Path) -> bool {
    let mut header = [0; 16];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut header)).is_ok()
        && header == *b"SQLite format 3\0"
}

async fn in_store(common: &Common, options: Verify) -> Result<Report> {
    store::reading(common, async |log| {
        let bar = terminal::progress("Verifying", Unit::Entries, None);
        Ok(log.verify(options.on_progress(terminal::follow_entries(&bar))).await?)
    })
    .await
}

fn in_files(sources: &[Source], options: Verify) -> Result<Report> {
    let bar = terminal::progress("Verifying", Unit::Bytes, Source::total(sources));
    let mut verifier = FileVerifier::new(options)?;
    for source in sources {
        let text =
            decode(bar.wrap_read(source.raw()?), None).with_context(|| source.name.clone())?;
        verifier = verifier.read(&source.name, text)?;
    }
    Ok(verifier.finish()?)
}

/// Prints the report in words, with the verdict in colour on a terminal.
pub fn print(report: &Report) -> io::Result<()> {
    let colour = match report.verdict {
        Verdict::Valid => AnsiColor::Green,
        Verdict::Tampered => AnsiColor::Red,
        _ => AnsiColor::Yellow,
    };
    let (style, words) = (colour.on_default().bold(), report.to_string());
    let (verdict, rest) = words.split_once(':').unwrap_or_default();
    let lines: Vec<_> = rest.lines().map(terminal::escaped).collect();
    writeln!(anstream::stdout(), "{style}{verdict}{style:#}:{}", lines.join("\n"))
}
