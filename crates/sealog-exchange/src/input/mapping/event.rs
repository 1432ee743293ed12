//! Makes an event of one record's members. What is no field of the format goes into `details`.

use std::{borrow::Cow, collections::HashSet};

use anyhow::{Context, Error, Result, bail};
use jiff::tz::TimeZone;
use sealog::{Event, Field, Json, Timestamp};

use super::{Mapping, Trace, missing::Writer};
use crate::{
    input::{
        Members, Position, Target, detect,
        fields::{ACTION, ACTOR, DETAILS},
        labels::{self, Meaning},
        notes::Kind,
        paths::{self, Steps},
    },
    text::{quoted, shell_word},
    times,
};

/// Where an object that describes a label, such as Okta's `outcome`, has the label's word.
const LABEL_MEMBERS: [&str; 5] = ["result", "status", "value", "name", "level"];

/// An event that is being made.
pub(super) struct Mapper<'a> {
    pub(super) mapping: &'a mut Mapping,
    pub(super) position: &'a Position,
    pub(super) members: Members,
    pub(super) from_cells: bool,
    pub(super) time: Option<Timestamp>,
    /// The fields that have been given a value, other than the time.
    pub(super) values: Vec<(Field, Json)>,
    pub(super) details: Option<Json>,
    /// The members that leave the record, since fields hold them.
    pub(super) taken: Vec<Steps>,
    /// The fields for which the record has a member, even an empty one.
    pub(super) named: Vec<Target>,
    /// The fields that a problem has kept from being set.
    pub(super) failed: Vec<Target>,
    trace: Option<Box<Trace>>,
}

/// Gives the event, unless it adds to `problems`. It goes on after a problem, to find the others.
pub(super) fn map(
    mapping: &mut Mapping,
    position: &Position,
    mut members: Members,
    from_cells: bool,
    problems: &mut Vec<Error>,
) -> (Option<Event>, Option<Box<Trace>>) {
    mapping.entering.iter().for_each(|path| paths::open_embedded(&mut members, path));
    for mapped in mapping.options.map.iter().filter(|_| !mapping.options.no_detect) {
        problems.extend(paths::check_embedded(&members, &mapped.path).err());
    }
    if let Some(preset) = mapping.options.preset {
        members = preset.unwrap(members);
    }
    let (routes, trace) = (mapping.routes.clone(), mapping.traces.then(Box::default));
    let (time, values, details, taken, named, failed) = Default::default();
    let mut mapper = Mapper {
        mapping,
        position,
        members,
        from_cells,
        time,
        values,
        details,
        taken,
        named,
        failed,
        trace,
    };
    let routes = if mapper.take_native() { &[] } else { &*routes };
    for (target, paths) in routes {
        if let Err(problem) = mapper.route(*target, paths) {
            mapper.failed.push(*target);
            problems.push(problem);
        }
    }
    let is_native =
        mapper.named.contains(&ACTION) && !mapper.mapping.is_mapped(ACTION) && !from_cells;
    let writer = match (is_native, mapper.mapping.is_pipe) {
        (false, _) => Writer::Foreign,
        (true, false) => Writer::Native,
        (true, true) => Writer::Program,
    };
    let time = mapper.ensure_time(writer);
    let has_time = mapper.is_event();
    let action = mapper.ensure_action();
    // What has neither an action nor a time may be a whole page, whose other members say nothing.
    let lacks_both = !mapper.has(ACTION) && !has_time;
    if lacks_both
        && !from_cells
        && let Some(list) = detect::action::list(&mapper.members)
    {
        let has_preset = mapper.mapping.options.preset.is_some();
        problems.push(detect::action::missing(&mapper.members, false, has_preset));
        return (
            None,
            mapper.trace.map(|_| Trace { page_list: Some(list), ..Trace::default() }.into()),
        );
    }
    problems.extend(action.err().into_iter().chain(time.err()));
    problems.extend(mapper.ensure_actor(writer).err());
    let event = mapper.finish().map_err(|problem| problems.push(problem)).ok();
    (event, mapper.trace)
}

