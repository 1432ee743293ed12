//! Finds the time, actor and action of a record that does not have them under their own names.
//!
//! A log cannot take anything back. So a member is taken only if its name leaves little doubt, the
//! user is always told, and a choice between several members is left to the user.

pub mod action;
pub mod actor;
pub mod suggestions;
pub mod time;

use sealog::Json;

use super::{Members, Target, paths};
use crate::text::quoted;

/// The first of these paths that leads to text or a number, spelled as the record spells it.
fn first_of<'a>(members: &Members, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    known.into_iter().find_map(|path| {
        let (steps, value) = paths::find(members, path).ok()??;
        is_given(&value).then(|| steps.join("."))
    })
}

fn is_given(value: &Json) -> bool {
    !["null", "true", "false"].contains(&value.as_str())
        && !paths::is_container(value)
        && !value.to_text().trim().is_empty()
}

/// The refusal to choose between members.
pub fn undecided(target: Target, candidates: &[impl AsRef<str>]) -> anyhow::Error {
    let names: Vec<_> = candidates.iter().take(8).map(|path| quoted(path.as_ref())).collect();
    let (name, first) = (target.short_name(), candidates.first().map_or("", AsRef::as_ref));
    let mut message = format!(
        "the {name} could be {}; choose with {}",
        names.join(" or "),
        paths::flag(target, first)
    );
    if target != super::fields::ACTION {
        message += &format!(", or pass --map {name}= to take none");
    }
    anyhow::Error::msg(message)
}
