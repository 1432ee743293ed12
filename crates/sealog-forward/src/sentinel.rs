//! Forwards to Microsoft Sentinel, through Azure Monitor's Logs Ingestion API.

use std::{
    fmt,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Instant,
};

use sealog_core::{Batch, Forwarder, Line, Result, store::async_trait};
use sealog_net::reqwest::{Url, header::HeaderValue};
use serde_json::{Map, Value};
use tokio::sync::Mutex;

use crate::{
    delivery::{Service, deliver},
    entra::{AzureCredential, Token},
    flat::Flat,
    http::{Answer, Endpoint},
};

/// An Auxiliary table takes 30 minutes in a request. The rest is for checkpoints, which are dated
/// when they are encoded.
const MAX_RANGE_MICROS: i64 = 25 * 60 * 1_000_000;

/// A stream of a data collection rule, which feeds a table of Log Analytics and Sentinel.
#[must_use]
pub struct Sentinel {
    endpoint: Endpoint,
    stream: Url,
    credential: AzureCredential,
    token: Mutex<Option<Token>>,
    /// Whether the table has refused a request for the range of its times.
    limits_range: AtomicBool,
}

impl Sentinel {
    /// At the rule's logs ingestion endpoint, with its immutable id (`dcr-…`) and the stream's name.
    pub fn new(endpoint: Endpoint, rule: &str, stream: &str, credential: AzureCredential) -> Self {
        let mut stream = endpoint.below(&["dataCollectionRules", rule, "streams", stream]);
        stream.set_query(Some("api-version=2023-01-01"));
        let credential = credential.for_host(stream.host_str().unwrap_or_default());
        Self { endpoint, stream, credential, token: Mutex::default(), limits_range: false.into() }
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

    fn together(&self, lines: &[&mut Line]) -> usize {
        if !self.limits_range.load(Relaxed) {
            return lines.len();
        }
        let (mut earliest, mut latest) = (i64::MAX, i64::MIN);
        let times = lines.iter().map(|line| Flat::new(line).recorded().unix_micros());
        let is_near = |time: &i64| {
            (earliest, latest) = (earliest.min(*time), latest.max(*time));
            latest.saturating_sub(earliest) <= MAX_RANGE_MICROS
        };
        times.take_while(is_near).count()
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
        let is_code = |code: &&str| code.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let code = json["error"]["code"].as_str().filter(is_code).unwrap_or_default();
        if code.starts_with("RecordsTimeRange") && !self.limits_range.swap(true, Relaxed) {
            return Ok(Answer::Again);
        }
        Ok(if code.contains("Stream") { reply.later(code) } else { reply.answer(code) })
    }
}

impl fmt::Debug for Sentinel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sentinel")
            .field("endpoint", &self.endpoint)
            .field("credential", &self.credential)
            .finish_non_exhaustive()
    }
}
