//! Finds a word or a phrase in the text of an entry, whatever its letter case.

use memchr::memmem::Finder;
use sealog_format::{RawEntry, entry::Fields};
use unicode_normalization::UnicodeNormalization;

use super::{choice::text_of, json};
use crate::Field;

#[derive(Clone, Debug)]
pub(crate) struct Words {
    pub(super) typed: String,
    finder: Box<Finder<'static>>,
}

/// By way of upper case, so that `ß` equals `ss` and both forms of sigma are one. The Turkish `İ`
/// would get a combining dot.
fn fold(text: &str) -> String {
    let lower = text.nfc().map(|c| if c == 'İ' { 'i' } else { c }).flat_map(char::to_lowercase);
    lower.flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}

/// Whether each string stands in the JSON as it is, and has only ASCII letters to fold.
fn is_plain(json: &[u8]) -> bool {
    json.is_ascii() && memchr::memchr(b'\\', json).is_none()
}

impl Words {
    pub(crate) fn new(typed: &str) -> Self {
        Self { typed: typed.into(), finder: Finder::new(&fold(typed)).into_owned().into() }
    }

    /// Whether an entry's bytes show that it lacks the words, which is far cheaper than reading it.
    pub(super) fn are_missing_from(&self, entry: &RawEntry<'_>) -> bool {
        // The record has the tenant percent-encoded.
        memchr::memchr(b'%', entry.record).is_none()
            && [Some(entry.record), entry.actor, entry.data].into_iter().flatten().all(|json| {
                is_plain(json) && self.finder.find(&json.to_ascii_lowercase()).is_none()
            })
    }

    pub(super) fn are_in(&self, fields: &Fields<'_>) -> bool {
        Field::ALL.iter().any(|&field| {
            text_of(fields, field).is_some_and(|text| match field.is_json() {
                true => {
                    (!is_plain(text.as_bytes()) || self.are_in_text(&text))
                        && json::any_string(&text, &|text| self.are_in_text(text))
                }
                false => self.are_in_text(&text),
            })
        })
    }

    fn are_in_text(&self, text: &str) -> bool {
        match text.is_ascii() {
            true if text.len() < self.finder.needle().len() => false,
            true => self.finder.find(&text.as_bytes().to_ascii_lowercase()).is_some(),
            false => self.finder.find(fold(text).as_bytes()).is_some(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_composition_make_no_difference() {
        for (typed, text) in [
            ("refund", "order.REFUNDED"),
            ("STRASSE", "Hauptstraße 1"),
            ("straße", "HAUPTSTRAẞE"),
            ("straße", "STRASSE"),
            ("istanbul", "İstanbul"),
            ("οδος", "ΟΔΟΣ 5"),
            ("jos\u{e9}", "JOSE\u{301}"),
        ] {
            assert!(Words::new(typed).are_in_text(text), "{typed} in {text}");
        }
        assert!(!Words::new("refund").are_in_text("refun"));
        assert!(!Words::new("josé").are_in_text("jose"));
    }
}
