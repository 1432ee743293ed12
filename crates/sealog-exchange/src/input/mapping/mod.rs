//! How records become events: where each field is looked for, and what earlier records have shown.

mod event;
mod missing;
mod native;

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use anyhow::{Result, bail};
use jiff::tz::TimeZone;
use sealog::Field;

use super::{
    Members, Options, Position, Record, Target,
    detect::actor::{self, Certainty},
    fields::{ACTION, ACTOR},
    notes::{Kind, Notes},
    paths,
};
use crate::{
    text,
    times::{self, TimeReader},
};

#[derive(Clone)]
pub struct Mapping {
    pub options: Options,
    pub max_event_bytes: usize,
    /// Whether each record comes with its [`Trace`].
    pub traces: bool,
    /// Whether the source that is being read is a pipe.
    pub is_pipe: bool,
    tenant: Option<String>,
    times: TimeReader,
    /// Every field with its paths, in the order in which they are tried.
    routes: Arc<[(Target, Vec<String>)]>,
    /// The paths that may lead into a cell or string which holds JSON.
    entering: Vec<String>,
    /// The fields whose paths have matched something.
    found: HashSet<Target>,
    pub(super) notes: Notes,
    file: Arc<str>,
    /// For each file, the surest name for the actor that any of its records has.
    actor_names: HashMap<Arc<str>, Option<Certainty>>,
    /// Whether this file has a column for the time, or has had a record with a time.
    has_time: bool,
    /// For how many more records a dry run looks for suggestions, which is slow.
    suggestions_left: u32,
    /// Whether a record of this file has had its actor detected.
    has_detected_actor: bool,
    /// Whether a surer name came after that, so that the file must be read again.
    pub has_misjudged: bool,
}

/// How one record was read.
#[derive(Default)]
pub struct Trace {
    /// Each field with the path that fed it, and whether that was detected.
    pub sources: Vec<(Target, String, bool)>,
    /// The names of the members that went into `details`.
    pub others: Vec<String>,
    /// Each word that was read as a label, with that label.
    pub translations: Vec<(Field, String, String)>,
    /// The `--map` flags that would feed further fields.
    pub suggestions: Vec<(Target, String)>,
    /// The path of its list, if it is a page of events and no event itself.
    pub page_list: Option<String>,
}

/// A record before it is mapped.
pub(super) struct Raw {
    pub position: Position,
    pub text: Vec<u8>,
    pub header: Option<Arc<[u8]>>,
    pub members: Result<Members>,
    /// Whether it is a row of a table, where every value is text.
    pub from_cells: bool,
    /// What is wrong with it, and does not keep it from being checked further.
    pub problems: Vec<anyhow::Error>,
}

impl Mapping {
    pub fn new(
        mut options: Options,
        tenant: Option<String>,
        max_event_bytes: usize,
    ) -> Result<Self> {
        if !options.has_header() {
            for mapped in &mut options.map {
                let column = mapped.path.split('.').next().unwrap_or_default();
                let Some(number) = column.parse::<usize>().ok().filter(|n| *n > 0) else {
                    continue;
                };
                let name = options.columns.get(number - 1).filter(|name| !name.is_empty());
                let name = name.cloned().unwrap_or_else(|| format!("column {number}"));
                mapped.path.replace_range(..column.len(), &name);
            }
        }
        let zone = options.timezone.as_deref().map(times::zone).transpose()?;
        Ok(Self { tenant, ..Self::in_zone(options, zone, max_event_bytes) })
    }

    /// Reads events as `sealog append` does from a pipe, with no flags.
    pub fn of_program(max_event_bytes: usize) -> Self {
        Self { is_pipe: true, ..Self::in_zone(Options::default(), None, max_event_bytes) }
    }

    fn in_zone(options: Options, zone: Option<TimeZone>, max_event_bytes: usize) -> Self {
        let routes = Target::all().map(|target| (target, with_actor_objects(&options, target)));
        let given = options.map.iter().map(|mapped| mapped.path.clone());
        let own = (!options.no_detect).then(|| ACTOR.name().into());
        Self {
            max_event_bytes,
            traces: false,
            is_pipe: false,
            tenant: None,
            times: TimeReader { zone, format: options.time_format.clone() },
            routes: routes.collect(),
            entering: given.filter(|path| path.contains('.')).chain(own).collect(),
            found: HashSet::new(),
            notes: Notes::default(),
            file: Arc::default(),
            actor_names: HashMap::new(),
            has_time: false,
            suggestions_left: 100,
            has_detected_actor: false,
            has_misjudged: false,
            options,
        }
    }

    /// Takes over what an earlier reading of the same files has shown.
    pub fn learn_from(&mut self, earlier: &Self) {
        self.actor_names.clone_from(&earlier.actor_names);
    }

    /// The notes that came after the last record.
    pub fn last_notes(&mut self) -> Vec<String> {
        self.notes.take()
    }

    pub(super) fn start_file(&mut self, file: &Arc<str>) {
        (self.file, self.has_time, self.has_detected_actor) = (file.clone(), false, false);
        self.notes.start_file();
    }

