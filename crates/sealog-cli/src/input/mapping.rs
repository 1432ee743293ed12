//! Makes an event of a record's members. What is no field of the format goes into `details`.

use std::{collections::HashSet, str::FromStr, sync::OnceLock};

use anyhow::{Context, Result, anyhow, bail};
use sealog::{Event, Field, Json};

use super::{Members, Preset, paths};
use crate::{terminal::quoted, times::TimeReader};

#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Time,
    Field(Field),
}

impl Target {
    fn all() -> impl Iterator<Item = Self> {
        Field::ALL.iter().copied().map(Self::Field).chain([Self::Time])
    }

    fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Field(field) => field.name(),
        }
    }
}

const ACTION: Target = Target::Field(Field::Action);
const ACTOR: Target = Target::Field(Field::ActorId);
const DETAILS: Target = Target::Field(Field::Details);

/// A `--map FIELD=PATH`.
#[derive(Clone)]
pub struct Mapped {
    target: Target,
    path: String,
    was_found: bool,
}

impl FromStr for Mapped {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, path) =
            text.split_once('=').context("expected FIELD=PATH, such as actor=user.name")?;
        let named = Target::all().find(|target| paths::alike(target.name(), name));
        let target = named.or(paths::alike(name, "actor").then_some(ACTOR)).ok_or_else(|| {
            let names: Vec<_> = Target::all().map(Target::name).collect();
            anyhow!("{} is not a field; the fields are actor, {}", quoted(name), names.join(", "))
        })?;
        Ok(Self { target, path: path.into(), was_found: path.is_empty() })
    }
}

#[derive(Clone)]
pub struct Mapping {
    pub mapped: Vec<Mapped>,
    pub preset: Option<Preset>,
    pub times: TimeReader,
    pub tenant: Option<String>,
    pub max_event_bytes: usize,
    /// What the user should know of the files that were read.
    pub notes: Vec<String>,
    /// Every field with its paths, which are the same for each event.
    pub routes: OnceLock<Vec<(Target, Vec<String>)>>,
}

impl Mapping {
    /// Where a field is looked for, in order.
    fn paths(&self, target: Target) -> Vec<&str> {
        let mapped: Vec<_> =
            self.mapped.iter().filter(|m| m.target == target).map(|m| m.path.as_str()).collect();
        match self.preset {
            _ if !mapped.is_empty() => mapped.into_iter().filter(|path| !path.is_empty()).collect(),
            Some(preset) => preset.paths(target).into(),
            None if target == ACTOR => vec![target.name(), "actor"],
            None => vec![target.name()],
        }
    }

    pub fn has_action(&self, columns: &[impl AsRef<str>]) -> bool {
        self.paths(ACTION).iter().any(|path| has_column(columns, path))
    }

    pub fn needed_column(&self) -> String {
        match self.paths(ACTION).first() {
            Some(&path) if path != "action" => format!("the column {}", quoted(path)),
            _ => "an action column (--map action=COLUMN names another)".into(),
        }
    }

    pub fn check_columns(&self, columns: &[String]) -> Result<()> {
        let is_met = |wanted: &Mapped| {
            wanted.path.is_empty()
                || self.paths(wanted.target).iter().any(|path| has_column(columns, path))
        };
        match self.mapped.iter().find(|mapped| !is_met(mapped)) {
            Some(Mapped { target, path, .. }) => {
                bail!(
                    "--map {}={path} names no column; the columns are {}",
                    target.name(),
                    columns.join(", ")
                )
            }
            None => Ok(()),
        }
    }

    /// Fails if a `--map` has matched nothing in any JSON event, which is most likely a typing error.
    pub fn check_all_found(&self) -> Result<()> {
        let is_met = |wanted: &Mapped| {
            self.mapped.iter().any(|other| other.target == wanted.target && other.was_found)
        };
        match self.mapped.iter().find(|mapped| !is_met(mapped)) {
            Some(Mapped { target, path, .. }) => {
                bail!("--map {}={path} matches nothing in any event", target.name())
            }
            None => Ok(()),
        }
    }

    /// The events in an object that is no event itself, but holds a list of them.
    pub fn wrapped_events(&self, members: &Members) -> Option<Vec<Json>> {
        // Anything else beside the list could be data, and must not be dropped.
        let is_envelope = |key: &str| {
            ["kind", "apiVersion", "metadata", "nextToken", "nextPageToken"]
                .iter()
                .any(|name| paths::alike(name, key))
        };
        let mut contents = members.iter().filter(|(key, _)| !is_envelope(key));
        match (contents.next(), contents.next()) {
            (Some((key, list)), None) if key.eq_ignore_ascii_case("records") || key == "items" => {
                list.elements()
            }
            _ => None,
        }
    }

