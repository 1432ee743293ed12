//! `POST /v1/events`.

use std::borrow::Cow;

use axum::{
    body::{Body, HttpBody},
    http::{HeaderMap, StatusCode, header},
    response::IntoResponse,
};
use http_body_util::BodyExt;
use sealog::{Event, Field, Origin, Receipt};
use sealog_exchange::{
    input::{self, Mapping, Record},
    text::describe,
};
use serde::Serialize;
use tokio::sync::SemaphorePermit;

use super::{Answer, json};
use crate::{Grant, Scope, app::App, caller::Caller, limits::REQUEST_EVENTS, problem::Problem};

/// A larger body is parsed off the runtime's threads, which other requests need.
const SMALL_BODY: usize = 32 << 10;

#[derive(Serialize)]
struct Receipts<'a> {
    receipts: Vec<Stored<'a>>,
}

#[derive(Serialize)]
struct Stored<'a> {
    id: &'a str,
    tenant: Option<Cow<'a, str>>,
    seq: Option<u64>,
    hash: Option<String>,
    duplicate: bool,
}

impl<'a> From<&'a Receipt> for Stored<'a> {
    fn from(receipt: &'a Receipt) -> Self {
        Self {
            id: receipt.id(),
            tenant: receipt.origin().map(Origin::tenant),
            seq: receipt.seq(),
            hash: receipt.hash().map(|hash| hash.to_string()),
            duplicate: receipt.is_duplicate(),
        }
    }
}

pub(super) async fn append(caller: Caller, headers: HeaderMap, body: Body) -> Answer {
    caller.params(Scope::Append, &[])?;
    let Caller { app, grant, .. } = caller;
    if app.log().shared_writer().is_none() {
        return Err(Problem::forbidden(
            "this server only reads; it needs the log's signing key to append",
        ));
    } else if headers.get(header::CONTENT_ENCODING).is_some_and(|name| name != "identity") {
        return Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send the events uncompressed",
        ));
    }
    let ((text, _memory), mapping) = (receive(&app, body).await?, app.mapping.clone());
    let events = if text.len() <= SMALL_BODY {
        parse(&text, mapping, &grant)?
    } else {
        let parsed = tokio::task::spawn_blocking(move || parse(&text, mapping, &grant)).await;
        parsed.map_err(|_| Problem::busy("the events were not read; try again"))??
    };
    let receipts = app.log().append_durably(events).await?;
    let receipts = Receipts { receipts: receipts.iter().map(Into::into).collect() };
    let answer = serde_json::to_vec(&receipts).unwrap_or_default();
    Ok((StatusCode::CREATED, json(answer)).into_response())
}

/// The body, and its share of the memory that all bodies may take.
async fn receive(
    app: &App,
    mut body: Body,
) -> Result<(Vec<u8>, Vec<SemaphorePermit<'_>>), Problem> {
    let (limit, mut text, mut memory) = (app.server.limits.body_bytes, Vec::new(), Vec::new());
    let fits = |bytes: u64| match bytes <= limit as u64 {
        true => Ok(()),
        false => Err(too_large(format!("the body is over {limit} bytes"))),
    };
    fits(body.size_hint().lower())?;
    while let Some(frame) = body.frame().await {
        let frame = frame.map_err(|_| Problem::bad("the body was cut short"))?;
        let Ok(bytes) = frame.into_data() else { continue };
        let after = text.len() + bytes.len();
        fits(after as u64)?;
        let more = u32::try_from(after.div_ceil(1024) - text.len().div_ceil(1024));
        let taken = app.bodies.try_acquire_many(more.unwrap_or(u32::MAX));
        let taken = taken.map_err(|_| Problem::busy("too many events are waiting; try again"))?;
        memory.extend((taken.num_permits() > 0).then_some(taken));
        text.extend_from_slice(&bytes);
    }
    Ok((text, memory))
}

fn too_large(what: String) -> Problem {
    Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("{what}; send fewer events at once"))
}

/// The events of a body, each with its tenant, if all are valid and allowed.
fn parse(text: &[u8], mut mapping: Mapping, grant: &Grant) -> Result<Vec<Event>, Problem> {
    if text.trim_ascii().is_empty() {
        return Err(Problem::bad(r#"the body is empty; send an event such as {"action":"login"}"#));
    }
    let (mut events, mut refusal) = (Vec::new(), None);
    let read = input::read_json("the body,", text, &mut mapping, &mut |record: Record| {
        let admitted = match record.event {
            _ if events.len() == REQUEST_EVENTS => {
                Err(too_large(format!("a request takes at most {REQUEST_EVENTS} events")))
            }
            Ok(event) => admit(event, grant),
            Err(problems) => Err(invalid(&problems)),
        };
        match admitted {
            Ok(event) => events.push(event),
            Err(problem) => refusal = Some(problem.of_event(events.len() + 1)),
        }
        refusal.as_ref().map_or(Ok(()), |_| Err(std::fmt::Error.into()))
    });
    match (refusal, read) {
        (Some(refusal), _) => Err(refusal),
        (None, Err(error)) => Err(invalid(&[describe(&error)])),
        (None, Ok(())) => Ok(events),
    }
}

/// The reader's problems, without their advice on the command's flags.
fn invalid(problems: &[String]) -> Problem {
    let clauses = problems.iter().flat_map(|problem| problem.split("; ").enumerate());
    let kept = clauses.filter(|(index, clause)| *index == 0 || !clause.contains("--"));
    Problem::bad(Vec::from_iter(kept.map(|(_, clause)| clause)).join("; "))
}

fn admit(event: Event, grant: &Grant) -> Result<Event, Problem> {
    let event = match event.get(Field::Tenant) {
        Some(named) => grant.require_tenant(named).map(|()| event)?,
        None => event.tenant(grant.tenant(None)?),
    };
    match grant.access.allows(&event) {
        true => Ok(event),
        false => Err(Problem::forbidden(
            "its actor, resource, category or classification is not allowed to you",
        )),
    }
}
