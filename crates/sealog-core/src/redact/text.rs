//! Finds secrets in text: in a URL's query, fragment or password, and in `name=value` generally.

use super::{Edits, REDACTED, Redaction, names};

/// In a URL, a value this long under `key` or `code` is a credential rather than a name.
const CREDENTIAL_BYTES: usize = 20;

pub(super) fn may_hold_secrets(text: &str) -> bool {
    memchr::memchr2(b'=', b'@', text.as_bytes()).is_some()
}

fn ends_value(c: char) -> bool {
    c.is_whitespace() || matches!(c, '&' | '#' | ';' | '"' | '<' | '>' | '\\')
}

pub(super) fn secrets(redaction: &Redaction, text: &str) -> Edits {
    let (mut edits, mut done) = (Edits::default(), 0);
    // Neither search goes back past the sign before, so the work stays linear.
    let (mut previous_sign, mut previous_at) = (0, 0);
    for at in memchr::memchr2_iter(b'=', b'@', text.as_bytes()) {
        let span = match text.as_bytes()[at] {
            _ if at < done => continue,
            b'=' => value(redaction, text, std::mem::replace(&mut previous_sign, at).max(done), at),
            _ => password(text, std::mem::replace(&mut previous_at, at).max(done), at)
                .filter(|_| redaction.has_defaults),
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

/// The value after the `=` at `at`, if its name is that of a secret.
fn value(
    redaction: &Redaction,
    text: &str,
    from: usize,
    at: usize,
) -> Option<std::ops::Range<usize>> {
    let is_in_name =
        |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.' | '[' | ']' | '%');
    let before = text[from..at].trim_end_matches(is_in_name);
    let name = text[from + before.len()..at].trim_end_matches("%5D").trim_end_matches("%5d");
    let rest = &text[at + 1..];
    let is_one_of = |words: &[&str]| {
        let is_in_query = redaction.has_defaults && before.ends_with(['?', '&', '#']);
        is_in_query
            && words.iter().any(|word| names::ends_in_words(name, word))
            && !redaction.is_allowed(name)
    };
    let is_long =
        || rest.chars().take_while(|c| !ends_value(*c)).nth(CREDENTIAL_BYTES - 1).is_some();
    if !(redaction.is_secret(name)
        || is_one_of(&["sig", "signature"])
        || is_one_of(&["key", "code"]) && is_long())
    {
        return None;
    }
    let (start, length) = match rest.chars().next() {
        Some(quote @ ('"' | '\'')) => (at + 2, rest[1..].find(quote).unwrap_or(rest.len() - 1)),
        _ => (at + 1, rest.find(ends_value).unwrap_or(rest.len())),
    };
    let value = &text[start..start + length];
    let is_count = name.ends_with(['s', 'S']) && value.bytes().all(|byte| byte.is_ascii_digit());
    Some(start..start + length).filter(|_| !is_count && !matches!(value, "true" | "false"))
}

/// The password of `scheme://user:password` before the `@` at `at`.
fn password(text: &str, from: usize, at: usize) -> Option<std::ops::Range<usize>> {
    let before = text[from..at].trim_end_matches(|c: char| c != '/' && !c.is_whitespace());
    let start = from + before.len();
    let colon = text[start..at].find(':').filter(|_| before.ends_with("://"))?;
    // People leave an `@` in a password unescaped, so it goes on to the last one.
    let host = text[at..].split(|c: char| matches!(c, '/' | '?') || ends_value(c)).next()?;
    Some(start + colon + 1..at + host.rfind('@')?)
}
