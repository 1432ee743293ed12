//! Runs a request, and records how it ends.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU16, Ordering::Relaxed},
    },
    task::{self, Poll},
    time::Instant,
};

use axum::http::{Request, Response, StatusCode, request::Parts};
use futures_util::future::BoxFuture;
use sealog_core::{ErrorKind, Field, Outcome};
use tower_service::Service;

use super::{AuditLayer, describe};
use crate::context::{Context, Operation};

/// The service that an [`AuditLayer`] makes.
#[derive(Clone, Debug)]
pub struct AuditService<S> {
    pub(super) inner: S,
    pub(super) layer: Arc<AuditLayer>,
}

impl<S, In, Out> Service<Request<In>> for AuditService<S>
where
    S: Service<Request<In>, Response = Response<Out>> + Clone + Send + 'static,
    S::Future: Send,
    S::Error: Send,
    In: Send + 'static,
    Out: Default + Send,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, task: &mut task::Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(task)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The one that was polled is the one that is ready.
        let unready = self.inner.clone();
        let (mut inner, layer) = (std::mem::replace(&mut self.inner, unready), self.layer.clone());
        let (mut head, body) = request.into_parts();
        let event = describe::event(&layer, &head);
        let names = [Some(describe::route(&head)), event.get(Field::Action)];
        if layer.skipped.iter().any(|skipped| names.contains(&Some(skipped))) {
            let context = Context::new().amend(|_| event);
            return Box::pin(context.clone().scope(async move {
                enter(&layer, &mut head, context);
                inner.call(Request::from_parts(head, body)).await
            }));
        }

        let (status, start) = (Arc::new(AtomicU16::new(0)), Instant::now());
        let (path, answered) = (describe::path(&head, layer.log.redaction()), status.clone());
        let finish = move |event| {
            describe::with_details(
                event,
                &path,
                answered.load(Relaxed),
                start.elapsed().as_millis(),
            )
        };
        let mut operation = Operation::start(
            &layer.log,
            event,
            "the request was dropped before its response",
            Box::new(finish),
        );
        Box::pin(async move {
            let context = operation.context.clone();
            // Once an entry has failed, no handler runs until one has been written again.
            let is_refused = layer.fails_requests && layer.is_down.load(Relaxed);
            let handling = async {
                enter(&layer, &mut head, context);
                if is_refused {
                    Ok(unavailable())
                } else {
                    inner.call(Request::from_parts(head, body)).await
                }
            };
            let response = operation.run(handling, layer.patience).await;
            let code = response.as_ref().ok().map(Response::status);
            status.store(code.map_or(0, u16::from), Relaxed);
            let reason = is_refused.then_some("it was not handled, since the audit log was down");
            let recorded = operation
                .end(code.map_or(Outcome::Error, describe::outcome), reason, layer.patience)
                .await;

            let kind = recorded.err().map(|error| error.kind());
            // The other kinds concern one tenant or one event.
            let is_down = matches!(
                kind,
                Some(
                    ErrorKind::Busy
                        | ErrorKind::Store
                        | ErrorKind::Io
                        | ErrorKind::Closed
                        | ErrorKind::ReadOnly
                        | ErrorKind::Signing
                        | ErrorKind::Unsupported
                )
            );
            layer.is_down.store(is_down, Relaxed);
            if kind.is_some() && layer.fails_requests { Ok(unavailable()) } else { response }
        })
    }
}

fn enter(layer: &AuditLayer, head: &mut Parts, context: Context) {
    layer.identify.iter().for_each(|identify| identify(head, &context));
    head.extensions.insert(context);
}

fn unavailable<B: Default>() -> Response<B> {
    let mut response = Response::default();
    *response.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
    response
}
