//! Finds and removes values by name or dotted path.

use anyhow::{Result, bail};
use sealog::Json;

use super::Members;
use crate::text::quoted;

/// The member names, and positions in lists, that lead to a value.
pub type Steps = Vec<String>;

/// Whether two names are the same but for letter case, spaces and punctuation between words.
pub fn alike(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars().filter(|c| !c.is_whitespace() && !matches!(c, '_' | '-' | '.'))
    }
    // Each field that an event lacks is compared with all of its members, so this is hot.
    let is_letter = |byte: &u8| !matches!(byte, b'_' | b'-' | b'.' | b' ' | b'\t'..=b'\r');
    let (mut left, mut right) = (a.bytes().filter(is_letter), b.bytes().filter(is_letter));
    loop {
        match (left.next(), right.next()) {
            (None, None) => return true,
            (Some(0x80..), _) | (_, Some(0x80..)) => break,
            (Some(one), Some(other)) if one.eq_ignore_ascii_case(&other) => {}
            _ => return false,
        }
    }
    letters(a).flat_map(char::to_lowercase).eq(letters(b).flat_map(char::to_lowercase))
}

/// The member with exactly this name, or else the one with a name like it.
pub fn member<'a>(members: &'a Members, name: &str) -> Result<Option<&'a (String, Json)>> {
    if let Some(exact) = members.iter().find(|(key, _)| key == name) {
        return Ok(Some(exact));
    }
    let mut similar = members.iter().filter(|(key, _)| alike(key, name));
    match (similar.next(), similar.next()) {
        (Some((first, _)), Some((second, _))) => {
            bail!(
                "{} and {} could both be {name}; choose one with --map",
                quoted(first),
                quoted(second)
            )
        }
        (only, _) => Ok(only),
    }
}

/// The value at a path. A member that has the whole path for its name wins.
pub fn find(members: &Members, path: &str) -> Result<Option<(Steps, Json)>> {
    if let Some((key, value)) = members.iter().find(|(key, _)| key == path) {
        return Ok(Some((vec![key.clone()], value.clone())));
    }
    for (dot, _) in path.rmatch_indices('.') {
        let Some((key, value)) = member(members, &path[..dot])? else { continue };
        let numbered =
            |elements: Vec<Json>| (0u64..).map(|index| index.to_string()).zip(elements).collect();
        let inner = value.members().or_else(|| value.elements().map(numbered)).unwrap_or_default();
        if let Some((mut steps, found)) = find(&inner, &path[dot + 1..])? {
            steps.insert(0, key.clone());
            return Ok(Some((steps, found)));
        }
    }
    Ok(member(members, path)?.map(|(key, value)| (vec![key.clone()], value.clone())))
}

/// Removes a value, and each object that this empties. A list stays whole, to keep its positions.
pub fn remove(members: &mut Members, steps: &[String]) -> Result<()> {
    let Some((first, rest)) = steps.split_first() else { return Ok(()) };
    let Some(index) = members.iter().position(|(key, _)| key == first) else { return Ok(()) };
    if !rest.is_empty() {
        let Some(mut inner) = members[index].1.members() else { return Ok(()) };
        remove(&mut inner, rest)?;
        if !inner.is_empty() {
            members[index].1 = Json::object(inner)?;
            return Ok(());
        }
    }
    members.remove(index);
    Ok(())
}

pub fn is_container(value: &Json) -> bool {
    value.as_str().starts_with(['{', '['])
}

/// Whether a path names this column, or leads into it.
pub fn starts_in(path: &str, column: &str) -> bool {
    alike(column, path) || leads_into(path, column)
}

fn leads_into(path: &str, name: &str) -> bool {
    path.match_indices('.').any(|(dot, _)| alike(name, &path[..dot]))
}

/// The object or list that a string holds as JSON text.
pub fn embedded(value: &Json) -> Option<Json> {
    let inner = value.as_str().strip_prefix('"')?;
    // Canonical JSON writes a line break or tab as an escape.
    inner.trim_start().starts_with(['{', '[', '\\']).then_some(())?;
    value.to_text().parse().ok().filter(is_container)
}

/// Parses the JSON text of each member that the path leads into.
pub fn open_embedded(members: &mut Members, path: &str) {
    for (name, value) in members {
        if value.as_str().starts_with('"')
            && leads_into(path, name)
            && let Some(parsed) = embedded(value)
        {
            *value = parsed;
        }
    }
}

/// Fails if a path leads into text that starts like JSON, and is none.
pub fn check_embedded(members: &Members, path: &str) -> Result<()> {
    let is_text =
        |value: &Json| value.as_str().starts_with("\"{") || value.as_str().starts_with("\"[");
    for (name, value) in
        members.iter().filter(|(name, value)| is_text(value) && leads_into(path, name))
    {
        if let Err(fault) = value.to_text().parse::<Json>() {
            bail!("--map looks into {}, whose JSON cannot be read: {fault}", quoted(name));
        }
    }
    Ok(())
}

/// The values down to `depth` levels that are no object or list, each with its path. Of a list,
/// only the first element is looked at.
pub fn leaves(members: &[(String, Json)], depth: usize) -> Members {
    let mut found = Vec::new();
    for (name, value) in members {
        let value = embedded(value).unwrap_or_else(|| value.clone());
        if !is_container(&value) {
            found.push((name.clone(), value));
        } else if depth > 1 {
            let first = || Some(vec![("0".into(), value.elements()?.into_iter().next()?)]);
            let inner = leaves(&value.members().or_else(first).unwrap_or_default(), depth - 1);
            found.extend(inner.into_iter().map(|(path, leaf)| (format!("{name}.{path}"), leaf)));
        }
    }
    found
}

/// A name in lower case, with only its letters and digits.
pub fn letters(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A `--map` flag that can be pasted into a shell.
pub fn flag(target: super::Target, path: &str) -> String {
    let name = target.short_name();
    format!("--map {}", crate::text::shell_word(&format!("{name}={path}")))
}
