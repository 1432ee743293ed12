//! `GET /v1/count`.

use sealog::CountBy;
use serde_json::json;

use super::{Answer, json};
use crate::{Scope, caller::Caller, limits::GROUPS, recording::Reading};

pub(super) async fn count(caller: Caller) -> Answer {
    let params = caller.params(Scope::Read, &["q", "by", "limit", "timezone"])?;
    let (query, limit) = (caller.search(&params)?, params.number("limit", 1..=GROUPS)?);
    let by = params.text("by").map(str::parse::<CountBy>).transpose()?;
    let _turn = caller.turn().await?;
    let (log, query) =
        (caller.app.log(), caller.admit(query, Reading::Further(params.search())).await?);
    let answer = match (query, by) {
        (None, None) => json!({ "count": 0 }),
        (Some(query), None) => json!({ "count": log.count(query).await? }),
        (query, Some(by)) => {
            let mut groups = match query {
                Some(query) => log.count_by(query, by.in_zone(params.zone()?)).await?,
                None => Vec::new(),
            };
            let count = groups.iter().fold(0, |sum, group| group.count.saturating_add(sum));
            let shown = limit.unwrap_or(GROUPS) as usize;
            let more = groups.len().saturating_sub(shown);
            groups.truncate(shown);
            json!({ "count": count, "groups": groups, "more_groups": more })
        }
    };
    Ok(json(answer.to_string()))
}
