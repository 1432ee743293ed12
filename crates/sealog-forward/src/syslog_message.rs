//! A line as an RFC 5424 message, with a JSON or CEF body.

use std::{fmt::Write, net::Ipv4Addr};

use base64::{Engine, engine::general_purpose::STANDARD};
use sealog_core::{Clock, Entry, Field, Line, Severity, SystemClock};

/// "Log audit".
const FACILITY: u8 = 13;

/// CEF's own keys, each with its longest value.
const CEF_KEYS: [(&str, Field, usize); 8] = [
    ("suid", Field::ActorId, 1023),
    ("suser", Field::ActorName, 1023),
    ("duid", Field::Subject, 1023),
    ("outcome", Field::Outcome, 63),
    ("cat", Field::Category, 1023),
    ("requestClientApplication", Field::UserAgent, 1023),
    ("reason", Field::Reason, 1023),
    ("msg", Field::Summary, 1023),
];
const CEF_LABELLED: [(&str, Field); 5] = [
    ("tenant", Field::Tenant),
    ("eventId", Field::Id),
    ("resourceType", Field::ResourceType),
    ("resourceId", Field::ResourceId),
    ("correlationId", Field::CorrelationId),
];

pub(crate) fn message(line: &Line, host: &str, is_cef: bool) -> String {
    let entry = line.entry();
    let (level, weight) = match entry.as_ref().map(Entry::severity) {
        Some(Severity::Critical) => (2, 10),
        Some(Severity::High) => (3, 8),
        Some(Severity::Medium) => (4, 5),
        Some(Severity::Low) => (5, 3),
        _ => (6, 0),
    };
    let time = entry.as_ref().map_or_else(|| SystemClock.now(), Entry::recorded);
    let kind = line.kind().as_str();
    let mut out = format!("<{}>1 {time} {host} sealog - {kind} - ", FACILITY * 8 + level);
    if is_cef {
        cef(&mut out, line, entry.as_ref(), weight);
        return out;
    }
    for c in line.as_str().chars() {
        // These stand only in strings, where an escape reads the same and verifies the same.
        if is_unsafe(c) {
            let _ = write!(out, "\\u{:04x}", c as u32);
        } else {
            out.push(c);
        }
    }
    out
}

/// Whether a receiver or a terminal may act on it.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `special` is `|` in the header and `=` in the extension.
fn escape(out: &mut String, text: &str, longest: usize, special: char) {
    for c in text[..text.floor_char_boundary(longest)].chars() {
        match c {
            '\n' if special == '=' => out.push_str("\\n"),
            '\r' if special == '=' => out.push_str("\\r"),
            _ if c == '\\' || c == special => out.extend(['\\', c]),
            _ => out.push(if is_unsafe(c) { '\u{fffd}' } else { c }),
        }
    }
}

fn cef(out: &mut String, line: &Line, entry: Option<&Entry>, weight: u8) {
    let own = format!("sealog.{}", line.kind().as_str());
    out.push_str("CEF:0|Sealog|Sealog|1|");
    for _class_and_name in 0..2 {
        escape(out, entry.map_or(&own, Entry::action), 512, '|');
        out.push('|');
    }
    let _ = write!(out, "{weight}|cn1Label=seq cn1={}", line.seq());
    if let Some(entry) = entry {
        let _ = write!(out, " rt={}", entry.time().unix_micros().max(0) / 1000);
        if let Some(address) = entry.get(Field::Ip).and_then(|ip| ip.parse::<Ipv4Addr>().ok()) {
            let _ = write!(out, " src={address}");
        }
        let own = CEF_KEYS.map(|(key, field, longest)| (key.to_owned(), field, longest));
        let labelled = (1..)
            .zip(CEF_LABELLED)
            .map(|(n, (label, field))| (format!("cs{n}Label={label} cs{n}"), field, 1023));
        for (key, field, longest) in own.into_iter().chain(labelled) {
            if let Some(value) = entry.get(field) {
                let _ = write!(out, " {key}=");
                escape(out, value, longest, '=');
            }
        }
    }
    // Filled to whole groups, base64 needs no `=`, and any number of them decode as one.
    let fill = " ".repeat(2 - line.as_str().len() % 3);
    out.push_str(" sealogLine=");
    STANDARD.encode_string(format!("{}{fill}\n", line.as_str()), out);
}
