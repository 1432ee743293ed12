//! What the ring keeps besides chains: its logs, and the chains' marks.

use std::collections::BTreeMap;

use sealog_core::{
    Error, ErrorKind, Origin, Result,
    store::{Log, Mark},
};

#[derive(Clone, Default)]
pub(crate) struct Logs {
    /// The last one is written.
    pub(crate) all: Vec<Log>,
    marks: BTreeMap<(Origin, String), String>,
}

impl Logs {
    pub(crate) fn register(&mut self, proposed: &str) -> String {
        if self.all.is_empty() {
            self.start(proposed);
        }
        self.all.last().map_or(proposed, |log| &log.name).into()
    }

    pub(crate) fn start(&mut self, name: &str) {
        self.all.iter_mut().for_each(|log| log.is_written = false);
        self.all.push(Log::new(name, true, ""));
    }

    pub(crate) fn add_handover(&mut self, name: &str, text: &str) {
        self.all.iter_mut().filter(|log| log.name == name).for_each(|log| log.handovers += text);
    }

    pub(crate) fn check_not_ended(&self, origin: &Origin) -> Result<()> {
        if self.all.iter().any(|log| !log.is_written && log.name == origin.log()) {
            let message = "the ring has another log than when it was opened; open it again";
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        Ok(())
    }

    pub(crate) fn set_marks(&mut self, marks: &[Mark]) {
        for Mark { origin, name, value, .. } in marks.iter().cloned() {
            match value.is_empty() {
                true => self.marks.remove(&(origin, name)),
                false => self.marks.insert((origin, name), value),
            };
        }
    }

    pub(crate) fn replace_mark(&mut self, mark: &Mark, old: &str) -> bool {
        let present = self.marks.get(&(mark.origin.clone(), mark.name.clone()));
        let is_same = present.map_or("", String::as_str) == old;
        if is_same {
            self.set_marks(std::slice::from_ref(mark));
        }
        is_same
    }

    pub(crate) fn marks(&self, only: Option<&Origin>, prefix: &str) -> Vec<Mark> {
        let marks = self.marks.iter().filter(|((origin, name), _)| {
            only.is_none_or(|only| only == origin) && name.starts_with(prefix)
        });
        marks.map(|((origin, name), value)| Mark::new(origin.clone(), name, value)).collect()
    }
}
