//! Lets one instance at a time serve a destination.
//!
//! The holder keeps changing a mark. Another takes over once it has itself seen no change for the
//! holder's stated time, so no two clocks need agree.

use std::{
    hash::{BuildHasher, RandomState},
    time::Duration,
};

use sealog_core::{
    Error, ErrorKind, Result,
    internal::{SERVING, read_mark, whole_store},
    store::{Mark, Store},
};
use tokio::time::{Instant, sleep, timeout};

pub(super) struct Lease {
    name: String,
    /// How each value of this instance starts.
    holder: String,
    beats: u64,
    silence: Duration,
    /// Another's value, and since when it has been that.
    seen: Option<(String, Instant)>,
    /// Whether another holder has been seen to be alive.
    pub(super) is_contested: bool,
}

impl Lease {
    pub(super) fn new(name: &str, silence: Duration) -> Self {
        let holder = format!("{} {:016x} ", silence.as_millis(), RandomState::new().hash_one(name));
        Self { name: name.into(), holder, beats: 0, silence, seen: None, is_contested: false }
    }

    fn value(&self) -> String {
        format!("{}{}", self.holder, self.beats)
    }

    async fn replace(&self, store: &dyn Store, old: &str, new: String) -> Result<bool> {
        store
            .replace_mark(&Mark::new(whole_store(), format!("{SERVING}{}", self.name), new), old)
            .await
    }

    pub(super) fn interval(&self) -> Duration {
        self.silence / 3
    }

    /// Takes the lease if it is free, this instance's own, or abandoned.
    pub(super) async fn try_take(&mut self, store: &dyn Store) -> Result<bool> {
        let present = read_mark(store, SERVING, &self.name).await?;
        if !present.is_empty() && !present.starts_with(&self.holder) {
            let millis = present.split(' ').next().and_then(|millis| millis.parse().ok());
            let silence = Duration::from_millis(millis.unwrap_or(0)).min(Duration::from_hours(1));
            self.is_contested |= self.seen.take_if(|(value, _)| *value != present).is_some();
            if self.seen.get_or_insert_with(|| (present.clone(), Instant::now())).1.elapsed()
                < silence
            {
                return Ok(false);
            }
        }
        self.beats += 1;
        self.replace(store, &present, self.value()).await
    }

    /// Renews the lease until that fails, which is before anyone else may take it.
    pub(super) async fn keep(&mut self, store: &dyn Store) -> Error {
        loop {
            sleep(self.interval()).await;
            let old = self.value();
            self.beats += 1;
            let why = match timeout(self.interval(), self.replace(store, &old, self.value())).await
            {
                Ok(Ok(true)) => continue,
                Ok(Err(error)) => return error,
                Ok(Ok(false)) => "another instance has taken the destination over",
                Err(_) => "the store is too busy to keep the destination reserved",
            };
            return Error::new(ErrorKind::Busy, why);
        }
    }

    /// Spares the next instance its wait.
    pub(super) async fn release(&self, store: &dyn Store) -> Result<()> {
        let present = read_mark(store, SERVING, &self.name).await?;
        if present.starts_with(&self.holder) {
            self.replace(store, &present, String::new()).await?;
        }
        Ok(())
    }
}
