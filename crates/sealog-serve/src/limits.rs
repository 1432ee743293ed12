//! How much a server takes on.

use std::time::Duration;

/// The most entries in a page, and about the most bytes of them.
pub(crate) const PAGE_ENTRIES: u64 = 1000;
pub(crate) const PAGE_BYTES: usize = 16 << 20;
/// The most events in one request, and the most groups in a count.
pub(crate) const REQUEST_EVENTS: usize = 10_000;
pub(crate) const GROUPS: u64 = 10_000;

/// How much a [`Server`](crate::Server) takes on. A request past a limit is refused at once.
///
/// ```
/// let limits = sealog_serve::Limits::new().body_bytes(32 << 20).streams(1000);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Limits {
    pub(crate) body_bytes: usize,
    pub(crate) request_time: Duration,
    pub(crate) stream_time: Duration,
    pub(crate) reads: usize,
    pub(crate) exports: usize,
    pub(crate) streams: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 8 << 20,
            request_time: Duration::from_secs(30),
            stream_time: Duration::from_mins(15),
            reads: 256,
            exports: 3,
            streams: 64,
        }
    }
}

/// Keeps a deadline from overflowing.
const LONGEST: Duration = Duration::from_hours(24 * 365);

impl Limits {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The largest body of a request; 8 MiB by default.
    pub fn body_bytes(mut self, bytes: usize) -> Self {
        self.body_bytes = bytes;
        self
    }

    /// How long a request may take until its answer starts, and how long the reader of an export
    /// or stream may stall; 30 seconds by default.
    pub fn request_time(mut self, time: Duration) -> Self {
        self.request_time = time.min(LONGEST);
        self
    }

    /// How long an event stream lasts before its client must connect again, and so pass the login
    /// again; 15 minutes by default.
    pub fn stream_time(mut self, time: Duration) -> Self {
        self.stream_time = time.min(LONGEST);
        self
    }

    /// How many reads may run or wait at once; 256 by default.
    pub fn reads(mut self, count: usize) -> Self {
        self.reads = count;
        self
    }

    /// How many exports may run at once; 3 by default. Each holds a connection of the store, so
    /// keep it below half of a Postgres store's connections.
    pub fn exports(mut self, count: usize) -> Self {
        self.exports = count;
        self
    }

    /// How many event streams may be open; 64 by default.
    pub fn streams(mut self, count: usize) -> Self {
        self.streams = count;
        self
    }
}
