//! The routes, and what applies to all of them.

mod counts;
mod entries;
mod events;
mod export;
mod proofs;
mod status;
mod stream;
mod viewer;

use std::{net::IpAddr, sync::Arc};

use axum::{
    Router,
    extract::{Request, State},
    http::{HeaderName, HeaderValue, Method, StatusCode, header, uri::Authority},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::{get, post},
};

use crate::{
    app::App,
    problem::{IN_DOUBT, Problem},
};

type Answer = Result<Response, Problem>;

/// The largest number that JSON carries exactly.
const LARGEST_SEQ: u64 = (1 << 53) - 1;

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'self'; require-trusted-types-for 'script'";

const HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub(crate) fn router(app: Arc<App>) -> Router {
    let wrong_method = async || {
        Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
    };
    Router::new()
        .route("/", get(viewer::page))
        .route("/viewer/{*name}", get(viewer::file))
        .route("/healthz", get(async || json(r#"{"status":"ok"}"#)))
        .route("/openapi.json", get(async || json(include_str!("../../openapi.json"))))
        .route("/v1/events", post(events::append))
        .route("/v1/entries", get(entries::page))
        .route("/v1/entry", get(entries::one))
        .route("/v1/count", get(counts::count))
        .route("/v1/export", get(export::export))
        .route("/v1/stream", get(stream::stream))
        .route("/v1/checkpoint", get(proofs::checkpoint))
        .route("/v1/consistency", get(proofs::consistency))
        .route("/v1/handovers", get(proofs::handovers))
        .route("/v1/session", get(status::session))
        .route("/v1/status", get(status::status))
        .method_not_allowed_fallback(wrong_method)
        .fallback(async || Problem::not_found("there is no such route; /openapi.json lists them"))
        .layer(middleware::from_fn_with_state(app.clone(), guard))
        .with_state(app)
}

async fn guard(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let (time, writes) = (app.server.limits.request_time, request.method() == Method::POST);
    let answer = if app.server.is_local && !names_loopback(&request) {
        Err(Problem::forbidden("this server answers only as localhost"))
    } else {
        tokio::time::timeout(time, next.run(request)).await.map_err(|_| {
            let advice = if writes { IN_DOUBT } else { "Narrow the search, or try again" };
            Problem::busy(format!("the request took over {time:?}. {advice}"))
        })
    };
    let mut response = answer.into_response();
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

fn names_loopback(request: &Request) -> bool {
    let named =
        request.headers().get(header::HOST).and_then(|host| host.as_bytes().try_into().ok());
    named.or_else(|| request.uri().authority().cloned()).is_some_and(|named: Authority| {
        let address = named.host().trim_matches(['[', ']']).parse();
        named.host().eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|it: IpAddr| it.is_loopback())
    })
}

fn json(text: impl Into<axum::body::Body>) -> Response {
    ([(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))], text.into())
        .into_response()
}

/// A JSON array of values that are JSON text already, whose bytes must stay as they are.
fn array<'a>(values: impl IntoIterator<Item = &'a String>) -> String {
    format!("[{}]", Vec::from_iter(values.into_iter().map(String::as_str)).join(","))
}
