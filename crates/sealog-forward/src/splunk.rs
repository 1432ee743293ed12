//! Forwards to Splunk's HTTP Event Collector.

use std::{
    collections::BTreeMap,
    fmt,
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use sealog_core::{Batch, Forwarder, Line, Result, store::async_trait};
use sealog_net::reqwest::header::{COOKIE, SET_COOKIE};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::{
    delivery::{Service, deliver},
    flat::Flat,
    http::{Answer, Endpoint, Reply, secret_header},
};

/// Success, and success with a warning that a queue is nearly full.
const TAKEN: [u64; 3] = [0, 24, 25];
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
    /// Kept only while every request on it has been acknowledged.
    channel: Mutex<Option<Channel>>,
    /// Whether the last request that was taken needed no acknowledgement.
    takes_at_once: AtomicBool,
}

/// Each indexer counts a channel's acknowledgement ids from 0. The load balancer's cookies lead a
/// question to the indexer that took the request. If it reaches another all the same, an id that was
/// left open there would pass for this one, so a channel with an open id is never used again.
struct Channel {
    id: String,
    cookies: BTreeMap<String, String>,
}

impl Channel {
    fn new() -> Self {
        let id = uuid::Builder::from_random_bytes(rand::random()).into_uuid().to_string();
        Self { id, cookies: BTreeMap::new() }
    }

    async fn ask(&mut self, endpoint: &Endpoint, what: &str, body: Vec<u8>) -> Result<Reply> {
        let url = endpoint.below(&["services", "collector", what]);
        let mut request =
            endpoint.post(&url, "application/json").header("x-splunk-request-channel", &self.id);
        if !self.cookies.is_empty() {
            let pairs: Vec<_> =
                self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
            request = request.header(COOKIE, secret_header(&pairs.join("; "))?);
        }
        let reply = endpoint.ask(request.body(body)).await?;
        let given = reply.headers.get_all(SET_COOKIE).into_iter();
        let pairs =
            given.filter_map(|cookie| cookie.to_str().ok()?.split(';').next()?.split_once('='));
        self.cookies.extend(pairs.map(|(name, value)| (name.trim().into(), value.trim().into())));
        Ok(reply)
    }
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Channel").field("id", &self.id).finish_non_exhaustive()
    }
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
        Ok(Self { endpoint, index: None, channel: Mutex::default(), takes_at_once: false.into() })
    }

    /// Writes to this index rather than the token's own.
    pub fn index(mut self, index: impl Into<String>) -> Self {
        self.index = Some(index.into());
        self
    }

    fn channel(&self) -> MutexGuard<'_, Option<Channel>> {
        self.channel.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn acknowledged(&self, channel: &mut Channel, id: u64) -> Result<Answer> {
        let (start, mut pause) = (Instant::now(), Duration::from_millis(50));
        while start.elapsed() < PATIENCE {
            sleep(pause).await;
            pause = Duration::from_secs(5).min(pause * 2);
            let question = json!({ "acks": [id] }).to_string();
            let reply = channel.ask(&self.endpoint, "ack", question.into()).await?;
            if reply.status != 200 {
                return Ok(reply.later("asked for an acknowledgement"));
            } else if reply.json()["acks"][id.to_string()] == true {
                return Ok(Answer::Taken);
            }
        }
        let why = "its indexers did not acknowledge in time; a load balancer needs sticky sessions";
        Ok(Answer::Later(why.into(), None))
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
        let index =
            self.index.as_deref().map(|index| format!(r#""index":{},"#, Value::from(index)));
        // Splunk extracts fields only from an event's start, so the long ones go last.
        let texts = flat.texts().into_iter();
        let texts: String =
            texts.map(|(name, text)| format!(r#","{name}":{}"#, Value::from(text))).collect();
        let (index, seq) = (index.unwrap_or_default(), line.seq());
        format!(
            r#"{{"time":"{time}",{index}"sourcetype":"sealog","event":{{"seq":{seq}{texts}}}}}"#
        )
        .into()
    }

    async fn post(&self, body: Vec<u8>, lines: &mut [&mut Line]) -> Result<Answer> {
        let mut channel = self.channel().take().unwrap_or_else(Channel::new);
        let answer = self.post_on(&mut channel, body, lines).await?;
        *self.channel() = matches!(answer, Answer::Taken).then_some(channel);
        Ok(answer)
    }
}

impl Splunk {
    async fn post_on(
        &self,
        channel: &mut Channel,
        body: Vec<u8>,
        lines: &mut [&mut Line],
    ) -> Result<Answer> {
        let reply = channel.ask(&self.endpoint, "event", body).await?;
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
            (200..=299, None, _) => Ok(reply.later("which is not how a collector answers")),
            (200..=299, Some(code), _) if !TAKEN.contains(&code) => Ok(reply.later(&shown)),
            (200..=299, _, Some(id)) => self.acknowledged(channel, id).await,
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
