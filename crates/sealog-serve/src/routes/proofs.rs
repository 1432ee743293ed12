//! Checkpoints, the proofs between them, and changes of key.

use axum::http::StatusCode;
use sealog_core::internal::{self, Growth, Support};
use serde_json::json;

use super::{Answer, LARGEST_SEQ, array, json};
use crate::{Scope, caller::Caller, problem::Problem};

/// The members `handovers` and `evidence` of an answer.
pub(super) fn support_members(Support { handovers, evidence }: &Support) -> String {
    let handovers = json!(Vec::from_iter(handovers.iter().map(|note| note.as_str())));
    format!(r#""handovers":{handovers},"evidence":{}"#, array(evidence))
}

pub(super) async fn checkpoint(caller: Caller) -> Answer {
    let origin = caller.origin(&caller.params(Scope::Read, &["tenant", "log"])?)?;
    let _turn = caller.turn().await?;
    let checkpoint = internal::checkpoint_of(caller.app.store(), &origin).await?;
    let checkpoint = checkpoint.ok_or_else(|| Problem::not_found("that chain has no entries"))?;
    Ok(json(json!({ "checkpoint": checkpoint.as_str() }).to_string()))
}

pub(super) async fn consistency(caller: Caller) -> Answer {
    let params = caller.params(Scope::Read, &["tenant", "log", "from", "to"])?;
    let origin = caller.origin(&params)?;
    let sizes = params.number("from", 0..=LARGEST_SEQ)?.zip(params.number("to", 0..=LARGEST_SEQ)?);
    let (from, to) =
        sizes.ok_or_else(|| Problem::bad("give two sizes of the chain, as from and to"))?;
    if from > to {
        let detail = format!("a chain cannot go from {from} entries to {to}");
        return Err(Problem::new(StatusCode::CONFLICT, detail));
    }
    let _turn = caller.turn().await?;
    match internal::prove_growth(caller.app.store(), &origin, from, to).await? {
        Growth::Proof(hashes) => {
            let hashes = Vec::from_iter(hashes.iter().map(ToString::to_string));
            Ok(json(json!({ "hashes": hashes }).to_string()))
        }
        Growth::Pruned(support) => {
            let detail = format!("the chain has been pruned beyond entry {from}");
            Err(Problem::new(StatusCode::GONE, detail).with_members(&support_members(&support)))
        }
    }
}

pub(super) async fn handovers(caller: Caller) -> Answer {
    caller.params(Scope::Read, &[])?;
    let _turn = caller.turn().await?;
    let notes = caller.app.log().handovers().await?;
    Ok(json(
        json!({ "handovers": Vec::from_iter(notes.iter().map(|note| note.as_str())) }).to_string(),
    ))
}
