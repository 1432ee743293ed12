//! A clock that moves only when a test moves it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::Duration,
};

use sealog::{Clock, Timestamp};

/// A clock that stands still. Clones share their time, so keep one and give the log another.
#[derive(Clone, Debug)]
pub struct FixedClock(Arc<AtomicI64>);

impl FixedClock {
    /// A clock that shows this time.
    pub fn new(time: impl Into<Timestamp>) -> Self {
        Self(Arc::new(time.into().unix_micros().into()))
    }

    /// Sets the time, forwards or back.
    pub fn set(&self, time: impl Into<Timestamp>) {
        self.0.store(time.into().unix_micros(), Ordering::SeqCst);
    }

    /// Moves the time forwards.
    pub fn advance(&self, by: Duration) {
        self.0.fetch_add(by.as_micros() as i64, Ordering::SeqCst);
    }
}

impl Clock for FixedClock {
    fn now(&self) -> Timestamp {
        Timestamp::from_unix_micros(self.0.load(Ordering::SeqCst))
    }
}
