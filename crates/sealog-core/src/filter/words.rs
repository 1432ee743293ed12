//! Finds a word or a phrase in the text of an entry, whatever its letter case.

use sealog_format::entry::Fields;
use unicode_normalization::UnicodeNormalization;

use super::{choice::text_of, json};
use crate::Field;

/// Longer text is searched in linear time, at the price of a copy.
const SHORT_TEXT: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct Words {
    pub(super) typed: String,
    folded: String,
}

/// By way of upper case, so that `ß` equals `ss` and both forms of sigma are one.
fn fold(text: &str) -> String {
    let lower = text.nfc().flat_map(char::to_lowercase);
    lower.flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect()
}

impl Words {
    pub(crate) fn new(typed: &str) -> Self {
        Self { typed: typed.into(), folded: fold(typed) }
    }

    pub(super) fn are_in(&self, fields: &Fields<'_>) -> bool {
        Field::ALL.iter().any(|&field| {
            text_of(fields, field).is_some_and(|text| match field.is_json() {
                // Without escapes, each string stands in the JSON as it is.
                true => {
                    (text.contains('\\') || !text.is_ascii() || self.are_in_text(&text))
                        && json::any_string(&text, &|text| self.are_in_text(text))
                }
                false => self.are_in_text(&text),
            })
        })
    }

    fn are_in_text(&self, text: &str) -> bool {
        let wanted = self.folded.as_bytes();
        match wanted.first() {
            None => true,
            Some(_) if !text.is_ascii() => fold(text).contains(&self.folded),
            Some(_) if text.len() < wanted.len() => false,
            Some(_) if text.len() > SHORT_TEXT => text.to_ascii_lowercase().contains(&self.folded),
            Some(&first) => {
                let text = text.as_bytes();
                memchr::memchr2_iter(first, first.to_ascii_uppercase(), text).any(|at| {
                    text[at..].get(..wanted.len()).is_some_and(|t| t.eq_ignore_ascii_case(wanted))
                })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_composition_make_no_difference() {
        let long = format!("{}A ReFund", "x".repeat(SHORT_TEXT));
        for (typed, text) in [
            ("refund", "order.REFUNDED"),
            ("a refund", &long),
            ("STRASSE", "Hauptstraße 1"),
            ("straße", "HAUPTSTRAẞE"),
            ("straße", "STRASSE"),
            ("οδος", "ΟΔΟΣ 5"),
            ("jos\u{e9}", "JOSE\u{301}"),
        ] {
            assert!(Words::new(typed).are_in_text(text), "{typed} in {text}");
        }
        assert!(!Words::new("refund").are_in_text("refun"));
        assert!(!Words::new("josé").are_in_text("jose"));
    }
}
