//! Finds other people's test vectors, which live beside the checkout rather than in it.

use std::path::Path;

/// A vector file's text. Without the folder the test is skipped, except under CI.
pub(crate) fn shared(name: &str) -> Option<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/vectors");
    if !folder.is_dir() {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "{} is missing", folder.display());
        // Written directly, since the test harness hides `eprintln!` of a test that passes.
        let _ = std::io::Write::write_all(
            &mut std::io::stderr(),
            format!("skipped: no vector {name}\n").as_bytes(),
        );
        return None;
    }
    Some(std::fs::read_to_string(folder.join(name)).unwrap())
}
