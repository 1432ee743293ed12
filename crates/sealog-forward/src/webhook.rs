//! Forwards export lines to any HTTP receiver.

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use ring::{digest, hmac};
use sealog_core::{Batch, Clock, Forwarder, Line, Result, SystemClock, store::async_trait};

use crate::{
    delivery::{Service, deliver},
    http::{Answer, Endpoint, invalid},
};

/// A receiver of `application/x-ndjson` requests of up to 1 MB. Their bodies, one after another,
/// are an export.
#[derive(Debug)]
#[must_use]
pub struct Webhook {
    endpoint: Endpoint,
    key: Option<hmac::Key>,
    is_json: bool,
}

impl Webhook {
    /// Posts to exactly this URL.
    pub fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, key: None, is_json: false }
    }

    /// Sends each request as one JSON document, which is what the Standard Webhooks libraries
    /// expect: `{"type":"sealog.lines","timestamp":…,"data":{"lines":[…]}}`.
    ///
    /// Each line is a string, so that parsing the document cannot change the bytes that verify.
    pub fn json(mut self) -> Self {
        self.is_json = true;
        self
    }

    /// Signs each request as Standard Webhooks does, with a secret that is `whsec_` and base64.
    ///
    /// # Errors
    /// If the secret is not that, or has under 24 bytes.
    pub fn secret(mut self, secret: &str) -> Result<Self> {
        let key = STANDARD.decode(secret.trim().trim_start_matches("whsec_")).ok();
        let advice = "a webhook's secret is whsec_ and what `openssl rand -base64 32` prints";
        let key = key.filter(|key| key.len() >= 24).ok_or_else(|| invalid(advice))?;
        self.key = Some(hmac::Key::new(hmac::HMAC_SHA256, &key));
        Ok(self)
    }
}

#[async_trait]
impl Forwarder for Webhook {
    async fn send(&self, batch: &mut Batch) -> Result<()> {
        deliver(self, &self.endpoint, batch).await
    }
}

#[async_trait]
impl Service for Webhook {
    const REQUEST_BYTES: usize = 1_000_000;

    fn encode(&self, line: &Line) -> Vec<u8> {
        match self.is_json {
            true => format!(",{}", serde_json::Value::from(line.as_str())).into(),
            false => [line.as_str().as_bytes(), b"\n"].concat(),
        }
    }

    async fn post(&self, lines: Vec<u8>, _: &mut [&mut Line]) -> Result<Answer> {
        // A receiver that drops an id it has seen must only ever drop the same lines.
        let (digest, now) = (digest::digest(&digest::SHA256, &lines), SystemClock.now());
        let (content_type, body) = if self.is_json {
            let start =
                format!(r#"{{"type":"sealog.lines","timestamp":"{now}","data":{{"lines":["#);
            ("application/json", [start.as_bytes(), &lines[1..], b"]}}"].concat())
        } else {
            ("application/x-ndjson", lines)
        };
        let mut request = self.endpoint.post(&self.endpoint.url, content_type);
        if let Some(key) = &self.key {
            let id = format!("msg_{}", URL_SAFE_NO_PAD.encode(&digest.as_ref()[..18]));
            let time = now.unix_micros() / 1_000_000;
            let mut signing = hmac::Context::with_key(key);
            signing.update(format!("{id}.{time}.").as_bytes());
            signing.update(&body);
            request = request
                .header("webhook-id", id)
                .header("webhook-timestamp", time)
                .header("webhook-signature", format!("v1,{}", STANDARD.encode(signing.sign())));
        }
        let reply = self.endpoint.ask(request.body(body)).await?;
        let may_want_json = !self.is_json && matches!(reply.status, 400 | 415 | 422 | 500);
        Ok(reply.answer(if may_want_json {
            "if it reads JSON, add #format=json to its URL"
        } else {
            ""
        }))
    }
}
