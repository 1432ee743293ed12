//! Learns how many lines a receiver takes in one request.

use std::sync::{Mutex, PoisonError};

/// After a receiver has rejected a request for its size alone, so many must pass before a larger one.
const PATIENCE: u32 = 100;

#[derive(Clone, Copy)]
pub(crate) struct RequestSize {
    lines: usize,
    /// How many lines of the last rejected request have been neither taken nor found at fault.
    suspects: usize,
    /// How many more requests keep this size.
    held_for: u32,
}

impl RequestSize {
    const UNLIMITED: Self = Self { lines: usize::MAX, suspects: 0, held_for: 0 };

    pub(crate) fn lines(&self) -> usize {
        self.lines
    }

    pub(crate) fn rejected(&mut self, lines: usize) {
        (self.lines, self.suspects) = (lines / 2, lines);
    }

    /// A line was at fault, and not the request's size.
    pub(crate) fn explained(&mut self) {
        self.suspects = 0;
    }

    pub(crate) fn taken(&mut self, lines: usize) {
        if self.suspects > 0 {
            self.suspects = self.suspects.saturating_sub(lines);
            // Each line passed in a smaller request, so doubling would only be rejected again.
            self.held_for = if self.suspects == 0 { PATIENCE } else { 0 };
        } else if self.held_for > 1 {
            self.held_for -= 1;
        } else {
            (self.lines, self.held_for) = (self.lines.saturating_mul(2), 0);
        }
    }
}

/// What one batch has learned, for the next.
#[derive(Default)]
pub(crate) struct SharedSize(Mutex<Option<RequestSize>>);

impl SharedSize {
    pub(crate) fn get(&self) -> RequestSize {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).unwrap_or(RequestSize::UNLIMITED)
    }

    pub(crate) fn keep(&self, size: RequestSize) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) =
            (size.held_for > 0).then_some(RequestSize { suspects: 0, ..size });
    }
}
