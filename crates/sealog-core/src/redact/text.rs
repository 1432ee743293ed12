//! Finds secrets in text: in a URL's query, fragment or password, and in `name=value` generally.

use std::{borrow::Cow, ops::Range};

use super::{Edits, REDACTED, Redaction, names};

/// In a URL, a value this long under `key` or `code` is a credential rather than a name.
const CREDENTIAL_BYTES: usize = 20;
/// What stands before the credential in an `Authorization` header.
const SCHEMES: [&str; 5] = ["bearer ", "basic ", "token ", "apikey ", "negotiate "];

/// A text without any of these holds no secret that is found here.
pub(super) const SIGNS: [u8; 3] = *b"=@%";

pub(super) fn may_hold_secrets(text: &str) -> bool {
    memchr::memchr3(SIGNS[0], SIGNS[1], SIGNS[2], text.as_bytes()).is_some()
}

fn ends_value(c: char) -> bool {
    c.is_whitespace() || matches!(c, '&' | '#' | ';' | '"' | '<' | '>' | '\\')
}

fn starts_with(text: &str, start: &str) -> bool {
    text.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start))
}

pub(super) fn secrets(redaction: &Redaction, text: &str) -> Edits {
    let (mut edits, mut done) = (Edits::default(), 0);
    // Neither search goes back past the sign before, so the work stays linear.
    let (mut last_sign, mut last_at) = (0, 0);
    for at in memchr::memchr3_iter(SIGNS[0], SIGNS[1], SIGNS[2], text.as_bytes()) {
        let mut assigned = |sign: Range<usize>| {
            value(redaction, text, std::mem::replace(&mut last_sign, sign.end).max(done), sign)
        };
        let span = match text.as_bytes()[at] {
            _ if at < done => continue,
            b'=' => assigned(at..at + 1),
            // A URL that is another's parameter, as after a login.
            b'%' if starts_with(&text[at..], "%3d") => assigned(at..at + 3),
            b'@' if redaction.has_defaults => {
                password(text, std::mem::replace(&mut last_at, at).max(done), at)
            }
            _ => continue,
        };
        if let Some(span) = span {
            done = span.end;
            if !span.is_empty() && text[span.clone()] != *REDACTED {
                edits.0.push((span, REDACTED.into()));
            }
        }
    }
    edits
}

/// Undoes the escapes of ASCII.
fn decoded(text: &str) -> Cow<'_, str> {
    let Some((first, rest)) = text.split_once('%') else { return text.into() };
    let unescaped = rest.split('%').map(|piece| {
        let byte =
            piece.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok()).filter(u8::is_ascii);
        byte.map_or_else(|| piece.into(), |byte| format!("{}{}", char::from(byte), &piece[2..]))
    });
    [first.to_owned()].into_iter().chain(unescaped).collect()
}

/// The value after an equals sign, if its name is that of a secret.
fn value(
    redaction: &Redaction,
    text: &str,
    from: usize,
    sign: Range<usize>,
) -> Option<Range<usize>> {
    let is_in_name = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | '[' | ']');
    let whole = decoded(&text[from..sign.start]);
    let (before, name) = whole.split_at(whole.trim_end_matches(is_in_name).len());
    let (rest, is_in_query) = (&text[sign.end..], before.ends_with(['?', '&', '#']));
    let is_long =
        || rest.chars().take_while(|c| !ends_value(*c)).nth(CREDENTIAL_BYTES - 1).is_some();
    let is_credential = || {
        ["sig", "signature"].iter().any(|word| names::ends_in_words(name, word))
            || ["key", "code"].iter().any(|word| name.eq_ignore_ascii_case(word)) && is_long()
    };
    let counts_in_urls = is_in_query && redaction.has_defaults && !redaction.is_allowed(name);
    if !(redaction.is_secret(name) || counts_in_urls && is_credential()) {
        return None;
    }
    let until = |from: usize, ends: &dyn Fn(char) -> bool| {
        let is_end = |(at, c): &(usize, char)| {
            ends(*c) || sign.len() > 1 && rest[from + at..].starts_with("%26")
        };
        from + rest[from..].char_indices().find(is_end).map_or(rest.len() - from, |(at, _)| at)
    };
    // In a query, a quote is the client's, and must not hide the parameters after it.
    let span = match rest.chars().next().filter(|_| !is_in_query) {
        Some(quote @ ('"' | '\'')) => 1..until(1, &|c| c == quote),
        Some(_) if names::ends_in_words(name, "cookie") => {
            0..until(0, &|c| matches!(c, '\n' | '\r' | '"' | ','))
        }
        _ => {
            0..until(
                SCHEMES.iter().find(|word| starts_with(rest, word)).map_or(0, |word| word.len()),
                &ends_value,
            )
        }
    };
    let is_harmless = names::is_count(name, &rest[span.clone()])
        || matches!(&rest[span.clone()], "true" | "false");
    (!is_harmless).then(|| sign.end + span.start..sign.end + span.end)
}

/// The password of `scheme://user:password` before the `@` at `at`.
fn password(text: &str, from: usize, at: usize) -> Option<Range<usize>> {
    let is_outside = |c: char| c.is_whitespace() || matches!(c, '/' | '"' | '<' | '>');
    let before = text[from..at].trim_end_matches(|c| !is_outside(c));
    let (user, secret) =
        text[from + before.len()..at].split_once(':').filter(|_| before.ends_with("://"))?;
    let after_port = secret.trim_start_matches(|c: char| c.is_ascii_digit());
    if user.contains(['?', '#'])
        || after_port.len() < secret.len() && after_port.starts_with(['?', '#'])
    {
        return None;
    }
    // People leave an `@` in a password unescaped, so it goes on to the last one.
    let host = text[at..].split(|c: char| matches!(c, '/' | '?') || ends_value(c)).next()?;
    Some(at - secret.len()..at + host.rfind('@')?)
}
