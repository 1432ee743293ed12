//! The shop's own authentication, which tells the audit log who is acting.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use axum::{
    Json,
    extract::{FromRequestParts, State},
    http::{StatusCode, header::AUTHORIZATION, request::Parts},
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
    name: &'static str,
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

impl FromRequestParts<Shop> for User {
    type Rejection = StatusCode;

    async fn from_request_parts(request: &mut Parts, shop: &Shop) -> Result<Self, StatusCode> {
        let token = request
            .headers
            .get(AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
        let user = token.and_then(|token| shop.sessions.lock().ok()?.get(token).cloned());
        let user = user.ok_or(StatusCode::UNAUTHORIZED)?;
        Context::current().iter().for_each(|audit| user.act_in(audit));
        Ok(user)
    }
}
