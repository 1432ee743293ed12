//! What happens to a record whose time, action or actor is not where it is looked for.

use anyhow::{Result, anyhow, bail};
use sealog::{Field, Json};

use super::event::Mapper;
use crate::{
    input::{
        Members, Target, detect,
        fields::{ACTION, ACTOR},
        notes::Kind,
        paths,
    },
    text::quoted,
};

const TIME: Target = Target::Time;
/// A number below this, the year 1973, is a duration or a count if the record also has a real time.
const FIRST_LIKELY_MICROS: i64 = 100_000_000_000_000;

/// Who has probably written a record.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Writer {
    /// Another system, or a database.
    Foreign,
    /// Someone who knows Sealog's fields: it is JSON with its own `action`.
    Native,
    /// The same through a pipe, so probably a running program. That means its events to be dated now,
    /// and to it `created_at` or `user` is a detail of what was acted on.
    Program,
}

impl Mapper<'_> {
    /// Feeds a field from a path that was detected, and says so.
    fn take_detected(&mut self, target: Target, found: Result<Option<String>>) -> Result<()> {
        let fed = found.and_then(|path| {
            let Some(path) = path else { return Ok(()) };
            let name = target.short_name();
            self.mapping.notes.add(Kind::Detected(target), &path, || {
                let (flag, path) = (paths::flag(target, &path), quoted(&path));
                format!("The {name} is taken from {path}, as with {flag}.")
            });
            paths::open_embedded(&mut self.members, &path);
            let Some((steps, value)) = paths::find(&self.members, &path)? else { return Ok(()) };
            self.feed(target, steps, value, true).map(drop).map_err(|problem| {
                anyhow!("{problem} (it is from {}; --map {name}= takes none)", quoted(&path))
            })
        });
        fed.inspect_err(|_| self.failed.push(target))
    }

    /// The members without what the fields have taken.
    fn unused(&self) -> Result<Members> {
        let mut unused = self.members.clone();
        self.taken.iter().try_for_each(|steps| paths::remove(&mut unused, steps))?;
        Ok(unused)
    }

    pub(super) fn ensure_time(&mut self, writer: Writer) -> Result<()> {
        let options = &self.mapping.options;
        let mapped = options.map.iter().filter(|mapped| mapped.target == TIME);
        let paths: Vec<_> = mapped.map(|mapped| mapped.path.as_str()).collect();
        if options.no_detect || paths.contains(&"") {
            return Ok(());
        } else if let Some(path) = paths.first().filter(|_| self.lacks(TIME)) {
            bail!(
                "the event has no time in {}; to date such events at the import, add a second \
                 flag, --map time=",
                quoted(path)
            );
        }
        let is_implausible =
            self.time.is_some_and(|time| (0..FIRST_LIKELY_MICROS).contains(&time.unix_micros()));
        let is_missing = self.lacks(TIME) && !self.named.contains(&TIME);
        if (is_missing || is_implausible) && self.mapping.may_detect(TIME) {
            let unused = self.unused()?;
            let mut found = detect::time::find(&unused, &self.mapping.times, self.from_cells);
            if writer == Writer::Program {
                found = Ok(detect::time::surest(&unused));
            }
            match found {
                Ok(Some(other)) if is_implausible => {
                    return Err(detect::undecided(TIME, &[&*other, "time"]));
                }
                _ if is_implausible => {}
                found => self.take_detected(TIME, found)?,
            }
            if self.lacks(TIME) && !self.mapping.has_time {
                self.check_no_time(&unused, writer)?;
            }
        }
        self.mapping.has_time |= self.is_event();
        self.mapping.notes.watch_dates(self.position, !self.lacks(TIME));
        Ok(())
    }

    /// Makes sure that dating the event at the import misreads nothing in silence.
    fn check_no_time(&mut self, unused: &Members, writer: Writer) -> Result<()> {
        let advice = detect::time::possible(unused).map(|path| {
            format!("{} holds a time; to use it, pass {}", quoted(&path), paths::flag(TIME, &path))
        });
        match (advice, writer) {
            (Some(advice), Writer::Foreign) => {
                bail!(
                    "the event has no time, but {advice}, or --map time= to date it at the import"
                )
            }
            (Some(advice), _) => self.mapping.notes.add(Kind::Unused(TIME), &advice, || {
                format!("warning: events without a time are dated at the import. {advice}.")
            }),
            (None, Writer::Foreign) => self.mapping.notes.add(Kind::Unused(TIME), "", || {
                "warning: events without a time are dated at the import. --map time=PATH says \
                 where the time is."
                    .into()
            }),
            (None, _) => {}
        }
        Ok(())
    }

    pub(super) fn ensure_action(&mut self) -> Result<()> {
        if self.lacks(ACTION) && !self.named.contains(&ACTION) && self.mapping.may_detect(ACTION) {
            self.take_detected(ACTION, detect::action::find(&self.members, self.is_event()))?;
        }
        let is_blank = |(field, value): &(Field, Json)| {
            *field == Field::Action && value.to_text().trim().is_empty()
        };
        let problem = match self.lacks(ACTION) {
            true if self.mapping.options.has_default(ACTION) => return Ok(()),
            true if !self.named.contains(&ACTION) => {
                let has_preset = self.mapping.options.preset.is_some();
                detect::action::missing(&self.members, self.is_event(), has_preset)
            }
            lacks if lacks || self.values.iter().any(is_blank) => anyhow!("action is empty"),
            _ => return Ok(()),
        };
        self.failed.push(ACTION);
        Err(problem)
    }

    pub(super) fn ensure_actor(&mut self, writer: Writer) -> Result<()> {
        if !self.mapping.may_detect(ACTOR) {
            return Ok(());
        }
        let certainty = self.mapping.note_actor_names(self.members.iter().map(|(name, _)| name));
        if !self.lacks(ACTOR) {
            return Ok(());
        }
        let mut unused = self.unused()?;
        // What was acted on is not who acted, whatever else the record calls it.
        let is_acted_on =
            |(field, _): &&(Field, Json)| matches!(field, Field::ResourceId | Field::Subject);
        let acted_on: Vec<_> =
            self.values.iter().filter(is_acted_on).map(|(_, id)| id.to_text()).collect();
        unused.retain(|(_, value)| !acted_on.contains(&value.to_text()));
        if writer != Writer::Program {
            self.take_detected(ACTOR, detect::actor::find(&unused, certainty))?;
            self.mapping.has_detected_actor |= !self.lacks(ACTOR);
        }
        if let Some(path) = detect::actor::possible(&unused).filter(|_| self.lacks(ACTOR)) {
            self.mapping.notes.add(Kind::Unused(ACTOR), &path, || {
                let flag = paths::flag(ACTOR, &path);
                format!(
                    "warning: an event has no actor. If {} is who acted, pass {flag}.",
                    quoted(&path)
                )
            });
        }
        Ok(())
    }
}
