//! Witnesses on real sockets.

use std::{
    net::{SocketAddr, TcpListener},
    time::{Duration, SystemTime},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use futures_util::future::join_all;
use sealog::{
    AuditLog, Checkpoint, ErrorKind, ProblemKind::*, PublicKey, Publication, Query, RingStore,
    SigningKey, Storage, Verdict, Verifier, Verify, Witness, WitnessServer,
};
use sealog_testkit::Backend;
use tempfile::TempDir;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    task::JoinHandle,
};

use crate::{fixtures::*, postgres::Postgres, sqlite::Sqlite};

struct Running {
    state: TempDir,
    key: SigningKey,
    trusted: (String, PublicKey),
    address: SocketAddr,
    task: Option<JoinHandle<sealog::Result<()>>>,
}

impl Running {
    fn new(name: &str) -> Self {
        Self::trusting(name, LOG, key().public_key())
    }

    fn trusting(name: &str, log: &str, log_key: PublicKey) -> Self {
        let mut witness = Self {
            state: TempDir::new().unwrap(),
            key: SigningKey::generate(name).unwrap().for_witness().unwrap(),
            trusted: (log.into(), log_key),
            address: ([127, 0, 0, 1], 0).into(),
            task: None,
        };
        witness.start(Duration::from_secs(10));
        witness
    }

    fn start(&mut self, timeout: Duration) {
        let server = WitnessServer::open(self.state.path(), self.key.clone()).unwrap();
        let server =
            server.trust(&self.trusted.0, self.trusted.1.clone()).unwrap().timeout(timeout);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        self.address = listener.local_addr().unwrap();
        self.task = Some(tokio::spawn(server.serve(listener)));
    }

    async fn restart(&mut self, timeout: Duration) {
        let task = self.task.take().unwrap();
        task.abort();
        task.await.unwrap_err();
        // Its connections let go of the folder as they are cancelled.
        while WitnessServer::open(self.state.path(), self.key.clone()).is_err() {
            tokio::task::yield_now().await;
        }
        self.start(timeout);
    }

    fn client(&self) -> Witness {
        Witness::new(&format!("http://{}", self.address), self.key.public_key()).unwrap()
    }

    /// The status, the head in lower case, and the body.
    async fn exchange(&self, request: &[u8]) -> (u16, String, String) {
        let (mut stream, mut answer) =
            (TcpStream::connect(self.address).await.unwrap(), Vec::new());
        stream.write_all(request).await.unwrap();
        let _ = stream.read_to_end(&mut answer).await;
        let answer = String::from_utf8(answer).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap_or(("HTTP/1.1 000", ""));
        (head[9..12].parse().unwrap(), head.to_lowercase(), body.into())
    }

    async fn post(&self, body: impl AsRef<[u8]>) -> (u16, String, String) {
        self.exchange(&[head(body.as_ref().len()).as_bytes(), body.as_ref()].concat()).await
    }
}

fn head(length: usize) -> String {
    format!(
        "POST /add-checkpoint HTTP/1.1\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n"
    )
}

#[tokio::test]
async fn published_sequence_of_requests_gets_its_statuses() {
    let Some(file) = xtask::borrowed("vectors/witness/sequence.json") else { return };
    let vectors: serde_json::Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    let log_key: PublicKey = vectors["log_vkey"].as_str().unwrap().parse().unwrap();
    let witness = Running::trusting("witness.test/w", log_key.name(), log_key.clone());
    let (steps, mut cosigned_size) = (vectors["steps"].as_array().unwrap(), 0);
    assert_eq!(steps.len(), 9);
    for step in steps {
        let request = step["request"].as_str().unwrap();
        let (status, head, body) = witness.post(request).await;
        assert_eq!(status, *step.get("status_per_spec").unwrap_or(&step["status"]), "{request}");
        if status == 409 {
            assert!(head.contains("content-type: text/x.tlog.size"));
            assert_eq!(body, format!("{cosigned_size}\n"));
        } else if status == 200 {
            let note = request.split_once("\n\n").unwrap().1;
            cosigned_size = note.parse::<Checkpoint>().unwrap().size();
            assert_cosignature_is_as_specified(&witness.key.public_key(), note, &body);
        }
    }
}

