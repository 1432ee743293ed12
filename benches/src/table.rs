//! The Markdown table, and the statistics in it.

use std::time::{Duration, Instant};

use anyhow::Result;

pub enum Target {
    /// Our time may be so many times the baseline's.
    TimeAtMost(f64),
    /// Our rate must be so many times the baseline's.
    RateAtLeast(f64),
    None,
}

pub fn header() {
    println!(
        "| Work | Sealog | Baseline | Ratio | Target | Met | Also |\n|---|---|---|---|---|---|---|"
    );
}

/// Prints one row, from the time that each side takes for one unit of work.
pub fn row(work: &str, ours: Duration, baseline: Duration, target: &Target, also: &str) {
    let slower = ours.div_duration_f64(baseline);
    let (ratio, target, met) = match *target {
        Target::TimeAtMost(most) => {
            (format!("{slower:.2}× the time"), format!("≤ {most}×"), slower <= most)
        }
        Target::None => {
            return println!(
                "| {work} | {ours:.2?} | {baseline:.2?} | {slower:.2}× the time | | | {also} |"
            );
        }
        Target::RateAtLeast(least) => (
            format!("{:.2}× the rate", slower.recip()),
            format!("≥ {least}×"),
            slower.recip() >= least,
        ),
    };
    let met = if met { "yes" } else { "**no**" };
    println!("| {work} | {ours:.2?} | {baseline:.2?} | {ratio} | {target} | {met} | {also} |");
}

pub fn percentile(times: &mut [Duration], percent: usize) -> Duration {
    times.sort_unstable();
    times.get(times.len() * percent / 100).copied().unwrap_or_default()
}

pub fn median(times: &mut [Duration]) -> Duration {
    percentile(times, 50)
}

pub fn rate(each: Duration) -> String {
    format!("{:.0}/s", each.as_secs_f64().recip())
}

pub fn latencies(times: &mut [Duration]) -> String {
    format!("p50 {:.2?}, p99 {:.2?}", percentile(times, 50), percentile(times, 99))
}

pub async fn timed<T>(work: impl Future<Output = Result<T>>) -> Result<(Duration, T)> {
    let start = Instant::now();
    let value = work.await?;
    Ok((start.elapsed(), value))
}

/// The median time of so many runs.
pub async fn median_of(runs: usize, mut work: impl AsyncFnMut() -> Result<()>) -> Result<Duration> {
    let mut times = Vec::new();
    for _ in 0..runs {
        times.push(timed(work()).await?.0);
    }
    Ok(median(&mut times))
}
