//! Asks a witness to cosign.

use std::{fmt, sync::Arc, time::Duration};

use sealog_core::{
    Checkpoint, ConsistencyProof, Error, ErrorKind, Result, Verifier,
    internal::{accept, check_role},
};
use sealog_net::{
    remote,
    reqwest::{Client, Url},
};

const MAX_ANSWER_BYTES: usize = 64 << 10;

/// A witness that a log asks for cosignatures. It prints as its key's name.
#[derive(Clone)]
pub struct Witness {
    url: Url,
    key: Arc<dyn Verifier>,
    client: Client,
    timeout: Duration,
}

impl Witness {
    /// The witness with this submission URL and public key. Nothing is sent yet.
    ///
    /// # Errors
    /// If the URL is malformed, or the key is not a witness's.
    pub fn new(url: &str, key: impl Verifier) -> Result<Self> {
        check_role(&key, true)?;
        let mut url = sealog_net::url(url)?;
        let prefix =
            url.path().trim_end_matches('/').trim_end_matches("/add-checkpoint").to_owned();
        url.set_path(&format!("{prefix}/add-checkpoint"));
        let client = sealog_net::http(sealog_net::tls()?).build().map_err(sealog_net::failed)?;
        Ok(Self { url, key: Arc::new(key), client, timeout: Duration::from_secs(10) })
    }

    /// How long it may take to answer: 10 seconds by default.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }
}

/// What a witness said.
#[derive(Debug)]
pub enum Answer {
    /// The checkpoint, with its cosignature.
    Cosigned(Checkpoint),
    /// The proof does not start from what it last cosigned, which is of this size if it says so.
    Conflict(Option<u64>),
    /// It does not cosign this chain, for this reason. It may cosign others.
    Refused(Error),
}

/// Its public key.
pub fn key_of(witness: &Witness) -> &dyn Verifier {
    &*witness.key
}

/// Sends one request. An error means that the witness is down.
pub async fn submit(witness: &Witness, proof: &ConsistencyProof) -> Result<Answer> {
    let named = |error: Error| Error::new(error.kind(), format!("witness {witness}: {error}"));
    let request = witness.client.post(witness.url.clone()).timeout(witness.timeout);
    let sent = request.body(proof.to_string()).send().await;
    let response = sent.map_err(sealog_net::failed).map_err(named)?;
    let status = response.status();
    let body = sealog_net::body(response, MAX_ANSWER_BYTES).await.map_err(named)?;
    let (checkpoint, origin) = (proof.checkpoint(), proof.checkpoint().origin());
    let refused = |kind, why: String| Ok(Answer::Refused(named(Error::new(kind, why))));
    match (status.as_u16(), body.trim().parse()) {
        (200, _) => {
            accept(checkpoint, &body, key_of(witness)).map(Answer::Cosigned).ok_or_else(|| {
                named(remote("its answer holds no cosignature of the key that you gave for it"))
            })
        }
        (409, size) => Ok(Answer::Conflict(size.ok())),
        (422, _) if proof.old_size() > 0 => refused(
            ErrorKind::Forked,
            format!(
                "the first {} entries of {origin} are not those that it cosigned: the history was \
                 rewritten",
                proof.old_size()
            ),
        ),
        (403, _) if !checkpoint.as_str().contains("\n\n") => refused(
            ErrorKind::Remote,
            format!("{origin} is unsigned, and a witness needs a signature"),
        ),
        (403, _) => refused(
            ErrorKind::Remote,
            format!("it trusts no key that signed {origin}; give its operator the present one"),
        ),
        (404, _) => refused(
            ErrorKind::Remote,
            format!(
                "it does not know {origin}; check the URL, and give its operator the log's name"
            ),
        ),
        _ => Err(named(remote(format!("it answered {status}")))),
    }
}

impl fmt::Display for Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.key.name())
    }
}

impl fmt::Debug for Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Witness").field(&self.key.verifier_key()).finish()
    }
}