    /// `from_cells` says that every value is text, whatever it stands for.
    pub fn event(&mut self, mut members: Members, from_cells: bool) -> Result<Event> {
        let (mut event, mut taken, mut details) = (Event::new(""), Vec::new(), None);
        let mut found_paths = Vec::new();
        let routes = self.routes.get_or_init(|| {
            Target::all().map(|target| (target, self.paths_with_actor_objects(target))).collect()
        });
        for &(target, ref candidates) in routes {
            for path in candidates {
                let Some((steps, value)) = paths::find(&members, path)? else { continue };
                found_paths.push(target);
                if target == ACTOR && value.is_object() {
                    continue;
                }
                taken.push(steps);
                match (target, self.value(target, value, from_cells)?) {
                    (_, None) => continue,
                    (DETAILS, value) => details = value,
                    (Target::Field(field), Some(value)) => event = event.with_json(field, &value),
                    (Target::Time, Some(value)) if value.as_str().starts_with('"') => {
                        event = event.time(self.times.text(&value.to_text())?)
                    }
                    (Target::Time, Some(value)) => {
                        event = event.time(self.times.number(value.as_str())?)
                    }
                }
                break;
            }
        }
        self.mapped.iter_mut().for_each(|mapped| {
            mapped.was_found |= from_cells || found_paths.contains(&mapped.target)
        });
        if found_paths.contains(&ACTION)
            && event.get(Field::Action).is_none_or(|action| action.trim().is_empty())
        {
            bail!("action is empty");
        } else if !found_paths.contains(&ACTION) {
            let names: Vec<_> = members.iter().take(12).map(|(name, _)| quoted(name)).collect();
            bail!(
                "the event has no action; it has {} (--map action=FIELD or --preset says where it \
                 is)",
                names.join(", ")
            );
        }
        if let Some(preset) = self.preset {
            event = preset.derive(event, &members, |field| {
                self.mapped.iter().any(|m| m.target == Target::Field(field))
            })?;
        }
        taken.iter().try_for_each(|steps| paths::remove(&mut members, steps))?;
        if let Some(details) = merged(details, members)? {
            event = event.with_json(Field::Details, &details);
        }
        match (&self.tenant, event.get(Field::Tenant)) {
            (Some(given), Some(own)) if given != own => {
                bail!("tenant {} is not the --tenant {}", quoted(own), quoted(given))
            }
            (Some(given), _) => event = event.tenant(given),
            (None, _) => {}
        }
        event.validate(self.max_event_bytes)?;
        Ok(event)
    }

    /// The paths of a field, and for the actor's fields also those inside a mapped actor object.
    fn paths_with_actor_objects(&self, target: Target) -> Vec<String> {
        let mut paths: Vec<_> = self.paths(target).into_iter().map(Into::into).collect();
        if let Some(member) = target.name().strip_prefix("actor.") {
            let objects = self
                .mapped
                .iter()
                .filter(|mapped| mapped.target == ACTOR && !mapped.path.is_empty());
            let is_own =
                target == ACTOR || self.mapped.iter().all(|mapped| mapped.target != target);
            paths.extend(
                objects.filter(|_| is_own).map(|mapped| format!("{}.{member}", mapped.path)),
            );
        }
        paths
    }

    /// What a field takes from a value; `None` if that stands for "not given".
    fn value(&self, target: Target, value: Json, from_cells: bool) -> Result<Option<Json>> {
        use Field::{Category, Classification, Id, Outcome, Severity, Tenant};
        let text = value.to_text();
        Ok(match target {
            _ if value.is_null() => None,
            Target::Field(field)
                if field.is_json() && from_cells && text.trim_start().starts_with(['{', '[']) =>
            {
                Some(text.parse().unwrap_or(value))
            }
            Target::Field(field) if field.is_json() => Some(value),
            _ if value.as_str().starts_with(['{', '[']) => {
                let name = target.name();
                bail!(
                    "{name} must be text, not an object or list; --map {name}=PATH takes a part \
                     of it, and --map {name}= leaves it in details"
                )
            }
            // 1.10 and 1.1 are one number, and would be taken for one event.
            Target::Field(Id)
                if value.as_str().parse::<f64>().is_ok() && text.contains(['.', 'e']) =>
            {
                bail!("id {text} is a number with a fraction; put it in quotes")
            }
            Target::Time
            | Target::Field(Id | Tenant | Severity | Category | Outcome | Classification)
                if text.trim().is_empty() =>
            {
                None
            }
            _ => Some(value),
        })
    }
}

fn has_column(columns: &[impl AsRef<str>], path: &str) -> bool {
    columns.iter().any(|column| paths::alike(column.as_ref(), path))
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
