//! Random events, and random terms of a search, each with a naive test that shares no code with it.

use std::rc::Rc;

use sealog::{Entry, Event, Field, Outcome, Query, Severity, Timestamp};
use serde_json::{Value, json};

use crate::histories::random::Random;

/// 2026-03-01T00:00:00Z, in minutes.
const START: i64 = 29_538_720;
pub const MINUTE: i64 = 60_000_000;

const ACTIONS: [&str; 6] =
    ["user.login", "user.logout", "user", "order.refund", "order.*", "Ünï'; --"];
const SEVERITIES: [Severity; 4] =
    [Severity::None, Severity::Low, Severity::High, Severity::Critical];
const SUMMARIES: [&str; 4] = ["Refund of two words", "say \"hi\" \\ ÉCOLE", "salt", "100%_"];

/// An address's spelling, and the positions of those of `NETWORKS` that hold it.
const ADDRESSES: [(&str, &[usize]); 8] = [
    ("203.0.113.9", &[0, 1, 2]),
    ("::ffff:203.0.113.9", &[0, 1, 2]),
    ("203.0.113.200:443", &[1, 2]),
    ("203.0.7.9", &[2]),
    ("10.0.0.1", &[5]),
    ("2001:DB8:0:0:0:0:0:1", &[3, 4]),
    ("[2001:db8:1::5]:80", &[4]),
    ("AWS Internal", &[]),
];
const NETWORKS: [&str; 6] =
    ["203.0.113.9", "203.0.113.0/24", "203.0.0.0/17", "2001:db8::1", "2001:db8::/32", "0.0.0.0/1"];

fn time(minute: u64) -> Timestamp {
    Timestamp::from_unix_micros((START + minute as i64) * MINUTE)
}

/// Times mostly rise, and many are equal. Half of the events go to one tenant, which so has blocks.
pub fn event(number: u64, tenants: u64, random: &mut Random) -> Event {
    let minute = if random.one_in(40) { random.within(0..=6000) } else { number / 3 * 5 };
    let tenant = if random.one_in(2) { 0 } else { random.within(0..=tenants - 1) };
    let mut event = Event::new(random.one_of(ACTIONS))
        .id(format!("e{number}"))
        .tenant(if tenant == 1 { "t 1/é".into() } else { format!("t{tenant}") })
        .time(time(minute))
        .severity(random.one_of(SEVERITIES));
    if !random.one_in(5) {
        let ip = random.one_of(ADDRESSES).0;
        event = event.actor(format!("user-{}", random.within(0..=30))).ip(ip);
    }
    if !random.one_in(3) {
        event = event.outcome(random.one_of([Outcome::Success, Outcome::Denied]));
    }
    if random.one_in(30) {
        event = event.source(random.one_of(["repair", "replay"]));
    }
    if random.one_in(2) {
        let details = json!({ "order": { "total": random.within(0..=9) }, "refund": [random.one_of(SUMMARIES)] });
        event = event.summary(random.one_of(SUMMARIES)).details(details);
    }
    event
}

type Test = Rc<dyn Fn(&Entry) -> bool>;

pub struct Term {
    /// Terms with one key are alternatives. A word has none.
    pub key: Option<&'static str>,
    pub text: String,
    pub built: Query,
    pub test: Test,
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', r#"\""#))
}

fn strings(value: &Value) -> Vec<&str> {
    match value {
        Value::Array(all) => all.iter().flat_map(strings).collect(),
        Value::Object(all) => all.values().flat_map(strings).collect(),
        other => other.as_str().into_iter().collect(),
    }
}

fn details(entry: &Entry) -> Value {
    entry.get(Field::Details).map_or(Value::Null, |text| serde_json::from_str(text).unwrap())
}

pub fn term(random: &mut Random) -> Term {
    let new = |key, value: String, built, test: Test| Term {
        key: Some(key),
        text: format!("{key}:{value}"),
        built,
        test,
    };
    let exact = |key, field, value: String| {
        let built = Query::new().with(field, &value);
        new(key, quoted(&value), built, Rc::new(move |entry| entry.get(field) == Some(&value)))
    };
    let prefix = |key, field, start: &'static str| {
        let test =
            move |entry: &Entry| entry.get(field).is_some_and(|text| text.starts_with(start));
        new(key, format!("{start}*"), Query::new().with_prefix(field, start), Rc::new(test))
    };
    match random.within(0..=15) {
        0 => exact("action", Field::Action, random.one_of(ACTIONS).into()),
        1 => prefix("action", Field::Action, random.one_of(["user.", "user", "order.r", "x"])),
        2 => exact("actor", Field::ActorId, format!("user-{}", random.within(0..=30))),
        3 => prefix("actor", Field::ActorId, random.one_of(["user-1", ""])),
        4 => exact("outcome", Field::Outcome, random.one_of(["success", "denied"]).into()),
        5 => prefix("source", Field::Source, random.one_of(["rep", "repl", ""])),
        6 => exact("tenant", Field::Tenant, random.one_of(["t0", "t0", "t2", "t 1/é"]).into()),
        7 => prefix("tenant", Field::Tenant, random.one_of(["t1", "t"])),
        8 => exact("id", Field::Id, format!("e{}", random.within(0..=2000))),
        9 | 10 => {
            let at = random.within(0..=5) as usize;
            let test = move |entry: &Entry| {
                ADDRESSES
                    .iter()
                    .any(|(text, all)| entry.get(Field::Ip) == Some(text) && all.contains(&at))
            };
            new("ip", NETWORKS[at].into(), Query::new().ip(NETWORKS[at]), Rc::new(test))
        }
        11 => {
            let least = random.one_of(SEVERITIES);
            let test = move |entry: &Entry| entry.severity() >= least;
            new("severity", format!(">={least}"), Query::new().min_severity(least), Rc::new(test))
        }
        12 => {
            let (first, last) = random.part_of(0..=4).into_inner();
            let (since, until) = (time(first * 1440), time((last + 1) * 1440));
            let text = format!("2026-03-0{}..2026-03-0{}", first + 1, last + 1);
            let test = move |entry: &Entry| (since..until).contains(&entry.time());
            new("time", text, Query::new().since(since).until(until), Rc::new(test))
        }
        13 => {
            let (first, last) = random.part_of(0..=9).into_inner();
            let built = Query::new().with_path_in(
                Field::Details,
                "order.total",
                first as f64..=last as f64,
            );
            let test = move |entry: &Entry| {
                details(entry)["order"]["total"]
                    .as_u64()
                    .is_some_and(|n| (first..=last).contains(&n))
            };
            let (text, built) = match first == last {
                true => (
                    first.to_string(),
                    Query::new().with_path(Field::Details, "order.total", first),
                ),
                false => (format!("{first}..{last}"), built),
            };
            new("details.order.total", text, built, Rc::new(test))
        }
        _ => {
            let words = random.one_of([
                "refund",
                "TWO WORDS",
                "\"hi\" \\ école",
                "salt",
                "total",
                "%_",
                "ünï'",
            ]);
            let test = move |entry: &Entry| {
                let (plain, details) = (Field::ALL.iter().filter(|f| !f.is_json()), details(entry));
                let mut texts =
                    plain.filter_map(|field| entry.get(*field)).chain(strings(&details));
                texts.any(|text| text.to_lowercase().contains(&words.to_lowercase()))
            };
            Term {
                key: None,
                text: quoted(words),
                built: Query::new().text(words),
                test: Rc::new(test),
            }
        }
    }
}
