//! The parameters in a URL.

use std::ops::RangeInclusive;

use sealog::TimeZone;
use sealog_exchange::{text::quoted, times};

use crate::problem::Problem;

pub(crate) struct Params(Vec<(String, String)>);

impl Params {
    /// An unknown parameter is refused, since a filter that is ignored gives a wrong answer.
    pub(crate) fn parse(query_string: &str, known: &[&str]) -> Result<Self, Problem> {
        let mut params = Self(Vec::new());
        for (name, value) in form_urlencoded::parse(query_string.as_bytes()).into_owned() {
            if !known.contains(&&*name) {
                let known = if known.is_empty() { "none".into() } else { known.join(", ") };
                let name = quoted(&name);
                return Err(Problem::bad(format!(
                    "{name} is not a parameter here; this route takes {known}"
                )));
            } else if params.0.iter().any(|(other, _)| *other == name) {
                return Err(Problem::bad(format!("the parameter {name} is given twice")));
            }
            params.0.push((name, value));
        }
        Ok(params)
    }

    fn given(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }

    /// Empty text counts as none, as forms send it.
    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        self.given(name).filter(|value| !value.is_empty())
    }

    pub(crate) fn search(&self) -> &str {
        self.text("q").unwrap_or_default()
    }

    pub(crate) fn number(
        &self,
        name: &str,
        range: RangeInclusive<u64>,
    ) -> Result<Option<u64>, Problem> {
        let parse = |text: &str| {
            text.parse().ok().filter(|number| range.contains(number)).ok_or_else(|| {
                let (least, most) = (range.start(), range.end());
                Problem::bad(format!("{name} must be a whole number from {least} to {most}"))
            })
        };
        self.given(name).map(parse).transpose()
    }

    /// One of these words; by default the first.
    pub(crate) fn choice<'a>(&self, name: &str, words: [&'a str; 2]) -> Result<&'a str, Problem> {
        let given = self.given(name).unwrap_or(words[0]);
        let word = words.into_iter().find(|word| *word == given);
        word.ok_or_else(|| Problem::bad(format!("{name} must be {}", words.join(" or "))))
    }

    pub(crate) fn flag(&self, name: &str) -> Result<bool, Problem> {
        Ok(self.choice(name, ["false", "true"])? == "true")
    }

    pub(crate) fn zone(&self) -> Result<TimeZone, Problem> {
        let Some(name) = self.text("timezone") else { return Ok(TimeZone::UTC) };
        // The server's own zone means nothing to a client.
        let zone = times::zone(name).ok().filter(|_| name != "local");
        zone.map(times::rules).ok_or_else(|| {
            Problem::bad("timezone must be a zone such as UTC, Europe/Amsterdam or %2B01:00")
        })
    }
}
