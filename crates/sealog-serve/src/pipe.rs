//! A response body that a task writes.

use std::{io, time::Duration};

use axum::body::{Body, Bytes};
use futures_util::{Stream, stream};
use sealog::{Error, ErrorKind, Result};
use tokio::sync::mpsc;

use crate::problem::Problem;

/// `None` is the end of a whole body.
type Piece = Result<Option<Bytes>>;

pub(crate) struct Pipe {
    pieces: mpsc::Sender<Piece>,
    stall_time: Duration,
}

impl Pipe {
    /// Fails once the client has gone, or has stalled for too long.
    pub(crate) async fn send(&self, bytes: impl Into<Bytes>) -> Result<()> {
        let sent = self.pieces.send_timeout(Ok(Some(bytes.into())), self.stall_time).await;
        sent.map_err(|_| Error::new(ErrorKind::Closed, "the client does not read the response"))
    }
}

/// How long an answer waits for its first piece, so that an early failure gets its own status.
const FIRST_PIECE: Duration = Duration::from_secs(2);

/// Runs `write` for as long as the client is there. Unless `write` succeeds, the connection is
/// broken off, so that the client cannot take a part of the body for all of it.
pub(crate) async fn body<F>(
    stall_time: Duration,
    write: impl FnOnce(Pipe) -> F,
) -> Result<Body, Problem>
where
    F: Future<Output = Result<()>> + Send + 'static,
{
    let (pieces, mut receiver) = mpsc::channel(2);
    let writing = write(Pipe { pieces: pieces.clone(), stall_time });
    tokio::spawn(async move {
        tokio::select! {
            () = pieces.closed() => {}
            written = writing => drop(pieces.send_timeout(written.map(|()| None), stall_time).await),
        }
    });
    let first =
        tokio::time::timeout(FIRST_PIECE.min(stall_time / 2), receiver.recv()).await.ok().flatten();
    Ok(Body::from_stream(read(first.transpose()?.map(Ok), receiver)))
}

fn read(
    first: Option<Piece>,
    rest: mpsc::Receiver<Piece>,
) -> impl Stream<Item = io::Result<Bytes>> {
    stream::try_unfold((first, rest), async |(first, mut rest)| {
        let piece = match first {
            Some(first) => first,
            None => rest.recv().await.ok_or(io::ErrorKind::UnexpectedEof)?,
        };
        let piece = piece.inspect_err(|error| tracing::warn!(%error, "a response was broken off"));
        Ok(piece.map_err(io::Error::other)?.map(|bytes| (bytes, (None, rest))))
    })
}
