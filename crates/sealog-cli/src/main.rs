//! The `sealog` command.

mod amounts;
mod args;
mod commands;
mod destroying;
mod listing;
mod output;
mod store;
mod terminal;
mod trust;

use std::{io, process::ExitCode};

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, parser::ValueSource};
use sealog::ErrorKind;
use sealog_exchange::{input, times};

use self::{
    args::{Cli, Command},
    commands::query::{self, Source},
};

/// How a command that ran to its end turned out. Errors exit with 2.
#[derive(Clone, Copy)]
enum Exit {
    Done = 0,
    Tampered = 1,
    /// Only some of the work could be done.
    Failed = 2,
    UnprovenOrEmpty = 3,
}

fn main() -> ExitCode {
    let command = Cli::command();
    let arguments = args::protect_negations(&command, std::env::args_os());
    let matches = command.get_matches_from(arguments);
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let has_store = matches.value_source("store") != Some(ValueSource::DefaultValue);
    terminal::show_warnings();
    let mut runtime = match cli.command {
        Command::Serve(_) => tokio::runtime::Builder::new_multi_thread(),
        _ => tokio::runtime::Builder::new_current_thread(),
    };
    if matches!(cli.command, Command::Archive(_) | Command::Verify(_)) {
        // The allocator keeps an archive's worth of memory for each thread that has read one.
        runtime.max_blocking_threads(1);
    }
    let runtime = runtime.enable_all().build();
    match runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(run(cli, has_store))) {
        Ok(exit) => ExitCode::from(exit as u8),
        Err(error) if terminal::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::error(&error);
            let kind = error.downcast_ref::<sealog::Error>().map(sealog::Error::kind);
            ExitCode::from(if kind == Some(ErrorKind::Forked) { Exit::Tampered as u8 } else { 2 })
        }
    }
}

async fn run(Cli { mut common, command }: Cli, has_store: bool) -> Result<Exit> {
    common.read_settings(has_store)?;
    match command {
        Command::Demo(args) => commands::demo::run(args).await?,
        Command::Keygen { name, out, witness } => commands::keys::generate(&name, &out, witness)?,
        Command::PublicKey => commands::keys::show_public(&common)?,
        Command::Append(args) => commands::append::run(&common, *args).await?,
        Command::Query(args) => {
            store::reading(&common, async |log| {
                query::list(&common, Source::Log(log), &args).await
            })
            .await?;
        }
        Command::Count(args) => {
            store::reading(&common, async |log| {
                query::count(&common, Source::Log(log), args).await
            })
            .await?;
        }
        Command::Show(args) => commands::show::run(&common, args).await?,
        Command::Serve(args) => commands::serve::run(&common, args).await?,
        Command::Token(args) => commands::token::run(&common, args)?,
        Command::Export(args) => commands::export::run(&common, args).await?,
        Command::Verify(args) => return commands::verify::run(&common, args).await,
        Command::Checkpoint { all } => return commands::checkpoint::run(&common, all).await,
        Command::Prove(args) => commands::prove::run(&common, args).await?,
        Command::Publish(args) => return commands::publish::run(&common, args).await,
        Command::Witness(args) => commands::witness::run(&common, args).await?,
        Command::RotateKey { new_key, new_key_name } => {
            return commands::keys::rotate(&common, &new_key, new_key_name.as_deref()).await;
        }
        Command::Acknowledge(args) => commands::acknowledge::run(&common, args).await?,
        Command::Forward(args) => return commands::forward::run(&common, *args).await,
        Command::Prune(args) => return commands::prune::run(&common, args).await,
        Command::Erase(args) => return commands::erase::run(&common, args).await,
        Command::Hold(command) => commands::hold::run(&common, command).await?,
        Command::Archive(command) => return commands::archive::run(&common, command).await,
        Command::Track(command) => return commands::track::run(&common, command).await,
        Command::Drain(args) => commands::track::drain(&common, args).await?,
        Command::Backup(args) => return commands::backup::run(&common, args).await,
        Command::Migrate => commands::migrate::run(&common).await?,
        Command::Status { json } => commands::status::run(&common, json).await?,
        Command::Forget { name } => commands::status::forget(&common, &name).await?,
        Command::Completions { shell } => {
            // Into a buffer, since the generator panics on a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "sealog", &mut script);
            io::Write::write_all(&mut io::stdout(), &script)?;
        }
    }
    Ok(Exit::Done)
}
