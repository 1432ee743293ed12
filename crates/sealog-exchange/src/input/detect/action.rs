//! Finds a record's action, or explains why it has none.

use anyhow::{Result, anyhow};
use sealog::Json;

use super::{Members, first_of, is_given, paths, undecided};
use crate::{
    input::{Preset, fields::ACTION},
    text::{quoted, shell_word},
};

const NAMES: &str = "event eventname eventtype eventaction operation operations operationname op verb activity \
    activityname activitydisplayname actionname actiontype auditaction methodname atype";
/// Where well-known systems keep it, from Cloudflare and Azure to Vault and Google.
const NESTED: &str = "action.type action.name operationName.value event.action event.type \
    event.name request.operation protoPayload.methodName details.event_name events.0.name";
/// Names that are only sometimes the action, and so are suggested but not taken.
const VAGUE: &str = "type method command commandtag syslogidentifier name what kind message";
/// What APIs call the list on a page.
const LISTS: &str =
    "items data value values entries events results result records logs hits response";

pub fn is_name(name: &str) -> bool {
    let letters = paths::letters(name);
    NAMES.split(' ').any(|known| known == letters)
}

/// The path of the member that clearly is the action. Only a record with a time `is_event` for
/// sure, and not a page of events.
pub fn find(members: &Members, is_event: bool) -> Result<Option<String>> {
    if Preset::recognise(members).is_some() || !is_event && list(members).is_some() {
        return Ok(None);
    }
    let found: Vec<_> =
        members.iter().filter(|(name, value)| is_name(name) && is_given(value)).collect();
    match found.split_first() {
        None => Ok(first_of(members, NESTED.split(' '))),
        Some(((name, value), others)) if others.iter().all(|(_, other)| other == value) => {
            Ok(Some(name.clone()))
        }
        _ => Err(undecided(ACTION, &found.iter().map(|(name, _)| name).collect::<Vec<_>>())),
    }
}

/// The path of the list that makes a record look like a page of events.
pub fn list(members: &Members) -> Option<String> {
    let is_known = |name: &str| LISTS.split(' ').any(|known| paths::alike(known, name));
    let holds_events = |(name, value): &&(String, Json)| {
        value.as_str().starts_with("[{") || value.as_str() == "[]" && is_known(name)
    };
    let inner = members.iter().filter(|(name, _)| is_known(name)).flat_map(|(outer, value)| {
        let inner = value.members().unwrap_or_default().into_iter();
        inner.map(move |(name, value)| (format!("{outer}.{name}"), value))
    });
    let inner: Vec<_> = inner.collect();
    let lists = members.iter().chain(&inner).filter(holds_events);
    let largest = lists.max_by_key(|(name, value)| (is_known(name), value.as_str().len()));
    largest.map(|(name, _)| name.clone())
}

/// The refusal of a record that has no action.
pub fn missing(members: &Members, is_event: bool, has_preset: bool) -> anyhow::Error {
    let leaves = paths::leaves(members, 2);
    let is_named = |word: &str| {
        let own_name = |path: &str| paths::letters(path.rsplit('.').next().unwrap_or(path));
        let named = leaves.iter().filter(|(path, _)| own_name(path) == word);
        // Inside another object, `type` or `name` usually describes that object.
        named
            .filter(|(path, _)| !path.contains('.') || path.starts_with("data."))
            .min_by_key(|(path, _)| path.len())
    };
    let advice = match (Preset::recognise(members), list(members)) {
        (Some(preset), _) if !has_preset => format!("pass --preset {}", preset.name()),
        (_, Some(list)) if !is_event => {
            format!("if this is a page of events, pass --list {}", shell_word(&list))
        }
        _ => match VAGUE.split(' ').find_map(is_named) {
            Some((name, _)) => format!("say where it is, as with {}", paths::flag(ACTION, name)),
            None => "--map action=FIELD or --preset says where it is, and --default action=NAME gives every event one".into(),
        },
    };
    let names: Vec<_> = members.iter().take(12).map(|(name, _)| quoted(name)).collect();
    anyhow!("the event has no action; it has {} ({advice})", names.join(", "))
}
