//! The page and its files, which are the same for everyone and need no token.

use std::sync::Arc;

use axum::{
    extract::{OriginalUri, State},
    http::{HeaderMap, StatusCode, Uri, header},
    response::{Html, IntoResponse},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use sha2::{Digest, Sha256};

use super::Answer;
use crate::{app::App, problem::Problem};

/// Each file's path below `viewer/`, and its text.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/viewer.rs"));
const PAGE: &str = "index.html";

fn text_of(name: &str) -> Result<&'static str, Problem> {
    let file = FILES.iter().find(|(other, _)| *other == name);
    file.map(|(_, text)| *text).ok_or_else(|| Problem::not_found("the viewer has no such file"))
}

pub(super) async fn page(State(app): State<Arc<App>>, OriginalUri(uri): OriginalUri) -> Answer {
    // It is relative, so that it also holds behind a proxy that takes a prefix off the path.
    let base = match uri.path().rsplit('/').next().unwrap_or_default() {
        "" => "./".into(),
        mount => format!("./{mount}/"),
    };
    let keys = app.server.pinned_keys.join(" ");
    let page =
        text_of(PAGE)?.replace("{{keys}}", &escaped(&keys)).replace("{{base}}", &escaped(&base));
    Ok(Html(page).into_response())
}

fn escaped(text: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\'' | '{' => format!("&#{};", u32::from(c)),
        _ => c.into(),
    };
    text.chars().map(escape).collect()
}

pub(super) async fn file(uri: Uri, request: HeaderMap) -> Answer {
    let name = uri.path().strip_prefix("/viewer/").filter(|name| *name != PAGE).unwrap_or_default();
    let text = text_of(name)?;
    let kind = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    };
    let tag = format!("\"{}\"", BASE64.encode(Sha256::digest(text)));
    let headers =
        [(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, "no-cache"), (header::ETAG, &tag)];
    Ok(match request.get(header::IF_NONE_MATCH).is_some_and(|cached| *cached == tag) {
        true => (StatusCode::NOT_MODIFIED, headers).into_response(),
        false => (headers, text).into_response(),
    })
}
