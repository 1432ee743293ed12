//! Errors as RFC 9457 problem documents.

use axum::{
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use sealog::{Error, ErrorKind, Json};

#[derive(Debug)]
pub(crate) struct Problem {
    status: StatusCode,
    detail: String,
    /// Further members, as JSON text that starts with a comma.
    extension: String,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into(), extension: String::new() }
    }

    pub(crate) fn bad(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub(crate) fn forbidden(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, detail)
    }

    pub(crate) fn not_found(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    pub(crate) fn busy(detail: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    pub(crate) fn with_members(mut self, json: &str) -> Self {
        self.extension.extend([",", json]);
        self
    }

    /// Says which event of a request it is about.
    pub(crate) fn of_event(mut self, number: usize) -> Self {
        self.detail = format!("event {number}: {}", self.detail);
        self
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::InvalidInput => StatusCode::BAD_REQUEST,
            ErrorKind::WrongTenant | ErrorKind::ReadOnly => StatusCode::FORBIDDEN,
            ErrorKind::IdConflict | ErrorKind::Forked => StatusCode::CONFLICT,
            ErrorKind::Pruned => StatusCode::GONE,
            _ => return Self::of_server(&error),
        };
        Self::new(status, error.to_string())
    }
}

impl Problem {
    /// The cause can name a file, a host or another tenant, so only the operator is told it.
    fn of_server(error: &Error) -> Self {
        tracing::warn!(%error, "a request to the audit log failed");
        let failed = |detail| Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail);
        match error.kind() {
            ErrorKind::Busy => Self::busy("the store is busy, and nothing was written; try again"),
            ErrorKind::Closed => Self::busy("the server is shutting down; try again"),
            ErrorKind::Store | ErrorKind::Io => Self::busy(format!("the store failed. {IN_DOUBT}")),
            ErrorKind::Damaged | ErrorKind::HeadRefused => failed(
                "the stored log is damaged, or has been tampered with; its operator must run \
                 `sealog verify`",
            ),
            ErrorKind::Signing => failed("the server cannot sign with the log's present key"),
            _ => failed("the request failed; the server's own output has the cause"),
        }
    }
}

pub(crate) const IN_DOUBT: &str =
    "Events may or may not have been stored; events with ids are safe to send again";

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self { status, detail, extension } = self;
        let body = format!(
            r#"{{"type":"about:blank","title":"{}","status":{},"detail":{}{extension}}}"#,
            status.canonical_reason().unwrap_or_default(),
            status.as_u16(),
            Json::string(&detail).as_str(),
        );
        let kind = [(header::CONTENT_TYPE, "application/problem+json")];
        let mut response = (status, kind, body).into_response();
        let (name, value) = match status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer realm=\"sealog\""),
            StatusCode::SERVICE_UNAVAILABLE => (header::RETRY_AFTER, "1"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}
