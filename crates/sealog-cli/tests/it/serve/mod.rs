//! `sealog serve`, over real sockets. The viewer's own tests are in `sealog-serve/browser`.

mod appending;
mod limits;
mod openapi;
mod reading;
mod running;
mod streams;
mod tenants;
mod tokens;

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Child, Command},
    sync::mpsc,
    thread,
    time::{Duration, Instant, SystemTime},
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use serde_json::{Value, json};
use ureq::{Agent, Body, http};

use crate::shell::Shell;

const SECRET: &str = "a secret of thirty-two bytes or more";
/// No test waits longer than this for anything.
const DEADLINE: Duration = Duration::from_secs(60);
const SIGNED: &str = "--token-key secret --signing-key k";

/// A shell with the signing key `k` and the token key `secret`.
fn shell() -> Shell {
    let shell = Shell::with_key();
    shell.write("secret", format!("{SECRET}\n"));
    shell
}

fn unix_now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

/// Signs with another library than the server's, as a backend in another language would.
fn jwt(header: &Value, claims: &Value, secret: &str) -> String {
    let signed = [header, claims].map(|part| BASE64.encode(part.to_string())).join(".");
    let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, secret.as_bytes());
    format!("{signed}.{}", BASE64.encode(ring::hmac::sign(&key, signed.as_bytes())))
}

/// A token for both scopes and all tenants, but for these claims.
fn token(changes: Value) -> String {
    let mut claims = json!({
        "aud": "sealog", "sub": "ann", "exp": unix_now() + 600, "scope": "read append", "tenants": "*",
    });
    for (name, value) in changes.as_object().unwrap() {
        claims[name] = value.clone();
    }
    claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    jwt(&json!({ "alg": "HS256", "typ": "JWT" }), &claims, SECRET)
}

#[track_caller]
fn wait_until(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < DEADLINE, "it did not happen in time");
        thread::sleep(Duration::from_millis(20));
    }
}

/// A running server. Dropping it kills the process.
struct Served {
    child: Child,
    /// The link that it printed.
    link: String,
    address: String,
}

impl Served {
    fn start(shell: &Shell, flags: &str) -> Self {
        Self::of(shell, &format!("serve --listen 127.0.0.1:0 {flags}"))
    }

    fn of(shell: &Shell, line: &str) -> Self {
        let errors = std::fs::File::create(shell.path("stderr")).unwrap();
        let mut child = shell.command(line).stderr(errors).spawn().unwrap();
        let (out, (sender, link)) = (BufReader::new(child.stdout.take().unwrap()), mpsc::channel());
        thread::spawn(move || {
            sender.send(out.lines().map_while(Result::ok).find(|line| line.starts_with("http://")))
        });
        let link = link.recv_timeout(DEADLINE).ok().flatten();
        let mut served = Self { child, link: link.unwrap_or_default(), address: String::new() };
        assert!(!served.link.is_empty(), "{}", String::from_utf8_lossy(&shell.read("stderr")));
        served.address = served.link.split('/').nth(2).unwrap().into();
        served
    }

    fn client(&self, token: &str) -> Client {
        let config = Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = config.timeout_global(Some(DEADLINE)).build().into();
        Client { agent, address: self.address.clone(), token: token.into() }
    }

    fn admin(&self) -> Client {
        self.client(&token(json!({})))
    }

    fn tenant(&self, tenant: &str) -> Client {
        self.client(&token(json!({ "tenants": [tenant] })))
    }

    /// Sends SIGTERM, and gives the exit code.
    fn terminate(mut self) -> Option<i32> {
        assert!(Command::new("kill").arg(self.child.id().to_string()).status().unwrap().success());
        wait_until(|| self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap().code()
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

#[derive(Clone)]
struct Client {
    agent: Agent,
    address: String,
    token: String,
}

impl Client {
    /// Gives the response as soon as its headers have come.
    fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Result<http::Response<Body>, ureq::Error> {
        let path = path.replace(' ', "%20").replace('"', "%22").replace('>', "%3E");
        let mut request =
            http::Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        if !self.token.is_empty() {
            request = request.header("authorization", format!("Bearer {}", self.token));
        }
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        match method {
            "POST" => self.agent.run(request.body(body).unwrap()),
            _ => self.agent.run(request.body(()).unwrap()),
        }
    }

    fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], "").unwrap().into()
    }

