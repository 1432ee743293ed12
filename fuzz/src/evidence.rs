//! Whatever an auditor or witness is given: nothing may pass that the vectors' key did not sign.

use std::sync::{Arc, LazyLock};

use sealog::{
    Checkpoint, ConsistencyProof, Cursor, FileVerifier, Handover, Hash, InclusionProof, Json,
    Manifest, PublicKey, Report, Settings, SigningKey, Verify,
};
use sealog_core::internal;
use sha2::{Digest, Sha256};

macro_rules! vectors {
    ($($name:literal),+) => {
        concat!($(include_str!(concat!("../../crates/sealog/tests/vectors/format-v1/", $name))),+)
    };
}

const GENUINE: &str =
    vectors!("signed.ndjson", "signed-entries.ndjson", "pruned.ndjson", "erased.ndjson");
static KEY: LazyLock<PublicKey> = LazyLock::new(|| vectors!("log.vkey").parse().unwrap());

fn trusting() -> Verify {
    Verify::new().key(KEY.clone())
}

fn verify(bytes: &[u8], options: Verify) -> Option<Report> {
    let report = FileVerifier::new(options).ok()?.read("file", bytes).ok()?.finish().ok()?;
    assert!(!report.to_string().contains(|c: char| c.is_control() && c != '\n'), "{report:?}");
    Some(report)
}

fn members(line: &str) -> Vec<(String, Json)> {
    line.parse::<Json>().ok().and_then(|json| json.members()).unwrap_or_default()
}

pub fn export(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let options = || match bytes.len() % 4 {
        0 => Verify::new().partial(),
        1 => Verify::new().unordered(),
        2 => Verify::new().range(2..=3).accept_acknowledged(),
        _ => Verify::new(),
    };
    let report = verify(bytes, options().key(KEY.clone()));
    // A range vouches for nothing outside it.
    if bytes.len() % 4 != 2 && report.is_some_and(|report| report.is_valid()) {
        for (name, value) in text.lines().flat_map(members) {
            let is_content = ["record", "actor", "data"].contains(&&*name) && !value.is_null();
            assert!(!is_content || GENUINE.contains(value.as_str()), "{value} passes");
        }
    }
    verify(text.lines().map(rehashed).collect::<String>().as_bytes(), options());
}

/// The line with its record's true hash, which gets it past the first check to all the others.
fn rehashed(line: &str) -> String {
    let mut members = members(line);
    let Some((_, record)) = members.iter().find(|(name, _)| name == "record") else {
        return format!("{line}\n");
    };
    let hash = Hash::from(<[u8; 32]>::from(Sha256::digest(format!("\0{record}"))));
    members.retain(|(name, _)| name != "hash");
    members.push(("hash".into(), Json::string(&hash.to_string())));
    Json::object(members).map(|line| format!("{line}\n")).unwrap_or_default()
}

fn assert_genuine(checkpoint: &Checkpoint) {
    let text: Vec<_> = checkpoint.as_str().lines().take(3).collect();
    assert!(GENUINE.contains(&text.join("\\n")), "{checkpoint} passes");
}

pub fn note(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    if let Ok(checkpoint) = text.parse::<Checkpoint>() {
        assert_eq!(checkpoint.as_str().parse::<Checkpoint>().unwrap().root(), checkpoint.root());
        if checkpoint.is_signed_by(&*KEY) {
            assert_genuine(&checkpoint);
        }
        verify(vectors!("unsigned.ndjson").as_bytes(), Verify::new().checkpoint(checkpoint));
    }
    let _ = (text.parse::<Handover>(), text.parse::<Manifest>(), text.parse::<Cursor>());
    let _ = (text.parse::<PublicKey>(), text.parse::<SigningKey>(), text.parse::<Settings>());
}

pub fn proof(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    if let Ok(proof) = text.parse::<InclusionProof>()
        && proof.verify(trusting()).is_ok_and(|report| report.is_valid())
    {
        let genuine: InclusionProof = vectors!("signed-3.tlog-proof").parse().unwrap();
        let path =
            |proof: &InclusionProof| proof.to_string().split("\n\n").next().map(String::from);
        assert_eq!(path(&proof), path(&genuine));
    }
    if let Ok(proof) = text.parse::<ConsistencyProof>() {
        let old = vectors!("signed.checkpoint").parse().unwrap();
        if proof.verify(trusting().checkpoint(old)).is_ok_and(|report| report.is_valid()) {
            assert_genuine(proof.checkpoint());
        }
    }
}

pub fn witness_request(bytes: &[u8]) {
    let Ok(request) = internal::authenticate(bytes, |_| vec![Arc::new(KEY.clone())]) else {
        return;
    };
    assert_genuine(request.checkpoint());
    let last: Checkpoint = vectors!("signed.checkpoint").parse().unwrap();
    assert!(internal::decide(&request, None).is_err() || request.old_size() == 0);
    assert!(internal::decide(&request, Some(&last)).is_err() || request.old_size() == last.size());
}
