//! Spans of time and sizes, as the settings write them too.

use std::time::Duration;

use sealog::config::{Size, Span};

pub fn span(text: &str) -> sealog::Result<Duration> {
    text.parse().map(|Span(span)| span)
}

pub fn size(text: &str) -> sealog::Result<u64> {
    text.parse().map(|Size(bytes)| bytes)
}

pub fn bytes(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}