/// Follows the specification's words, with another implementation of Ed25519 and SHA-256.
fn assert_cosignature_is_as_specified(key: &PublicKey, note: &str, line: &str) {
    let key_bytes = BASE64_STANDARD.decode(key.to_string().splitn(3, '+').nth(2).unwrap()).unwrap();
    let encoded = line.strip_prefix("— witness.test/w ").unwrap().strip_suffix('\n').unwrap();
    let bytes = BASE64_STANDARD.decode(encoded).unwrap();
    let id =
        ring::digest::digest(&ring::digest::SHA256, &[b"witness.test/w\n", &*key_bytes].concat());
    assert_eq!((key_bytes[0], &bytes[..4], bytes.len()), (4, &id.as_ref()[..4], 76));
    let time = u64::from_be_bytes(bytes[4..12].try_into().unwrap());
    assert!(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs().abs_diff(time) < 3600);
    let message = format!("cosignature/v1\ntime {time}\n{}\n", note.split_once("\n\n").unwrap().0);
    let public =
        ring::signature::UnparsedPublicKey::new(&ring::signature::ED25519, &key_bytes[1..]);
    public.verify(message.as_bytes(), &bytes[12..]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn of_many_forks_at_once_one_is_cosigned_and_a_restart_forgets_nothing() {
    let mut witness = Running::new("w");
    let mut requests = Vec::new();
    for size in 1..=24 {
        requests.push(format!(
            "old 0\n\n{}",
            filled(size % 3 + 1).await.checkpoint().await.unwrap().unwrap()
        ));
    }
    let answers = join_all(requests.iter().map(|request| witness.post(request))).await;
    let mut statuses: Vec<_> = answers.iter().map(|(status, ..)| *status).collect();
    statuses.sort_unstable();
    assert_eq!((statuses[0], &statuses[1..]), (200, &[409; 23][..]));

    assert!(WitnessServer::open(witness.state.path(), witness.key.clone()).is_err());
    witness.restart(Duration::from_secs(10)).await;
    assert_eq!(witness.post(&requests[0]).await.0, 409);
    let kept = Storage::new(witness.state.path()).unwrap().published().await.unwrap().checkpoints;
    assert!(kept.len() == 1 && kept[0].cosigned_at(&witness.key.public_key()).is_some());

    // A state that cannot be read is not taken for none.
    for file in witness.state.path().read_dir().unwrap() {
        std::fs::write(file.unwrap().path(), "").unwrap();
    }
    assert_eq!(witness.post(&requests[0]).await.0, 500);
}

#[tokio::test]
async fn malformed_large_and_slow_requests_are_refused() {
    let mut witness = Running::new("w");
    let note = filled(2).await.checkpoint().await.unwrap().unwrap();
    let hash = "KgAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\n";
    for (body, status) in [
        (String::new(), 400),
        (format!("old 00\n\n{note}"), 400),
        (format!("old -1\n\n{note}"), 400),
        (format!("old 3\n\n{note}"), 400),
        (format!("old 99999999999999999999\n\n{note}"), 400),
        (format!("old 0\n{note}"), 400),
        (format!("old 0\nnot a hash\n\n{note}"), 400),
        (format!("old 1\n{}\n{note}", hash.repeat(64)), 400),
        (format!("old 0\r\n\r\n{note}"), 400),
        (format!("old 0\n\n{}\n", note.as_str().split_once("\n\n").unwrap().0), 403),
        (format!("old 0\n{hash}\n{note}"), 422),
    ] {
        assert_eq!(witness.post(&body).await.0, status, "{body}");
    }
    assert_eq!(witness.post([0xff, 0xfe]).await.0, 400);
    assert_eq!(witness.exchange(b"GET /add-checkpoint HTTP/1.0\r\n\r\n").await.0, 405);
    assert_eq!(witness.exchange(head(1 << 40).as_bytes()).await.0, 413);
    let chunked = "POST /add-checkpoint HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n10001\r\n";
    assert_eq!(witness.exchange(&[chunked.as_bytes(), &[b'x'; 0x10001]].concat()).await.0, 413);
    assert_eq!(witness.post(format!("old 0\n\n{note}")).await.0, 200);

    witness.restart(Duration::from_millis(200)).await;
    assert_eq!(witness.exchange(head(100).as_bytes()).await.0, 408);
    assert_eq!(witness.exchange(b"POST /add-").await.0, 0);
}

async fn quorum_is_required_of_stores_exports_and_proofs(log: AuditLog) {
    let witnesses = ["w1", "w2", "w3"].map(Running::new);
    let keys = || witnesses.iter().map(|witness| witness.key.public_key());
    let any = |quorum| keys().fold(trusting_key(), Verify::witness).quorum(quorum);
    let cosign = async |asked: &[Running]| {
        let publication =
            asked.iter().map(Running::client).fold(Publication::new(), Publication::witness);
        let report = log.publish(&publication).await.unwrap();
        assert_eq!(
            (report.cosigned, report.is_complete()),
            (asked.len() as u64, true),
            "{report:?}"
        );
    };
    log.append_batch((1..=3).map(event)).await.unwrap();
    assert_eq!(problems(&log.verify(any(1)).await.unwrap()), [(Unwitnessed, None)]);
    cosign(&witnesses[..2]).await;
    log.append_batch((4..=6).map(event)).await.unwrap();
    cosign(&witnesses[..1]).await;
    let proof = log.prove(5).await.unwrap();
    let selection = export(&log, Query::new().id("e5")).await;
    for (quorum, verdict) in [(1, Verdict::Valid), (2, Verdict::Unproven)] {
        assert_eq!(proof.verify(any(quorum)).unwrap().verdict, verdict);
        assert_eq!(verify_text(&selection, any(quorum).partial()).verdict, verdict);
    }
    log.append(event(7)).await.unwrap();

    let (whole, range) =
        (export(&log, Query::new()).await, export(&log, Query::new().range(..=2)).await);
    for (quorum, through) in [(1, Some(6)), (2, Some(3)), (3, None)] {
        for (report, last) in [
            (log.verify(any(quorum)).await.unwrap(), 7),
            (verify_text(&whole, any(quorum)), 7),
            (log.verify(any(quorum).range(..=1)).await.unwrap(), 2),
            (verify_text(&range, any(quorum).range(..=2)), 2),
        ] {
            let witnessed = report.chains[0].witnessed.as_ref();
            assert_eq!(
                witnessed.map(|w| w.through),
                through.map(|seq: u64| seq.min(last)),
                "{report}"
            );
            assert_eq!(report.is_valid(), through.is_some());
            assert!(
                witnessed
                    .is_none_or(|w| w.witnesses.len() >= quorum && w.time <= report.validated_at)
            );
        }
    }
    let tomorrow = SystemTime::now() + Duration::from_hours(24);
    assert_eq!(
        problems(&verify_text(&whole, any(1).witnessed_since(tomorrow))),
        [(Unwitnessed, None)]
    );
    let at = whole.find("— w1 ").unwrap() + 40;
    let forged =
        [&whole[..at], if &whole[at..=at] == "A" { "B" } else { "A" }, &whole[at + 1..]].concat();
    assert_eq!(problems(&verify_text(forged, any(1))), [(BadSignature, Some(6))]);

    let twice = witnesses[0].key.named("again").unwrap().public_key();
    for unusable in [any(4).witness(twice), any(0), trusting_key().witness(key().public_key())] {
        assert_eq!(log.verify(unusable).await.unwrap_err().kind(), ErrorKind::InvalidInput);
    }
}

#[tokio::test]
async fn quorum_is_required_on_each_store() {
    quorum_is_required_of_stores_exports_and_proofs(filled(0).await).await;
    let file = Sqlite::create().await;
    quorum_is_required_of_stores_exports_and_proofs(file.log().await).await;
    let Some(schema) = Postgres::new() else { return };
    quorum_is_required_of_stores_exports_and_proofs(schema.log().await).await;
}

#[tokio::test]
async fn witness_refuses_a_rewrite_and_a_rollback_under_the_real_key() {
    let witness = Running::new("w");
    let publication = Publication::new().witness(witness.client());
    assert!(filled(5).await.publish(&publication).await.unwrap().is_complete());
    for size in [3, 5, 8] {
        let rewritten = filled(size).await;
        let report = rewritten.publish(&publication).await.unwrap();
        assert_eq!(
            (report.cosigned, report.problems[0].kind()),
            (0, ErrorKind::Forked),
            "{report:?}"
        );
        let required = trusting_key().witness(witness.key.public_key());
        assert_eq!(problems(&rewritten.verify(required).await.unwrap()), [(Unwitnessed, None)]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn instances_that_publish_at_once_raise_no_alarm() {
    let (witness, folder, ring) = (Running::new("w"), TempDir::new().unwrap(), RingStore::new());
    let place = Storage::new(folder.path()).unwrap();
    let publication = Publication::new().witness(witness.client()).to(place.clone());
    let instances = (0..3).map(|instance| {
        let (builder, publication) = (signed(ring.clone()), publication.clone());
        tokio::spawn(async move {
            let log = builder.open().await.unwrap();
            for round in 0..10 {
                log.append(event(instance * 100 + round)).await.unwrap();
                let report = log.publish(&publication).await.unwrap();
                assert!(report.is_complete(), "{report:?}");
            }
            log
        })
    });
    let log =
        join_all(instances).await.into_iter().map(Result::unwrap).collect::<Vec<_>>().remove(0);
    let required = trusting_key().witness(witness.key.public_key());
    let report = log.verify(place.published().await.unwrap().anchor(required)).await.unwrap();
    assert!(report.is_valid() && report.chains[0].witnessed.as_ref().unwrap().through == 30);
}

#[tokio::test]
async fn silent_or_false_witness_holds_up_no_append_and_no_other() {
    let (sound, silent) =
        (Running::new("sound"), tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap());
    let other_key = SigningKey::generate("sound").unwrap().for_witness().unwrap().public_key();
    let at = |address| Witness::new(&format!("http://{address}/"), other_key.clone()).unwrap();
    let never = at(silent.local_addr().unwrap());
    let waiting = Publication::new().witness(never.clone().timeout(Duration::from_hours(1)));
    let ring = RingStore::new();
    signed(ring.clone()).open().await.unwrap().append(event(1)).await.unwrap();
    let log = signed(ring).publish(waiting).open().await.unwrap();
    let _request_in_flight = silent.accept().await.unwrap();
    log.append_batch((2..=50).map(|number| event(number).tenant(number.to_string())))
        .await
        .unwrap();

    let stranger =
        Running::trusting("stranger", LOG, SigningKey::generate(LOG).unwrap().public_key());
    let witnesses = [
        never.timeout(Duration::from_millis(100)),
        at(sound.address),
        sound.client(),
        stranger.client(),
    ];
    let publication = witnesses.into_iter().fold(Publication::new(), Publication::witness);
    let report = log.publish(&publication).await.unwrap();
    assert_eq!((report.cosigned, report.problems.len()), (50, 52));
    for (problem, cause) in
        report.problems.iter().zip(["in time", "no cosignature", "trusts no key"])
    {
        assert!(
            problem.kind() == ErrorKind::Remote && problem.to_string().contains(cause),
            "{problem}"
        );
    }
}

#[tokio::test]
async fn entries_that_stand_alone_need_the_witnesses_too() {
    let (witness, log, fork) = (Running::new("w"), filled(10).await, filled(3).await);
    assert!(
        log.publish(&Publication::new().witness(witness.client())).await.unwrap().is_complete()
    );
    log.append(event(11)).await.unwrap();
    let required = || trusting_key().witness(witness.key.public_key()).partial();
    let forged = export(&fork, Query::new().action("login")).await;
    let empty_base = format!(
        "{{\"base\":{{\"origin\":\"{LOG}/default\",\"size\":0,\"hash\":\"{}\",\"frontier\":[]}}}}\n",
        "0".repeat(64)
    );
    for text in [empty_base + &forged, forged + &export(&log, Query::new().range(5..)).await] {
        assert_eq!(problems(&verify_text(text, required()))[0].0, Unwitnessed);
    }
    let cosigned = log.witnessed_checkpoints().await.unwrap().remove(0);
    assert!(log.prove_at(2, &cosigned).await.unwrap().verify(required()).unwrap().is_valid());

    // Nor does the witness keep a line that it has not checked.
    let junk = format!(
        "— w {}\n",
        BASE64_STANDARD
            .encode([&witness.key.public_key().key_id().to_be_bytes()[..], &[0; 72]].concat())
    );
    assert_eq!(witness.post(format!("old 10\n\n{cosigned}{junk}")).await.0, 200);
    let seen = Storage::new(witness.state.path()).unwrap().published().await.unwrap();
    assert!(log.verify(seen.anchor(required())).await.unwrap().is_valid());
}
