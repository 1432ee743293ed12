//! An HTTP server on loopback that answers as a test says.

use std::sync::{Arc, Mutex};

use axum::{
    Router,
    extract::Request,
    http::request::Parts,
    response::{IntoResponse, Response},
};
use sealog::forward::Endpoint;
use tokio::{net::TcpListener, task::JoinHandle};

pub struct Asked {
    pub head: Parts,
    pub body: Vec<u8>,
}

impl Asked {
    pub fn header(&self, name: &str) -> &str {
        self.head.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }
}

pub struct StandIn<S> {
    pub port: u16,
    state: Arc<Mutex<S>>,
    task: JoinHandle<()>,
}

impl<S: Default + Send + 'static> StandIn<S> {
    pub async fn start<R: IntoResponse>(
        answer: impl Fn(&mut S, Asked) -> R + Send + Sync + 'static,
    ) -> Self {
        let (state, answer) = (Arc::<Mutex<S>>::default(), Arc::new(answer));
        let shared = state.clone();
        let app = Router::new().fallback(async move |request: Request| -> Response {
            let (head, body) = request.into_parts();
            let body = axum::body::to_bytes(body, usize::MAX).await.unwrap().into();
            answer(&mut shared.lock().unwrap(), Asked { head, body }).into_response()
        });
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        Self {
            port,
            state,
            task: tokio::spawn(async { axum::serve(listener, app).await.unwrap() }),
        }
    }

    pub fn endpoint(&self, path: &str) -> Endpoint {
        Endpoint::new(&format!("http://127.0.0.1:{}{path}", self.port)).unwrap()
    }

    pub fn state(&self) -> std::sync::MutexGuard<'_, S> {
        self.state.lock().unwrap()
    }
}

impl<S> Drop for StandIn<S> {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// A private CA's certificate, and a certificate and key that it has issued for `localhost`.
pub fn certificates() -> [String; 3] {
    let mut params = rcgen::CertificateParams::default();
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    params.distinguished_name.push(rcgen::DnType::CommonName, "a private CA");
    let [own, key] = [(); 2].map(|()| rcgen::KeyPair::generate().unwrap());
    let authority = rcgen::CertifiedIssuer::self_signed(params, own).unwrap();
    let issued =
        rcgen::CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &authority);
    [authority.pem(), issued.unwrap().pem(), key.serialize_pem()]
}
