//! Finds out who is asking.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    http::{StatusCode, header, request::Parts},
};
use sealog::{Origin, Query};
use sealog_core::internal::check_name;
use tokio::sync::SemaphorePermit;

use crate::{Grant, Scope, TokenKey, app::App, params::Params, problem::Problem, server::Login};

/// A request that has passed the login.
pub(crate) struct Caller {
    pub(crate) app: Arc<App>,
    pub(crate) grant: Grant,
    query_string: String,
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(request: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        let grant = match &app.server.login {
            Login::Tokens(key) => bearer(request, key, app.server.records_reads),
            Login::Application(login) => {
                refuse_forgery(request)?;
                login(request.clone()).await.ok_or_else(|| "you are not logged in".into())
            }
        };
        let grant = grant.map_err(|why| Problem::new(StatusCode::UNAUTHORIZED, why))?;
        Ok(Self {
            app: app.clone(),
            grant,
            query_string: request.uri.query().unwrap_or_default().into(),
        })
    }
}

fn bearer(request: &Parts, key: &TokenKey, records_reads: bool) -> Result<Grant, String> {
    let given = request.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let given = given.and_then(|value| value.split_once(' '));
    let (_, token) = given
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .ok_or("send a token in the header `Authorization: Bearer TOKEN`")?;
    let mut grant =
        key.check(token.trim()).map_err(|why| format!("the token is refused: {why}"))?;
    if let Some(name) = grant.name.as_ref().filter(|_| records_reads) {
        grant.access = grant.access.recorded_as(name);
    }
    Ok(grant)
}

/// An application's login may rest on cookies, which a browser also sends for another site's form.
fn refuse_forgery(request: &Parts) -> Result<(), Problem> {
    let header = |name: &str| request.headers.get(name).and_then(|value| value.to_str().ok());
    // Browsers send `Sec-Fetch-Site` only to secure origins.
    let is_foreign = match (header("sec-fetch-site"), header("origin")) {
        (Some(site), _) => !matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => origin.split_once("://").map(|(_, host)| host) != header("host"),
        (None, None) => false,
    };
    if is_foreign && !request.method.is_safe() && header("authorization").is_none() {
        return Err(Problem::forbidden("a page of another site cannot append with your login"));
    }
    Ok(())
}

impl Caller {
    /// The request's parameters, if it has this scope and no parameter but those that are known.
    pub(crate) fn params(&self, scope: Scope, known: &[&str]) -> Result<Params, Problem> {
        self.grant.require(scope)?;
        Params::parse(&self.query_string, known)
    }

    /// Waits for a turn to read the store.
    pub(crate) async fn turn(&self) -> Result<[SemaphorePermit<'_>; 2], Problem> {
        let busy = || Problem::busy("too many reads are waiting; try again");
        let admitted = self.app.admitted_reads.try_acquire().map_err(|_| busy())?;
        Ok([admitted, self.app.running_reads.acquire().await.map_err(|_| busy())?])
    }

    /// The search in `q`, before it is narrowed to what the caller may see.
    pub(crate) fn search(&self, params: &Params) -> Result<Query, Problem> {
        let query = Query::new().search_in(params.search(), &params.zone()?)?;
        query.named_tenants().try_for_each(|tenant| self.grant.require_tenant(tenant))?;
        Ok(query)
    }

    /// The chain that `tenant` and `log` name.
    pub(crate) fn origin(&self, params: &Params) -> Result<Origin, Problem> {
        let tenant = self.grant.tenant(params.text("tenant"))?;
        params.text("log").into_iter().try_for_each(|log| check_name("the log's name", log))?;
        Ok(Origin::new(params.text("log").unwrap_or(self.app.log().name()), tenant))
    }
}
