//! `cargo xtask fuzz` builds this with libFuzzer. Built plainly, it runs the files that it is given.

#![cfg_attr(fuzzing, no_main)]

mod events;
mod evidence;
mod search;

use std::sync::LazyLock;

static TARGET: LazyLock<fn(&[u8])> =
    LazyLock::new(|| match &*std::env::var("FUZZ_TARGET").unwrap_or_default() {
        "export" => evidence::export,
        "note" => evidence::note,
        "proof" => evidence::proof,
        "witness" => evidence::witness_request,
        "json" => events::json,
        "input" => events::file,
        "search" => search::search,
        other => panic!("FUZZ_TARGET {other:?} is no target"),
    });

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| TARGET(bytes));

#[cfg(not(fuzzing))]
fn main() -> std::io::Result<()> {
    std::env::args_os().skip(1).try_for_each(|file| std::fs::read(file).map(|bytes| TARGET(&bytes)))
}
