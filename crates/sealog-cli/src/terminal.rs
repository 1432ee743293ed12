//! Messages, progress bars and other people's text on a terminal.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
    time::Duration,
};

use anstyle::AnsiColor;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
pub use sealog_exchange::text::{counted, describe, escaped, quoted, shell_word};

/// Names an inclusive range of entries.
pub fn entry_range(from: u64, to: u64) -> String {
    if from == to { format!("entry {from}") } else { format!("entries {from} to {to}") }
}

/// Writes a message to standard error, where a failure to write has nowhere to be told.
pub fn note(message: impl Display) {
    let _ = writeln!(io::stderr(), "{}", escaped(&message.to_string()));
}

/// Writes a line of a result. The work is done by now, so a reader that has gone changes nothing.
pub fn say(line: impl Display) {
    let _ = writeln!(io::stdout(), "{}", escaped(&line.to_string()));
}

pub fn error(error: &anyhow::Error) {
    let style = AnsiColor::Red.on_default().bold();
    let _ = writeln!(anstream::stderr(), "{style}error:{style:#} {}", escaped(&describe(error)));
}

/// Whether the reader of standard output went away, as `head` does.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

/// Shows the library's warnings, such as a clock that is behind.
pub fn show_warnings() {
    let warnings =
        tracing_subscriber::fmt().with_max_level(tracing_subscriber::filter::LevelFilter::WARN);
    warnings.without_time().with_target(false).with_writer(io::stderr).init();
}

pub enum Unit {
    Bytes,
    Entries,
}

/// A bar on standard error, if that is a terminal. Without a length it only counts.
pub fn progress(doing: &'static str, unit: Unit, length: Option<u64>) -> ProgressBar {
    let template = match (unit, length) {
        (Unit::Bytes, Some(_)) => "{msg} {wide_bar} {bytes} of {total_bytes}, {eta} left",
        (Unit::Bytes, None) => "{msg} {spinner} {bytes}",
        (Unit::Entries, _) => "{msg} {wide_bar} {human_pos} of {human_len} entries, {eta} left",
    };
    let shown = io::stderr().is_terminal();
    let target = if shown { ProgressDrawTarget::stderr() } else { ProgressDrawTarget::hidden() };
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::with_draw_target(length, target).with_style(style).with_message(doing);
    if shown {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar.with_finish(ProgressFinish::AndClear)
}

/// The callback that moves a bar of entries.
pub fn follow_entries(bar: &ProgressBar) -> impl Fn(u64, u64) + Send + Sync + 'static {
    let bar = bar.clone();
    move |done, total| {
        bar.set_length(total);
        bar.set_position(done);
    }
}

/// Ready at Ctrl-C, or when a service manager asks the process to end.
pub fn interrupted() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let mut signals = {
        use tokio::signal::unix::{SignalKind, signal};
        [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]
    };
    #[cfg(windows)]
    let mut signals = [tokio::signal::windows::ctrl_c()?];
    Ok(std::future::poll_fn(move |task| {
        let has_come = signals.iter_mut().any(|signal| signal.poll_recv(task).is_ready());
        if has_come { std::task::Poll::Ready(()) } else { std::task::Poll::Pending }
    }))
}
