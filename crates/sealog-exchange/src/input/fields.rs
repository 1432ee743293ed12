//! The fields that a record can feed, and the values that each accepts.

use anyhow::{Result, anyhow, bail};
use sealog::{Field, Json};

use super::paths;
use crate::text::quoted;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Target {
    Time,
    Field(Field),
}

pub const ACTION: Target = Target::Field(Field::Action);
pub const ACTOR: Target = Target::Field(Field::ActorId);
pub const DETAILS: Target = Target::Field(Field::Details);

impl Target {
    pub fn all() -> impl Iterator<Item = Self> {
        [Self::Time].into_iter().chain(Field::ALL.iter().copied().map(Self::Field))
    }

    pub fn named(name: &str) -> Result<Self> {
        let named = Self::all().find(|target| paths::alike(target.name(), name));
        named.or(paths::alike(name, "actor").then_some(ACTOR)).ok_or_else(|| {
            let names: Vec<_> = Self::all().map(Self::name).collect();
            anyhow!("{} is not a field; the fields are actor, {}", quoted(name), names.join(", "))
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Field(field) => field.name(),
        }
    }

    /// The name that people use with `--map`.
    pub fn short_name(self) -> &'static str {
        if self == ACTOR { "actor" } else { self.name() }
    }

    /// What the field takes from a value; `None` if that stands for "not given". `from_cells` says
    /// that every value is text, whatever it stands for.
    pub fn accept(self, value: Json, from_cells: bool) -> Result<Option<Json>> {
        use Field::{Category, Classification, Id, Outcome, Severity, Tenant};
        let text = value.to_text();
        Ok(match self {
            _ if value.is_null() => None,
            Self::Field(field)
                if field.is_json() && from_cells && text.trim_start().starts_with(['{', '[']) =>
            {
                Some(text.parse().unwrap_or(value))
            }
            Self::Field(field) if field.is_json() => Some(value),
            _ if paths::is_container(&value) => {
                let name = self.name();
                bail!(
                    "{name} must be text, not an object or list; --map {name}=PATH takes a part \
                     of it, and --map {name}= leaves it in details"
                )
            }
            // 1.10 and 1.1 are one number, and would be taken for one event.
            Self::Field(Id)
                if value.as_str().parse::<f64>().is_ok() && text.contains(['.', 'e']) =>
            {
                bail!("id {text} is a number with a fraction; put it in quotes")
            }
            Self::Time
            | Self::Field(Id | Tenant | Severity | Category | Outcome | Classification)
                if text.trim().is_empty() =>
            {
                None
            }
            _ => Some(value),
        })
    }
}