impl Mapper<'_> {
    fn has(&self, target: Target) -> bool {
        match target {
            Target::Time => self.time.is_some(),
            Target::Field(field) => self.values.iter().any(|(other, _)| *other == field),
        }
    }

    pub(super) fn lacks(&self, target: Target) -> bool {
        !self.has(target) && !self.failed.contains(&target)
    }

    /// Whether it has a time, even one that cannot be read. A page of events has none.
    pub(super) fn is_event(&self) -> bool {
        !self.lacks(Target::Time)
    }

    /// Feeds a field from the first of its paths that has a value.
    fn route(&mut self, target: Target, candidates: &[String]) -> Result<()> {
        if target == ACTOR && self.mapping.may_detect(ACTOR) && self.prefers_exact_actor()? {
            return Ok(());
        }
        for path in candidates {
            let Some((steps, value)) = paths::find(&self.members, path)? else { continue };
            if self.mapping.is_mapped(target) {
                self.mapping.found.insert(target);
            }
            // The field is then looked for inside the object.
            let is_entered =
                [ACTION, Target::Time].contains(&target) && self.mapping.may_detect(target);
            if value.is_object() && is_entered && self.is_detectable(target) {
                continue;
            }
            self.named.push(target);
            if !(target == ACTOR && value.is_object()) && self.feed(target, steps, value, false)? {
                break;
            }
        }
        Ok(())
    }

    fn is_detectable(&self, target: Target) -> bool {
        let found = match target {
            Target::Time => detect::time::find(&self.members, &self.mapping.times, self.from_cells),
            _ => detect::action::find(&self.members, true),
        };
        found.is_ok_and(|path| path.is_some())
    }

    /// A member that is called exactly `actor` wins over one that is only like `actor.id`.
    fn prefers_exact_actor(&mut self) -> Result<bool> {
        let is_text = |value: &Json| value.as_str().starts_with('"') && value.as_str().len() > 2;
        let Some((name, value)) =
            paths::member(&self.members, "actor")?.filter(|(_, it)| is_text(it))
        else {
            return Ok(false);
        };
        let like = paths::member(&self.members, ACTOR.name())?;
        let is_rival = |(other, id): &&(String, Json)| {
            !other.contains('.') && !id.is_null() && id.to_text() != value.to_text()
        };
        let Some((other, _)) = like.filter(is_rival) else { return Ok(false) };
        self.mapping.notes.add(Kind::Detected(ACTOR), other, || {
            let (flag, name, other) = (paths::flag(ACTOR, other), quoted(name), quoted(other));
            format!(
                "The actor is taken from {name}, and {other} stays in details. {flag} takes that."
            )
        });
        self.feed(ACTOR, vec![name.clone()], value.clone(), false)
    }

    /// Tells whether the value has settled the field.
    pub(super) fn feed(
        &mut self,
        target: Target,
        steps: Steps,
        value: Json,
        is_detected: bool,
    ) -> Result<bool> {
        if let Target::Field(field) = target
            && labels::is_label(field)
            && !value.is_null()
            && !value.to_text().trim().is_empty()
        {
            return self.feed_label(field, steps, value);
        }
        let Some(value) = target.accept(value, self.from_cells)? else {
            self.taken.push(steps);
            return Ok(false);
        };
        self.note_source(target, &steps, is_detected);
        self.taken.push(steps);
        match target {
            Target::Time => self.time = Some(self.read_time(&value, is_detected)?),
            DETAILS => self.details = Some(value),
            Target::Field(field) => self.values.push((field, value)),
        }
        Ok(true)
    }

    fn note_source(&mut self, target: Target, steps: &Steps, is_detected: bool) {
        if let Some(trace) = &mut self.trace {
            trace.sources.push((target, steps.join("."), is_detected));
        }
    }

    /// A time of day is completed by the record's date, and a date that was detected by its time of day.
    fn read_time(&mut self, value: &Json, is_detected: bool) -> Result<Timestamp> {
        let (text, mut reader) = (value.to_text(), Cow::Borrowed(&self.mapping.times));
        let is_clock = times::is_time_of_day(&text);
        let other = match is_clock || is_detected && times::is_date_alone(&text) {
            true => detect::time::other_half(&self.members, is_clock)?,
            false => None,
        };
        let mut names = self.taken.last().into_iter().flatten().chain(other.map(|(name, _)| name));
        if is_detected && names.any(|name| paths::letters(name).ends_with("utc")) {
            reader.to_mut().zone = Some(TimeZone::UTC);
        }
        let Some((name, other)) = other else { return reader.json(value) };
        let (steps, other) = (vec![name.clone()], other.to_text());
        let (date, clock) = if is_clock { (&other, &text) } else { (&text, &other) };
        let time = reader.text(&format!("{} {}", date.trim(), clock.trim()));
        self.note_source(Target::Time, &steps, true);
        self.taken.push(steps);
        time
    }

    /// A word that is not the label itself stays in `details`, so that it is never lost.
    fn feed_label(&mut self, field: Field, mut steps: Steps, mut value: Json) -> Result<bool> {
        let target = Target::Field(field);
        if let Some(inner) = value.members()
            && let Some((name, word)) =
                LABEL_MEMBERS.iter().find_map(|name| paths::member(&inner, name).ok()?)
        {
            steps.push(name.clone());
            value = word.clone();
        }
        let word = value.to_text();
        let label = match labels::meaning(field, &word, &self.mapping.options.map_value) {
            _ if value.is_null() => return Ok(false),
            Meaning::Exact(label) => {
                self.taken.push(steps.clone());
                label
            }
            Meaning::Translated(None) => return Ok(true),
            Meaning::Translated(Some(label)) => {
                if let Some(trace) = &mut self.trace {
                    trace.translations.push((field, word.as_ref().into(), label.into()));
                }
                label
            }
            Meaning::Unknown(refusal) if self.mapping.options.no_detect => {
                return Err(refusal.into());
            }
            Meaning::Unknown(_) if paths::is_container(&value) => {
                self.mapping.notes.add(Kind::UnknownLabel(target), "", || {
                    format!(
                        "The {field} is an object or list, so it stays in details. --map \
                         {field}=PATH takes a part of it."
                    )
                });
                return Ok(false);
            }
            Meaning::Unknown(_) => {
                let short = &word[..word.floor_char_boundary(80)];
                self.mapping.notes.add(Kind::UnknownLabel(target), short, || {
                    let flag = shell_word(&format!("{field}:{short}={}", labels::example(field)));
                    format!(
                        "The {field} {} has no clear meaning, so it stays in details. To give it \
                         one, pass a flag such as --map-value {flag}.",
                        quoted(&word)
                    )
                });
                return Ok(false);
            }
        };
        self.values.push((field, Json::string(label)));
        self.note_source(target, &steps, false);
        Ok(true)
    }

    fn finish(&mut self) -> Result<Event> {
        let mut event = self.time.into_iter().fold(Event::new(""), Event::time);
        for (field, value) in &self.values {
            event = event.with_json(*field, value);
        }
        if let Some(preset) = self.mapping.options.preset {
            let is_mapped = |field| self.mapping.is_mapped(Target::Field(field));
            event = preset.derive(event, &self.members, is_mapped)?;
        }
        for default in &self.mapping.options.default {
            if event.get(default.field).is_none_or(str::is_empty) {
                event = event.with(default.field, &default.value);
                let source = (Target::Field(default.field), "(--default)".into(), false);
                self.trace.iter_mut().for_each(|trace| trace.sources.push(source.clone()));
            }
        }
        // The action's problem has been told, and must not hide the others.
        if self.failed.contains(&ACTION) {
            event = event.with(Field::Action, "unknown");
        }
        let mut others = std::mem::take(&mut self.members);
        self.taken.iter().try_for_each(|steps| paths::remove(&mut others, steps))?;
        if let Some(trace) = &mut self.trace {
            trace.others = others.iter().map(|(name, _)| name.clone()).collect();
            if self.mapping.suggestions_left > 0 {
                self.mapping.suggestions_left -= 1;
                let is_free = |field| {
                    event.get(field).is_none() && !self.mapping.is_mapped(Target::Field(field))
                };
                let found = detect::suggestions::find(&others, is_free).into_iter();
                trace.suggestions =
                    found.map(|(target, path)| (target, paths::flag(target, &path))).collect();
            }
        }
        if let Some(details) = merged(self.details.take(), others)? {
            event = event.with_json(Field::Details, &details);
        }
        match (&self.mapping.tenant, event.get(Field::Tenant)) {
            (Some(given), Some(own)) if given != own => {
                bail!("tenant {} is not the --tenant {}", quoted(own), quoted(given))
            }
            (Some(given), _) => event = event.tenant(given),
            (None, _) => {}
        }
        event.validate(self.mapping.max_event_bytes)?;
        Ok(event)
    }
}

/// The event's own details with its other members. Where names clash, both values are kept.
fn merged(details: Option<Json>, others: Members) -> Result<Option<Json>> {
    if others.is_empty() && details.as_ref().is_none_or(Json::is_object) {
        return Ok(details);
    }
    let mut members = details
        .map(|own| own.members().unwrap_or_else(|| vec![("details".into(), own)]))
        .unwrap_or_default();
    let own: HashSet<_> = members.iter().map(|(name, _)| name.clone()).collect();
    let other_names: HashSet<_> = others.iter().map(|(name, _)| name).collect();
    for (name, value) in &others {
        let is_free = |name: &String| !own.contains(name) && !other_names.contains(name);
        let renamed = own
            .contains(name)
            .then(|| (2u64..).map(|number| format!("{name}_{number}")).find(is_free))
            .flatten();
        members.push((renamed.unwrap_or_else(|| name.clone()), value.clone()));
    }
    Ok(Some(Json::object(members).context("details")?))
}
