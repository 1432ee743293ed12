//! What differs between an entry's `old` and `new`.

use std::{borrow::Cow, collections::BTreeMap};

use sealog_format::json::scan::Scanner;

/// One value that an event added, removed or changed, from [`Entry::changes`](crate::Entry::changes).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change<'a> {
    /// The keys that lead to the value, with dots between them. It is empty for the whole value.
    pub path: String,
    /// The JSON before the event, unless the value was added.
    pub old: Option<&'a str>,
    /// The JSON after the event, unless the value was removed.
    pub new: Option<&'a str>,
}

/// Compares objects member by member, and everything else whole.
pub(crate) fn compare<'a>(path: String, sides: [Option<&'a str>; 2], found: &mut Vec<Change<'a>>) {
    let [old, new] = sides;
    if old == new {
        return;
    }
    let mut members = BTreeMap::<Cow<'a, str>, [Option<&'a str>; 2]>::new();
    // A row that was inserted or deleted may have null for its other side.
    let mut present = sides.into_iter().enumerate().filter_map(|(side, token)| {
        token.filter(|token| *token != "null" || !path.is_empty()).map(|token| (side, token))
    });
    let are_objects = present.all(|(side, token)| {
        let read = Scanner::new(token).object(|key, scanner| {
            scanner.value().map(|value| members.entry(key).or_default()[side] = Some(value))
        });
        read.is_ok()
    });
    if !are_objects || members.is_empty() {
        return found.push(Change { path, old, new });
    }
    for (key, sides) in members {
        compare(if path.is_empty() { key.into() } else { format!("{path}.{key}") }, sides, found);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn changes(old: Option<&str>, new: Option<&str>) -> Vec<String> {
        let mut found = Vec::new();
        compare(String::new(), [old, new], &mut found);
        let side = |side: Option<&str>| side.unwrap_or("-").to_owned();
        found
            .iter()
            .map(|one| format!("{} {} {}", one.path, side(one.old), side(one.new)))
            .collect()
    }

    #[test]
    fn only_what_differs_is_listed() {
        let old = r#"{"a":{"b":1,"c":2},"gone":true,"list":[1],"same":1,"was":{"x":1}}"#;
        let new = r#"{"a":{"b":1,"c":3},"empty":{},"list":[1,2],"same":1,"was":null}"#;
        let expected =
            ["a.c 2 3", "empty - {}", "gone true -", "list [1] [1,2]", r#"was {"x":1} null"#];
        assert_eq!(changes(Some(old), Some(new)), expected);
        assert_eq!(changes(Some("null"), Some(r#"{"a":{"b":1}}"#)), ["a.b - 1"]);
        assert_eq!(changes(Some("1"), Some(r#""x""#)), [r#" 1 "x""#]);
        assert!(changes(Some(old), Some(old)).is_empty() && changes(None, None).is_empty());
    }
}
