//! Input past each limit, with the command's memory capped at 512 MiB; and broken databases.

use std::io::Write;

use sha2::{Digest, Sha256};

use crate::shell::{Ran, Shell};

const MIB: usize = 1 << 20;
const VERIFY: &str = "verify bomb";
const APPEND: &str = "append bomb";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).and_then(|()| packer.finish()).unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// A small file that unpacks to `start` and then `piece` over and over, for 4 GiB.
fn bomb(pack: fn(&[u8]) -> Vec<u8>, start: &str, piece: &str) -> Vec<u8> {
    [pack(start.as_bytes()), pack(piece.repeat(MIB / piece.len()).as_bytes()).repeat(4096)].concat()
}

/// A line just within the limit, of `piece` over and over.
fn longest_line(start: &str, piece: &str, end: &str) -> String {
    format!("{start}{}{end}\n", piece.repeat(31 * MIB / piece.len()))
}

fn run(input: impl AsRef<[u8]>, line: &str) -> Ran {
    let shell = Shell::new().with_memory_cap(512);
    shell.write("bomb", input);
    shell.run(line)
}

#[test]
fn endless_lines_and_bombs_are_refused() {
    for (input, line, cause) in [
        (bomb(gzip, "{\"record\":\"", "a"), VERIFY, "over 32 MiB"),
        (bomb(zstd, "{\n", " \"a\": 1,\n"), VERIFY, "over 32 MiB"),
        (bomb(zstd, "{\"action\":\"", "a"), APPEND, "over 32 MiB"),
        (bomb(gzip, "", "a,"), APPEND, "over 32 MiB"),
        (bomb(zstd, "action\n\"", "a\n"), APPEND, "over 32 MiB"),
        (bomb(zstd, "action,actor\n", ","), APPEND, "delimiters"),
        (bomb(zstd, "", "a"), "verify --proof bomb", "over 32 MiB"),
        (bomb(zstd, "", "a"), "verify - --checkpoint bomb", "over 32 MiB"),
        (bomb(gzip, "", "a"), "verify - --key bomb", "MiB"),
    ] {
        run(input, line).refused(cause);
    }
    run("", "verify /dev/zero").refused("not text");
}

#[test]
fn deep_and_wide_json_is_refused() {
    let members: String = (0..3 * MIB).map(|number| format!("\"{number:x}\":0,")).collect();
    let wide = format!("{{{members}\"action\":\"a\"}}\n");
    for (input, line, cause) in [
        (format!("{{\"action\":\"a\",\"old\":{}", "[".repeat(MIB)), APPEND, "nests too deeply"),
        (format!("{{\"record\":{}\n", "{\"a\":".repeat(MIB)), VERIFY, "nests too deeply"),
        (longest_line("{\"items\":[", "0,", "0]}"), APPEND, "values"),
        (wide.clone(), APPEND, "values"),
        (wide, VERIFY, "not a Sealog export"),
        (longest_line("{\"base\":{\"size\":1,\"frontier\":[", "0,", "0]}}"), VERIFY, "malformed"),
        ("1\n".repeat(2 * MIB), VERIFY, "not a Sealog export"),
    ] {
        run(input, line).refused(cause);
    }
}

#[test]
fn huge_claims_cost_nothing() {
    const HUGE: u64 = (1 << 53) - 1;
    let (zeros, root) = ("0".repeat(64), format!("{}=", "A".repeat(43)));
    let checkpoint = |size: u64| format!("log/default\n{size}\n{root}\n");
    let time = "2026-01-01T00:00:00.000000Z";
    let erasure = |seq: u64, through: u64| {
        let record = format!(
            r#"{{"action":"sealog.erase","id":"x","origin":"log/default","prev":"{zeros}","recorded":"{time}","seq":{seq},"severity":"none","system":{{"actor":[[1,{through}]],"data":[[1,{through}]]}},"time":"{time}","v":1}}"#
        );
        let hash = Sha256::digest([&[0], record.as_bytes()].concat());
        let hash: String = hash.iter().map(|byte| format!("{byte:02x}")).collect();
        format!("{{\"record\":{record},\"hash\":\"{hash}\"}}\n")
    };
    let closing = |size| format!("{{\"checkpoint\":{:?}}}\n", checkpoint(size));
    let unproved = format!("old {HUGE}\n\n{}", checkpoint(u64::MAX));
    for (input, line, code, cause) in [
        (closing(u64::MAX >> 2), VERIFY, 3, "none of them is here"),
        (erasure(1, HUGE), VERIFY, 1, "no valid account"),
        (erasure(HUGE, HUGE - 1) + &closing(HUGE), VERIFY, 3, "nothing accounts"),
        (checkpoint(u64::MAX >> 2), "verify - --checkpoint bomb", 1, "chain is gone"),
        (unproved, "verify --proof bomb --checkpoint old", 1, "proof"),
    ] {
        let shell = Shell::new().with_memory_cap(512);
        shell.write("bomb", input);
        shell.write("old", checkpoint(HUGE));
        let ran = shell.run(line);
        assert!(
            ran.code == code && (ran.out.contains(cause) || ran.err.contains(cause)),
            "{ran:?}"
        );
    }
}

#[test]
fn broken_database_gives_a_message_and_never_other_entries() {
    let shell = Shell::with_key().with_memory_cap(512);
    let events: String =
        (0..40).map(|n| format!("{{\"action\":\"a\",\"actor\":\"u{n}\"}}\n")).collect();
    shell.pipe(events, "append --signing-key k").ok();
    shell.write("kept", shell.run("checkpoint").ok());
    let (sound, entries) = (shell.read("audit.db"), shell.run("query --format ndjson").ok());
    let cut =
        [0, 100, 8192, sound.len() / 2, sound.len() - 1].map(|length| sound[..length].to_vec());
    // The start of a page says where its cells are, and they lie at its end.
    let spoiled =
        (0..sound.len()).step_by(8192).flat_map(|page| [page + 3, page + 8150]).map(|at| {
            let mut bytes = sound.clone();
            bytes[at..at + 12].fill(0xff);
            bytes
        });
    let mut refused = 0;
    for (index, bytes) in cut.into_iter().chain(spoiled).enumerate() {
        shell.write("audit.db", bytes);
        let verified = shell.run("verify --key k.pub --checkpoint kept");
        let listed = shell.run("query --format ndjson");
        assert!(verified.code != 0 || listed.out == entries, "{index}: {listed:?}");
        assert!(index > 0 || verified.code == 1, "{verified:?}");
        refused += usize::from(verified.code != 0);
        let appended = shell.pipe("{\"action\":\"b\"}", "append --signing-key k");
        for ran in [verified, listed, shell.run("export"), shell.run("status"), appended] {
            let says_why = !(ran.out.is_empty() && ran.err.is_empty());
            assert!(ran.code == 0 || ran.code <= 3 && says_why, "{index}: {ran:?}");
        }
    }
    assert!(refused > 15, "{refused}");
}
