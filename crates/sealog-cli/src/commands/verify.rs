//! `sealog verify`.

use std::{
    io::{self, BufRead, Read, Write},
    path::{Path, PathBuf},
};

use anstyle::AnsiColor;
use anyhow::{Context, Result, anyhow, bail};
use sealog::{
    ConsistencyProof, FileVerifier, InclusionProof, MAX_LINE_BYTES, Report, Storage, Verdict,
    Verify,
};

use crate::{
    Exit,
    args::{self, Common},
    input::decode::{Source, decode},
    store,
    terminal::{self, Unit},
    trust,
};

pub async fn run(common: &Common, args: args::Verify) -> Result<Exit> {
    let archives = archive_locations(&args.archive)?;
    let options = options(common, &args).await?;
    // By name and never by content, or a proof of one entry could pass for a whole export.
    let is_proof = |file: &&PathBuf| file.extension().is_some_and(|ending| ending == "tlog-proof");
    let proof = args.proof.as_ref().or(args.files.iter().find(is_proof));
    let report = match args.files.as_slice() {
        [_, _, ..] if proof.is_some() => bail!("a proof is verified by itself, with no other FILE"),
        _ if let Some(proof) = proof => in_proof(proof, args.entry.as_deref(), options)?,
        _ if args.entry.is_some() => bail!("--entry goes with a --proof"),
        // Like an empty export, it contradicts a checkpoint.
        [] if archives.is_empty() && is_emptied(common)? => FileVerifier::new(options)?.finish()?,
        [] => in_store(common, options, &archives).await?,
        [file] if is_database(file) => {
            let common = Common { store: file.clone(), ..common.clone() };
            in_store(&common, options, &archives).await?
        }
        files => {
            let sources = files.iter().map(|file| Source::new(file)).collect::<Result<Vec<_>>>()?;
            let read = |verifier| read_files(&sources, verifier);
            match archives.is_empty() && Source::total(&sources).is_some() {
                true => FileVerifier::rereading(options, read)?,
                false => {
                    read(FileVerifier::after_archives_in(&archives, options).await?)?.finish()?
                }
            }
        }
    };
    let exit = conclude(&report, args.json);
    if args.record
        && let Err(error) =
            store::noting(common, async |log| Ok(log.record_verification(&report).await?)).await
    {
        terminal::note(format_args!("warning: the verdict is not recorded: {error}"));
    }
    exit
}

pub fn archive_locations(paths: &[PathBuf]) -> Result<Vec<Storage>> {
    paths.iter().try_for_each(|path| trust::require_place(path))?;
    Ok(paths.iter().map(Storage::new).collect::<Result<_, _>>()?)
}

/// Prints a report, and gives its exit code.
pub fn conclude(report: &Report, json: bool) -> Result<Exit> {
    let printed = match json {
        true => writeln!(io::stdout(), "{}", serde_json::to_string(report)?),
        false => print(report),
    };
    // Whoever stopped reading must still get the verdict from the exit code.
    match printed {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ if report.is_valid() => Ok(Exit::Done),
        _ if report.verdict == Verdict::Tampered => Ok(Exit::Tampered),
        _ => Ok(Exit::UnprovenOrEmpty),
    }
}

async fn options(common: &Common, args: &args::Verify) -> Result<Verify> {
    let mut options = args.trust.options(common, args.onward).await?.range(args.range.seqs()?);
    for witness in &args.witness {
        options =
            trust::keys("--witness", witness, None)?.into_iter().fold(options, Verify::witness);
    }
    options = args.quorum.into_iter().fold(options, Verify::quorum);
    if let Some(since) = &args.witnessed_since {
        options = options.witnessed_since(args.zone.bound("witnessed-since", since)?);
    }
    options = if args.accept_acknowledged { options.accept_acknowledged() } else { options };
    if let Some(since) = &args.since {
        options = options.recorded_since(args.zone.bound("since", since)?);
    }
    if let Some(until) = &args.until {
        options = options.recorded_until(args.zone.bound("until", until)?);
    }
    options = if args.partial { options.partial() } else { options };
    options = if args.without_parts { options.without_parts() } else { options };
    Ok(if args.unordered { options.unordered() } else { options })
}

fn in_proof(file: &Path, entry: Option<&Path>, options: Verify) -> Result<Report> {
    let source = Source::new(file)?;
    let (text, name) = (source.small_text(MAX_LINE_BYTES)?, || source.name.clone());
    if text.trim_start().starts_with("old ") {
        if entry.is_some() {
            bail!("{} is a consistency proof, which is of no --entry", name());
        }
        let proof: ConsistencyProof = text.parse().with_context(name)?;
        return proof.verify(options).map_err(|error| anyhow!("{error} (--checkpoint FILE)"));
    }
    let proof: InclusionProof = text.parse().with_context(name)?;
    match entry {
        Some(entry) => {
            Ok(proof.verify_entry(&Source::new(entry)?.small_text(MAX_LINE_BYTES)?, options)?)
        }
        None => Ok(proof.verify(options)?),
    }
}

fn is_emptied(common: &Common) -> Result<bool> {
    let file = store::Place::of(common)?.file().and_then(|path| path.metadata().ok());
    Ok(file.is_some_and(|file| file.is_file() && file.len() == 0))
}

fn is_database(path: &Path) -> bool {
    let mut header = [0; 16];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut header)).is_ok()
        && header == *b"SQLite format 3\0"
}

pub async fn in_store(common: &Common, options: Verify, archives: &[Storage]) -> Result<Report> {
    store::reading(common, async |log| {
        let bar = terminal::progress("Verifying", Unit::Entries, None);
        let options = options.on_progress(terminal::follow_entries(&bar));
        Ok(match archives {
            [] => log.verify(options).await?,
            locations => log.verify_with_archives_in(locations, options).await?,
        })
    })
    .await
}

fn read_files(sources: &[Source], mut verifier: FileVerifier) -> Result<FileVerifier> {
    let bar = terminal::progress("Verifying", Unit::Bytes, Source::total(sources));
    for source in sources {
        let mut text =
            decode(bar.wrap_read(source.raw()?), None).with_context(|| source.name.clone())?;
        let start = text.fill_buf().with_context(|| source.name.clone())?;
        if start.starts_with(b"c2sp.") || start.starts_with(b"old ") {
            bail!("{} is a proof, not an export; check it with --proof", source.name);
        }
        verifier = verifier.read(&source.name, text)?;
    }
    Ok(verifier)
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