    pub(super) fn note_on_file(&mut self, topic: &'static str, text: impl FnOnce() -> String) {
        self.notes.add(Kind::File(topic), &self.file, text);
    }

    pub(super) fn note_on_files(&mut self, topic: &str, text: impl FnOnce() -> String) {
        self.notes.add(Kind::Files, topic, text);
    }

    fn is_mapped(&self, target: Target) -> bool {
        self.options.map.iter().any(|mapped| mapped.target == target)
    }

    /// Whether the user has left it to Sealog to find this field.
    pub(super) fn may_detect(&self, target: Target) -> bool {
        let options = &self.options;
        let is_given = self.is_mapped(target) || options.has_default(target);
        !(options.no_detect || options.preset.is_some() || is_given)
    }

    fn note_actor_names<'a>(
        &mut self,
        names: impl IntoIterator<Item = &'a String>,
    ) -> Option<Certainty> {
        let known = self.actor_names.entry(self.file.clone()).or_default();
        if *known != Some(Certainty::Own) {
            let seen = actor::certainty(names);
            self.has_misjudged |= self.has_detected_actor && seen > *known;
            *known = seen.max(*known);
        }
        *known
    }

    /// Whether one of these columns is where the action is looked for.
    pub(super) fn has_action(&self, columns: &[impl AsRef<str>]) -> bool {
        let is_in = |path: &str| columns.iter().any(|column| paths::alike(column.as_ref(), path));
        let leads_in = |path: &str| columns.iter().any(|one| paths::starts_in(path, one.as_ref()));
        let is_mapped = self.is_mapped(ACTION);
        paths_of(&self.options, ACTION)
            .iter()
            .any(|path| is_in(path) || is_mapped && leads_in(path))
    }

    pub(super) fn needed_column(&self) -> String {
        match paths_of(&self.options, ACTION).first() {
            Some(&path) if path != "action" => format!("the column {}", text::quoted(path)),
            _ => "an action column (--map action=COLUMN names another)".into(),
        }
    }

    /// Checks each `--map` against a table's columns.
    pub(super) fn start_table(&mut self, columns: &[String]) -> Result<()> {
        self.note_actor_names(columns);
        self.has_time = columns.iter().any(|column| paths::alike(column, "time"));
        for mapped in self.options.map.iter().filter(|mapped| !mapped.path.is_empty()) {
            let own = paths_of(&self.options, mapped.target);
            let any = |is_in: fn(&str, &str) -> bool| {
                own.iter().any(|path| columns.iter().any(|column| is_in(path, column)))
            };
            if !any(paths::starts_in) {
                let (name, path, columns) =
                    (mapped.target.name(), &mapped.path, columns.join(", "));
                bail!("--map {name}={path} names no column; the columns are {columns}");
            }
            self.found.extend(any(paths::alike).then_some(mapped.target));
        }
        Ok(())
    }

    /// Each `--map` that has matched nothing in any event, which is most likely a typing error.
    pub fn unmatched(&self) -> Vec<String> {
        let given = self.options.map.iter().filter(|mapped| !mapped.path.is_empty());
        let unmatched = given.filter(|mapped| !self.found.contains(&mapped.target));
        unmatched
            .map(|one| {
                format!("--map {}={} matches nothing in any event", one.target.name(), one.path)
            })
            .collect()
    }

    pub(super) fn record(&mut self, raw: Raw) -> Record {
        let Raw { position, text, header, members, from_cells, mut problems } = raw;
        let (mut event, mut trace) = (None, None);
        match members {
            Ok(members) => {
                (event, trace) = event::map(self, &position, members, from_cells, &mut problems)
            }
            Err(problem) => problems.push(problem),
        }
        let event = event.filter(|_| problems.is_empty());
        let event = event.ok_or_else(|| problems.iter().map(text::describe).collect());
        let (notes, redacted) = (self.notes.take(), Default::default());
        Record { position, text, header, event, notes, trace, redacted }
    }
}

/// Where a field is looked for, in order.
fn paths_of(options: &Options, target: Target) -> Vec<&str> {
    let mapped = options.map.iter().filter(|mapped| mapped.target == target);
    let mapped: Vec<_> = mapped.map(|mapped| mapped.path.as_str()).collect();
    match options.preset {
        _ if !mapped.is_empty() => mapped.into_iter().filter(|path| !path.is_empty()).collect(),
        Some(preset) => preset.paths(target, options.no_detect),
        None if target == ACTOR => vec![target.name(), "actor"],
        None => vec![target.name()],
    }
}

/// The paths of a field, and for the actor's fields also those inside a mapped actor object.
fn with_actor_objects(options: &Options, target: Target) -> Vec<String> {
    let mut paths: Vec<_> = paths_of(options, target).into_iter().map(Into::into).collect();
    if let Some(member) = target.name().strip_prefix("actor.") {
        let objects = options.map.iter().filter(|one| one.target == ACTOR && !one.path.is_empty());
        let is_own = target == ACTOR || options.map.iter().all(|one| one.target != target);
        paths.extend(objects.filter(|_| is_own).map(|one| format!("{}.{member}", one.path)));
    }
    paths
}
