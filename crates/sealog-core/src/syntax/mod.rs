//! The search language.
//!
//! Text that could be meant in two ways is an error, so that a search never matches nothing because
//! it was misunderstood. The result is a list of conditions; no text of it ever becomes SQL.

pub(crate) mod keys;
mod terms;
mod times;
mod values;

use self::{keys::Key, terms::Fault, values::Edge};
use crate::{
    Error, Result, TimeZone, Timestamp,
    filter::{condition::Condition, number::Number},
};

const MAX_BYTES: usize = 8 << 10;
const MAX_TERMS: usize = 100;

/// The conditions that must all hold.
pub(crate) fn parse(text: &str, zone: &TimeZone, now: Timestamp) -> Result<Vec<Condition>> {
    if text.len() > MAX_BYTES {
        return Err(Error::invalid(format!("a search can have at most {MAX_BYTES} bytes")));
    }
    conditions(text, zone, now)
        .map_err(|(column, why)| Error::invalid(format!("the search, at column {column}: {why}")))
}

fn conditions(text: &str, zone: &TimeZone, now: Timestamp) -> Result<Vec<Condition>, Fault> {
    let terms = terms::split(text)?;
    if let Some(term) = terms.get(MAX_TERMS) {
        return Err((term.column, format!("a search can have at most {MAX_TERMS} terms")));
    }
    let (mut groups, mut others) = (Vec::<(Key, usize, Vec<_>)>::new(), Vec::new());
    for term in terms {
        let located = |why| (term.column, why);
        let Some(name) = &term.key else {
            let words = term.words().map_err(located)?;
            others.push(if term.is_negated { words.negated() } else { words });
            continue;
        };
        let key = Key::named(name).ok_or_else(|| {
            located(
                keys::unknown(name, &[]) + ". To search for text with a colon, put it in quotes",
            )
        })?;
        let read = term.condition(&key, zone, now).map_err(located)?;
        match groups.iter_mut().find(|(other, ..)| *other == key) {
            _ if term.is_negated => others.push(read.0.negated()),
            Some((.., group)) => group.push(read),
            None => groups.push((key, term.column, vec![read])),
        }
    }
    let grouped =
        groups.into_iter().map(|(_, column, group)| either(group).map_err(|why| (column, why)));
    grouped.chain(others.into_iter().map(Ok)).collect()
}

