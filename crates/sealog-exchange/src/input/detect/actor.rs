//! Finds who acted.

use anyhow::Result;
use sealog::Json;

use super::{Members, first_of, is_given, paths, undecided};
use crate::input::fields::ACTOR;

/// How surely a name means the actor. In a file that has a surer name anywhere, `user` is usually
/// the person who was acted on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    User,
    /// A name such as `admin` or `granted_by`, which leaves it open whether `user` acted.
    Rival,
    Role,
    /// The field's own name.
    Own,
}

const ROLES: &str = "actor performedby changedby modifiedby updatedby createdby initiatedby \
    triggeredby requestedby executedby doneby author operator principal caller initiator requester \
    whodunnit causer actinguser who";
const USERS: &str = "user userids login upn dbuser sessionuser serverprincipal";
/// Beside one of these, `user` may be either the actor or the person acted on.
const RIVALS: &str = "admin administrator moderator staff";
/// Names that are too vague to take, and are suggested.
const VAGUE: &str = "email usr useridentity identity account";
/// What may follow such a name, the most telling first.
const ENDINGS: [&str; 11] = [
    "",
    "id",
    "userid",
    "principalname",
    "email",
    "login",
    "username",
    "name",
    "uuid",
    "user",
    "displayname",
];
/// Where an object for a person or program has its id.
const IDS: &str = "id email login username alternateId userPrincipalName arn uuid user.id user.email \
    user.userPrincipalName user.login user.username user.name app.appId app.servicePrincipalId \
    app.id app.displayName profileId key";
/// Where well-known systems keep the actor: Google Cloud, Vault and MongoDB.
const NESTED: [&str; 3] =
    ["protoPayload.authenticationInfo.principalEmail", "auth.display_name", "users.0.user"];

/// The role in a name such as `changed_by_id`, and the position of its ending.
fn split(name: &str, roles: &'static str) -> Option<(&'static str, usize)> {
    let letters = paths::letters(name);
    roles.split(' ').find_map(|role| {
        let ending = letters.strip_prefix(role)?;
        Some((role, ENDINGS.iter().position(|known| *known == ending)?))
    })
}

fn is_rival(name: &str) -> bool {
    let lower = name.to_lowercase();
    let ends_in_by = name.ends_with("By") || lower.rsplit(['_', ' ', '-']).next() == Some("by");
    ends_in_by || split(name, RIVALS).is_some()
}

/// The path of a member that may be who acted.
pub fn possible(members: &Members) -> Option<String> {
    let is_vague = |name: &str| VAGUE.split(' ').any(|known| paths::letters(name) == known);
    let named = members.iter().filter(|(name, _)| certainty([name]).is_some() || is_vague(name));
    let surest = named
        .filter(|(_, value)| is_given(value) || value.is_object())
        .max_by_key(|(name, _)| certainty([name]))?;
    let first_leaf = || {
        Some(
            paths::leaves(std::slice::from_ref(surest), 3)
                .into_iter()
                .find(|(_, it)| is_given(it))?
                .0,
        )
    };
    id_in(&surest.0, &surest.1, "").or_else(first_leaf)
}

/// The surest of these names.
pub fn certainty<'a>(names: impl IntoIterator<Item = &'a String>) -> Option<Certainty> {
    let of = |name: &String| match (split(name, ROLES), split(name, USERS)) {
        (Some(("actor", 0 | 1)), _) => Some(Certainty::Own),
        (Some(_), _) => Some(Certainty::Role),
        _ if is_rival(name) => Some(Certainty::Rival),
        (None, user) => user.map(|_| Certainty::User),
    };
    names.into_iter().filter_map(of).max()
}

/// The path of the actor's id, among the names of this certainty.
pub fn find(members: &Members, certainty: Option<Certainty>) -> Result<Option<String>> {
    let named = |roles| {
        let candidate = |(name, value): &(String, Json)| {
            let (role, ending) = split(name, roles)?;
            // The actor's name has a field of its own.
            let is_own_name = role == "actor" && ENDINGS[ending] == "name";
            Some((ending, role, id_in(name, value, role).filter(|_| !is_own_name)?))
        };
        let mut found: Vec<_> = members.iter().filter_map(candidate).collect();
        found.sort();
        found
    };
    let found = match certainty {
        None => return Ok(first_of(members, NESTED)),
        Some(Certainty::User) => named(USERS),
        Some(Certainty::Rival) => {
            let Some((.., user)) = named(USERS).into_iter().next() else { return Ok(None) };
            let rival = members
                .iter()
                .find(|(name, value)| is_rival(name) && (is_given(value) || value.is_object()));
            return rival.map_or(Ok(None), |(rival, _)| Err(undecided(ACTOR, &[rival, &user])));
        }
        Some(Certainty::Role) => named(ROLES),
        Some(Certainty::Own) => named("actor"),
    };
    let Some((_, role, path)) = found.first() else { return Ok(None) };
    let value = |path: &str| paths::find(members, path).ok().flatten().map(|(_, value)| value);
    match found.iter().find(|(_, other, its)| other != role && value(its) != value(path)) {
        Some((_, _, other)) => Err(undecided(ACTOR, &[path, other])),
        None => Ok(Some(path.clone())),
    }
}

fn id_in(name: &str, value: &Json, role: &str) -> Option<String> {
    let Some(inner) = paths::embedded(value).as_ref().unwrap_or(value).members() else {
        // To a logger, `caller` is a line of code, and to a filter, `operator` is a sign.
        let text = value.to_text();
        let is_code = role == "caller"
            && text.rsplit_once(':').is_some_and(|(_, line)| line.parse::<u32>().is_ok());
        return (is_given(value) && text.contains(char::is_alphanumeric) && !is_code)
            .then(|| name.into());
    };
    let names = ["name", "displayName"].into_iter().filter(|_| role != "actor");
    Some(format!("{name}.{}", first_of(&inner, IDS.split(' ').chain(names))?))
}
