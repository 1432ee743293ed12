//! The short way for a record that has only Sealog's own fields, each spelled and typed as an entry
//! has it. Such a record leaves nothing to look for, and looking is most of the cost of an import.

use sealog::{Field, Json};

use super::event::Mapper;
use crate::{
    input::{
        Options, Target,
        fields::{ACTION, ACTOR},
        labels, paths,
    },
    times,
};

impl Options {
    /// Whether a field can come from anything but the member that has its name.
    fn reroutes(&self) -> bool {
        !self.map.is_empty() || !self.map_value.is_empty() || self.preset.is_some()
    }
}

/// The field that takes this member just as it is.
fn plain_target(name: &str, value: &Json) -> Option<Target> {
    let target = Target::all().find(|target| target.name() == name);
    let target = target.or((name == "actor").then_some(ACTOR))?;
    let text = || value.as_str().starts_with('"').then(|| value.to_text());
    let is_plain = match target {
        Target::Field(Field::Details) => value.is_object(),
        Target::Field(field) if field.is_json() => !value.is_null(),
        Target::Field(field) if labels::is_label(field) => {
            text().is_some_and(|word| labels::exact(field, &word).is_ok_and(|label| label == word))
        }
        _ if name == "actor" && paths::embedded(value).is_some() => false,
        _ => text().is_some_and(|text| !text.trim().is_empty()),
    };
    is_plain.then_some(target)
}

impl Mapper<'_> {
    /// Feeds every field, if the record is of that kind. Otherwise it changes nothing and says no.
    pub(super) fn take_native(&mut self) -> bool {
        if self.from_cells || self.mapping.traces || self.mapping.options.reroutes() {
            return false;
        }
        let (mut targets, mut time) = (Vec::with_capacity(self.members.len()), None);
        for (name, value) in &self.members {
            let target = plain_target(name, value).filter(|target| !targets.contains(target));
            let Some(target) = target else { return false };
            if target == Target::Time {
                time = self.mapping.times.json(value).ok();
                if time.is_none() || times::is_time_of_day(&value.to_text()) {
                    return false;
                }
            }
            targets.push(target);
        }
        if !targets.contains(&ACTION) {
            return false;
        } else if self.mapping.may_detect(ACTOR) {
            self.mapping.note_actor_names(self.members.iter().map(|(name, _)| name));
        }
        self.values.reserve(targets.len());
        for (target, (_, value)) in targets.iter().zip(self.members.drain(..)) {
            match *target {
                Target::Time => {}
                Target::Field(Field::Details) => self.details = Some(value),
                Target::Field(field) => self.values.push((field, value)),
            }
        }
        // Of several faults, an event reports the first.
        self.values.sort_unstable_by_key(|(field, _)| *field as u32);
        (self.time, self.named) = (time, targets);
        true
    }
}

#[cfg(test)]
mod tests {
    use crate::input::{Mapping, Options, Record, Target, read_json};

    /// What becomes of each line. A mapping that keeps traces never takes the short way.
    fn read(lines: &str, is_pipe: bool, traces: bool) -> Vec<String> {
        let mut mapping = Mapping::new(Options::default(), None, 1000).unwrap();
        (mapping.is_pipe, mapping.traces) = (is_pipe, traces);
        let mut results = Vec::new();
        let mut take = |Record { event, notes, .. }| {
            let fields = |event: sealog::Event| {
                let values = sealog::Field::ALL.iter().map(|field| event.get(*field));
                format!("{:?} {:?}", event.get_time(), Vec::from_iter(values))
            };
            results.push(format!("{:?} {notes:?}", event.map(fields)));
            Ok(())
        };
        read_json("file", lines.as_bytes(), &mut mapping, &mut take).unwrap();
        results
    }

    #[test]
    fn the_short_way_reads_what_the_long_way_reads() {
        let long = format!("\"{}\"", "x".repeat(300));
        let values = [
            r#""a""#,
            r#""""#,
            r#"" ""#,
            r#""low""#,
            r#""Success""#,
            r#""system""#,
            r#""public""#,
            r#""2026-01-01T10:00:00Z""#,
            r#""1970-01-02T00:00:00Z""#,
            r#""10:00""#,
            r#""{\"id\":1}""#,
            "1.5",
            "7",
            "null",
            r#"{"id":"b"}"#,
            "[1]",
            &long,
        ];
        let names: Vec<_> = Target::all().map(Target::name).chain(["actor", "user"]).collect();
        let members =
            names.iter().flat_map(|name| values.map(|value| format!("\"{name}\":{value}")));
        let members: Vec<_> = members.collect();
        let mut lines = String::new();
        for (index, member) in members.iter().enumerate() {
            let other = &members[index * 7919 % members.len()];
            for rest in [
                r#""action":"a""#,
                r#""action":"a","actor":"ann""#,
                &format!(r#""action":"a",{other}"#),
                other,
            ] {
                lines += &format!("{{{member},{rest}}}\n");
            }
        }
        for is_pipe in [false, true] {
            let [short, long] = [false, true].map(|traces| read(&lines, is_pipe, traces));
            assert_eq!(short.len(), lines.lines().count());
            for ((short, long), line) in short.iter().zip(&long).zip(lines.lines()) {
                assert_eq!(short, long, "{line}");
            }
        }
    }
}
