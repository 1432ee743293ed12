use std::fs;

use sealog::{
    AuditLog, Checkpoint, Error, ErrorKind, PublicKey, Query, RingStore, Signer, SigningKey,
    Verifier, Verify,
};
use sealog_testkit::FaultyStore;

use crate::fixtures::*;

/// The same secret as [`key`], as OpenSSL writes it.
const PEM: &str = "-----BEGIN PRIVATE KEY-----\nMC4CAQAwBQYDK2VwBCIEIJ1hsZ3v/VpguoRK9JLsLMREScVpezJpGXA7rAMcrn9g\n-----END PRIVATE KEY-----\n";

#[test]
fn both_formats_give_the_same_key_however_they_were_saved() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("key");
    key().save(&path).unwrap();
    assert!(key().save(&path).is_err(), "a key is never overwritten");
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::PermissionsExt::mode(&fs::metadata(&path).unwrap().permissions())
            & 0o777,
        0o600
    );

    for text in [fs::read_to_string(&path).unwrap(), PEM.into()] {
        let windows = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in [text.trim().into(), windows.into_bytes(), utf16] {
            fs::write(&path, saved).unwrap();
            let loaded = SigningKey::load(&path).unwrap().named(LOG).unwrap();
            assert_eq!(loaded.public_key().to_string(), vector("log.vkey").trim());
        }
    }
}

#[test]
fn public_key_is_read_from_pem_too() {
    let pem = "-----BEGIN PUBLIC KEY-----\r\nMCowBQYDK2VwAyEA11qYAYKxCrfVS/7TyWQHOg7hcvPapiMlrwIaaPcHURo=\r\n-----END PUBLIC KEY-----\r\n";
    assert_eq!(pem.parse::<PublicKey>().unwrap(), PEM.parse::<SigningKey>().unwrap().public_key());
}

#[test]
fn secret_is_in_no_message() {
    let secret = "VpguoRK9JLsLMREScVpezJpGXA7";
    let note =
        "PRIVATE+KEY+example.test/audit+825596f1+AZ1hsZ3v/VpguoRK9JLsLMREScVpezJpGXA7rAMcrn9g";
    for (shown, cause) in [
        (format!("{:?} {:?}", key(), signed(RingStore::new())), "825596f1"),
        (note.parse::<PublicKey>().unwrap_err().to_string(), "secret key"),
        (
            note.replace("96f1", "96f2").parse::<SigningKey>().unwrap_err().to_string(),
            "id does not match",
        ),
        (note[..80].parse::<SigningKey>().unwrap_err().to_string(), "cut short"),
        (PEM.replace("K2Vw", "K2Vu").parse::<SigningKey>().unwrap_err().to_string(), "not Ed25519"),
        (SigningKey::load(note).unwrap_err().to_string(), "in place of a file name"),
        (vector("log.vkey").parse::<SigningKey>().unwrap_err().to_string(), "public key"),
    ] {
        assert!(shown.contains(cause) && !shown.contains(secret), "{shown}");
    }
}

#[test]
fn real_checkpoints_of_another_log_verify() {
    let Some(folder) = xtask::borrowed("vectors/notes") else { return };
    let theirs: PublicKey = fs::read_to_string(folder.join("log.vkey")).unwrap().parse().unwrap();
    for size in [1_514_086, 6_476_701, 31_700_353, 35_225_469] {
        let note = fs::read_to_string(folder.join(format!("checkpoint.{size}"))).unwrap();
        let checkpoint: Checkpoint = note.parse().unwrap();
        assert_eq!(
            (checkpoint.origin().as_str(), checkpoint.size()),
            ("go.sum database tree", size)
        );
        assert!(checkpoint.is_signed_by(&theirs) && !checkpoint.is_signed_by(&key().public_key()));
        assert!(
            !note.replacen("tree", "tre", 1).parse::<Checkpoint>().unwrap().is_signed_by(&theirs)
        );
    }
}

#[test]
fn checkpoint_parses_as_people_save_it_and_not_when_malformed() {
    let note = vector("signed.checkpoint");
    for saved in [note.trim().into(), format!("\u{feff}{}\r\n", note.replace('\n', " \r\n"))] {
        assert_eq!(saved.parse::<Checkpoint>().unwrap().as_str(), note);
    }
    for (from, to) in [
        ("\n5\n", "\n05\n"),
        ("\n5\n", "\n+5\n"),
        ("gks=", "gkt="),
        ("— ", "- "),
        ("acme", "ac\u{1}me"),
    ] {
        assert!(note.replace(from, to).parse::<Checkpoint>().is_err(), "{to}");
    }
}

/// Signatures as long as post-quantum ones, from a signer that can be unreachable.
#[derive(Clone)]
struct LongKey {
    reachable: bool,
}

impl Verifier for LongKey {
    fn name(&self) -> &str {
        "long"
    }

    fn key_id(&self) -> u32 {
        7
    }

    fn verifier_key(&self) -> String {
        "long+00000007+/w==".into()
    }

    fn verify(&self, message: &[u8], signature: &[u8]) -> bool {
        signature == key().sign(message).unwrap().repeat(70)
    }
}

impl Signer for LongKey {
    fn verifier(&self) -> &dyn Verifier {
        self
    }

    fn sign(&self, message: &[u8]) -> sealog::Result<Vec<u8>> {
        let unreachable = Error::new(ErrorKind::Signing, "the key service is down");
        if self.reachable { Ok(key().sign(message)?.repeat(70)) } else { Err(unreachable) }
    }
}

#[tokio::test]
async fn signer_of_ones_own_may_have_any_signature_length_and_may_fail() {
    let store = FaultyStore::new(RingStore::new());
    let open = async |reachable| {
        AuditLog::builder(store.clone())
            .signer(LongKey { reachable })
            .sign_entries()
            .open()
            .await
            .unwrap()
    };
    assert_eq!(open(false).await.append(event(1)).await.unwrap_err().kind(), ErrorKind::Signing);
    let log = open(true).await;
    log.append(event(2)).await.unwrap();
    let report = verify_text(
        export(&log, Query::new()).await,
        Verify::new().key(LongKey { reachable: false }),
    );
    assert_eq!(
        (report.is_valid(), report.entries, report.assurance),
        (true, 1, sealog::Assurance::Signed)
    );
}
