//! `POST /v1/events` over loopback, beside a server whose handler does nothing and is audited.

use std::{future::pending, net::SocketAddr, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use axum::{Router, body::Bytes, http::StatusCode, routing::post};
use sealog::{AuditLayer, Query, SigningKey};
use sealog_serve::{Scope, Server, Token, TokenKey};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
    task::JoinSet,
};

use crate::{
    appending::{self, ROUNDS},
    table::{self, Target, rate, timed},
    workload,
};

const CONNECTIONS: u32 = 64;
const EACH_CONNECTION: u32 = 300;

pub async fn run(folder: &Path, key: &SigningKey) -> Result<()> {
    let open = async |name| appending::open(&folder.join(name), key).await;
    let (logs, token_key) =
        ([open("api.db").await?, open("layer.db").await?], TokenKey::generate()?);
    let token = Token::new("bench").scope(Scope::Append).all_tenants();
    let token = token_key.sign(&token.lifetime(Duration::from_hours(1)));
    let request = |number: u32| {
        let body = workload::json(&workload::event(number.into()));
        let head = format!("Host: localhost\r\nAuthorization: Bearer {token}\r\nUser-Agent: bench");
        format!(
            "POST /v1/events HTTP/1.1\r\n{head}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    };
    let requests: Arc<[_]> = (0..CONNECTIONS * EACH_CONNECTION).map(request).collect();

    let listen = || TcpListener::bind("127.0.0.1:0");
    let (api, plain, mut servers) = (listen().await?, listen().await?, JoinSet::new());
    let addresses = [api.local_addr()?, plain.local_addr()?];
    let layer = AuditLayer::new(logs[1].clone()).identify(|_, audit| drop(audit.actor("user-7")));
    let empty = Router::new().route("/v1/events", post(async |_: Bytes| StatusCode::CREATED));
    let audited = empty.layer(layer).into_make_service_with_connect_info::<SocketAddr>();
    servers.spawn(Server::with_tokens(logs[0].clone(), token_key).serve(api, pending()));
    servers.spawn(axum::serve(plain, audited).into_future());

    let mut times = [Duration::ZERO; 2];
    for side in [0, 1].repeat(ROUNDS as usize) {
        let clients =
            (0..CONNECTIONS).map(|client| send(addresses[side], requests.clone(), client));
        let all = async {
            clients.collect::<JoinSet<_>>().join_all().await.into_iter().collect::<Result<()>>()
        };
        times[side] += timed(all).await?.0;
    }
    servers.shutdown().await;
    let sent = ROUNDS * CONNECTIONS * EACH_CONNECTION;
    for log in logs {
        ensure!(log.count(Query::new()).await? == u64::from(sent), "a request left no entry");
        log.shutdown().await?;
    }
    let [each, baseline] = times.map(|time| time / sent);
    let also = format!("{} against {}", rate(each), rate(baseline));
    let work = format!("POST /v1/events on SQLite, {CONNECTIONS} connections");
    table::row(&work, each, baseline, &Target::RateAtLeast(0.7), &also);
    Ok(())
}

/// Sends one client's share of the requests over one connection, each after the last has its answer.
async fn send(address: SocketAddr, requests: Arc<[String]>, client: u32) -> Result<()> {
    let (mut socket, mut head) =
        (BufReader::new(TcpStream::connect(address).await?), String::new());
    for request in requests.iter().skip(client as usize).step_by(CONNECTIONS as usize) {
        socket.write_all(request.as_bytes()).await?;
        head.clear();
        while !head.ends_with("\r\n\r\n") {
            ensure!(socket.read_line(&mut head).await? > 0, "the server closed the connection");
        }
        ensure!(head.starts_with("HTTP/1.1 201"), "{head}");
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        socket
            .read_exact(&mut vec![0; length.context("the answer has no length")?.parse()?])
            .await?;
    }
    Ok(())
}
