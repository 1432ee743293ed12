//! Looks inside the JSON of `details`, `old` and `new`.

use std::borrow::Cow;

use sealog_format::json::scan::{self, Scanner};

/// Whether the test holds for any value at a path of keys with dots between them.
///
/// A key may have dots of its own. A list stands for each of its elements, and a number in the path
/// picks one of them.
pub(super) fn any_at<'a>(
    token: &'a str,
    path: &str,
    test: &mut dyn FnMut(&'a str) -> bool,
) -> bool {
    let after = |key: &str| {
        let rest = path.strip_prefix(key)?;
        if rest.is_empty() { Some(rest) } else { rest.strip_prefix('.') }
    };
    let (mut scanner, mut is_found, mut index) = (Scanner::new(token), false, 0);
    // The entry has been read, so its JSON is well formed.
    let _ = match scanner.peek() {
        Some(b'[') => scanner.array(|scanner| {
            let (element, rest) = (scanner.value()?, after(itoa::Buffer::new().format(index)));
            index += 1;
            is_found = is_found || any_at(element, rest.unwrap_or(path), test);
            Ok(())
        }),
        Some(b'{') if !path.is_empty() => scanner.object(|key, scanner| {
            let value = scanner.value()?;
            is_found = is_found || after(&key).is_some_and(|rest| any_at(value, rest, test));
            Ok(())
        }),
        _ => Ok(()),
    };
    is_found || path.is_empty() && test(token)
}

/// The first value at a path: a string's text, or else its JSON.
pub(crate) fn first_at<'a>(token: &'a str, path: &str) -> Option<Cow<'a, str>> {
    let mut first = None;
    any_at(token, path, &mut |token| first.replace(token).is_none());
    first.map(|token| scan::text(token).unwrap_or(token.into()))
}

/// Whether the test holds for any string that is not a key.
pub(super) fn any_string(token: &str, test: &impl Fn(&str) -> bool) -> bool {
    fn walk(scanner: &mut Scanner<'_>, visit: &mut impl FnMut(&str)) -> Result<(), scan::Syntax> {
        match scanner.peek() {
            Some(b'{') => scanner.object(|_, scanner| walk(scanner, visit)),
            Some(b'[') => scanner.array(|scanner| walk(scanner, visit)),
            Some(b'"') => scanner.string().map(|text| visit(&text)),
            _ => scanner.value().map(drop),
        }
    }
    let mut is_found = false;
    let _ = walk(&mut Scanner::new(token), &mut |text| is_found = is_found || test(text));
    is_found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_goes_through_lists_and_keys_with_dots() {
        let json = r#"{"a":{"b":1},"a.c":"x","list":[{"id":7},{"id":8}],"tags":["p","q"]}"#;
        let all = |path| {
            let mut found = Vec::new();
            any_at(json, path, &mut |token| {
                found.push(token);
                false
            });
            found.join(" ")
        };
        assert_eq!(all("a.b"), "1");
        assert_eq!(all("a.c"), r#""x""#);
        assert_eq!(all("list.id"), "7 8");
        assert_eq!(all("list.1.id"), "8");
        assert_eq!(all("tags"), r#""p" "q" ["p","q"]"#);
        assert_eq!(all("a.b.c") + &all("li") + &all("tags.2"), "");
        assert_eq!(first_at(json, "tags").as_deref(), Some("p"));
    }
}
