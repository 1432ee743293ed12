//! Forwards to syslog, over TCP, TLS or UDP.

use std::{fmt, io, sync::Arc, time::Duration};

use sealog_core::{Batch, Error, ErrorKind, Forwarder, Line, Result, store::async_trait};
use sealog_net::remote;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufWriter},
    net::{TcpStream, UdpSocket, lookup_host},
    time::timeout,
};
use tokio_rustls::{
    TlsConnector,
    rustls::{ClientConfig, pki_types::ServerName},
};

use crate::syslog_message::message;

/// A syslog receiver, which gets RFC 5424 messages of the facility *log audit*.
///
/// Syslog has no acknowledgement. Over TCP and TLS messages count once the receiver has read them
/// and closed the connection in turn; over UDP, once they are sent.
#[must_use]
pub struct Syslog {
    address: String,
    transport: Transport,
    host: String,
    is_cef: bool,
    ends_with_newline: bool,
    max_bytes: usize,
    timeout: Duration,
}

enum Transport {
    Udp,
    Tcp,
    Tls(Arc<ClientConfig>),
}

impl Syslog {
    fn new(address: &str, transport: Transport, max_bytes: usize) -> Self {
        let timeout = Duration::from_secs(30);
        Self {
            address: address.into(),
            transport,
            host: "-".into(),
            is_cef: false,
            ends_with_newline: false,
            max_bytes,
            timeout,
        }
    }

    /// At `host:port`, in frames that start with their length, of at most 8,096 bytes.
    pub fn tcp(address: &str) -> Self {
        Self::new(address, Transport::Tcp, 8096)
    }

    /// The same over TLS, with the certificate checked against the system's roots.
    ///
    /// # Errors
    /// If TLS cannot be set up.
    pub fn tls(address: &str) -> Result<Self> {
        Ok(Self::new(address, Transport::Tls(sealog_net::tls()?.into()), 8096))
    }

    /// Uses TLS, and trusts only the certificates in this PEM text.
    ///
    /// # Errors
    /// If it holds none.
    pub fn private_ca(mut self, pem: &[u8]) -> Result<Self> {
        self.transport = Transport::Tls(sealog_net::private_tls(pem)?.into());
        Ok(self)
    }

    /// At `host:port`, in datagrams of at most 8,096 bytes. Any of them can be lost unnoticed.
    pub fn udp(address: &str) -> Self {
        Self::new(address, Transport::Udp, 8096)
    }

    /// Writes the body in CEF rather than JSON.
    pub fn cef(mut self) -> Self {
        self.is_cef = true;
        self
    }

    /// Over TCP and TLS, ends each message with a newline rather than starting it with its length,
    /// for a receiver that reads lines. No message has a newline of its own.
    pub fn newline_framing(mut self) -> Self {
        self.ends_with_newline = true;
        self
    }

    /// Names this machine in each message. Otherwise receivers go by its address.
    pub fn hostname(mut self, name: &str) -> Self {
        let name: String = name.chars().filter(char::is_ascii_graphic).take(255).collect();
        self.host = if name.is_empty() { "-".into() } else { name };
        self
    }

    /// The longest message that the receiver keeps whole. A longer entry goes without its parts.
    pub fn max_message_bytes(mut self, bytes: usize) -> Self {
        self.max_bytes =
            if matches!(self.transport, Transport::Udp) { bytes.min(65_507) } else { bytes };
        self
    }

    /// How long 256 messages may take; 30 seconds by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    fn fitting(&self, line: &mut Line) -> Option<String> {
        let fitting = |line: &Line| {
            let whole = (line.as_str().len() <= self.max_bytes)
                .then(|| message(line, &self.host, self.is_cef));
            whole.filter(|message| message.len() <= self.max_bytes)
        };
        let message = fitting(line).or_else(|| line.leave_out_parts().then(|| fitting(line))?);
        if message.is_none() {
            line.refuse("it is too large for a message, even without its parts");
        }
        message
    }

    fn frame(&self, message: String) -> String {
        match self.transport {
            Transport::Udp => message,
            _ if self.ends_with_newline => message + "\n",
            _ => format!("{} {message}", message.len()),
        }
    }

    async fn transmit(&self, messages: &[String]) -> io::Result<()> {
        match &self.transport {
            Transport::Tcp => stream(TcpStream::connect(&self.address).await?, messages).await,
            Transport::Tls(tls) => {
                let host = self.address.rsplit_once(':').map_or(&*self.address, |(host, _)| host);
                let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
                    .map_err(io::Error::other)?;
                let plain = TcpStream::connect(&self.address).await?;
                stream(TlsConnector::from(tls.clone()).connect(name, plain).await?, messages).await
            }
            Transport::Udp => {
                let to = lookup_host(&self.address).await?.next().ok_or(io::ErrorKind::NotFound)?;
                let socket =
                    UdpSocket::bind(if to.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).await?;
                socket.connect(to).await?;
                for burst in messages.chunks(16) {
                    for message in burst {
                        socket.send(message.as_bytes()).await?;
                    }
                    // A receiver's buffer holds only a few hundred, and a refusal needs time to return.
                    tokio::time::sleep(Duration::from_millis(2)).await;
                }
                socket.take_error()?.map_or(Ok(()), Err)
            }
        }
    }
}

/// A write to a connection that the receiver has dropped succeeds, and is lost. A connection of
/// its own for each group, which the receiver closes only after reading all, shows that instead.
async fn stream(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    messages: &[String],
) -> io::Result<()> {
    let mut stream = BufWriter::with_capacity(1 << 16, stream);
    let closed_early = || io::Error::other("it closed the connection before it had read all");
    if timeout(Duration::from_millis(1), stream.read(&mut [0]))
        .await
        .is_ok_and(|read| !matches!(read, Ok(1)))
    {
        return Err(closed_early());
    }
    for message in messages {
        stream.write_all(message.as_bytes()).await?;
    }
    stream.shutdown().await?;
    match tokio::io::copy(&mut stream, &mut tokio::io::sink()).await {
        // Many receivers close TLS without its farewell.
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error),
        _ => Ok(()),
    }
}

#[async_trait]
impl Forwarder for Syslog {
    async fn send(&self, batch: &mut Batch) -> Result<()> {
        if self.address.rsplit_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_err()) {
            return Err(Error::new(ErrorKind::InvalidInput, "a syslog address is host:port"));
        }
        // In groups, so that a slow receiver still gets through a large batch.
        for group in batch.pending().collect::<Vec<_>>().chunks_mut(256) {
            let messages = group.iter_mut().filter_map(|line| self.fitting(line));
            let messages: Vec<_> = messages.map(|message| self.frame(message)).collect();
            let sent = timeout(self.timeout, self.transmit(&messages)).await;
            let sent = sent.map_err(|_| {
                remote("it did not read its messages and close the connection in time")
            })?;
            sent.map_err(|cause| remote(sealog_net::explained(cause.to_string())))?;
            group
                .iter_mut()
                .filter(|line| line.is_pending())
                .for_each(|line| line.mark_delivered());
        }
        Ok(())
    }
}

impl fmt::Debug for Syslog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Syslog").field("address", &self.address).finish_non_exhaustive()
    }
}