/// The terms of one key are alternatives. But a lower and an upper bound that enclose something are
/// one range, as `--since` and `--until` are.
fn either(terms: Vec<(Condition, Option<Edge>)>) -> Result<Condition, String> {
    let (mut values, mut lower, mut upper) = (Vec::new(), Vec::new(), Vec::new());
    let (mut lowest, mut highest) = (Number::MOST, Number::LEAST);
    for (condition, edge) in terms {
        match edge {
            None => values.push(condition),
            Some(Edge::Lower(edge)) => {
                lowest = if edge < lowest { edge } else { lowest };
                lower.push(condition);
            }
            Some(Edge::Upper(edge)) => {
                highest = if edge > highest { edge } else { highest };
                upper.push(condition);
            }
        }
    }
    match lowest <= highest {
        true => values.push(Condition::All(vec![Condition::any(lower), Condition::any(upper)])),
        // As alternatives they would match everything, which nobody means.
        false if lowest == highest.next() => {
            return Err("nothing lies between the two bounds".into());
        }
        false => values.extend(lower.into_iter().chain(upper)),
    }
    Ok(Condition::any(values))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<String> {
        let conditions = parse(text, &TimeZone::UTC, Timestamp::from_unix_micros(0))?;
        Ok(Vec::from_iter(conditions.iter().map(Condition::to_string)).join(" "))
    }

    #[test]
    fn each_form_is_read() {
        for (text, expected) in [
            (" ", ""),
            ("actor:ann action:login actor:bo", r#"actor.id:"ann","bo" action:"login""#),
            (r#"action:user.* action:"a*" action:"a b"*"#, r#"action:"a*","user."*,"a b"*"#),
            ("ip:10.1.* ip:10.1.2* ip:*", r#"actor.ip:"10.1.2"*,""*,10.1.0.0/16"#),
            (r#"details."a[0]":1"#, r#"details.a[0]:"1""#),
            ("-outcome:SUCCESS", r#"not outcome:"success""#),
            (r#"summary:"say \"a\\b\"""#, r#"summary:"say "a\b"""#),
            ("Resource-Id:arn:aws:s3:::a/../b", r#"resource_id:"arn:aws:s3:::a/../b""#),
            (
                r#"ip:::ffff:10.0.0.1 ip:2001:DB8::/32 ip:"AWS Internal""#,
                r#"actor.ip:"AWS Internal",10.0.0.1,2001:db8::/32"#,
            ),
            ("severity:low severity:>=high", r#"severity:"low","high","critical""#),
            (
                "severity:>low severity:<high",
                r#"(severity:"medium","high","critical" and severity:"none","low","medium")"#,
            ),
            (
                "classification:internal..confidential",
                r#"classification:"internal","confidential""#,
            ),
            (
                "category:data_* outcome:*",
                r#"category:"data_access","data_modification" outcome:""*"#,
            ),
            (
                "time:2026-03-01..2026-03-31",
                "time:2026-03-01T00:00:00.000000Z..2026-03-31T23:59:59.999999Z",
            ),
            ("time:>2026-03-01", "time:2026-03-02T00:00:00.000000Z..*"),
            ("recorded:<=2026-03-01T09:00Z", "recorded:*..2026-03-01T09:00:00.000000Z"),
            (
                "time:<2020 time:>=2026",
                "(time:2026-01-01T00:00:00.000000Z..* or time:*..2019-12-31T23:59:59.999999Z)",
            ),
            (
                r#"details.order.total:9500 new."first name".x:../a"#,
                r#"details.order.total:"9500" new.first name.x:"../a""#,
            ),
            ("details.n:1..2.5 details.n:10..*", "details.n:1..2.5,10..inf"),
            (r#"refund* -"a: b" "or""#, r#""refund" not "a: b" "or""#),
        ] {
            assert_eq!(read(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn what_could_be_misunderstood_is_an_error() {
        for (text, expected) in [
            ("é acter:ann", r#"column 3: "acter" is not a key; the nearest is "actor""#),
            ("user:ann", r#"the nearest is "actor""#),
            ("detials.a:1", r#"the nearest is "details.a""#),
            ("https://example.com", "put it in quotes"),
            ("actor: ann", "has no value"),
            ("actor=ann", "write a colon"),
            ("actor:ann OR actor:bo", "column 11"),
            ("not actor:ann", "a - before a term"),
            ("time:>2026-03-02 time:<2026-03-03", "nothing lies between"),
            ("details.items[0].sku:a", "items.0.sku"),
            ("total:100", "details.total"),
            ("(actor:ann)", "is not a key"),
            ("action:*.login", "only at its end"),
            ("summary:'a b'", "double quotes"),
            ("summary:“a b”", "double quotes"),
            (r#"summary:"a"#, "not closed"),
            (r#"summary:"a"b"#, "whole value"),
            (r#"a"b""#, "whole value"),
            (r#""c:\temp""#, "backslash"),
            ("- a", "nothing to search for"),
            (r#""""#, "nothing to search for"),
            ("--limit", "cannot start with --"),
            ("outcome:ok", "not one of"),
            ("outcome:x*", "not one of"),
            ("outcome:>error", "no order"),
            ("actor:>a", "cannot be compared"),
            ("ip:10.0.0.256", "not an address"),
            ("time:2026-03-31..2026-03-01", "ends before it starts"),
            ("time:2026-03*", "not a date"),
            ("time:..", "not a date"),
            ("details:x", "needs a path"),
            ("new.total:>many", "not a number"),
            (&"a ".repeat(MAX_TERMS + 1), "at most 100 terms"),
            (&"a".repeat(MAX_BYTES + 1), "at most 8192 bytes"),
        ] {
            let error = read(text).unwrap_err().to_string();
            assert!(error.contains(expected), "{text}: {error}");
        }
    }
}
