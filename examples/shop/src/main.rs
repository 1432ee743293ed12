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
use sealog::{Access, AuditLayer, AuditLog, Settings, SigningKey, sqlx};
use sealog_serve::Server;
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
        r#"Log in at {url}/ to see a customer's audit log. Try these too, and end this with Ctrl-C:

  token=$(curl -s {url}/login --json '{{"user":"ann","password":"ann-demo"}}')
  curl {url}/orders -H "Authorization: Bearer $token" --json '{{"item":"tea","quantity":2}}'
  sealog query --config {folder}/sealog.toml
  sealog verify {folder}/audit.ndjson --key {folder}/audit.key.pub"#
    );
    serve(folder.as_ref(), listener, stop_signal()?).await
}

/// Ready at Ctrl-C, or at the SIGTERM with which a container is stopped.
fn stop_signal() -> Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    let mut stop = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate())?;
    #[cfg(windows)]
    let mut stop = tokio::signal::windows::ctrl_shutdown()?;
    Ok(async move {
        tokio::select! {
            _ = tokio::signal::ctrl_c() => {}
            _ = stop.recv() => {}
        }
    })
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

/// Each customer sees its own audit log, and each of its searches is recorded there.
fn audit_pages(shop: &Shop) -> Server {
    let sessions = shop.sessions.clone();
    Server::with_login(shop.log.clone(), move |request| {
        let access = login::user_of(&request, &sessions).map(|user| {
            let all = Access::new().all_categories().all_classifications();
            all.tenants([user.tenant]).recorded_as(user.name)
        });
        async move { access }
    })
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
    let audit = audit_pages(&shop);
    let app = Router::new()
        .route("/", get(login::form).post(login::log_in_by_form))
        .route("/health", get(async || "ok"))
        .route("/login", post(login::log_in))
        .route("/orders", post(orders::create))
        .route("/orders/{id}", patch(orders::update).delete(orders::delete))
        .layer(AuditLayer::new(log.clone()).skip("/health"))
        // After the layer, which would record each of the viewer's polls.
        .nest_service("/audit", audit.router())
        .with_state(shop);
    let served = axum::serve(listener, app.into_make_service_with_connect_info::<SocketAddr>());
    let stop = async move {
        stop.await;
        audit.end_streams();
    };
    served.with_graceful_shutdown(stop).await?;
    database.close().await;
    // Last, so that every request has its entry, and the forwarder has had them.
    Ok(log.shutdown().await?)
}
