//! The TOML file of `--mapping`. Its keys are the flags for reading, and mean the same.

use std::{fmt::Write, fs, path::Path};

use anyhow::{Context, Result, anyhow, bail};
use clap::{Args, Command, FromArgMatches};
use sealog::{Field, Json};
use toml::{Table, Value};

use crate::{
    input::{Options, Target, decode::Source},
    output::refuse_to_spoil,
    terminal::quoted,
};

const MAX_BYTES: usize = 1 << 20;

pub fn load(path: &Path) -> Result<Options> {
    let text = Source::new(path)?.small_text(MAX_BYTES)?;
    parse(&text.replace("\r\n", "\n").replace('\r', "\n"))
        .with_context(|| path.display().to_string())
}

fn parse(text: &str) -> Result<Options> {
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        anyhow!("line {}: {}", before.matches('\n').count() + 1, error.message())
    })?;
    let command =
        Options::augment_args(Command::new("").no_binary_name(true).disable_help_flag(true));
    let known: Vec<_> = command.get_arguments().filter_map(|flag| flag.get_long()).collect();
    let mut flags = Vec::new();
    for (key, value) in &table {
        let flag = key.replace('_', "-");
        match (&*flag, value) {
            _ if !known.contains(&&*flag) => {
                bail!("{} is not a key; the keys are {}", quoted(key), known.join(", "))
            }
            ("map" | "default", Value::Table(_)) => {
                flags.extend(
                    leaves(value)?.iter().map(|(field, text)| format!("--{flag}={field}={text}")),
                );
            }
            ("map-value", Value::Table(fields)) => {
                for (field, words) in fields {
                    let pairs = leaves(words)?.into_iter();
                    flags.extend(
                        pairs.map(|(word, label)| format!("--map-value={field}:{word}={label}")),
                    );
                }
            }
            (_, Value::Boolean(is_set)) => flags.extend(is_set.then(|| format!("--{flag}"))),
            (_, Value::Table(_)) => bail!("{key} takes a value, not a table"),
            _ => flags.extend(leaves(value)?.iter().map(|(_, text)| format!("--{flag}={text}"))),
        }
    }
    let matches = command.try_get_matches_from(flags).map_err(|error| {
        let message = error.to_string();
        let lines = message.lines().take_while(|line| !line.is_empty()).map(str::trim);
        anyhow!("{}", lines.collect::<Vec<_>>().join(" ").trim_start_matches("error: "))
    })?;
    Ok(Options::from_arg_matches(&matches)?)
}

/// Each value below this one with its dotted key, since TOML makes a table of `actor.ip = …`.
fn leaves(value: &Value) -> Result<Vec<(String, String)>> {
    let mut found = Vec::new();
    match value {
        Value::String(text) => found.push((String::new(), text.clone())),
        Value::Integer(number) => found.push((String::new(), number.to_string())),
        Value::Array(values) => {
            for value in values {
                found.extend(leaves(value)?);
            }
        }
        Value::Table(table) => {
            for (key, value) in table {
                let whole = |inner: String| {
                    if inner.is_empty() { key.clone() } else { format!("{key}.{inner}") }
                };
                found.extend(leaves(value)?.into_iter().map(|(inner, text)| (whole(inner), text)));
            }
        }
        other => bail!("expected text in quotes, not a {}", other.type_str()),
    }
    Ok(found)
}

/// Writes over an earlier mapping, but over no other file.
pub fn save(path: &Path, options: &Options) -> Result<()> {
    refuse_to_spoil(path)?;
    if path.is_file() && load(path).is_err() {
        bail!("{} is not a mapping, and is not written over; name another file", path.display());
    }
    fs::write(path, text(options)?).with_context(|| format!("cannot write {}", path.display()))
}

fn text(options: &Options) -> Result<String> {
    // TOML reads JSON's strings, but for one more control character.
    let string = |text: &str| Json::string(text).as_str().replace('\x7f', "\\u007f");
    let list = |texts: Vec<&str>| match &texts[..] {
        [one] => string(one),
        _ => format!("[{}]", texts.into_iter().map(string).collect::<Vec<_>>().join(", ")),
    };
    let Options { map, map_value, null, columns, .. } = options;
    let mut out = String::from("# How to read these files: sealog append --mapping FILE\n");
    let (preset, delimiter) = (
        options.preset.map(|it| it.name()),
        options.delimiter.map(|it| char::from(it).to_string()),
    );
    for (key, values) in [
        ("preset", Vec::from_iter(preset)),
        ("list", Vec::from_iter(options.list.as_deref())),
        ("timezone", Vec::from_iter(options.timezone.as_deref())),
        ("time-format", Vec::from_iter(options.time_format.as_deref())),
        ("encoding", Vec::from_iter(options.encoding.map(|it| it.name()))),
        ("delimiter", Vec::from_iter(delimiter.as_deref())),
        ("null", null.iter().map(String::as_str).collect()),
        ("columns", columns.iter().map(String::as_str).collect()),
    ] {
        if !values.is_empty() {
            writeln!(out, "{key} = {}", list(values))?;
        }
    }
    let switches = [
        ("escapes", options.escapes),
        ("no-escapes", options.no_escapes),
        ("no-quotes", options.no_quotes),
        ("no-header", options.no_header),
        ("no-detect", options.no_detect),
    ];
    for (key, _) in switches.iter().filter(|(_, is_set)| *is_set) {
        writeln!(out, "{key} = true")?;
    }
    let paths = map.iter().map(|one| (one.target, &*one.path));
    let defaults = options.default.iter().map(|one| (Target::Field(one.field), &*one.value));
    for (table, pairs) in [("map", paths.collect::<Vec<_>>()), ("default", defaults.collect())] {
        if !pairs.is_empty() {
            writeln!(out, "\n[{table}]")?;
        }
        for target in Target::all().filter(|target| pairs.iter().any(|(own, _)| own == target)) {
            let values = pairs.iter().filter(|(own, _)| *own == target).map(|(_, value)| *value);
            let name = target.short_name();
            let key = if name.contains('.') { string(name) } else { name.into() };
            writeln!(out, "{key} = {}", list(values.collect()))?;
        }
    }
    for field in Field::ALL.iter().filter(|field| map_value.iter().any(|one| one.field == **field))
    {
        writeln!(out, "\n[map-value.{field}]")?;
        let mut seen = Vec::new();
        for one in map_value.iter().filter(|one| one.field == *field) {
            // The first meaning of a word is the one that counts.
            if !seen.contains(&one.word.to_lowercase()) {
                seen.push(one.word.to_lowercase());
                writeln!(
                    out,
                    "{} = {}",
                    string(&one.word),
                    string(one.label.as_deref().unwrap_or_default())
                )?;
            }
        }
    }
    Ok(out)
}
