//! `sealog export`.

use std::{
    fs::File,
    io::{self, IsTerminal, Write},
    path::Path,
    pin::Pin,
    task::{Context as TaskContext, Poll},
};

use anyhow::{Context, Result};
use flate2::{Compression, write::GzEncoder};
use sealog::{AuditLog, Export};
use tokio::io::AsyncWrite;

use super::query::Source;
use crate::{
    args::{self, Common},
    output, store,
    terminal::{self, Unit, counted},
    trust,
};

pub async fn run(common: &Common, args: args::Export) -> Result<()> {
    let query = args.filters.query(common)?;
    let hint = args.filters.verify_hint(&query);
    let mut export = Export::from(query.clone());
    for place in &args.checkpoint {
        export = trust::kept(place).await?.checkpoints.into_iter().fold(export, Export::as_of);
    }
    let out = args.out.as_deref().filter(|out| *out != Path::new("-"));
    let entries = store::reading(common, async |log| {
        if args.witnessed {
            export = trust::witnessed(log).await?.into_iter().fold(export, Export::as_of);
        }
        let entries = match out {
            Some(path) => to_file(log, export, path).await?,
            None => write(log, export, &mut io::stdout(), !io::stdout().is_terminal()).await?,
        };
        if entries == 0 {
            Source::Log(log).hint(&args.filters, &query).await;
        }
        Ok(entries)
    });
    let exported = counted(entries.await?, "entry", "entries");
    let to = out.map(|path| format!(" to {}", path.display())).unwrap_or_default();
    terminal::note(format_args!("Exported {exported}{to}.{hint}"));
    Ok(())
}

/// The file appears whole or not at all.
pub async fn to_file(log: &AuditLog, export: Export, path: &Path) -> Result<u64> {
    let cannot_write = || format!("cannot write {}", path.display());
    if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return write(log, export, &mut File::create(path).with_context(cannot_write)?, true).await;
    }
    output::refuse_to_spoil(path)?;
    // Through a link, to the file that it names.
    let target =
        path.canonicalize().or_else(|_| std::path::absolute(path)).with_context(cannot_write)?;
    let mut file = tempfile::Builder::new()
        .prefix(".sealog-export")
        .make_in(target.parent().unwrap_or(&target), |path| File::create_new(path))
        .with_context(cannot_write)?;
    if let Ok(replaced) = target.metadata() {
        file.as_file().set_permissions(replaced.permissions()).with_context(cannot_write)?;
    }
    let entries = if path.extension().is_some_and(|extension| extension == "gz") {
        let mut packed = GzEncoder::new(file.as_file_mut(), Compression::fast());
        let entries = write(log, export, &mut packed, true).await?;
        packed.finish().with_context(cannot_write)?;
        entries
    } else {
        write(log, export, file.as_file_mut(), true).await?
    };
    file.as_file().sync_all().with_context(cannot_write)?;
    file.persist(&target).map_err(|failure| failure.error).with_context(cannot_write)?;
    Ok(entries)
}

async fn write(
    log: &AuditLog,
    export: Export,
    out: &mut (dyn Write + Send),
    show_bar: bool,
) -> Result<u64> {
    let bar = if show_bar {
        terminal::progress("Exporting", Unit::Entries, None)
    } else {
        indicatif::ProgressBar::hidden()
    };
    Ok(log.export(export.on_progress(terminal::follow_entries(&bar)), Blocking(out)).await?)
}

/// The command has nothing else to do while it writes.
struct Blocking<'a>(&'a mut (dyn Write + Send));

impl AsyncWrite for Blocking<'_> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut TaskContext<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Poll::Ready(self.0.write_all(bytes).map(|()| bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, _: &mut TaskContext<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.flush())
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut TaskContext<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(context)
    }
}
