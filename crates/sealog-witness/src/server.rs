//! A witness: whom it trusts, and what it answers.

use std::{collections::HashMap, fmt, net::TcpListener, path::Path, sync::Arc, time::Duration};

use sealog_core::{
    Checkpoint, Clock, Result, Signer, SystemClock, Verifier,
    internal::{Refusal, authenticate, check_role, cosign, decide, to_keep},
};

use crate::{http, state::State};

/// A small witness, for people other than a log's operators to run.
///
/// It never cosigns two histories of one chain, for as long as its folder is kept. Each file there
/// is a cosigned checkpoint, so a verification can also take the folder as a published place.
#[must_use]
pub struct WitnessServer {
    state: State,
    key: Box<dyn Signer>,
    /// By log or origin.
    trusted: HashMap<String, Vec<Arc<dyn Verifier>>>,
    pub(crate) timeout: Duration,
}

impl WitnessServer {
    /// A witness that keeps its state in this folder, and trusts no log yet.
    ///
    /// # Errors
    /// If the key is not a witness's, or the folder cannot be made or is in use.
    pub fn open(folder: impl AsRef<Path>, key: impl Signer) -> Result<Self> {
        check_role(key.verifier(), true)?;
        let (state, timeout) = (State::open(folder.as_ref())?, Duration::from_secs(10));
        Ok(Self { state, key: Box::new(key), trusted: HashMap::new(), timeout })
    }

    /// Cosigns what this key signs for any tenant of this log, or for this very origin.
    ///
    /// # Errors
    /// If the key is a witness's.
    pub fn trust(mut self, log: impl Into<String>, key: impl Verifier) -> Result<Self> {
        check_role(&key, false)?;
        self.trusted.entry(log.into()).or_default().push(Arc::new(key));
        Ok(self)
    }

    /// How long a client may take over a request's head, and over its body: 10 seconds by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Answers plain HTTP on the listener until the future is dropped.
    ///
    /// # Errors
    /// If the listener cannot be used.
    pub async fn serve(self, listener: TcpListener) -> Result<()> {
        listener.set_nonblocking(true)?;
        http::serve(Arc::new(self), tokio::net::TcpListener::from_std(listener)?).await
    }

    fn keys_of(&self, checkpoint: &Checkpoint) -> Vec<Arc<dyn Verifier>> {
        let names = [checkpoint.origin().as_str(), checkpoint.origin().log()];
        names.iter().filter_map(|name| self.trusted.get(*name)).flatten().cloned().collect()
    }

    /// Gives the cosignature's line, once the checkpoint is on disk. It blocks.
    pub(crate) fn add_checkpoint(&self, body: &[u8]) -> Result<Result<String, Refusal>> {
        let request = match authenticate(body, |checkpoint| self.keys_of(checkpoint)) {
            Ok(request) => request,
            Err(refusal) => return Ok(Err(refusal)),
        };
        let (offered, origin) = (request.checkpoint(), request.checkpoint().origin());
        let slot = self.state.lock(origin);
        let last = slot.read(origin)?;
        if let Err(refusal) = decide(&request, last.as_ref()) {
            if last.is_some_and(|last| last.size() == request.old_size()) {
                // With the log's signature, this is the evidence.
                let checkpoint = offered.as_str();
                tracing::warn!(?checkpoint, "refused a checkpoint that does not follow the last");
            }
            return Ok(Err(refusal));
        }
        let line = cosign(offered, &*self.key, SystemClock.now())?;
        slot.write(&to_keep(offered, &line))?;
        Ok(Ok(line))
    }
}

impl fmt::Debug for WitnessServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.key.verifier().verifier_key();
        f.debug_struct("WitnessServer").field("key", &key).finish_non_exhaustive()
    }
}
