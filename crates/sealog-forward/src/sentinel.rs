//! Forwards to Microsoft Sentinel, through Azure Monitor's Logs Ingestion API.

use std::{fmt, time::Instant};

use sealog_core::{Batch, Forwarder, Line, Result, store::async_trait};
use sealog_net::reqwest::{Url, header::HeaderValue};
use serde_json::{Map, Value};
use tokio::sync::Mutex;

use crate::{
    entra::{AzureCredential, Token},
    flat::Flat,
    http::{Answer, Endpoint, Service, deliver},
};

/// A stream of a data collection rule, which feeds a table of Log Analytics and Sentinel.
#[must_use]
pub struct Sentinel {
    endpoint: Endpoint,
    stream: Url,
    credential: AzureCredential,
    token: Mutex<Option<Token>>,
}

impl Sentinel {
    /// At the rule's logs ingestion endpoint, with its immutable id (`dcr-…`) and the stream's name.
    pub fn new(endpoint: Endpoint, rule: &str, stream: &str, credential: AzureCredential) -> Self {
        let mut stream = endpoint.below(&["dataCollectionRules", rule, "streams", stream]);
        stream.set_query(Some("api-version=2023-01-01"));
        Self { endpoint, stream, credential, token: Mutex::default() }
    }

    async fn authorization(&self, renew: bool) -> Result<HeaderValue> {
        let mut kept = self.token.lock().await;
        match kept.as_ref().filter(|token| !renew && Instant::now() < token.renew_at) {
            Some(token) => Ok(token.header.clone()),
            None => Ok(kept.insert(self.credential.token().await?).header.clone()),
        }
    }
}

/// `actor_id` is the column `ActorId`.
fn column(name: &str) -> String {
    name.split('_').flat_map(|word| [word[..1].to_ascii_uppercase(), word[1..].into()]).collect()
}

#[async_trait]
impl Forwarder for Sentinel {
    async fn send(&self, batch: &mut Batch) -> Result<()> {
        deliver(self, &self.endpoint, batch).await
    }
}

#[async_trait]
impl Service for Sentinel {
    const REQUEST_BYTES: usize = 1_000_000;
    /// It cuts a longer field without a word.
    const LINE_BYTES: usize = 64_000;

    fn encode(&self, line: &Line) -> Vec<u8> {
        let flat = Flat::new(line);
        let mut row: Map<_, _> =
            flat.object().into_iter().map(|(name, value)| (column(&name), value)).collect();
        row.insert("TimeGenerated".into(), flat.recorded().to_string().into());
        format!(",{}", Value::from(row)).into()
    }

    async fn post(&self, mut rows: Vec<u8>, _: &mut [&mut Line]) -> Result<Answer> {
        rows.splice(..1, *b"[");
        rows.push(b']');
        let mut renew = false;
        let reply = loop {
            let request = self.endpoint.post(&self.stream, "application/json");
            let request = request.header("authorization", self.authorization(renew).await?);
            let reply = self.endpoint.ask(request.body(rows.clone())).await?;
            // A token can be revoked before its time.
            if reply.status != 401 || std::mem::replace(&mut renew, true) {
                break reply;
            }
        };
        let json = reply.json();
        let is_code = |code: &&str| code.bytes().all(|byte| byte.is_ascii_alphabetic());
        let code = json["error"]["code"].as_str().filter(is_code).unwrap_or_default();
        Ok(if code.contains("Stream") { reply.later(code) } else { reply.answer(code) })
    }
}

impl fmt::Debug for Sentinel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sentinel").field("endpoint", &self.endpoint).finish_non_exhaustive()
    }
}
