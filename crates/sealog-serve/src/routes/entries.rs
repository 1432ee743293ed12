//! `GET /v1/entries` and `GET /v1/entry`.

use sealog::{Entry, Query};
use sealog_core::internal::{self, Found};
use serde_json::json;

use super::{Answer, LARGEST_SEQ, array, json, proofs::support_members};
use crate::{
    Scope,
    app::App,
    caller::Caller,
    limits::{PAGE_BYTES, PAGE_ENTRIES},
    params::Params,
    problem::Problem,
    recording::Reading,
};

/// How a client wants its entries.
#[derive(Clone, Copy)]
pub(super) struct Form {
    pub(super) has_proofs: bool,
    most_bytes: usize,
}

impl Form {
    pub(super) fn of(params: &Params) -> Result<Self, Problem> {
        let most_bytes = params.number("max_entry_bytes", 0..=LARGEST_SEQ)?;
        let most_bytes = most_bytes.and_then(|bytes| bytes.try_into().ok()).unwrap_or(usize::MAX);
        Ok(Self { has_proofs: params.flag("proofs")?, most_bytes })
    }

    pub(super) fn line(self, entry: &Entry) -> Found {
        Found::new(entry, self.most_bytes)
    }

    /// If proofs are wanted, adds them to the lines, and gives the members that go with them.
    pub(super) async fn prove(
        self,
        app: &App,
        found: &mut [Found],
    ) -> sealog::Result<Option<String>> {
        if !self.has_proofs {
            return Ok(None);
        }
        internal::prove_found(app.store(), found).await.map(|all| Some(support_members(&all)))
    }
}

pub(super) fn in_order(query: Query, params: &Params) -> Result<Query, Problem> {
    Ok(match params.choice("order", ["newest", "oldest"])? {
        "newest" => query.newest_first(),
        _ => query.oldest_first(),
    })
}

pub(super) async fn page(caller: Caller) -> Answer {
    let known = ["q", "order", "limit", "cursor", "timezone", "proofs", "max_entry_bytes"];
    let params = caller.params(Scope::Read, &known)?;
    let (form, limit) =
        (Form::of(&params)?, params.number("limit", 1..=PAGE_ENTRIES)?.unwrap_or(100));
    // One more shows whether there is a next page.
    let mut query = in_order(caller.search(&params)?, &params)?.limit(limit + 1);
    let mut reading = Reading::FirstPage(params.search());
    if let Some(cursor) = params.text("cursor") {
        let bad = |_| Problem::bad("cursor must be the \"next\" of an earlier page");
        (query, reading) =
            (query.after(cursor.parse().map_err(bad)?), Reading::Further(params.search()));
    }
    let _turn = caller.turn().await?;
    let (mut found, mut bytes, mut last, mut next) = (Vec::new(), 0, None, None);
    if let Some(query) = caller.admit(query, reading).await? {
        let mut entries = caller.app.log().query(query);
        while let Some(entry) = entries.next().await.transpose()? {
            if found.len() as u64 == limit || bytes >= PAGE_BYTES {
                next = last.as_ref().map(ToString::to_string);
                break;
            }
            let line = form.line(&entry);
            (bytes, last) = (bytes + line.line.len(), Some(entry.cursor()));
            found.push(line);
        }
    }
    let support = members(form.prove(&caller.app, &mut found).await?);
    let (entries, next) = (array(found.iter().map(|one| &one.line)), json!(next));
    Ok(json(format!(r#"{{"entries":{entries},"next":{next}{support}}}"#)))
}

fn members(support: Option<String>) -> String {
    support.map(|members| format!(",{members}")).unwrap_or_default()
}

pub(super) async fn one(caller: Caller) -> Answer {
    let params = caller.params(Scope::Read, &["tenant", "log", "seq", "id", "proofs"])?;
    let (origin, form) = (caller.origin(&params)?, Form::of(&params)?);
    let query = Query::new().log(origin.log()).tenant(origin.tenant()).limit(1);
    let (query, name) = match (params.number("seq", 1..=LARGEST_SEQ)?, params.text("id")) {
        (Some(seq), None) => (query.range(seq..=seq), format!("\0{origin} seq {seq}")),
        (None, Some(id)) => (query.id(id), format!("\0{origin} id {id}")),
        _ => return Err(Problem::bad("give either the entry's seq or its id")),
    };
    // The message is the same for an entry that the caller may not see.
    let missing = || Problem::not_found("there is no such entry; it may have been pruned");
    let _turn = caller.turn().await?;
    internal::checkpoint_of(caller.app.store(), &origin).await?.ok_or_else(missing)?;
    let query = caller.admit(query, Reading::Further(&name)).await?.ok_or_else(missing)?;
    let entry = caller.app.log().query(query).next().await.ok_or_else(missing)??;
    let mut found = [form.line(&entry)];
    let support = members(form.prove(&caller.app, &mut found).await?);
    Ok(json(format!(r#"{{"entry":{}{support}}}"#, found[0].line)))
}
