//! What the user should know of how the files were read. Each thing is said once.

use std::collections::{HashMap, HashSet};

use super::{Position, Target};

/// How many notes of one kind are given, such as one for each unknown severity.
const OF_A_KIND: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Detected(Target),
    UnknownLabel(Target),
    Undated,
    Unused(Target),
    /// On one file, with its topic.
    File(&'static str),
    /// On all the files.
    Files,
}

#[derive(Clone, Default)]
pub struct Notes {
    said: HashMap<Kind, HashSet<String>>,
    new: Vec<String>,
    /// The first events of this file that had no time, until an event with one is seen.
    undated: Vec<Position>,
    has_dated: bool,
}

impl Notes {
    /// Adds a note, unless one of this kind and `subject` has been given.
    pub fn add(&mut self, kind: Kind, subject: &str, text: impl FnOnce() -> String) {
        let said = self.said.entry(kind).or_default();
        if said.contains(subject) || said.len() > OF_A_KIND {
            return;
        }
        said.insert(subject.into());
        let more =
            if said.len() > OF_A_KIND { " Further notes like this are left out." } else { "" };
        self.new.push(text() + more);
    }

    pub fn start_file(&mut self) {
        (self.undated, self.has_dated) = (Vec::new(), false);
    }

    /// Warns of events without a time in a file where others have one.
    pub fn watch_dates(&mut self, position: &Position, is_dated: bool) {
        self.has_dated |= is_dated;
        if !is_dated && self.undated.len() <= OF_A_KIND {
            self.undated.push(position.clone());
        }
        if self.has_dated {
            for position in std::mem::take(&mut self.undated) {
                self.add(Kind::Undated, &position.to_string(), || {
                    format!(
                        "warning: {position} has no time, unlike other events there, so it is \
                         dated at the import."
                    )
                });
            }
        }
    }

    /// Those that have not been taken yet.
    pub fn take(&mut self) -> Vec<String> {
        std::mem::take(&mut self.new)
    }
}
