//! Forwards as OpenTelemetry logs, over OTLP/HTTP.
//!
//! The few protobuf fields are written here, which spares users a code generator. Tests decode
//! them with the official types.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use sealog_core::{
    Batch, Clock, Forwarder, Line, LineKind, Result, Severity, SystemClock, Timestamp,
    store::async_trait,
};

use crate::{
    delivery::{Service, deliver},
    flat::Flat,
    http::{Answer, Endpoint, Reply},
};

/// An OpenTelemetry collector, or any receiver of OTLP/HTTP logs.
///
/// A record's body is the export line, its event name the action, and its attributes `sealog.*`.
#[derive(Debug)]
#[must_use]
pub struct Otlp {
    endpoint: Endpoint,
    service: String,
    uses_sending_time: bool,
}

impl Otlp {
    /// At the receiver's address, such as `http://localhost:4318`; `/v1/logs` is added.
    pub fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, service: "sealog".into(), uses_sending_time: false }
    }

    /// The resource's `service.name`, in place of `sealog`.
    pub fn service_name(mut self, name: impl Into<String>) -> Self {
        self.service = name.into();
        self
    }

    /// Dates each record by when it is sent, for a receiver such as Loki that refuses or drops old
    /// records. The event's own time stays in the attribute `sealog.event_time`.
    pub fn sending_time(mut self) -> Self {
        self.uses_sending_time = true;
        self
    }
}

#[derive(Default)]
struct Message(Vec<u8>);

impl Message {
    fn varint(mut self, mut value: u64) -> Self {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
        self
    }

    fn number(self, field: u64, value: u64) -> Self {
        self.varint(field << 3).varint(value)
    }

    fn time(self, field: u64, time: Timestamp) -> Self {
        // 0 stands for unknown.
        let nanos =
            u64::try_from(time.unix_micros()).ok().and_then(|micros| micros.checked_mul(1000));
        self.varint(field << 3 | 1).raw(&nanos.unwrap_or(0).to_le_bytes())
    }

    fn raw(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }

    fn bytes(self, field: u64, bytes: impl AsRef<[u8]>) -> Self {
        self.varint(field << 3 | 2).varint(bytes.as_ref().len() as u64).raw(bytes.as_ref())
    }

    fn attribute(self, field: u64, key: &str, value: Self) -> Self {
        self.bytes(field, Self::default().bytes(1, key).bytes(2, value.0).0)
    }

    fn text_value(text: &str) -> Self {
        Self::default().bytes(1, text)
    }
}

fn read_varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = bytes.iter().take(10).position(|byte| *byte < 0x80)? + 1;
    let groups = bytes.split_off(..length)?.iter().rev();
    Some(groups.fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
}

/// A field's number, or for one with a length its bytes.
fn read_field(mut bytes: &[u8], wanted: u64) -> Option<(u64, &[u8])> {
    loop {
        let tag = read_varint(&mut bytes)?;
        let value = if matches!(tag & 7, 0 | 2) { read_varint(&mut bytes)? } else { 0 };
        let length = [0, 8, value as usize, 0, 0, 4].get(tag as usize & 7).copied()?;
        let content = bytes.split_off(..length)?;
        if tag >> 3 == wanted {
            return Some((value, content));
        }
    }
}

/// How many records a successful reply says were rejected, or `None` if it is no receiver's reply.
fn rejected_records(reply: &Reply) -> Option<u64> {
    let kind = reply.headers.get("content-type").and_then(|kind| kind.to_str().ok());
    if kind.is_some_and(|kind| kind.contains("html")) && !reply.body.is_empty() {
        return None;
    }
    // Some receivers answer in JSON whatever they were sent, and it has large numbers as text.
    let json = reply.json();
    let in_json = [
        &json["partialSuccess"]["rejectedLogRecords"],
        &json["partial_success"]["rejected_log_records"],
    ]
    .into_iter()
    .find_map(|count| count.as_u64().or_else(|| count.as_str()?.parse().ok()));
    let in_protobuf = || Some(read_field(read_field(&reply.body, 1)?.1, 1)?.0);
    Some(if json.is_object() { in_json } else { in_protobuf() }.unwrap_or(0))
}

#[async_trait]
impl Forwarder for Otlp {
    async fn send(&self, batch: &mut Batch) -> Result<()> {
        deliver(self, &self.endpoint, batch).await
    }
}

#[async_trait]
impl Service for Otlp {
    /// What collectors pass on by gRPC by default.
    const REQUEST_BYTES: usize = 4_000_000;

    fn encode(&self, line: &Line) -> Vec<u8> {
        let flat = Flat::new(line);
        let entry = flat.entry.as_ref();
        let [time, observed] = match entry.filter(|_| !self.uses_sending_time) {
            Some(entry) => [entry.time(), flat.recorded()],
            None => [SystemClock.now(); 2],
        };
        let (number, text) = match entry.map(|entry| entry.severity()) {
            Some(Severity::Critical) => (21, "FATAL"),
            Some(Severity::High) => (17, "ERROR"),
            Some(Severity::Medium) => (13, "WARN"),
            _ => (9, "INFO"),
        };
        let name =
            entry.map_or_else(|| format!("sealog.{}", line.kind().as_str()), |e| e.action().into());
        let mut record = Message::default()
            .time(1, time)
            .number(2, number)
            .bytes(3, text)
            .bytes(5, Message::text_value(line.as_str()).0)
            .attribute(6, "sealog.seq", Message::default().number(3, line.seq()));
        for (key, text) in flat.texts().iter().filter(|(key, _)| *key != "line") {
            record = record.attribute(6, &format!("sealog.{key}"), Message::text_value(text));
        }
        Message::default().bytes(2, record.time(11, observed).bytes(12, name).0).0
    }

    async fn post(&self, records: Vec<u8>, lines: &mut [&mut Line]) -> Result<Answer> {
        let resource =
            Message::default().attribute(1, "service.name", Message::text_value(&self.service));
        let scope =
            Message::default().bytes(1, Message::default().bytes(1, "sealog").0).raw(&records);
        let logs = Message::default().bytes(1, resource.0).bytes(2, scope.0);
        let mut body = GzEncoder::new(Vec::new(), Compression::fast());
        body.write_all(&Message::default().bytes(1, logs.0).0)?;
        let request =
            self.endpoint.post(&self.endpoint.below(&["v1", "logs"]), "application/x-protobuf");
        let reply = self
            .endpoint
            .ask(request.header("content-encoding", "gzip").body(body.finish()?))
            .await?;

        let why = match (reply.status, rejected_records(&reply)) {
            (200..=299, None) => return Ok(reply.later("with a web page; check its URL")),
            (400, _) if !self.uses_sending_time => {
                return Ok(reply.answer("if it refuses old records, add #time=sent to its URL"));
            }
            (200..=299, Some(rejected @ 1..)) => {
                format!(
                    "it rejected {rejected} of a request's {} records, without saying which",
                    lines.len()
                )
            }
            // The protocol forbids retrying these.
            (500 | 501 | 505.., _) => reply.describe(""),
            _ => return Ok(reply.answer("")),
        };
        let mut entries = lines.iter_mut().filter(|line| line.kind() == LineKind::Entry).peekable();
        if entries.peek().is_none() {
            return Ok(Answer::Later(why, None));
        }
        entries.for_each(|line| line.refuse(&why));
        Ok(Answer::Again)
    }
}
