//! `sealog demo`: the whole job once, on a few events.

mod sample;
mod viewer;

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use sealog::{
    AuditLog, Category, Event, Field, Outcome, Query, Severity, SigningKey, SqliteStore, Verdict,
    Verify,
};

use super::{export, keys, serve, verify};
use crate::listing::{Listing, Look};

#[derive(clap::Args)]
#[group(id = "demo")]
pub struct Args {
    /// Where to leave its files [default: sealog-demo]
    dir: Option<PathBuf>,
    /// Open a larger sample log in the web viewer, and go on until interrupted
    #[arg(long)]
    serve: bool,
    /// The loopback address of the viewer
    #[arg(long, value_name = "ADDRESS", default_value = serve::DEFAULT_ADDRESS, requires = "serve")]
    listen: String,
}

const FILES: [&str; 6] = [
    "audit.db",
    "audit.key",
    "audit.key.pub",
    "audit.checkpoint",
    "audit.ndjson",
    "tampered.ndjson",
];

fn events() -> [Event; 7] {
    let login = |actor, outcome| {
        Event::new("login").actor(actor).category(Category::Authentication).outcome(outcome)
    };
    let change = |action, actor| {
        Event::new(action)
            .actor(actor)
            .category(Category::DataModification)
            .outcome(Outcome::Success)
    };
    [
        login("user-7", Outcome::Failure)
            .ip("203.0.113.9")
            .severity(Severity::Medium)
            .reason("wrong password"),
        login("user-7", Outcome::Success).ip("203.0.113.9"),
        change("order.create", "user-7")
            .resource("order", "42")
            .with(Field::Details, r#"{"total":120}"#),
        login("admin-1", Outcome::Success).ip("198.51.100.4"),
        change("order.refund", "admin-1")
            .resource("order", "42")
            .severity(Severity::High)
            .with(Field::Details, r#"{"amount":9500}"#),
        Event::new("report.export")
            .actor("user-7")
            .resource("report", "payroll")
            .category(Category::DataAccess)
            .outcome(Outcome::Denied)
            .severity(Severity::High),
        Event::new("logout")
            .actor("user-7")
            .category(Category::Authentication)
            .outcome(Outcome::Success),
    ]
}

/// The folder itself or, where that would overwrite a file, a new one inside it.
fn free_folder(wanted: &Path) -> Result<PathBuf> {
    let mut candidates = [wanted.into()]
        .into_iter()
        .chain((2..1000).map(|number| wanted.join(format!("demo-{number}"))));
    let folder: PathBuf = candidates
        .find(|folder: &PathBuf| !FILES.iter().any(|file| folder.join(file).exists()))
        .context("no free folder")?;
    fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
    Ok(folder)
}

pub async fn run(args: Args) -> Result<()> {
    let folder = free_folder(&args.dir.unwrap_or_else(|| "sealog-demo".into()))?;
    if args.serve {
        return viewer::run(&folder, &args.listen).await;
    }
    let paths = FILES.map(|file| folder.join(file));
    let [store, secret, _, kept, exported, tampered] = &paths;
    let [store_name, secret_name, public_name, kept_name, exported_name, tampered_name] =
        paths.each_ref().map(|path| for_shell(path));
    let mut out = io::stdout();

    writeln!(out, "1. Record events in a signed log, {store_name}, and list them.\n")?;
    let key = SigningKey::generate("example.com/demo")?;
    keys::save_pair(&key, secret)?;
    let log = AuditLog::builder(SqliteStore::open(store).await?).signer(key.clone()).open().await?;
    log.append_batch(events()).await?;
    let mut listing = Listing::new(&Look::default(), &jiff::tz::TimeZone::UTC, &mut out)?;
    log.query(Query::new()).into_vec().await?.iter().try_for_each(|entry| listing.push(entry))?;
    listing.flush()?;
    drop(listing);

    writeln!(
        out,
        "\n2. Export it, and verify the file as an auditor would: with only the public key.\n"
    )?;
    fs::write(kept, log.checkpoint().await?.context("the log is empty")?.as_str())?;
    export::to_file(&log, sealog::Export::new(), exported).await?;
    log.shutdown().await?;
    let check = |file, expected| {
        let report = sealog::verify_file(file, Verify::new().key(key.public_key()))?;
        verify::print(&report)?;
        ensure!(report.verdict == expected, "the demo expected another verdict");
        Ok(())
    };
    check(exported, Verdict::Valid)?;

    writeln!(
        out,
        "\n3. In a copy, make the refund of 9500 look like one of 95, and verify that.\n"
    )?;
    fs::write(
        tampered,
        fs::read_to_string(exported)?.replace(r#""amount":9500"#, r#""amount":95"#),
    )?;
    check(tampered, Verdict::Tampered)?;

    let sealog =
        for_shell(Path::new(&std::env::args_os().next().unwrap_or_else(|| "sealog".into())));
    Ok(writeln!(
        out,
        "\nTo see a log in the web viewer, run the demo again with --serve.

Try these on the files:\n
  {sealog} query --store {store_name} --min-severity high
  echo '{{\"action\":\"login\",\"actor\":\"you\"}}' | {sealog} append --store {store_name} --signing-key {secret_name}
  {sealog} verify --store {store_name} --key {public_name} --checkpoint {kept_name}
  {sealog} verify {exported_name} --key {public_name}
  {sealog} verify {tampered_name} --key {public_name}"
    )?)
}

fn for_shell(path: &Path) -> String {
    let text = path.display().to_string();
    let is_plain = text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-:".contains(c) || c == std::path::MAIN_SEPARATOR);
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
