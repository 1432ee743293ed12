//! The shop's own authentication, which tells the audit log who is acting.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use axum::{
    Form, Json,
    extract::{FromRequestParts, State},
    http::{StatusCode, header, request::Parts},
    response::{Html, IntoResponse, Redirect},
};
use sealog::{Context, Outcome, events};
use serde::Deserialize;

use crate::Shop;

/// Name, tenant and password. A real shop would keep hashes, in its database.
const ACCOUNTS: [(&str, &str, &str); 2] = [("ann", "acme", "ann-demo"), ("bo", "birch", "bo-demo")];

/// By their secret tokens.
pub type Sessions = Arc<Mutex<HashMap<String, User>>>;

#[derive(Clone)]
pub struct User {
    pub name: &'static str,
    pub tenant: &'static str,
    /// Names the session in the log, where its token must never be.
    session: String,
}

impl User {
    fn act_in(&self, audit: &Context) {
        audit.actor(self.name).tenant(self.tenant).session(&self.session);
    }
}

#[derive(Deserialize)]
pub struct Login {
    user: String,
    password: String,
}

pub async fn log_in(
    State(shop): State<Shop>,
    audit: Context,
    Json(login): Json<Login>,
) -> Result<String, StatusCode> {
    let account = ACCOUNTS
        .into_iter()
        .find(|(name, _, password)| (*name, *password) == (&login.user, &login.password));
    let session = format!("{:016x}", rand::random::<u64>());
    let user = account.map(|(name, tenant, _)| User { name, tenant, session });
    user.iter().for_each(|user| user.act_in(&audit));
    let outcome = if user.is_some() { Outcome::Success } else { Outcome::Failure };
    shop.log
        .append(events::login(&login.user, outcome))
        .await
        .map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;

    let (token, user) =
        (format!("{:032x}", rand::random::<u128>()), user.ok_or(StatusCode::UNAUTHORIZED)?);
    shop.sessions
        .lock()
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?
        .insert(token.clone(), user);
    Ok(token)
}

pub async fn form() -> Html<&'static str> {
    Html(include_str!("login.html"))
}

/// Logs a browser in, and takes it to its tenant's audit log.
pub async fn log_in_by_form(
    shop: State<Shop>,
    audit: Context,
    Form(login): Form<Login>,
) -> Result<impl IntoResponse, StatusCode> {
    let token = log_in(shop, audit, Json(login)).await?;
    let cookie = format!("shop={token}; HttpOnly; SameSite=Strict; Path=/");
    Ok(([(header::SET_COOKIE, cookie)], Redirect::to("/audit")))
}

/// Who has sent a request, by its bearer token or its cookie.
pub fn user_of(request: &Parts, sessions: &Sessions) -> Option<User> {
    let text = |name| request.headers.get(name)?.to_str().ok();
    let cookie = || text(header::COOKIE)?.split("; ").find_map(|one| one.strip_prefix("shop="));
    let token = text(header::AUTHORIZATION).and_then(|value| value.strip_prefix("Bearer "));
    sessions.lock().ok()?.get(token.or_else(cookie)?).cloned()
}

impl FromRequestParts<Shop> for User {
    type Rejection = StatusCode;

    async fn from_request_parts(request: &mut Parts, shop: &Shop) -> Result<Self, StatusCode> {
        let user = user_of(request, &shop.sessions).ok_or(StatusCode::UNAUTHORIZED)?;
        Context::current().iter().for_each(|audit| user.act_in(audit));
        Ok(user)
    }
}
