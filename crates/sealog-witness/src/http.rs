//! The witness's HTTP, with bounds on all that a client can take up.

use std::{convert::Infallible, sync::Arc, time::Duration};

use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::{
    Method, Request, Response, StatusCode,
    body::{Body, Bytes, Incoming},
    header::{ALLOW, CONTENT_TYPE, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::{TokioIo, TokioTimer};
use sealog_core::{Result, internal::Refusal};
use tokio::{
    net::TcpListener,
    task::{JoinSet, spawn_blocking},
    time::{sleep, timeout},
};

use crate::{SIZE_TYPE, WitnessServer};

/// Room for the longest proof, and for a checkpoint with post-quantum signatures.
const MAX_BODY_BYTES: usize = 64 << 10;
const MAX_HEAD_BYTES: usize = 16 << 10;
const MAX_CONNECTIONS: usize = 256;
/// A connection lasts so many timeouts, so that one which never reads its answers also ends.
const LIFETIME: u32 = 6;

pub(crate) async fn serve(witness: Arc<WitnessServer>, listener: TcpListener) -> Result<()> {
    let mut connections = JoinSet::new();
    loop {
        while connections.try_join_next().is_some() {}
        if connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }
        let stream = match listener.accept().await {
            Ok((stream, _)) => TokioIo::new(stream),
            Err(error) => {
                tracing::warn!(%error, "the witness cannot take a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let (witness, patience) = (witness.clone(), witness.timeout);
        connections.spawn(async move {
            let service = service_fn(|request| async {
                Ok::<_, Infallible>(respond(witness.clone(), request).await)
            });
            let mut settings = http1::Builder::new();
            settings
                .timer(TokioTimer::new())
                .header_read_timeout(patience)
                .max_buf_size(MAX_HEAD_BYTES);
            let mut connection = std::pin::pin!(settings.serve_connection(stream, service));
            if timeout(patience.saturating_mul(LIFETIME), connection.as_mut()).await.is_err() {
                connection.as_mut().graceful_shutdown();
                let _ = timeout(patience, connection).await;
            }
        });
    }
}

async fn respond(witness: Arc<WitnessServer>, request: Request<Incoming>) -> Response<Full<Bytes>> {
    let too_large = || answer(StatusCode::PAYLOAD_TOO_LARGE, "the request is over 64 KiB");
    if request.uri().path() != "/add-checkpoint" {
        return answer(StatusCode::NOT_FOUND, "this witness takes POST /add-checkpoint");
    } else if request.method() != Method::POST {
        let mut refusal = answer(StatusCode::METHOD_NOT_ALLOWED, "use POST");
        refusal.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
        return refusal;
    } else if request.body().size_hint().lower() > MAX_BODY_BYTES as u64 {
        return too_large();
    }
    let body = Limited::new(request.into_body(), MAX_BODY_BYTES).collect();
    let body = match timeout(witness.timeout, body).await {
        Ok(Ok(body)) => body.to_bytes(),
        Ok(Err(error)) if error.is::<LengthLimitError>() => return too_large(),
        Ok(Err(_)) => return answer(StatusCode::BAD_REQUEST, "the request broke off"),
        Err(_) => return answer(StatusCode::REQUEST_TIMEOUT, "the request took too long"),
    };
    // On a thread of its own, so that a client that hangs up cannot stop it halfway.
    let outcome = spawn_blocking(move || witness.add_checkpoint(&body)).await;
    match outcome.unwrap_or_else(|panic| Err(std::io::Error::from(panic).into())) {
        Ok(Ok(line)) => answer(StatusCode::OK, line.trim_end()),
        Ok(Err(refusal)) => refuse(refusal),
        Err(error) => {
            tracing::error!(%error, "the witness cannot cosign");
            answer(StatusCode::INTERNAL_SERVER_ERROR, "the witness cannot keep its state")
        }
    }
}

fn refuse(refusal: Refusal) -> Response<Full<Bytes>> {
    match refusal {
        Refusal::Malformed(why) => answer(StatusCode::BAD_REQUEST, &format!("bad request: {why}")),
        Refusal::UnknownLog => answer(StatusCode::NOT_FOUND, "unknown origin"),
        Refusal::NotSigned => answer(StatusCode::FORBIDDEN, "no trusted key signed the checkpoint"),
        Refusal::BadProof => answer(StatusCode::UNPROCESSABLE_ENTITY, "the proof does not hold"),
        Refusal::Conflict(size) => {
            let mut conflict = answer(StatusCode::CONFLICT, &size.to_string());
            conflict.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(SIZE_TYPE));
            conflict
        }
    }
}

fn answer(status: StatusCode, line: &str) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::from(format!("{line}\n")));
    *response.status_mut() = status;
    let text = HeaderValue::from_static("text/plain; charset=utf-8");
    response.headers_mut().insert(CONTENT_TYPE, text);
    response
}
