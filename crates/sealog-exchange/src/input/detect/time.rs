//! Finds a record's time.

use anyhow::{Result, bail};
use sealog::Json;

use super::{Members, Target, first_of, paths, undecided};
use crate::{
    text::quoted,
    times::{self, TimeReader},
};

/// A name that is made only of these words and of `EVENT_WORDS`, such as `createdAt`, says when
/// the event happened.
const TIME_WORDS: &str = "time stamp tstamp ts date dt at on when utc epoch created occurred \
    happened logged published changed modified updated inserted recorded performed generated";
const EVENT_WORDS: &str = "event log audit action activity operation entry transaction request \
    access creation create change update occurrence real iso unix ms tx";
/// Where well-known systems keep the time: Google Workspace, Cloudflare and ECS.
const NESTED: [&str; 3] = ["id.time", "action.time", "event.created"];
/// Where an object that stands for a time has it, in MongoDB's JSON and in Protocol Buffers.
const INSIDE: [&str; 4] = ["$date.$numberLong", "$date", "seconds", "_seconds"];
/// The names that cannot be about the thing that was acted on.
const SUREST: &str = "timestamp ts eventtime eventtimestamp occurredat datetime";
/// A name with one of these words is about some other moment than the event's.
const OTHER_MOMENTS: &str = "expir due birth dob deadline valid until next last schedul renew";

/// The path of the member that clearly is the event's time.
pub fn find(members: &Members, reader: &TimeReader, from_cells: bool) -> Result<Option<String>> {
    let candidate = |(name, value): &(String, Json)| {
        let text = value.to_text();
        // A spreadsheet's date is a plain number, such as 46085.4 or 20260304.
        let is_plausible = match text.trim().parse::<f64>() {
            Ok(_) => {
                times::looks_like_unix(&text) || from_cells && text.len() >= 5 && says_date(name)
            }
            Err(_) => {
                times::looks_like_time(&text)
                    || text.bytes().filter(u8::is_ascii_digit).count() >= 7
            }
        };
        if !is_plausible || !is_time_name(name) {
            return None;
        }
        let Some(inner) = value.members() else { return Some((name.clone(), value.clone())) };
        // Any other object under such a name is for `possible` to find.
        let path = first_of(&inner, INSIDE)?;
        Some((format!("{name}.{path}"), paths::find(&inner, &path).ok()??.1))
    };
    let found: Vec<_> = members.iter().filter_map(candidate).collect();
    let Some((first, value)) = found.first() else { return Ok(first_of(members, NESTED)) };
    // Some systems write one moment twice, to the second and more exactly.
    let micros = |value: &Json| reader.json(value).ok().map(|time| time.unix_micros());
    let is_same = |other: &Json| {
        other == value
            || micros(value).zip(micros(other)).is_some_and(|(a, b)| a.abs_diff(b) < 1_000_000)
    };
    if !found[1..].iter().all(|(_, other)| is_same(other)) {
        let names: Vec<_> = found.iter().map(|(name, _)| name).collect();
        return Err(undecided(Target::Time, &names));
    }
    let exact = found.iter().find(|(_, value)| micros(value).is_some_and(|at| at % 1_000_000 != 0));
    Ok(Some(exact.map_or(first, |(name, _)| name).clone()))
}

/// The one member whose name can only mean the event's time, if it holds a time that needs no flag.
pub fn surest(members: &Members) -> Option<String> {
    let is_sure =
        |(name, _): &&(String, Json)| SUREST.split(' ').any(|it| it == paths::letters(name));
    let (sure, reader) = (members.iter().filter(is_sure).cloned().collect(), TimeReader::default());
    let path = find(&sure, &reader, false).ok()??;
    reader.json(&paths::find(&sure, &path).ok()??.1).is_ok().then_some(path)
}

/// The member that has the date for a time of day, or else the time of day for a date.
pub fn other_half(members: &Members, needs_date: bool) -> Result<Option<&(String, Json)>> {
    let fits = |(name, value): &&(String, Json)| match needs_date {
        true => times::is_date_alone(&value.to_text()) && is_time_name(name),
        false => {
            times::is_time_of_day(&value.to_text())
                && (is_time_name(name) || paths::alike(name, "hour"))
        }
    };
    match members.iter().filter(fits).collect::<Vec<_>>()[..] {
        [(first, _), (second, _), ..] => {
            let half = if needs_date { "date" } else { "time of day" };
            bail!(
                "the {half} could be {} or {}; keep one of them in the file",
                quoted(first),
                quoted(second)
            )
        }
        ref found => Ok(found.first().copied()),
    }
}

/// The path of another member that holds a time, and so may be the event's.
pub fn possible(members: &Members) -> Option<String> {
    let is_possible = |(path, value): &(String, Json)| {
        let (text, name) = (value.to_text(), path.rsplit('.').next().unwrap_or(path));
        let is_named = || is_time_name(name) || says_date(name);
        (times::looks_like_time(&text) || times::looks_like_unix(&text) && is_named())
            && !OTHER_MOMENTS.split(' ').any(|word| paths::letters(path).contains(word))
    };
    paths::leaves(members, 3).into_iter().find(is_possible).map(|(path, _)| path)
}

fn says_date(name: &str) -> bool {
    let letters = paths::letters(name);
    letters.contains("stamp") || letters.replace("update", "").contains("date")
}

fn is_time_name(name: &str) -> bool {
    fn is_made_of_words(rest: &str, has_time_word: bool) -> bool {
        let goes_on = |words: &str, has_time_word| {
            let mut rests = words.split(' ').filter_map(|word| rest.strip_prefix(word));
            rests.any(|rest| is_made_of_words(rest, has_time_word))
        };
        if rest.is_empty() {
            return has_time_word;
        }
        goes_on(TIME_WORDS, true) || goes_on(EVENT_WORDS, has_time_word)
    }
    name.len() <= 40 && is_made_of_words(&paths::letters(name), false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_of_the_events_own_time_are_told_from_others() {
        let own = "timestamp @timestamp TS created_at CreationDate activityDateTime TimeGenerated \
            __REALTIME_TIMESTAMP action_tstamp_tx published Event~Time~(UTC) isotimestamp when";
        let others =
            "event log expires_at shipped_at receiveTimestamp response_time status date_of_birth";
        assert_eq!(own.split(' ').find(|name| !is_time_name(name)), None);
        assert_eq!(others.split(' ').find(|name| is_time_name(name)), None);
    }
}
