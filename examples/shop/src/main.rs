//! A small shop whose requests, logins and orders are audited.
//!
//! `cargo run -p shop [FOLDER [ADDRESS]]` keeps its files in `shop-data`, and listens on
//! `127.0.0.1:3000`.

mod login;
mod orders;
#[cfg(test)]
mod tests;

use std::{env, fs, net::SocketAddr, path::Path};

use anyhow::Result;
use axum::{
    Router,
    routing::{get, patch, post},
};
use sealog::{AuditLayer, AuditLog, Settings, SigningKey, sqlx};
use tokio::net::TcpListener;

#[derive(Clone)]
struct Shop {
    log: AuditLog,
    database: sqlx::SqlitePool,
    sessions: login::Sessions,
}

#[tokio::main]
async fn main() -> Result<()> {
    tracing_subscriber::fmt().with_max_level(tracing_subscriber::filter::LevelFilter::WARN).init();
    let folder = env::args().nth(1).unwrap_or("shop-data".into());
    let listener = TcpListener::bind(env::args().nth(2).unwrap_or("127.0.0.1:3000".into())).await?;
    let url = format!("http://{}", listener.local_addr()?);
    println!(
        r#"Try these, end this with Ctrl-C, and look at the log:

  token=$(curl -s {url}/login --json '{{"user":"ann","password":"ann-demo"}}')
  curl {url}/orders -H "Authorization: Bearer $token" --json '{{"item":"tea","quantity":2}}'
  sealog query --config {folder}/sealog.toml
  sealog verify {folder}/audit.ndjson --key {folder}/audit.key.pub"#
    );
    serve(folder.as_ref(), listener, async { drop(tokio::signal::ctrl_c().await) }).await
}

/// What an operator would do once.
fn set_up(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    if !folder.join("audit.key").exists() {
        let key = SigningKey::generate("example.com/shop")?;
        key.save(folder.join("audit.key"))?;
        fs::write(folder.join("audit.key.pub"), key.public_key().to_string())?;
        fs::write(folder.join("sealog.toml"), include_str!("../sealog.toml"))?;
    }
    Ok(())
}

async fn serve(
    folder: &Path,
    listener: TcpListener,
    stop: impl Future<Output = ()> + Send + 'static,
) -> Result<()> {
    set_up(folder)?;
    let log = Settings::load(folder.join("sealog.toml"))?.open().await?;
    let database = orders::connect(&folder.join("shop.db")).await?;
    let shop = Shop { log: log.clone(), database: database.clone(), sessions: Default::default() };
    let app = Router::new()
        .route("/health", get(async || "ok"))
        .route("/login", post(login::log_in))
        .route("/orders", post(orders::create))
        .route("/orders/{id}", patch(orders::update).delete(orders::delete))
        .layer(AuditLayer::new(log.clone()).skip("/health"))
        .with_state(shop);
    let served = axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>());
    served.with_graceful_shutdown(stop).await?;
    database.close().await;
    // Last, so that every request has its entry, and the forwarder has had them.
    Ok(log.shutdown().await?)
}
