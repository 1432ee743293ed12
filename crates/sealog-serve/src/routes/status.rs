//! Who the caller is, and how its chains stand.

use sealog::Status;
use sealog_core::internal::{Maintenance, Writer};
use serde_json::{Value, json};

use super::{Answer, json};
use crate::{Scope, caller::Caller, problem::Problem};

pub(super) async fn session(Caller { app, grant, .. }: Caller) -> Answer {
    let own_key = app.log().shared_writer().and_then(Writer::own_key);
    let mut keys = app.server.pinned_keys.clone();
    keys.extend(
        own_key.map(|key| key.verifier_key()).filter(|key| !app.server.pinned_keys.contains(key)),
    );
    if keys.is_empty() {
        keys.extend(app.log().handovers().await?.last().map(|note| note.new_key().into()));
    }
    let session = json!({
        "subject": grant.name,
        "scopes": Vec::from_iter(grant.scopes.iter().map(|scope| scope.name())),
        "tenants": grant.access.allowed_tenants().map_or(json!("*"), |tenants| json!(tenants)),
        "narrowed": grant.access.is_narrowed(),
        "log": app.log().name(),
        "keys": keys,
    });
    Ok(json(session.to_string()))
}

pub(super) async fn status(caller: Caller) -> Answer {
    let (params, access) = (caller.params(Scope::Read, &["tenant"])?, &caller.grant.access);
    if access.is_narrowed() {
        // A hold names people, whatever their entries' actors or categories are.
        return Err(Problem::forbidden("the status needs access to all entries of a tenant"));
    }
    let tenants = match params.text("tenant") {
        Some(tenant) => vec![caller.grant.tenant(Some(tenant))?.into()],
        None => access.allowed_tenants().unwrap_or_default().to_vec(),
    };
    let _turn = caller.turn().await?;
    let log = Maintenance::new(caller.app.store(), caller.app.log().name(), None);
    let mut status = log.overview(&tenants).await?;
    if access.allowed_tenants().is_some() {
        hide_the_operators(&mut status);
    }
    Ok(json(describe(&status).to_string()))
}

/// Takes out what is the operator's or other tenants': the names of places and destinations, their
/// errors, and the holds on all tenants.
fn hide_the_operators(status: &mut Status) {
    status.holds.retain(|hold| hold.tenant.is_some());
    for (number, destination) in (1..).zip(&mut status.destinations) {
        (destination.name, destination.last_error) = (format!("destination {number}"), None);
    }
    for chain in &mut status.chains {
        for places in [&mut chain.published, &mut chain.archived] {
            (1..).zip(places).for_each(|(number, place)| place.name = format!("location {number}"));
        }
    }
}

fn describe(Status { log, chains, holds, destinations, .. }: &Status) -> Value {
    let chains = chains.iter().map(|chain| {
        json!({
            "tenant": chain.tenant,
            "size": chain.size,
            "oldest": chain.oldest,
            "oldest_recorded": chain.oldest_recorded,
            "published": chain.published,
            "witnessed": chain.witnessed,
            "archived": chain.archived,
            "verified": chain.verified,
        })
    });
    json!({ "log": log, "chains": Vec::from_iter(chains), "holds": holds, "destinations": destinations })
}
