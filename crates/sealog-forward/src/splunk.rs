//! Forwards to Splunk's HTTP Event Collector.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use sealog_core::{Batch, Forwarder, Line, Result, store::async_trait};
use sealog_net::reqwest::RequestBuilder;
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::{
    flat::Flat,
    http::{Answer, Endpoint, Service, deliver},
};

/// The codes that blame one event, and say that those before it were taken.
const BAD_EVENT: [u64; 4] = [6, 12, 13, 15];
/// How long the indexers may take to acknowledge a request.
const PATIENCE: Duration = Duration::from_secs(120);

/// Splunk's HTTP Event Collector, with the source type `sealog`.
///
/// If the token has indexer acknowledgement on, a request counts only once it is acknowledged.
#[derive(Debug)]
#[must_use]
pub struct Splunk {
    endpoint: Endpoint,
    index: Option<String>,
    channel: String,
    /// Whether the last request that was taken needed no acknowledgement.
    takes_at_once: AtomicBool,
}

impl Splunk {
    /// At the collector's address, such as `https://splunk.example.com:8088`.
    ///
    /// # Errors
    /// If the token cannot stand in a header.
    pub fn new(endpoint: Endpoint, token: &str) -> Result<Self> {
        let mut endpoint = endpoint.header("authorization", &format!("Splunk {}", token.trim()))?;
        let root =
            endpoint.url.path().split("/services/collector").next().unwrap_or_default().to_owned();
        endpoint.url.set_path(&root);
        let channel = uuid::Builder::from_random_bytes(rand::random()).into_uuid().to_string();
        Ok(Self { endpoint, index: None, channel, takes_at_once: false.into() })
    }

    /// Writes to this index rather than the token's own.
    pub fn index(mut self, index: impl Into<String>) -> Self {
        self.index = Some(index.into());
        self
    }

    fn request(&self, what: &str) -> RequestBuilder {
        let url = self.endpoint.below(&["services", "collector", what]);
        self.endpoint
            .post(&url, "application/json")
            .header("x-splunk-request-channel", &self.channel)
    }

    async fn acknowledged(&self, id: u64) -> Result<Answer> {
        let (start, mut pause) = (Instant::now(), Duration::from_millis(50));
        while start.elapsed() < PATIENCE {
            sleep(pause).await;
            pause = Duration::from_secs(5).min(pause * 2);
            let reply = self
                .endpoint
                .ask(self.request("ack").body(json!({ "acks": [id] }).to_string()))
                .await?;
            if reply.status != 200 {
                return Ok(reply.later("asked for an acknowledgement"));
            } else if reply.json()["acks"][id.to_string()] == true {
                return Ok(Answer::Taken);
            }
        }
        Ok(Answer::Later("its indexers did not acknowledge in time".into(), None))
    }
}

#[async_trait]
impl Forwarder for Splunk {
    async fn send(&self, batch: &mut Batch) -> Result<()> {
        deliver(self, &self.endpoint, batch).await
    }
}

#[async_trait]
impl Service for Splunk {
    const REQUEST_BYTES: usize = 1_000_000;

    fn encode(&self, line: &Line) -> Vec<u8> {
        let flat = Flat::new(line);
        let micros = flat.recorded().unix_micros().max(0);
        let time = format!("{}.{:06}", micros / 1_000_000, micros % 1_000_000);
        let mut event = json!({ "time": time, "sourcetype": "sealog", "event": flat.object() });
        if let Some(index) = &self.index {
            event["index"] = index.as_str().into();
        }
        event.to_string().into()
    }

    async fn post(&self, body: Vec<u8>, lines: &mut [&mut Line]) -> Result<Answer> {
        let reply = self.endpoint.ask(self.request("event").body(body)).await?;
        let json = reply.json();
        let code = json["code"].as_u64();
        let shown = code.map(|code| format!("code {code}")).unwrap_or_default();
        let id = ["ackId", "ackID"]
            .iter()
            .find_map(|name| json[name].as_u64().or_else(|| json[name].as_str()?.parse().ok()));
        if reply.status == 200 {
            self.takes_at_once.store(id.is_none(), Relaxed);
        }
        match (reply.status, code, id) {
            (200, Some(_), Some(id)) => self.acknowledged(id).await,
            (200..=299, None, _) => Ok(reply.later("which is not how a collector answers")),
            (400, Some(code), _) if BAD_EVENT.contains(&code) => {
                // With acknowledgement on, nothing vouches for those; they are sent again.
                let taken = json["invalid-event-number"]
                    .as_u64()
                    .filter(|_| self.takes_at_once.load(Relaxed));
                let taken = taken.map_or(0, |taken| taken as usize).min(lines.len() - 1);
                lines[..taken].iter_mut().for_each(|line| line.mark_delivered());
                Ok(reply.answer(&shown))
            }
            // Any other 400 is a setting, such as an index that the token may not write.
            (400, ..) => Ok(reply.later(&shown)),
            _ => Ok(reply.answer(&shown)),
        }
    }
}