    fn post(&self, events: impl ToString) -> Reply {
        self.send("POST", "/v1/events", &[], &events.to_string()).unwrap().into()
    }

    fn count(&self, search: &str) -> u64 {
        self.get(&format!("/v1/count?q={search}")).json(200)["count"].as_u64().unwrap()
    }

    /// Sends the start of a request by hand, and leaves the connection open.
    fn raw(&self, first_line: &str, rest: &str) -> TcpStream {
        let mut socket = TcpStream::connect(&self.address).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        let head = format!("Host: localhost\r\nAuthorization: Bearer {}", self.token);
        write!(socket, "{first_line} HTTP/1.1\r\n{head}\r\n{rest}").unwrap();
        socket
    }
}

fn status_of(socket: &mut TcpStream) -> u16 {
    let mut start = [0; 12];
    socket.read_exact(&mut start).unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

#[derive(Debug)]
struct Reply {
    status: u16,
    headers: http::HeaderMap,
    text: String,
}

impl From<http::Response<Body>> for Reply {
    fn from(response: http::Response<Body>) -> Self {
        let (head, mut body) = response.into_parts();
        let text = body.with_config().limit(u64::MAX).read_to_string().unwrap();
        Self { status: head.status.as_u16(), headers: head.headers, text }
    }
}

impl Reply {
    #[track_caller]
    fn ok(self) -> String {
        assert_eq!(self.status, 200, "{self:?}");
        self.text
    }

    #[track_caller]
    fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{self:?}");
        serde_json::from_str(&self.text).unwrap()
    }

    #[track_caller]
    fn refused(&self, status: u16, cause: &str) {
        let problem = self.json(status);
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert!(problem["status"] == status && problem["title"].is_string(), "{problem}");
        assert!(
            problem["detail"].as_str().unwrap().contains(cause),
            "expected {cause:?} in {problem}"
        );
        assert_eq!(self.headers.contains_key("retry-after"), status == 503);
        assert_eq!(self.headers.contains_key("www-authenticate"), status == 401);
    }
}

/// An open stream of server-sent events.
struct Events(std::io::Lines<BufReader<ureq::BodyReader<'static>>>, String);

impl Events {
    fn open(client: &Client, query: &str, last_id: &str) -> Self {
        let path = format!("/v1/stream?{query}");
        let response = client.send("GET", &path, &[("last-event-id", last_id)], "").unwrap();
        assert_eq!(
            response.headers()["content-type"],
            "text/event-stream",
            "{:?}",
            response.status()
        );
        let mut events =
            Self(BufReader::new(response.into_body().into_reader()).lines(), String::new());
        events.block().unwrap();
        events
    }

    /// The name and data of the next block, or `None` at the end of the stream.
    fn block(&mut self) -> Option<(String, String)> {
        let (mut name, mut data) = Default::default();
        loop {
            match self.0.next()?.unwrap().split_once(": ") {
                Some(("id", id)) => self.1 = id.into(),
                Some(("event", given)) => name = given.into(),
                Some(("data", given)) => data = given.into(),
                _ => return Some((name, data)),
            }
        }
    }

    fn next(&mut self) -> Option<Value> {
        let mut blocks = std::iter::from_fn(|| self.block());
        let (_, data) = blocks.find(|(name, data)| name.is_empty() && !data.is_empty())?;
        Some(serde_json::from_str(&data).unwrap())
    }

    /// The ids of the next entries.
    fn ids(&mut self, count: usize) -> Vec<String> {
        (0..count).map(|_| self.next().unwrap()["record"]["id"].as_str().unwrap().into()).collect()
    }

    fn last_id(&self) -> &str {
        &self.1
    }
}

fn ids(entries: &Value) -> Vec<&str> {
    entries.as_array().unwrap().iter().map(|one| one["record"]["id"].as_str().unwrap()).collect()
}
