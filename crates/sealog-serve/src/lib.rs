//! An HTTP API for the Sealog audit log, and a web viewer that verifies what it shows.
//!
//! An application mounts both behind its own login, so that each customer sees its own audit log:
//!
//! ```
//! use axum::{Router, http::request::Parts};
//! use sealog::{Access, AuditLog};
//! use sealog_serve::Server;
//!
//! # async fn tenant_of(_: &Parts) -> Option<String> { None }
//! fn with_audit_log(app: Router, log: AuditLog) -> Router {
//!     let audit = Server::with_login(log, |request: Parts| async move {
//!         let tenant = tenant_of(&request).await?;
//!         Some(Access::new().tenants([tenant]).all_categories().all_classifications())
//!     });
//!     app.nest_service("/audit", audit.router())
//! }
//! ```
//!
//! [`Server::with_tokens`] takes signed tokens instead, as `sealog serve` does. The route
//! `/openapi.json` describes the API.

mod app;
mod caller;
mod grant;
mod limits;
mod listen;
mod params;
mod pipe;
mod position;
mod problem;
mod recording;
mod routes;
mod server;
mod token;

pub use self::{
    grant::Grant,
    limits::Limits,
    server::Server,
    token::{Scope, Token, TokenKey},
};

/// Compiles the manual's examples.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/serving.md")]
struct Manual;
