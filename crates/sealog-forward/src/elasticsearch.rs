//! Forwards to Elasticsearch or OpenSearch.

use sealog_core::{Batch, Forwarder, Line, Result, store::async_trait};
use sealog_net::reqwest::Url;
use serde_json::{Value, json};

use crate::{
    delivery::{Service, deliver},
    flat::Flat,
    http::{Answer, Endpoint, invalid},
};

/// The members of a reply that are read. The others can quote a document.
const REPLY_MEMBERS: &str =
    "items.*.status,items.*.result,items.*.failure_store,items.*.error.type,error.type";

/// An index or data stream of Elasticsearch or OpenSearch. A line that is sent again is doubled only
/// if the index has rolled over since.
#[derive(Debug)]
#[must_use]
pub struct Elasticsearch {
    endpoint: Endpoint,
    bulk: Url,
}

impl Elasticsearch {
    /// At the cluster's address. An API key goes in the endpoint's `Authorization` header, as
    /// `ApiKey <encoded>`. The endpoint's query, such as `?pipeline=audit`, goes with each request.
    ///
    /// # Errors
    /// If no index is named.
    pub fn new(endpoint: Endpoint, index: &str) -> Result<Self> {
        if index.trim_matches('.').is_empty() {
            return Err(invalid("name the index or data stream"));
        }
        let mut bulk = endpoint.below(&[index, "_bulk"]);
        let given = endpoint.url.query_pairs().filter(|(name, _)| name != "filter_path");
        bulk.query_pairs_mut()
            .clear()
            .extend_pairs(given)
            .append_pair("filter_path", REPLY_MEMBERS);
        Ok(Self { endpoint, bulk })
    }
}

#[async_trait]
impl Forwarder for Elasticsearch {
    async fn send(&self, batch: &mut Batch) -> Result<()> {
        deliver(self, &self.endpoint, batch).await
    }
}

#[async_trait]
impl Service for Elasticsearch {
    /// Far below the 100 MB that it takes, as its makers advise.
    const REQUEST_BYTES: usize = 10_000_000;

    fn encode(&self, line: &Line) -> Vec<u8> {
        let flat = Flat::new(line);
        // In an object of their own, no field clashes with one of ECS.
        let document =
            json!({ "@timestamp": flat.recorded().to_string(), "sealog": flat.object() });
        format!("{}\n{document}\n", json!({ "create": { "_id": line.key() } })).into()
    }

    async fn post(&self, body: Vec<u8>, lines: &mut [&mut Line]) -> Result<Answer> {
        let request = self.endpoint.post(&self.bulk, "application/x-ndjson");
        let reply = self.endpoint.ask(request.body(body)).await?;
        let json = reply.json();
        let code = json["error"]["type"].as_str().unwrap_or_default();
        let items = match (reply.status, json["items"].as_array()) {
            (200, Some(items)) if items.len() == lines.len() => items,
            (200..=299, _) => return Ok(reply.later("without a status for each line")),
            // A document's own fault is told in its item, so this one is a setting.
            (400, _) => return Ok(reply.later(code)),
            _ => return Ok(reply.answer(code)),
        };
        let mut answer = Answer::Taken;
        for (line, item) in lines.iter_mut().zip(items) {
            // Some versions name a dropped document's operation `update`.
            let item =
                item.as_object().and_then(|item| item.values().next()).unwrap_or(&Value::Null);
            let status = item["status"].as_u64().unwrap_or(0);
            let code = item["error"]["type"].as_str().unwrap_or_default();
            let why = || format!("it answered {status} ({code}) for a document");
            match status {
                200..=299 if item["failure_store"] == "used" => {
                    line.refuse("it rejected a document, and put it in the failure store")
                }
                200..=299 if item["result"] == "noop" => {
                    line.refuse("its ingest pipeline dropped a document")
                }
                200..=299 => line.mark_delivered(),
                // It has the document already.
                409 if code.starts_with("version_conflict") => line.mark_delivered(),
                400 if !code.contains("index") && !code.contains("validation") => {
                    line.refuse(why())
                }
                _ => answer = Answer::Later(why(), None),
            }
        }
        Ok(answer)
    }
}
