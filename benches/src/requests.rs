//! What the middleware adds to a request, without the network.

use std::{path::Path, time::Duration};

use anyhow::{Result, ensure};
use axum::{Router, body::Body, http::Request, routing::get};
use sealog::{AuditLayer, AuditLog, RingStore, SigningKey};
use tokio::task::JoinSet;
use tower::ServiceExt;

use crate::{
    appending,
    table::{self, Target, rate, timed},
};

/// The time for each request.
async fn drive(app: &Router, tasks: u32, each: u32) -> Result<Duration> {
    let task = move |app: Router| async move {
        for number in 0..each {
            let request =
                Request::get(format!("/orders/{number}?page=2")).header("user-agent", "curl/8.5.0");
            ensure!(app.clone().oneshot(request.body(Body::empty())?).await?.status().is_success());
        }
        Ok(())
    };
    let all = async {
        (0..tasks)
            .map(|_| task(app.clone()))
            .collect::<JoinSet<_>>()
            .join_all()
            .await
            .into_iter()
            .collect::<Result<()>>()
    };
    Ok(timed(all).await?.0 / (tasks * each))
}

pub async fn run(folder: &Path, key: &SigningKey) -> Result<()> {
    let routes = || Router::new().route("/orders/{id}", get(async || "ok"));
    let ring = AuditLog::builder(RingStore::new()).signer(key.clone()).open().await?;
    let sqlite = appending::open(&folder.join("requests.db"), key).await?;
    for (work, log, tasks, each) in [
        ("the ring", &ring, 1, 200_000),
        ("SQLite, one at a time", &sqlite, 1, 5000),
        ("SQLite, 256 at once", &sqlite, 256, 400),
    ] {
        let audited = routes()
            .layer(AuditLayer::new(log.clone()).identify(|_, audit| drop(audit.actor("user-7"))));
        let plain = drive(&routes().with_state(()), tasks, each).await?;
        let time = drive(&audited.with_state(()), tasks, each).await?;
        let also = format!("{:.2?} more for each; {}", time.saturating_sub(plain), rate(time));
        table::row(
            &format!("An empty handler, audited to {work}"),
            time,
            plain,
            &Target::None,
            &also,
        );
    }
    Ok(sqlite.shutdown().await?)
}
