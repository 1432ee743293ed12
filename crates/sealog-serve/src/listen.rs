//! Accepts connections. Unlike `axum::serve`, it limits the time for a request's headers and for a
//! shutdown.

use std::{io, pin::pin, time::Duration};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    server::graceful::GracefulShutdown,
    service::TowerToHyperService,
};
use tokio::{net::TcpListener, task::JoinSet, time};

/// Container runtimes kill a process ten seconds after asking it to stop.
const GRACE: Duration = Duration::from_secs(8);
const MOST_HEADER_BYTES: usize = 128 << 10;

pub(crate) async fn serve(
    listener: TcpListener,
    router: Router,
    header_time: Duration,
    stop: impl Future<Output = ()>,
) -> io::Result<()> {
    listener.local_addr()?;
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(header_time).max_buf_size(MOST_HEADER_BYTES);
    let (graceful, mut connections, mut stop) =
        (GracefulShutdown::new(), JoinSet::new(), pin!(stop));
    loop {
        let accepted = tokio::select! {
            () = &mut stop => break,
            Some(_) = connections.join_next() => continue,
            accepted = listener.accept() => accepted,
        };
        match accepted {
            Ok((socket, _)) => {
                let _ = socket.set_nodelay(true);
                let service = TowerToHyperService::new(router.clone());
                connections
                    .spawn(graceful.watch(http.serve_connection(TokioIo::new(socket), service)));
            }
            // Most often the process is out of file descriptors, until a connection ends.
            Err(error) => {
                tracing::warn!(%error, "a connection could not be accepted");
                time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    if time::timeout(GRACE, graceful.shutdown()).await.is_err() {
        tracing::warn!("some requests did not finish before the shutdown, and were broken off");
    }
    connections.shutdown().await;
    Ok(())
}
