//! Forwards export lines to any HTTP receiver.

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use ring::{digest, hmac};
use sealog_core::{Batch, Clock, Forwarder, Line, Result, SystemClock, store::async_trait};

use crate::http::{Answer, Endpoint, Service, deliver, invalid};

/// A receiver of `application/x-ndjson` requests of up to 1 MB. Their bodies, one after another,
/// are an export.
#[derive(Debug)]
#[must_use]
pub struct Webhook {
    endpoint: Endpoint,
    key: Option<hmac::Key>,
}

impl Webhook {
    /// Posts to exactly this URL.
    pub fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, key: None }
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
        [line.as_str().as_bytes(), b"\n"].concat()
    }

    async fn post(&self, body: Vec<u8>, _: &mut [&mut Line]) -> Result<Answer> {
        let mut request = self.endpoint.post(&self.endpoint.url, "application/x-ndjson");
        if let Some(key) = &self.key {
            // A receiver that drops an id it has seen must only ever drop the same lines.
            let digest = digest::digest(&digest::SHA256, &body);
            let id = format!("msg_{}", URL_SAFE_NO_PAD.encode(&digest.as_ref()[..18]));
            let time = SystemClock.now().unix_micros() / 1_000_000;
            let mut signing = hmac::Context::with_key(key);
            signing.update(format!("{id}.{time}.").as_bytes());
            signing.update(&body);
            request = request
                .header("webhook-id", id)
                .header("webhook-timestamp", time)
                .header("webhook-signature", format!("v1,{}", STANDARD.encode(signing.sign())));
        }
        Ok(self.endpoint.ask(request.body(body)).await?.answer(""))
    }
}
